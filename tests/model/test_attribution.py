"""`attribute` and `counterfactual`, against least squares and against known truths."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import tmexplore as tmx
from tests.model.known_events import TRUTHS, coverage
from tests.model.known_extremes import AREAS, EVERYWHERE
from tests.model.truths import EAST, quick, rain, run, weather, with_gaps

WARMING = np.linspace(0, 2, 120)
COLD = {"warming": 0}


def fitted(values, memory=0, season=False, **options):
    fields = run(values, warming=WARMING, **options)
    return quick(covariates=["warming"], memory=memory, season=season, gaps="learn").fit(fields), fields


@pytest.fixture(scope="module")
def warm():
    return fitted(280 + WARMING[:, None, None] * (0.5 + EAST) + weather(120))


@pytest.fixture(scope="module")
def wet():
    values = rain(weather(120) + 0.4 * WARMING[:, None, None])
    values[:, 0, 0], values[:, 0, 1] = 0, np.nan
    return fitted(with_gaps(values, 0.05), name="pr", units="mm")


@pytest.fixture(scope="module")
def monthly():
    seasons = 3 * np.sin(np.arange(120) * np.pi / 6) + WARMING
    return fitted(seasons[:, None, None] + weather(120, persistence=0.6), 1, True, freq="MS")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_region_agrees_with_a_shifting_gaussian(warm, sign):
    model, fields = warm
    means = (fields.values * AREAS).sum(axis=(1, 2))
    line = stats.linregress(WARMING, means)
    sd = np.std(means - line.slope * WARMING, ddof=2)
    event = fields[59].copy(data=np.full(EAST.shape, line.intercept + line.slope * WARMING[59] + sign * sd))
    answer = model.attribute(event, EVERYWHERE, against=COLD, below=sign < 0, n=8000, seed=1)
    change = line.slope * WARMING[59]
    chance, without = stats.norm.sf([1, 1 + sign * change / sd])
    np.testing.assert_allclose(stats.norm.isf(answer[:2]), stats.norm.isf([chance, without]), atol=0.25)
    assert float(answer.sel(measure="probability_ratio")) == pytest.approx(float(answer[0] / answer[1]))
    assert answer.low[2] < chance / without < answer.high[2]
    assert float(answer[3]) == pytest.approx(change, abs=0.1)
    assert float(answer.high[3] - answer.low[3]) == pytest.approx(
        2 * 1.66 * line.stderr * WARMING[59], rel=0.3
    )
    assert "taken as caused" in tmx.fields.notes(answer)[0]


def test_the_errors_of_one_climate_cancel(warm):
    model, fields = warm
    answer = model.attribute(fields[-1], EVERYWHERE, against={"warming": 2}, n=2000, seed=1)
    assert answer.high[0] > 1.1 * answer.low[0]
    np.testing.assert_allclose([answer.low[2], answer.high[2]], 1, atol=0.1)


@pytest.mark.parametrize("excess", [5, 1e4])
def test_far_beyond_the_draws_all_is_finite_and_marked(warm, excess):
    model, fields = warm
    answer = model.attribute(fields[-1] * 0 + 283 + excess, against=COLD, n=400, seed=1)
    assert answer.dims == ("measure", "lat", "lon")
    assert np.isfinite([answer, answer.low, answer.high]).all()
    assert (answer.low[:3] > 0).all()
    assert ((answer.low <= answer) & (answer <= answer.high)).all()
    assert answer.extrapolated[1:3].all()
    assert "beyond all 400 draws" in tmx.fields.notes(answer)[-1]


def test_a_dry_cell_and_a_gap_in_an_event(wet):
    model, fields = wet
    event = fields[-1].fillna(0) * 0
    event[2, 2] = np.nan
    dry = model.attribute(event, against=COLD, below=True, n=1000, seed=1)
    np.testing.assert_allclose(dry[:2, 1:].mean(["lat", "lon"]), stats.norm.cdf([-0.8, 0]), atol=0.1)
    assert dry[:, 2, 2].isnull().all()
    assert dry[:, 0, 0].values.tolist() == [1, 1, 1, 0]
    assert (model.attribute(event, against=COLD, n=100, seed=1)[:, 3, 3] == [1, 1, 1, 0]).all()
    regional = model.attribute(fields[-1].where(event.notnull()), EVERYWHERE, against=COLD, n=200, seed=1)
    assert np.isfinite(regional).all()
    assert "guessed" in tmx.fields.notes(regional)[1]


def test_a_season_has_the_chance_that_over_gives(monthly):
    model, fields = monthly
    summer = fields[-7:-4]
    answer = model.attribute(summer, EVERYWHERE, against=COLD, at={"warming": 2}, n=2000, seed=1)
    assert float(answer.event) == pytest.approx((summer.values * AREAS).sum() / 3)
    chances = model.exceedance(
        float(answer.event), EVERYWHERE, {"warming": [2, 0]}, over=[6, 7, 8], n=2000, seed=1
    )
    np.testing.assert_allclose(answer[:2], chances, atol=0.02)
    with pytest.raises(tmx.InputError, match="do not follow each other"):
        model.attribute(fields[[3, 15]], against=COLD)


@pytest.mark.parametrize("name", ["Gaussian, 40 years", "skewed, 40 years"])
def test_intervals_cover_known_truths(name):
    held = np.mean([coverage(TRUTHS[name], seed, 500, [None]) for seed in range(6)])
    assert 0.8 < held < 0.97


def test_the_counterfactual_takes_the_response_away(warm):
    model, fields = warm
    cold = model.counterfactual(fields[-1], at=COLD)
    assert (cold.dims, cold.warming, cold.time, cold.units) == (("lat", "lon"), 0, fields.time[-1], "K")
    assert np.abs(fields[-1] - cold - 2 * (0.5 + EAST)).mean() < 0.35
    np.testing.assert_allclose(model.transform(cold), model.transform(fields[-1]), atol=1e-4)


def test_a_record_keeps_its_seasons_and_its_memory(monthly):
    model, fields = monthly
    cold = model.counterfactual(fields, COLD)
    removed = (fields - cold).values.mean(axis=(1, 2))
    assert np.corrcoef(removed, WARMING)[0, 1] > 0.98
    assert removed[-12:].mean() == pytest.approx(1.9, abs=0.7)
    np.testing.assert_allclose(model.counterfactual(cold, {"warming": WARMING}), fields, atol=1e-3)
    runs = model.simulate(fields[-3:], n=2, seed=1)
    same = model.counterfactual(runs, {"warming": np.tile(WARMING[-3:], 2)})
    np.testing.assert_allclose(same.values.reshape(runs.shape), runs, atol=1e-3)


def test_bounds_hold_and_gaps_stay(wet):
    model, fields = wet
    cold = model.counterfactual(fields, COLD)
    np.testing.assert_array_equal(cold.isnull(), fields.isnull())
    assert cold.min() == 0
    dry_before, dry_after = ((it[60:, 1:] == 0).sum() / it[60:, 1:].count() for it in (fields, cold))
    assert dry_before < 0.35
    assert float(dry_after) == pytest.approx(0.5, abs=0.1)


def test_several_variables_keep_their_order():
    low = 280 + WARMING[:, None, None] + weather(120)
    high = low + 2 * np.exp(0.3 * weather(120, 1))
    both = xr.Dataset({"tasmin": run(low, warming=WARMING), "tasmax": run(high, warming=WARMING)})
    model = quick(covariates=["warming"]).fit(both)
    last = both.isel(sample=-1)
    cold = model.counterfactual(last, COLD)
    assert (cold.tasmax > cold.tasmin).all()
    change = model.attribute(last, EVERYWHERE, against=COLD, variable="tasmax", n=2000, seed=1)[3]
    assert float(change) == pytest.approx(((last - cold).tasmax.values * AREAS).sum(), abs=0.2)


def test_bad_requests_say_what_to_do(warm):
    model, fields = warm
    for against in (0, {}, {"month": 7}):
        with pytest.raises(tmx.InputError, match="values of 'warming'.*against="):
            model.attribute(fields[-1], against=against)
    with pytest.raises(tmx.InputError, match="warming"):
        model.attribute(fields[-1].drop_vars("warming"), against=COLD)
    with pytest.raises(tmx.InputError, match="needs 4 such means"):
        model.attribute(fields, against=COLD)
    with pytest.raises(tmx.InputError, match="only one climate.*covariates="):
        quick().fit(run(weather(20))).counterfactual(fields[-1], COLD)


def test_the_change_is_less_certain_where_the_spread_was_found_to_respond():
    def width(growth):
        model, fields = fitted(
            WARMING[:, None, None] + (1 + growth * (WARMING[:, None, None] - 1)) * weather(120)
        )
        event = fields[-1].copy(data=np.full(EAST.shape, 2 + 2.5 * (1 + growth)))
        answer = model.attribute(event, against=COLD, n=2000, seed=1)
        spread = model.sample(2000, at=COLD, seed=0).std("sample")
        return float(((answer.high[3] - answer.low[3]) / spread).median())

    # At a score of 2.5, least squares gives the spread's share as 2.5 / √2 times the mean's.
    assert width(0.5) > 1.5 * width(0.0)


def test_predictors_are_those_of_the_event_in_both_climates():
    known = run(weather(120, 1), "slp")
    fields = run(known.values + 0.5 * (WARMING[:, None, None] + weather(120)), warming=WARMING)
    model = quick(covariates=["warming"]).fit(fields, predictors=known)
    means, causes = ((it.values * AREAS).sum(axis=(1, 2)) for it in (fields, known))
    design = np.c_[np.ones(120), WARMING, causes]
    slopes, squares = np.linalg.lstsq(design, means)[:2]
    for row in np.argsort(causes[90:])[[1, -2]] + 90:
        expected, sd = design[row] @ slopes, np.sqrt(squares[0] / 117)
        event = fields[row].copy(data=np.full(EAST.shape, expected))
        answer = model.attribute(event, EVERYWHERE, against=COLD, predictors=known[row], n=2000, seed=1)
        change = slopes[1] * WARMING[row]
        np.testing.assert_allclose(stats.norm.isf(answer[:2]), [0, change / sd], atol=0.6)
        assert answer.low[3] < change < answer.high[3]
    moved = model.counterfactual(fields[-5:], COLD, predictors=known[-5:])
    assert float((fields[-5:] - moved.values).mean()) == pytest.approx(slopes[1] * 2, abs=0.2)
    with pytest.raises(tmx.InputError, match="predictors"):
        model.attribute(event, against=COLD)
