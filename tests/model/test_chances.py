"""`exceedance` and `return_level`, against plain counts of draws and against known truths."""

import json
import tracemalloc

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import tmexplore as tmx
from tests.model.known_extremes import AREAS, EVERYWHERE, TRUTHS, coverage
from tests.model.truths import LAT, LON, SHAPE, quick, rain, run, weather, with_gaps
from tmexplore.answers.chances.climates import SingleFields, year_of
from tmexplore.answers.chances.sketch import QuantileSketch
from tmexplore.answers.chances.uncertainty import Misfit, Record, Uncertainty
from tmexplore.fields.preparation.regional_means import region_weights
from tmexplore.model.data.conditions import UNCONDITIONAL

WARMING = np.linspace(0, 3, 60)
BOX = (4, 16, 34, 46)


@pytest.fixture(scope="module")
def plain():
    return quick().fit(run(280 + weather(40)))


@pytest.fixture(scope="module")
def warming():
    return quick(covariates=["warming"]).fit(run(280 + WARMING[:, None, None] + weather(60), warming=WARMING))


@pytest.fixture(scope="module")
def wet():
    values = rain(weather(60))
    values[:, 0, 0], values[:, 0, 1] = 0, np.nan
    return quick().fit(run(values, "pr", units="mm"))


@pytest.fixture(scope="module")
def monthly():
    return TRUTHS["each year's hottest month"].fit(120, 0)


def is_ordered(answer):
    return bool(((answer.low <= answer) & (answer <= answer.high) | answer.isnull()).all())


@pytest.mark.parametrize("waiting", [1, 1500, 6000])
def test_the_sketch_matches_exact_quantiles_and_keeps_ties(monkeypatch, waiting):
    rng = np.random.default_rng(0)
    values = np.c_[
        rng.standard_normal(30_000), rng.exponential(size=30_000), rain(rng.standard_normal(30_000))
    ]
    monkeypatch.setattr("tmexplore.answers.chances.sketch.WAITING", waiting)
    sketch = QuantileSketch.of(np.array_split(values, 400), 3)
    np.testing.assert_array_equal(sketch.values, QuantileSketch.of([values], 3).values)
    shares = np.array([0.001, 0.3, 0.9, 0.99, 0.999])
    found = sketch.quantiles(np.tile(stats.norm.ppf(shares), (3, 1)))
    np.testing.assert_allclose(found, np.quantile(values, shares, axis=0).T, atol=0.02, rtol=0.03)
    assert (found[2, :2] == 0).all()
    assert sketch.values.shape[1] <= 128
    assert sketch.quantiles(np.full((3, 1), 5.5))[0, 0] == pytest.approx(5.5, abs=0.7)


def test_answers_match_plain_counts_of_draws(plain):
    draws = plain.sample(6000, seed=5).values
    means = (draws * AREAS).sum(axis=(1, 2))
    np.testing.assert_allclose(plain.exceedance(281, seed=1), (draws > 281).mean(axis=0), atol=0.03)
    assert float(plain.exceedance(279.5, EVERYWHERE, below=True, seed=1)) == pytest.approx(
        (means <= 279.5).mean(), abs=0.03
    )
    levels = plain.return_level([2, 20], seed=1)
    np.testing.assert_allclose(levels, np.quantile(draws, [0.5, 0.95], axis=0), atol=0.16)
    cold = plain.return_level(20, EVERYWHERE, below=True, seed=1)
    assert float(cold) == pytest.approx(np.quantile(means, 0.05), abs=0.1)
    assert (levels.dims, levels.units, cold.dims) == (("period", "lat", "lon"), "K", ())
    assert is_ordered(levels)
    assert cold.low < cold < cold.high


def test_a_return_level_is_exceeded_once_in_its_period_and_more_often_when_warmer(warming):
    levels = warming.return_level([5, 20], at={"warming": 1}, seed=1)
    chances = warming.exceedance(levels, at={"warming": [1, 3]}, seed=1)
    assert chances.dims == ("period", "warming", "lat", "lon")
    np.testing.assert_allclose(chances.sel(warming=1) * chances.period, 1, atol=0.1)
    assert (chances.sel(warming=3) > 2 * chances.sel(warming=1)).all()
    assert is_ordered(chances)
    regional = warming.return_level([5, 20], BOX, {"warming": 1}, n=1000, seed=1)
    np.testing.assert_allclose(
        warming.exceedance(regional, BOX, {"warming": 1}, n=1000, seed=1), [0.2, 0.05], atol=0.005
    )


def test_intervals_stay_wide_however_many_draws_and_widen_with_few_or_with_extrapolation(warming):
    def width(n, at):
        level = warming.return_level(10, at={"warming": at}, n=n, seed=1)
        return float((level.high - level.low).mean())

    usual = width(3000, 1.5)
    assert 0.5 < usual < 0.8  # 2 × 1.67 × √((1 + 1.28² / 2) / 60) = 0.58, for a standard deviation of 1
    assert width(40, 1.5) > 1.35 * usual
    assert width(3000, 4.4) > 1.8 * usual


def test_the_interval_is_close_to_the_exact_one_for_gaussian_values():
    count, score = 30, stats.norm.ppf(0.9)
    record = Record(np.ones((count, 1)), Misfit(*np.array([[0.0], [1], [0], [1]])), np.ones((3, 1)))
    uncertainty = Uncertainty(record, SingleFields(None, UNCONDITIONAL), 10**9, 0.9)
    low, high = uncertainty.of_level(np.array([score]))
    exact = stats.nct.ppf([0.05, 0.95], count - 1, score * np.sqrt(count)) / np.sqrt(count)
    np.testing.assert_allclose(np.r_[low, high], exact, atol=0.07)
    assert uncertainty.of_chance(high)[0] == pytest.approx(score, abs=0.002)


def test_beyond_the_draws_the_error_is_that_of_the_extrapolated_scores():
    sketch = QuantileSketch.of([np.random.default_rng(0).standard_normal((2000, 1000))], 1000)
    record = Record(np.ones((10**6, 1)), Misfit(*np.array([[0.0], [1], [0], [1]])), np.ones((3, 1)))
    low, high = Uncertainty(record, SingleFields(None, UNCONDITIONAL), 2000, 0.9).of_chance(np.array([7.0]))
    found = np.quantile(sketch.scores_beyond(np.full((1000, 1), 7.0)), [0.05, 0.95])
    assert (high - low).item() == pytest.approx(np.ptp(found), rel=0.4)


@pytest.mark.slow
def test_intervals_cover_a_known_truth():
    truth = TRUTHS["beyond the training warming"]
    held = np.mean([coverage(truth, 60, seed, draws=500) for seed in range(6)], axis=0)
    assert 0.8 < held[:2].mean() < 0.985


def test_fields_that_follow_each_other_count_for_less():
    def width(persistence):
        level = quick().fit(run(weather(100, persistence=persistence))).return_level(2, n=2000, seed=1)
        return float((level.high - level.low).mean())

    assert width(0.8) > 1.8 * width(0.0)


def test_zeros_bounds_and_masks_hold(wet):
    levels = wet.return_level([1.5, 20], n=600, seed=1)
    assert float(levels.low.min()) == 0
    assert (levels.sel(period=1.5)[1:] == 0).mean() > 0.9
    assert (levels.high[:, 0, 0] == 0).all()
    assert levels[:, 0, 1].isnull().all()
    rainy, dry = (wet.exceedance(0, below=below, n=600, seed=1) for below in (False, True))
    xr.testing.assert_allclose(rainy.variable, 1 - dry.variable)
    assert float(rainy[1:].mean()) == pytest.approx(0.5, abs=0.08)
    assert rainy.high[0, 0] == 0
    assert (wet.exceedance(-1, n=50, seed=1).low[1:] == 1).all()


def test_a_threshold_that_no_draw_passes_is_extrapolated_and_says_so(plain):
    chances = plain.exceedance([280, 285, 286, 1e6], BOX, n=500, seed=1)
    assert chances.extrapolated.values.tolist() == [False, True, True, True]
    assert (np.diff(chances) < 0).all()
    assert (chances.low > 0).all()
    assert is_ordered(chances)
    assert "beyond all 500 draws" in tmx.fields.notes(chances)[-1]
    assert not tmx.fields.notes(plain.exceedance(280, BOX, n=500, seed=1))


def test_the_tail_of_gaussian_draws_goes_on_as_a_gaussians():
    sketch = QuantileSketch.of([np.random.default_rng(0).normal(3, 2, (4000, 200))], 200)
    assert np.median(sketch.scores_beyond(np.full((200, 1), 3 + 2 * 6.0))) == pytest.approx(6, abs=0.2)


@pytest.mark.parametrize(("over", "steps"), [([2, 12, 1], slice(11, 14)), ("year", slice(12))])
def test_over_asks_about_the_mean_of_a_simulated_season(monthly, over, steps):
    means = monthly.simulate(14, n=1500, seed=3)[:, steps].mean("time")
    levels = monthly.return_level(5, over=over, below=True, n=1500, seed=1)
    np.testing.assert_allclose(levels, means.quantile(0.2, "member"), atol=0.15)
    assert is_ordered(levels)
    chance = monthly.exceedance(levels, over=over, below=True, n=1500, seed=2)
    np.testing.assert_allclose(chance, 0.2, atol=0.05)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"over": [1, 7]}, "follow each other"),
        ({"over": "summer"}, "season's months"),
        ({"over": [13]}, "12"),
        ({"over": "year", "per": "year"}, "Leave one"),
    ],
)
def test_a_bad_season_is_refused(monthly, asked, message):
    with pytest.raises(tmx.InputError, match=message):
        monthly.exceedance(0, **asked)


def test_years_are_the_extremes_of_simulated_runs(monthly):
    runs = monthly.simulate(12, n=600, seed=3)
    for below, extremes in ((False, runs.max("time")), (True, runs.min("time"))):
        levels = monthly.return_level(5, per="year", below=below, n=600, seed=1)
        np.testing.assert_allclose(levels, extremes.quantile(0.2 if below else 0.8, "member"), atol=0.3)
        assert is_ordered(levels)
    by_month = monthly.exceedance(2, BOX, {"month": [4, 10]}, n=400, seed=1)
    assert by_month.sel(month=4) > 0.3 > 0.02 > by_month.sel(month=10)


def test_a_year_has_only_the_months_that_were_seen():
    fields = run(weather(96), freq="MS", calendar="360_day")
    winters = fields[np.isin(fields.time.dt.month, [12, 1, 2])]
    assert [time.month for time in year_of(quick(season=True).fit(winters).internals.reader.labelling)] == [
        1,
        2,
        12,
    ]


def test_one_of_several_variables_with_gaps_and_an_order():
    low = 280 + weather(40)
    both = xr.Dataset(
        {"tasmin": run(low), "tasmax": run(with_gaps(low + 2 * np.exp(0.3 * weather(40, 1)), 0.1))}
    )
    model = quick(gaps="learn").fit(both)
    with pytest.raises(tmx.InputError, match="'tasmin', 'tasmax'.*variable="):
        model.return_level(10)
    level = model.return_level(2, variable="tasmax", n=400, seed=1)
    np.testing.assert_allclose(level, both.tasmax.median("sample"), atol=0.8)
    assert np.isfinite(level.high).all()


def test_predictors_are_given_or_are_those_of_the_training_fields():
    known = run(weather(40))
    model = quick().fit(run(known.values + 0.3 * weather(40, 1)), predictors=known)
    assert float(model.exceedance(0, EVERYWHERE, predictors=known[0] * 0 + 1.5, n=200, seed=1)) > 0.95
    assert 0.3 < float(model.exceedance(0, EVERYWHERE, n=200, seed=1)) < 0.7


def test_every_form_of_a_region_gives_the_same_weights(plain, tmp_path):
    grid, cells = plain.internals.training.layout.grid, np.arange(30)
    inside = ((LAT > 34) & (LAT < 46))[:, None] & (LON > 4) & (LON < 16)
    polygon = shapely.box(4, 34, 16, 46)
    halves = [shapely.box(4, 34, 11, 46), shapely.box(11 - 360, 34, 16 - 360, 46)]
    features = [{"type": "Feature", "geometry": it.__geo_interface__} for it in halves]
    (path := tmp_path / "region.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    mask = grid.wrap(inside.ravel())
    band = region_weights(mask.lat > 44, grid, cells).reshape(SHAPE)
    assert (band > 0).all(axis=1).tolist() == [False, False, False, True, True]
    for region in (BOX, "4,16,34,46", polygon, path, str(path), inside, mask, mask[::-1].T):
        np.testing.assert_allclose(
            region_weights(region, grid, cells).reshape(SHAPE), AREAS * inside / (AREAS * inside).sum()
        )


def test_memory_does_not_grow_with_the_draws(plain):
    def peak(n):
        tracemalloc.start()
        plain.return_level(10, n=n, seed=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(8000) < 1.2 * peak(2000)


def test_a_long_period_gets_enough_draws_and_warns(plain):
    with pytest.warns(tmx.DataWarning, match="far beyond the training record of 40"):
        assert plain.return_level(500, seed=1).draws == 10_000


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda tm: tm.return_level(1), "above 1"),
        (lambda tm: tm.return_level(100, n=50), "cannot show"),
        (lambda tm: tm.return_level(1e9), "milder periods"),
        (lambda tm: tm.exceedance(np.nan), "finite number"),
        (lambda tm: tm.exceedance(1, confidence=90), "share from"),
        (lambda tm: tm.exceedance(1, (100, 110, 0, 5)), r"none of the cells.*\(0, 25, 30, 50\)"),
        (lambda tm: tm.exceedance(1, "absent.geojson"), "Cannot read"),
        (lambda tm: tm.exceedance(1, shapely.Point(5, 35)), "no area"),
        (lambda tm: tm.exceedance(1, {"type": "Polygon"}), "not valid GeoJSON"),
        (lambda tm: tm.exceedance(tm.training_fields[0], BOX), "one threshold"),
        (lambda tm: tm.exceedance(1, at={"warming": 2}), "no covariate"),
        (lambda tm: tm.exceedance(1, per="year"), "season=True"),
        (lambda tm: tm.exceedance(1, per="decade"), "not known"),
    ],
)
def test_bad_requests_say_what_to_do(plain, ask, message):
    with pytest.raises(tmx.InputError, match=message):
        ask(plain)
