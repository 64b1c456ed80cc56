"""The daily cycle, and a shape of the distribution that follows the season."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tmexplore as tmx
from tests.model.truths import quick, run, weather

HOURLY = Path(__file__).parent / "inputs" / "hourly.nc"


def test_opening_hourly_fields_warns_of_their_daily_cycle():
    with pytest.warns(tmx.DataWarning, match="follow a daily cycle.*season=True"):
        tmx.open_fields(HOURLY)


@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
def test_runs_have_the_daily_cycle():
    real = xr.load_dataarray(HOURLY)
    drawn = quick(season=True, memory="auto").fit(tmx.open_fields(HOURLY)).simulate(real, 5, seed=1)
    by_hour = [it.groupby("time.hour").mean(...) for it in (drawn, real)]
    assert np.ptp(by_hour[1].values) > 9
    np.testing.assert_allclose(*by_hour, atol=0.5)


@pytest.mark.slow
def test_skewness_follows_the_season():
    bend = -0.3 * np.cos(2 * np.pi * (np.arange(1200) % 12 + 0.01) / 12)[:, None, None]
    tm = quick(season=True).fit(run(np.expm1(bend * weather(1200)) / bend, freq="MS"))
    january, july = (stats.skew(tm.sample(1500, at={"month": it}, seed=0).values).mean() for it in (1, 7))
    assert january < -0.4 < 0.4 < july


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
def test_the_hottest_day_at_real_stations_is_about_right(shared):
    heat = tmx.open_fields(
        xr.load_dataset(shared / "data" / "noaa_stations_daily.nc").Tmax.dropna("station")
    )[:, ::3]
    drawn = tmx.TransportMap(season=True, memory="auto").fit(heat).simulate(heat, 10, seed=0)
    assert abs(float((drawn.max("time").mean("member") - heat.max("sample")).mean())) < 2


def test_the_spread_is_not_extrapolated_beyond_the_covariates_that_were_seen():
    heat = np.linspace(0, 2, 300)
    tm = quick(covariates="heat").fit(run(np.exp(0.5 * heat)[:, None, None] * weather(300), heat=heat))
    with pytest.warns(tmx.DataWarning, match="far outside"):
        cold, last, beyond = (
            tm.sample(500, at={"heat": it}, seed=0).std("sample").mean() for it in (0, 2, 6)
        )
    assert last > 2 * cold
    assert float(beyond / last) == pytest.approx(1, abs=0.2)
