"""Covariates and seasons, on runs whose response is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tmexplore as tmx
from tests.model.truths import COVARIANCE, EAST, NORTH, quick, rain, raw, run, weather

HEAT = np.linspace(0, 4, 200)
RESPONSE = 0.5 + 1.5 * NORTH


@pytest.fixture(scope="module")
def warming():
    values = 280 + HEAT[:, None, None] * RESPONSE + weather(200)
    return tmx.TransportMap(covariates=["heat"], max_neighbors=10).fit(run(values, heat=HEAT))


@pytest.mark.parametrize("heat", [0, 2, 5])
def test_the_mean_follows_and_the_spread_does_not(warming, heat):
    draws = warming.sample(1000, at={"heat": heat}, seed=0)
    assert abs(draws.mean("sample") - 280 - heat * RESPONSE).mean() < 0.2
    assert float(draws.std("sample").mean()) == pytest.approx(1, abs=0.1)


def test_a_new_run_has_standard_coefficients_and_the_true_density(warming):
    noise, heat = weather(100, 1), np.linspace(4, 1, 100)
    other = run(280 + heat[:, None, None] * RESPONSE + noise, heat=heat)
    z = warming.transform(other)
    assert (float(z.mean()), float(z.std())) == pytest.approx((0, 1), abs=0.06)
    truth = -stats.multivariate_normal.logpdf(noise.reshape(100, -1), cov=COVARIANCE).mean() / 30
    assert -0.005 < warming.log_score(other) - truth < 0.04
    np.testing.assert_allclose(warming.inverse_transform(z), other, atol=1e-8)


@pytest.mark.filterwarnings("error::tmexplore.DataWarning")
def test_only_far_extrapolation_warns(warming):
    warming.sample(at={"heat": 5})
    with pytest.warns(tmx.DataWarning, match="heat = 12 is far outside the training range, 0 to 4"):
        warming.simulate(2, at={"heat": [1, 12]})


@pytest.mark.filterwarnings("ignore:heat = ")
def test_the_uncertainty_of_the_response_is_in_the_draws():
    heat = np.linspace(-1, 1, 30)
    tm = quick(covariates="heat").fit(run(weather(30), heat=heat))
    near, far = (tm.sample(2000, at={"heat": it}, seed=0).var("sample").mean() for it in (0, 5))
    # As for the prediction interval of a straight line.
    assert float(far / near) == pytest.approx(1 + 25 / (heat @ heat) / (1 + 1 / 30), rel=0.3)


def test_the_spread_follows_where_it_does_in_truth():
    tm = quick(covariates="heat").fit(run(np.exp(0.25 * HEAT)[:, None, None] * weather(200), heat=HEAT))
    for heat in (0.5, 3.5):
        spread = tm.sample(500, at={"heat": heat}, seed=0).std("sample").mean()
        assert float(spread) == pytest.approx(np.exp(0.25 * heat), rel=0.15)
    assert "The spread varies" in " ".join(tm.notes)


def test_two_covariates_are_told_apart():
    other = 0.5 * HEAT + np.random.default_rng(5).normal(size=200)
    values = HEAT[:, None, None] * NORTH - 2 * other[:, None, None] * EAST + weather(200)
    tm = quick(covariates=["heat", "other"]).fit(run(values, heat=HEAT, other=other))
    draws = tm.sample(500, at={"heat": 3, "other": -0.5}, seed=0)
    assert abs(draws.mean("sample") - 3 * NORTH - EAST).mean() < 0.25


def cycle(times, lag=0.0):
    length = 360 if times.dt.calendar == "360_day" else 365
    days = times.dt.dayofyear.values + (14 if times.dt.day.max() == 1 else 0)
    return np.cos(2 * np.pi * (days[:, None, None] / length - lag))


@pytest.mark.filterwarnings("ignore:Successive")
@pytest.mark.parametrize(
    ("freq", "calendar", "n"), [("MS", "standard", 240), ("MS", "360_day", 240), ("D", "noleap", 730)]
)
def test_the_annual_cycle_of_mean_and_spread(freq, calendar, n):
    noise = raw(weather(n), freq=freq, calendar=calendar)
    mean, spread = 8 * cycle(noise.time, 0.2 * EAST), np.exp(0.4 * cycle(noise.time))
    fields = mean + spread * noise
    tm = quick(season=True).fit(fields)
    steps = np.arange(12) * (1 if freq == "MS" else 31)
    runs = tm.simulate(fields[steps], 300, seed=0)
    assert abs(runs.mean("member") - mean[steps]).mean() < 0.25
    np.testing.assert_allclose(runs.std("member").mean(["lat", "lon"]), spread[steps, 0, 0], rtol=0.2)
    xr.testing.assert_equal(runs.time, fields.time[steps])


def test_the_chance_of_a_dry_value_has_its_season():
    noise = raw(weather(240), "pr", "MS", units="mm")
    wetness = cycle(noise.time)
    tm = quick(season=True).fit(run(rain(noise.values + wetness), "pr", "MS", units="mm"))
    for month in (1, 4, 7):
        dry = (tm.sample(300, at={"month": month}, seed=0) == 0).mean()
        assert float(dry) == pytest.approx(stats.norm.cdf(-wetness[month - 1, 0, 0]), abs=0.07)
