"""The limits of `check` follow from sampling variability: its standard errors, and its two error rates."""

import numpy as np
import pytest
from scipy import signal, stats

import tmexplore as tmx
from tests.model.climates import Climate, truth_as_model
from tests.model.truths import quick
from tmexplore.answers.checking.comparison import Comparison
from tmexplore.answers.checking.scores import crps, crps_by_field
from tmexplore.answers.checking.uncertainty import Contrast, Standard, jackknife, variance_of_mean

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")

SMALL = Climate(shape=(8, 8))


def test_the_jackknife_gives_the_known_error_of_a_correlation():
    x, y = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 4000).T
    found = jackknife(np.c_[x * y, x * x, y * y], lambda m: m[:, 0] / np.sqrt(m[:, 1] * m[:, 2]))
    assert found.value == pytest.approx(stats.pearsonr(x, y)[0], abs=1e-3)
    assert found.influence.std() == pytest.approx(1 - 0.6**2, rel=0.06)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.8])
def test_the_variance_of_a_mean_allows_for_serial_correlation(rho):
    series = signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(600, 300)), axis=0)
    variance, dof = variance_of_mean(series - series.mean(axis=0))
    assert variance.mean() == pytest.approx(1 / (1 - rho) ** 2 / 600, rel=0.15)
    assert np.median(dof) == pytest.approx(600 * (1 - rho) / (1 + rho), rel=0.15)


@pytest.mark.parametrize("count", [10, 200])
@pytest.mark.parametrize("reduce", [lambda it: it.worst(0.0), lambda it: it.typical_error(0.0)])
def test_without_a_floor_chance_alone_fails_no_more_often_than_stated(count, reduce):
    rng = np.random.default_rng(0)

    def misses(shift):
        # Six elements that share half their variance.
        samples = rng.normal(size=(4, count, 6)) + rng.normal(size=(4, count, 1))
        samples[0] += shift * np.sqrt(2 / count)
        limits = reduce(Contrast.of(jackknife(samples[0]), list(map(jackknife, samples[1:])), Standard(0.1)))
        return not limits.low <= limits.value <= limits.high

    assert np.mean([misses(0) for _ in range(150)]) <= 0.1
    assert np.mean([misses(5) for _ in range(30)]) >= 0.9


def test_crps_is_its_definition_even_with_gaps():
    ensemble, truth = np.random.default_rng(0).normal(size=(2, 9, 4))
    apart, within = (abs(ensemble[:, None] - other).mean() for other in (truth[:5], ensemble))
    assert crps(ensemble, truth[:5]) == pytest.approx(apart - within / 2)
    gappy = np.c_[np.r_[ensemble, np.full((3, 4), np.nan)], np.ones(12)]
    found = crps_by_field(gappy, np.c_[truth, np.full(9, np.nan)])
    np.testing.assert_allclose(found, crps_by_field(ensemble, truth))


def test_the_limit_of_crps_allows_for_draws_that_rightly_vary_more(monkeypatch):
    def limit(wider):
        monkeypatch.setattr(Comparison, "widening", np.log(wider))
        frame = truth_as_model(SMALL, 30).check(SMALL.fields(20, 0, 500)).to_frame()
        return frame.filter(like="CRPS", axis=0)["high"].item()

    normal = stats.norm.ppf((np.arange(500) + 0.5) / 500)[:, None]
    loss = crps(1.5 * normal, normal) / crps(normal, normal)
    assert limit(1.5) / limit(1.0) == pytest.approx(loss, abs=0.003)
    assert loss > 1.04


def test_limits_narrow_with_more_fields_down_to_a_floor():
    def width(n):
        low, high = (
            truth_as_model(SMALL, n).check().to_frame().loc["spread of the domain's mean", ["low", "high"]]
        )
        return np.log(high / low)

    few, some, many = width(10), width(100), width(3000)
    assert few > 1.5 * some > 1.5 * many > 0.5


@pytest.mark.slow
def test_draws_from_the_truth_fail_at_most_once_in_ten():
    climates = (
        SMALL,
        SMALL.but(margin="rain"),
        SMALL.but(margin="skewed"),
        SMALL.but(persistence=0.7, freq="D"),
    )
    cases = [(climate, n, seed) for climate in climates for n in (10, 30, 100) for seed in range(2)]
    reports = [truth_as_model(*case).check(case[0].fields(20, case[2], 500)) for case in cases]
    assert np.mean([not it.ok for it in reports]) <= 0.1, [it.verdict for it in reports if not it.ok]


@pytest.mark.slow
def test_right_fits_seldom_fail_and_wrong_ones_nearly_always():
    right, wrong = [], []
    for seed, n in enumerate([10, 15, 20, 25, 30] * 2):
        model = quick(shrinkage="matern").fit(SMALL.fields(n, seed))
        right.append(model.check(SMALL.fields(20, seed, n)).ok)
        wrong.append(model.check(SMALL.but(spread=1.6).fields(20, seed, n)).ok)
    assert sum(right) >= 9
    assert sum(wrong) <= 1


@pytest.mark.slow
def test_thousands_of_fields_do_not_fail_on_trifles():
    model = truth_as_model(SMALL, 3000, draws=SMALL.but(spread=1.05, noise=0.1))
    assert model.check(SMALL.fields(1000, 0, 3000) + 0.05).ok
    assert not truth_as_model(SMALL, 3000, draws=SMALL.but(spread=1.25)).check().ok


def test_held_out_fields_with_no_values_are_refused():
    with pytest.raises(tmx.InputError, match="no value"):
        truth_as_model(SMALL, 10).check(SMALL.fields(3) * np.nan)
