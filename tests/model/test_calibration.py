"""The parameters of calibration do what they say, and the fit sets them where they are needed."""

from types import SimpleNamespace

import numpy as np
import pytest

import tmexplore as tmx
from tests.model.truths import CALIBRATED, quick, run, weather
from tests.synthetic import gaussian
from tmexplore.model.calibration.moments import MOMENTS, NAMES, _matched
from tmexplore.model.calibration.trial import Trial, TrialDraws, _balanced_noise, _typical_sd
from tmexplore.model.regression.theta import CALIBRATION, UNCALIBRATED
from tmexplore.model.sweep.factors import Factors

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
THETA = CALIBRATED | {"thinning": 1.0, "tail_dof": 30, "noise_level": 0.0} | dict.fromkeys(NAMES, 0.0)


def first_trial(model):
    fitted = model.internals.fitted
    draws = TrialDraws(
        fitted.candidate, fitted.theta, fitted.calibration, fitted.factors, 0, lambda done: None
    )
    return draws, draws.at(fitted.calibration)


def real_slopes(draws, trial, name):
    return (draws.at(trial.calibration.changed(**{name: 0.1})).log_ratios - trial.log_ratios) / 0.1


def test_without_calibration_theta_stays_as_the_likelihood_leaves_it():
    fields = gaussian(15, 60)[0]
    plain, calibrated = (quick(calibrate=calibrate).fit(fields) for calibrate in (False, True))
    assert plain.theta == {name: it for name, it in calibrated.theta.items() if name not in CALIBRATION}
    assert plain.theta != calibrated.theta
    assert plain.log_score(fields[:2] * 1.5) != calibrated.log_score(fields[:2] * 1.5)


def test_a_fitted_theta_gives_the_same_model_again():
    fields = gaussian(15, 60)[0] ** 3
    fitted = quick().fit(fields)
    again = quick(theta=fitted.theta).fit(fields)
    np.testing.assert_allclose(again.sample(3, seed=0), fitted.sample(3, seed=0), atol=1e-9)


def test_computed_slopes_are_those_of_real_draws():
    draws, trial = first_trial(tmx.TransportMap(theta=THETA).fit(gaussian(30, 200)[0]))
    real = [real_slopes(draws, trial, name) for name in NAMES]
    assert np.abs(real).max() > 0.8
    np.testing.assert_allclose(draws.slopes(trial, NAMES), np.transpose(real), atol=0.25)


def test_the_slopes_allow_for_the_shift_that_keeps_the_mean_of_skewed_values():
    fields = np.exp(0.7 * gaussian(30, 200)[0])
    draws, trial = first_trial(tmx.TransportMap(theta=THETA, marginal="log", bounds=None).fit(fields))
    real = real_slopes(draws, trial, "spread")
    assert draws.slopes(trial, ["spread"])[0, 0] == pytest.approx(real[0], rel=0.15)


def test_skewed_samples_of_two_sizes_from_one_distribution_have_the_same_spread():
    data, draws = np.split(np.random.default_rng(0).lognormal(0, 1.2, (2100, 1000)), [100])
    assert np.median(draws.std(axis=0) / data.std(axis=0)) > 1.15
    assert np.median(_typical_sd(draws, 100) / data.std(axis=0, ddof=1)) == pytest.approx(1, abs=0.04)


def test_few_trial_draws_have_the_errors_whole_variance_and_evenly_paired_first_ranks():
    directions = np.eye(20)[:, -2:]
    noise = _balanced_noise(128, 3000, 5.0, directions, 0)
    assert noise.var() == pytest.approx(5 / 3, rel=0.02)
    # By chance alone these correlations would be about 0.09.
    signs = np.sign(noise[:, :6])
    assert np.abs(np.corrcoef(signs.T) - np.eye(6)).max() < 0.04


def test_the_search_learns_from_its_trials_when_the_first_slopes_are_wrong():
    def trial_at(calibration):
        return Trial(calibration, np.empty(0), np.array([0.0, 0.9 + 3 * calibration.domain, 0.0, 0.0]))

    # With a third of the true slope, each step would overshoot by more than the last.
    draws = SimpleNamespace(at=trial_at, slopes=lambda trial, names: np.eye(4))
    best = _matched(draws, trial_at(UNCALIBRATED))
    assert best.log_ratios[1] == pytest.approx(MOMENTS[1].tolerance, abs=0.02)
    assert best.calibration.spread == best.calibration.pattern == best.calibration.widening == 0


def test_the_domain_parameter_works_with_fewer_fields_than_neighbours():
    fields = gaussian(20, 250)[0]
    theta = CALIBRATED | {"sigma1": 1.0, "gamma": -1.0, "q": -0.1, "range": -4.0}
    plain, narrowed = (
        tmx.TransportMap(theta=theta | {"domain": domain}).fit(fields).sample(1500, seed=0).values
        for domain in (0, -2)
    )
    assert narrowed.mean(axis=1).std() < 0.6 * plain.mean(axis=1).std()


@pytest.mark.slow
def test_a_seesaw_between_hemispheres_keeps_its_size():
    noise = gaussian(20, 600)[0]
    local = np.random.default_rng(1).standard_normal(noise.shape)
    seesaw = np.sign(noise.y.values - 0.5) * (np.random.default_rng(2).uniform(size=600) < 0.4)
    fields = 0.3 * noise + 0.5 * local + 1.5 * np.sin(np.arange(20) * np.pi / 6)[:, None] * seesaw
    draws = tmx.TransportMap().fit(fields).sample(600, seed=0).values
    assert (draws @ seesaw).std() / (fields.values @ seesaw).std() == pytest.approx(1, abs=0.25)


def test_the_regressions_are_trained_once_for_calibration_and_for_draws(monkeypatch):
    monkeypatch.setattr(Factors, "precision", np.dtype(float))  # it trains a few more to decide
    trained = []
    train = Factors._train
    monkeypatch.setattr(
        Factors, "_train", lambda self, ranks: trained.append(len(ranks)) or train(self, ranks)
    )
    model = quick(memory=1).fit(run(weather(30, 0, 0.5)))
    model.simulate(3, seed=0)
    # A run's first step has a map of its own.
    assert sum(trained) == 2 * model.n_locations
