"""Each measure of `check` can fail, and the verdict names the fault and its remedy."""

import iris_sample_data
import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.climates import Climate, StandIn, truth_as_model, unfitted_on
from tests.model.truths import quick, with_gaps
from tmexplore.answers.checking.check import far_off
from tmexplore.answers.checking.comparison import PROBES

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")

NAMES = {probe.statistic.__name__: probe.name for probe in PROBES}
PLAIN = Climate(shape=(8, 10))
RAIN = PLAIN.but(margin="rain")
DAYS = PLAIN.but(persistence=0.8, freq="D")
MONTHS = PLAIN.but(persistence=0.4, cycle=2.0, freq="MS")
CHECKERS = np.indices(PLAIN.shape).sum(axis=0) % 2 * 2 - 1
WEST = np.arange(PLAIN.shape[1]) < 5


def missed(report):
    return {measure.title for measure in report.failures}


@pytest.fixture(scope="module")
def plain():
    return quick(shrinkage="matern").fit(PLAIN.fields(120))


def with_outlier(z):
    z[0, 0, 0] = 30
    return z


def shuffled(z):
    return np.random.default_rng(0).permuted(z, axis=0)


def domain_mean(z):
    return z.mean(axis=(1, 2), keepdims=True)


@pytest.mark.parametrize(
    ("spoil", "probes"),
    [
        (with_outlier, "overshoot"),
        (lambda z: z + 0.7, "level"),
        (lambda z: z + CHECKERS, "means skill"),
        (lambda z: 0.6 * z, "spread region_spread pattern_spread regional_coverage rare_values"),
        (lambda z: 1.5 * z, "spread"),
        (lambda z: z * np.where(WEST, 0.4, 1.6), "spreads"),
        (np.sign, "shape"),
        (shuffled, "roughness by_distance joint_exceedances large_scales"),
        (lambda z: z - 0.6 * domain_mean(z), "domain_spread"),
        (lambda z: z * np.where(WEST, -1, 1), "between_regions"),
    ],
)
def test_a_measure_notices_its_fault(plain, spoil, probes):
    report = StandIn(plain, lambda count, rng: spoil(PLAIN.values(count, rng))).check(PLAIN.fields(60, 1))
    names = {NAMES[probe] for probe in probes.split()}
    assert names <= missed(report)
    assert not report.ok
    assert all(name in report.verdict for name in names)


@pytest.mark.parametrize(
    ("spoil", "probes"),
    [
        (lambda z: z, ""),
        (lambda z: z + 1e-3, "on_bounds"),
        (lambda z: z - 0.1, "beyond_bounds"),
        (shuffled, "wet_share dry_everywhere"),
    ],
)
def test_rain_has_measures_of_its_own(spoil, probes):
    widespread = RAIN.but(reach=8.0)
    model = StandIn(
        unfitted_on(widespread.fields(400)), lambda count, rng: spoil(widespread.values(count, rng))
    )
    report = model.check()
    assert {NAMES[probe] for probe in probes.split()} <= missed(report)
    assert report.ok == (not probes)


@pytest.mark.parametrize(
    ("truth", "draws", "probes", "advice"),
    [
        (DAYS, PLAIN, "persistence long_persistence rhythm hot_spells dry_spells", "memory='auto'"),
        (DAYS.but(margin="rain"), RAIN, "dry_spells", "memory='auto'"),
        (PLAIN.but(trend=1.0), PLAIN.but(spread=1.3), "trend", "covariates="),
    ],
)
def test_time_is_judged_though_the_model_knows_nothing_of_it(truth, draws, probes, advice):
    report = truth_as_model(truth, 300, draws=draws).check()
    assert {NAMES[probe] for probe in probes.split()} <= missed(report)
    assert report.grades["time"] == "poor"
    assert advice in report.verdict


@pytest.mark.parametrize("speed", [0.0, -1.0])
def test_weather_that_stands_still_or_goes_the_wrong_way_fails(speed):
    moving = DAYS.but(speed=1.0)
    assert truth_as_model(moving, 300).check().ok
    report = truth_as_model(moving, 300, draws=moving.but(speed=speed)).check()
    assert NAMES["propagation"] in missed(report)
    assert "weather that does not travel" in report.verdict


def test_draws_that_ignore_their_covariate_fail():
    model = unfitted_on(PLAIN.but(trend=4.0).fields(60), covariates=["warming"])
    assert NAMES["response"] in missed(
        StandIn(model, lambda count, rng: 1.2 + PLAIN.values(count, rng)).check()
    )


@pytest.mark.slow
@pytest.mark.parametrize(("freq", "probe"), [("MS", "annual_cycle"), ("h", "daily_cycle")])
def test_a_cycle_that_memory_has_to_stand_in_for_fails_until_it_is_modelled(freq, probe):
    fields = MONTHS.but(freq=freq, shape=(5, 6)).fields(96)
    report = quick(memory=1).fit(fields).check()
    assert report.misses[0].name == NAMES[probe]
    assert "season=True" in report.verdict
    assert quick(memory=1, season=True).fit(fields).check().ok


def test_time_is_only_a_limitation_for_shuffled_fields():
    fields = MONTHS.but(persistence=0.0).fields(120)
    shuffled_fields = fields[np.random.default_rng(0).permutation(120)]
    climatology = MONTHS.but(persistence=0.0)

    def anytime(count, rng):
        return rng.permutation(climatology.values(count, rng))

    assert not StandIn(unfitted_on(fields), anytime).check().ok
    report = StandIn(unfitted_on(shuffled_fields), anytime).check()
    assert report.ok
    assert report.grades["time"] == "limited"


@pytest.mark.slow
def test_the_met_offices_future_is_told_from_its_past():
    fields = tmx.open_fields(f"{iris_sample_data.path}/A1B_north_america.nc")[:, ::3, ::3]
    report = quick(shrinkage="matern").fit(fields[:20]).check(fields[-20:])
    assert "held-out bias, in standard deviations" in missed(report)
    assert not report.good_for
    assert "standard deviations higher" in report.verdict
    assert "likely cause is a trend" in report.verdict
    assert "covariates=" in report.verdict


@pytest.mark.parametrize(
    ("held_out", "probes", "words"),
    [
        (PLAIN.but(spread=1.6).fields(30, 1), "coverage log_score", "they vary 1."),
        (PLAIN.but(spread=0.5).fields(30, 1), "coverage", "vary only 0.5"),
        (PLAIN.but(spread=0.8, noise=0.6).fields(30, 1), "coverage log_score", "times as rough"),
        (PLAIN.fields(30, 1, 30) - 2, "regional_coverage", "lower. The likely cause is another source"),
        (PLAIN.fields(30, 1) + 273, "log_score", "other units"),
        (PLAIN.but(spread=2.5).fields(1, 1), "coverage", "differ from the training fields"),
        (PLAIN.labelled(with_gaps(1.6 * PLAIN.fields(30, 1).values)), "coverage", "times as much"),
    ],
)
def test_held_out_fields_of_another_kind_fail_and_are_described(plain, held_out, probes, words):
    report = plain.check(held_out)
    assert {NAMES[probe] for probe in probes.split()} <= missed(report)
    assert all(measure.is_held_out for measure in report.failures)
    assert words in report.verdict


@pytest.mark.parametrize("count", [1, 3, 30])
def test_held_out_fields_of_the_same_kind_pass_with_or_without_gaps(plain, count):
    fields = PLAIN.fields(count, 1, 100)
    for held_out in (fields, fields.copy(data=with_gaps(fields.values))):
        report = plain.check(held_out)
        assert report.ok, report
        assert not report.differences
        assert NAMES["log_score"] in report.to_frame().index


def test_another_season_is_named_as_the_cause():
    days = PLAIN.but(freq="D", cycle=3.0)
    report = truth_as_model(days.but(cycle=0.0), 40).check(days.fields(30, 1, 75))
    assert "likely cause is the season" in report.verdict


def test_speckles_in_place_of_fronts_are_a_limitation_and_no_alarm():
    fronts = Climate(shape=(24, 24), margin="fronts", smoothness=2.0, reach=2.0)
    assert not truth_as_model(fronts, 20).check().limitations
    speckles = fronts.but(margin="normal", smoothness=1.0, reach=2.5, spread=0.85)
    report = truth_as_model(fronts, 20, draws=speckles).check()
    assert NAMES["unevenness"] in {it.name for it in report.limitations}
    assert report.grades["texture"] == "limited"
    assert not any(it.use == "texture" for it in report.failures)
    assert "texture=True" in report.verdict


@pytest.mark.slow
def test_real_rain_has_fronts_that_the_draws_lack(shared):
    rain = tmx.open_fields(shared / "data" / "cesm_global_rain.nc")[::5, 115:155, 100:150]
    report = tmx.TransportMap(shrinkage="matern").fit(rain).check()
    assert NAMES["alignment"] in {it.name for it in report.limitations}
    assert "texture=True" in report.verdict


def pair(count, rng, link=0.8):
    low = PLAIN.values(count, rng)
    return low, 3 + link * low + np.sqrt(1 - link**2) * PLAIN.values(count, rng)


def test_variables_without_their_link_or_their_order_fail():
    def ordered(count, rng):
        low = PLAIN.values(count, rng)
        return low, low + np.exp(0.7 * PLAIN.values(count, rng))

    def crossing(count, rng):
        low = PLAIN.values(count, rng)
        return low, low + 1.28 + 0.8 * PLAIN.values(count, rng)

    def model_of(make):
        low, high = make(60, np.random.default_rng(0))
        return unfitted_on(xr.Dataset({"a": PLAIN.labelled(low), "<b>": PLAIN.labelled(high)}))

    model = model_of(pair)
    assert StandIn(model, pair).check().ok
    report = StandIn(model, lambda count, rng: pair(count, rng, 0.0)).check()
    assert "<b>: error of the cells' correlation with a" in missed(report)
    assert report.grades["variables together"] == "poor"
    assert "<b>" not in report._repr_html_()
    model = model_of(ordered)
    assert StandIn(model, ordered).check().ok
    assert "<b>: share of values that break the order with a" in missed(StandIn(model, crossing).check())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("value", [np.inf, np.nan, 1e200, 0.0])
def test_draws_that_overflow_or_stand_still_fail(plain, value):
    model = StandIn(plain, lambda count, rng: np.full((count, *PLAIN.shape), value))
    report = model.check(PLAIN.fields(10, 1))
    assert NAMES["spread"] in missed(report)
    assert report.plot("single cells").axes
    assert far_off(model)


def test_a_fit_warns_only_if_its_draws_are_far_off(plain):
    assert not far_off(plain)
    with pytest.warns(tmx.DataWarning, match="share on the bounds.*bounds="):
        quick(bounds=None, marginal="identity").fit(RAIN.fields(40))
