"""Maps for runs, given what users have at hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.truths import quick, rain, raw, weather, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:.*Successive samples")
TREND = np.linspace(0, 3, 48)
TAS = raw(280 + TREND[:, None, None] + weather(48, persistence=0.7), co2=TREND)
BOTH = xr.Dataset({"tas": TAS, "pr": raw(rain(weather(48, 2)), "pr", units="mm")})
MONTHLY = raw(weather(48, 1, 0.5), freq="MS", calendar="360_day")
COARSE = TAS.coarsen(lat=2, lon=2, boundary="trim").mean()


@pytest.fixture(scope="module")
def warming():
    return quick(covariates="co2", memory=1).fit(TAS)


@pytest.fixture(scope="module")
def seasons():
    return quick(season=True, memory=1).fit(MONTHLY)


@pytest.mark.parametrize(
    "arranged",
    [
        tmx.open_fields,
        lambda tas: tas.transpose("lon", "time", "lat"),
        lambda tas: tas.sortby("lat", ascending=False),
        lambda tas: tas.to_dataset(),
        lambda tas: tas.reset_coords("co2"),
        lambda tas: xr.concat([tas, tas + 1], "member"),
        lambda tas: xr.concat([tas, tas + 1], "member").stack(sample=["member", "time"]),
    ],
)
def test_the_arrangement_does_not_change_a_score(warming, arranged):
    np.testing.assert_allclose(warming.log_prob(arranged(TAS))[:48], warming.log_prob(TAS))


def test_previous_precedes_the_earliest_field(warming):
    whole = warming.log_prob(TAS).values
    np.testing.assert_allclose(warming.log_prob(TAS[5:][::-1], previous=TAS[4]), whole[5:][::-1])
    assert float(warming.log_prob(TAS[5], previous=TAS[4])) == pytest.approx(whole[5])


def test_a_fit_takes_simulated_runs_and_covariates_that_are_variables(warming):
    runs = warming.simulate(TAS[:20], 2, seed=0).reset_coords("co2")
    assert "in 2 runs" in " ".join(quick(covariates="co2", memory=1).fit(runs).notes)


def test_draws_follow_the_previous_field_in_season_and_climate(warming, seasons):
    assert set(seasons.sample(5, previous=MONTHLY[4]).time.dt.month.values) == {6}
    assert set(seasons.sample(5, previous=MONTHLY[4], at={"month": 1}).time.dt.month.values) == {1}
    assert set(warming.sample(5, previous=TAS[40]).co2.values) == {TREND[40]}


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"co2": [1, 2], "time": ["2001-01-01", "2002-01-01"]}),
        pd.DataFrame({"co2": [1, 2], "date": pd.to_datetime(["2001", "2002"])}),
        pd.DataFrame({"co2": [1, 2], "year": [2001, 2002]}),
        pd.DataFrame({"co2": [1, 2]}, range(2001, 2003)),
        pd.Series([1, 2], pd.period_range("2001", periods=2, freq="Y"), name="co2"),
    ],
)
def test_a_table_keeps_its_times(warming, table):
    assert warming.simulate(table).time.dt.year.values.tolist() == [2001, 2002]


def test_row_numbers_are_not_times(warming):
    runs = warming.simulate(pd.DataFrame({"co2": [1, 2, 3]}, [0, 2, 7]))
    assert runs.time.dt.year.values.tolist() == [1949, 1950, 1951]


def test_the_year_can_be_the_covariate():
    tm = quick(covariates="year").fit(TAS.assign_coords(year=TAS.time.dt.year))
    runs = tm.simulate(pd.DataFrame({"year": [1901, 1948]}), 200, seed=0)
    np.testing.assert_allclose(runs.mean(["member", "lat", "lon"]), [280, 283], atol=0.7)


@pytest.mark.filterwarnings("error::tmexplore.DataWarning")
def test_a_start_at_another_time_warns(warming, seasons):
    warming.simulate(TAS[10:12], start=TAS[9])
    seasons.simulate(xr.date_range("1901-06-15", periods=2, freq="30D"), start=MONTHLY[4])
    with pytest.warns(tmx.DataWarning, match="start is dated 1911"):
        warming.simulate(TAS[10:12], start=TAS[10])


def test_a_previous_field_may_lack_a_variable():
    tm = quick(memory=1).fit(BOTH)
    assert np.isfinite(tm.sample(3, previous=TAS[3]).to_array()).all()


def test_predictors_that_are_empty_or_of_other_times():
    tm = quick().fit(TAS, predictors=COARSE)
    with pytest.raises(tmx.InputError, match="no values at all"):
        tm.sample(2, predictors=COARSE[3] * np.nan)
    with pytest.warns(tmx.DataWarning, match="other times"):
        tm.log_prob(TAS, predictors=COARSE[::-1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tm: tm.log_prob(TAS.drop_vars("co2")), "'co2' is not a coordinate"),
        (lambda tm: tm.log_prob(TAS.drop_vars("time")), "Give them a time coordinate"),
        (lambda tm: tm.sample(at={"co2": "high"}), "finite number"),
        (lambda tm: tm.sample(at={"heat": 1}), "Choose from"),
        (lambda tm: tm.sample(given=TAS[:2], k=1), "one field"),
        (lambda tm: tm.simulate(3), "lacks the covariate"),
        (lambda tm: tm.simulate(TAS[::2], at={"co2": 1}), "a row for every step"),
        (lambda tm: tm.simulate(TAS, at={"month": 3}), "through the seasons"),
        (lambda tm: tm.sample(predictors=COARSE[0]), "without predictors"),
        (lambda tm: quick(covariates="lat").fit(TAS), "which have 'co2'"),
        (lambda tm: quick(covariates="co2").fit(TAS.assign_coords(co2=TAS.co2 * 0)), "the same in every"),
        (lambda tm: quick(covariates=["co2", "ppm"]).fit(TAS.assign_coords(ppm=TAS.co2 * 2)), "follows from"),
        (lambda tm: quick(covariates="co2").fit(TAS[:4]), "too few"),
        (lambda tm: quick(season=True).fit(TAS), "several times of the year"),
        (lambda tm: quick(memory=1).fit(TAS[:4]), "follow each other"),
        (lambda tm: quick(bounds=(0, 100)).fit(BOTH), "^tas: .*beyond the bounds"),
        (lambda tm: quick().fit(BOTH.assign(pr=BOTH.pr * 0)), "^pr: Too few locations"),
    ],
)
def test_errors_name_the_cause(warming, call, message):
    with pytest.raises(tmx.InputError, match=message):
        call(warming)


VALUES = weather(30).reshape(30, -1)


@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    ("values", "options"),
    [
        pytest.param(rain(VALUES[:3]), {}, id="three fields"),
        pytest.param(VALUES[:4], {"approximation": "low-rank"}, id="four fields, low-rank"),
        pytest.param(with_gaps(VALUES[:5], 0.4), {"gaps": "learn"}, id="five fields with gaps"),
        pytest.param(rain(VALUES[:, :2]), {"memory": 1}, id="two locations"),
        pytest.param(rain(VALUES, 2.0), {}, id="nearly dry"),
        pytest.param(np.c_[VALUES[:, :27], 5 + 1e-13 * VALUES[:, 27:]], {}, id="nearly constant"),
        pytest.param(1.0 * (VALUES > 0), {}, id="only bounds"),
        pytest.param(
            with_gaps(rain(VALUES)),
            {"metric": "correlation", "memory": 1, "gaps": "learn"},
            id="no coordinates",
        ),
    ],
)
@pytest.mark.slow
def test_scant_data_give_plausible_draws(values, options):
    points = None if "metric" in options else np.random.default_rng(0).uniform(size=(values.shape[1], 2))
    tm = tmx.TransportMap(max_neighbors=8, **options).fit(tmx.from_arrays(values, points))
    draws, (least, most) = tm.sample(50, seed=0).dropna("location", how="all"), np.nanquantile(values, [0, 1])
    # Three fields say little about the tail of rain, and the draws show that.
    assert (abs(draws - (least + most) / 2) < (6 if len(values) == 3 else 3) * (most - least)).all()
    assert np.isfinite(tm.log_prob(tm.sample(3, seed=0))).all()
    assert np.isfinite(tm.check().to_frame().value).all()
