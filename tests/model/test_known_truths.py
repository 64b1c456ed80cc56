"""The quick part of `benchmarks/coverage.py`, and the identities that any right model obeys."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.known_truths import CALLS, WORLDS, Trial, supports
from tests.model.truths import EAST, LAT, LON, quick, rain, raw, run, weather
from tests.synthetic import gaussian
from tmexplore.compare import studies
from tmexplore.estimators.sampled import shared_mixture
from tmexplore.model.calibration import regional
from tmexplore.model.texture.examples import Gain

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
# These have about five independent values in a training set, where the others have a hundred.
ONE_FOR_A_SET = ("long_means", "return_level", "exceedance")


@cache
def trials(world):
    return [Trial(WORLDS[world], seed) for seed in range(2)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("world", "call"),
    [(world, call) for world in ("plain", "all") for call in CALLS if supports(call, WORLDS[world])],
)
def test_intervals_cover_the_truth(world, call):
    coverage = np.mean([getattr(it, call)() for it in trials(world)])
    assert coverage > 0.7 if call in ONE_FOR_A_SET else 0.82 < coverage < 0.96


@pytest.fixture(scope="module")
def scaled():
    """Its regional scaling doubles the spread of the domain's mean."""
    fields = gaussian(40, 150)[0]
    theta = tmx.TransportMap().fit(fields).theta | {"domain": 0.7}
    return tmx.TransportMap(theta=theta).fit(fields), fields


@pytest.mark.parametrize("k", [0, 1, 4])
def test_filling_the_later_ranks_is_sampling_given_the_first(scaled, k):
    tm, fields = scaled
    field = fields[0] + 1
    filled = tm.fill(field.where(tm.ordering.ranks < k), 4000, seed=0).values.mean(axis=1)
    drawn = tm.sample(4000, field, k, seed=1).values.mean(axis=1)
    assert filled.std() == pytest.approx(drawn.std(), rel=0.06)
    assert filled.mean() == pytest.approx(drawn.mean(), abs=0.12 * drawn.std())


def test_all_coefficients_return_the_field_also_where_the_model_is_constant():
    values = weather(21)
    values[:20, 0, 0] = 7
    fields = run(values)
    tm = quick().fit(fields[:20])
    np.testing.assert_array_equal(tm.sample(2, fields[20], tm.n_locations, seed=0)[1], fields[20])


def test_a_given_field_moves_to_the_climate_that_its_draws_are_labelled_with():
    heat = np.linspace(0, 3, 100)
    fields = run(2 * heat[:, None, None] + weather(100), heat=heat)
    tm = quick(covariates="heat").fit(fields)
    moved = tm.sample(1, fields[-1], 30, at={"heat": 0}, seed=0)
    assert moved.heat == 0
    np.testing.assert_allclose(moved[0], fields[-1] - 6, atol=1.1)  # three standard errors
    np.testing.assert_allclose(tm.transform(moved)[0], tm.transform(fields[-1]), atol=1e-3)
    # Where `at` only says what the field's climate is, its values stay.
    for same in (fields[-1], fields[-1].drop_vars("heat")):
        np.testing.assert_array_equal(tm.sample(1, same, 30, at={"heat": 3}, seed=0)[0], fields[-1])


def test_another_order_of_independent_fields_or_other_units_give_the_same_draws():
    values = rain(weather(150), -0.5)
    order = np.random.default_rng(0).permutation(150)
    draws = [
        tmx.TransportMap(max_neighbors=8).fit(run(it, "pr", units="mm")).sample(200, seed=0).values
        for it in (values, values[order], 25.4 * values)
    ]
    np.testing.assert_allclose(draws[1], draws[0], atol=0.01)
    np.testing.assert_allclose(draws[2] / 25.4, draws[0], atol=0.01)


def test_another_order_of_variables_gives_the_same_distribution():
    both = WORLDS["all"]._replace(gaps=False).run(0, np.linspace(0, 2, 240))

    def summary(names):
        runs = quick(covariates="heat", season=True, memory=1).fit(both[names]).simulate(both, 30, seed=0)
        x, y = (runs[name] - runs[name].mean("member") for name in ("x", "y"))
        return [float(it) for it in (runs.y.mean(), x.std(), y.std(), xr.corr(x, y), (runs.y == 0).mean())]

    np.testing.assert_allclose(summary(["x", "y"]), summary(["y", "x"]), rtol=0.1)


def test_a_cell_that_was_always_dry_borrows_its_chance_and_one_far_from_any_rain_stays_dry():
    rng = np.random.default_rng(0)
    points = np.c_[np.repeat(np.arange(30.0), 6), np.tile(np.arange(6.0), 30)]
    values = rain(rng.standard_normal((20, 180)), 1.0) * (points[:, 0] < 15)
    values[:, 44] = 0
    drawn = quick().fit(tmx.from_arrays(values, points)).sample(3000, seed=0).values
    assert 0.015 < (drawn[:, 44] > 0).mean() < 0.16
    assert not drawn[:, points[:, 0] > 19].any()


def test_zeros_beside_values_that_are_hardly_ever_zero_stay_constant():
    values = rain(weather(40), -1.5)
    values[:, 0, 0] = 0
    assert not quick().fit(run(values, "pr", units="mm")).sample(500, seed=0)[:, 0, 0].any()


def test_a_new_place_keeps_its_mean_through_a_record():
    means = 5 * np.random.default_rng(0).standard_normal(EAST.shape)
    record = run(means + weather(80))
    place = pd.DataFrame({"lon": [LON[2:4].mean()], "lat": [LAT[1:3].mean()]})
    assert float(quick().fit(record).interpolate(record, place, seed=0).std()) == pytest.approx(1, abs=0.3)


def test_a_study_holds_out_a_stretch_of_a_persistent_run_and_shuffles_independent_fields():
    def nearest(persistence):
        order = studies._splits(weather(200, 0, persistence).reshape(200, -1), np.arange(200), 20, 1, 0)[0]
        assert sorted(order) == list(range(200))
        return np.abs(order[:60, None] - order[-20:]).min(), np.ptp(order[-20:])

    distance, length = nearest(0.9)
    assert distance > 12
    assert length == 19
    assert nearest(0.0)[0] == 1


def test_the_interval_of_a_regions_chance_hardly_moves_with_the_seed():
    tm = quick().fit(run(weather(100)))
    ends = np.array(
        [
            [float(it.low), float(it.high)]
            for it in (tm.exceedance(1.1, (0, 25, 30, 50), seed=seed) for seed in range(3))
        ]
    )
    assert ends[0, 0] < 0.02
    np.testing.assert_array_less(np.abs(ends / ends.mean(axis=0) - 1), 0.1)


def test_a_rare_event_of_a_region_gets_more_draws(monkeypatch):
    monkeypatch.setattr("tmexplore.answers.chances.chances.REGION_VALUES", 0)
    tm = quick().fit(run(weather(100)))
    common, rare, given = (
        tm.exceedance(threshold, (0, 25, 30, 50), n=n, seed=0)
        for threshold, n in ((0, None), (1, None), (1, 4000))
    )
    assert common.attrs["draws"] == given.attrs["draws"] == 4000
    assert float(rare) * rare.attrs["draws"] == pytest.approx(400, rel=0.3)
    assert float(given) * 4000 < 280


def test_a_mixture_gives_no_interval_for_what_it_held_fixed_and_its_folds_have_its_neighbours(monkeypatch):
    fields = gaussian(12, 40)[0]
    ends = tmx.MixtureMap(10).fit(fields).intervals()
    assert ends.sel(parameter="q").isnull().values.tolist() == [True, False, True]
    assert ends.sel(parameter="zeta1").notnull().all()
    start = tmx.TransportMap().fit(fields)
    narrow = tmx.TransportMap(theta=start.theta | {"neighbors": 2}).fit(fields).internals.fitted
    widths = set()
    errors = type(narrow).errors
    monkeypatch.setattr(
        type(narrow), "errors", lambda own, *rest: widths.add(own.design.max_neighbors) or errors(own, *rest)
    )
    shared_mixture.left_out_scores(narrow, False)
    assert widths == {2}


def test_a_bayesian_density_at_one_rank_is_a_term_of_its_whole_density():
    fields = gaussian(7, 40)[0]
    model = tmx.BayesianMap(60, shrinkage="none").fit(fields[:6])
    field = model.internals.space.to_ranks(2 * fields[6])[0]
    term = model.log_density_by_rank(field[None], lambda done: None)[0, 30]
    assert np.log(model.density_at_rank(field, 30, field[30:31])[0]) == pytest.approx(term, abs=1e-8)


def test_the_textures_error_counts_fields_and_not_values():
    rng, fields = np.random.default_rng(0), np.repeat(np.arange(25), 400)
    gain = Gain.of(rng.standard_normal(25)[fields] + rng.standard_normal(10_000), fields)
    assert gain.standard_error == pytest.approx(1 / 5, rel=0.3)


def test_calibration_weighs_the_domain_by_area():
    lat = np.linspace(0, 88, 5)
    training = (
        quick()
        .fit(raw(weather(10)).assign_coords(lat=("lat", lat, {"units": "degrees_north"})))
        .internals.training
    )
    areas = regional.areas(training, 30)[training.ordering.ranks].reshape(5, 6).sum(axis=1)
    np.testing.assert_allclose(areas, np.cos(np.radians(lat)) / np.cos(np.radians(lat)).sum())
