"""The observed quantities alone: draws of their scores s, given the observations y.

The prior is an ensemble Gaussian mixture (Anderson and Anderson 1999): N(√(1 − h²) sᵢ, h² C) for each member i, with
the least bandwidth h that leaves enough members that agree with y. With few observations that is importance
sampling, and with many it is a Kalman update. The update uses a Gaussian with the moments of each likelihood, and a
Gibbs sweep with the true likelihoods corrects it.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tmexplore.answers.observing.scores import Likelihood
from tmexplore.model.filling import FEWEST_VALUES, excess_size

WIDTHS = (0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 0.85, 0.95, 0.99, 1.0)
FEWEST_COMPONENTS = 200
# Gibbs sweeps, and those if a value is observed on a bound.
SWEEPS, CENSORED_SWEEPS = 1, 4
JITTER = 1e-7
VAGUE = 1e4
# In standard deviations.
UNLIKELY = 5.0
# Heavy tails make a close neighbour less binding than its correlation says.
LEAST_DOUBT = 0.15


class Sites(NamedTuple):
    """Gaussian approximations of the likelihoods. Times its prior, each has the moments that the true one gives."""

    means: np.ndarray
    variances: np.ndarray
    prior_mean: np.ndarray
    prior_covariance: np.ndarray

    @classmethod
    def of(cls, likelihoods: list[Likelihood], mean: np.ndarray, covariance: np.ndarray) -> "Sites":
        means, variances = np.array([it.score for it in likelihoods]), np.zeros(len(likelihoods))
        for k, (likelihood, prior) in enumerate(zip(likelihoods, covariance.diagonal(), strict=True)):
            if not likelihood.is_exact:
                centre, variance = likelihood.moments(mean[k], np.sqrt(prior))
                variances[k] = 1 / max(1 / variance - 1 / prior, 1 / VAGUE)
                means[k] = centre + (centre - mean[k]) * variances[k] / prior
        return cls(means, variances, mean, covariance)

    def excess_size(self) -> float:
        """Observations that foretell each other worse than the map expects come from a field with larger errors."""
        if len(self.means) < FEWEST_VALUES:
            return 1.0
        precision = _inverse(self.prior_covariance + np.diag(self.variances))
        left_out = precision @ (self.means - self.prior_mean) / np.sqrt(precision.diagonal())
        return float(excess_size(left_out, np.inf))

    def outliers(self, likelihoods: list[Likelihood]) -> list[int]:
        """By leave-one-out, the worst first. Each is set aside, since it makes its neighbours look wrong too."""
        precision = _inverse(self.prior_covariance + np.diag(self.variances + LEAST_DOUBT**2))
        found, left = [], np.arange(len(likelihoods))
        while len(left):
            misses = precision @ (self.means - self.prior_mean)[left] / precision.diagonal()
            expected = self.means[left] - misses
            doubt = np.sqrt(np.maximum(1 / precision.diagonal() - self.variances[left], 0))
            order = np.argsort(-np.abs(misses) * np.sqrt(precision.diagonal()))
            worst = next(
                (i for i in order if _is_unlikely(likelihoods[left[i]], expected[i], doubt[i])), None
            )
            if worst is None:
                break
            found.append(int(left[worst]))
            others = np.arange(len(left)) != worst
            precision -= np.outer(precision[worst], precision[worst] / precision[worst, worst])
            precision, left = precision[np.ix_(others, others)], left[others]
        return found


def _is_unlikely(likelihood: Likelihood, expected: float, doubt: float) -> bool:
    """Whether no score and no noise that are together within `UNLIKELY` give its value."""
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    values = likelihood.curve.value(expected + UNLIKELY * doubt * np.cos(angles))
    values += UNLIKELY * likelihood.error * np.sin(angles)
    return not values.min() <= likelihood.value <= values.max()


class Targets(NamedTuple):
    scores: np.ndarray
    """(draw, observation)."""
    components: np.ndarray
    """The member whose Gaussian each came from, and whose covariates it has."""
    sites: Sites


def draw_targets(
    likelihoods: list[Likelihood],
    centres: np.ndarray,
    anomalies: np.ndarray,
    covariance: np.ndarray,
    n: int,
    rng: np.random.Generator,
) -> Targets:
    """The members' scores are `centres`, which their covariates explain, plus `anomalies` of that `covariance`."""
    covariance = covariance + JITTER * np.eye(len(covariance))
    mean = centres.mean(axis=0)
    sites = Sites.of(likelihoods, mean, covariance + (centres - mean).T @ (centres - mean) / len(centres))
    for width in WIDTHS:
        means, own = centres + np.sqrt(1 - width**2) * anomalies, width**2 * covariance
        factor = np.linalg.cholesky(own + np.diag(sites.variances))
        misses = linalg.solve_triangular(factor, (sites.means - means).T, lower=True)
        weights = special.softmax(-0.5 * (misses**2).sum(axis=0))
        if 1 / (weights @ weights) >= min(FEWEST_COMPONENTS, len(weights) / 2):
            break
    # In the order of their first score, so that a small change to the table changes each draw little.
    order = np.argsort(means[:, 0], kind="stable")
    shares = (rng.permutation(n) + rng.random(n)) / n
    components = order[np.searchsorted(weights[order].cumsum(), shares).clip(max=len(order) - 1)]
    means, noise = means[components], rng.standard_normal((2, n, len(own)))
    scores = means + noise[0] @ np.linalg.cholesky(own).T
    misses = sites.means + np.sqrt(sites.variances) * noise[1] - scores
    scores += linalg.cho_solve((factor, True), misses.T).T @ own
    _gibbs(scores, means, _inverse(own), likelihoods, rng)
    return Targets(scores, components, sites)


def _gibbs(
    scores: np.ndarray,
    means: np.ndarray,
    precision: np.ndarray,
    likelihoods: list[Likelihood],
    rng: np.random.Generator,
) -> None:
    """With the true likelihoods in place of the sites."""
    free = [k for k, likelihood in enumerate(likelihoods) if not likelihood.is_exact]
    for k in set(range(len(likelihoods))) - set(free):
        scores[:, k] = likelihoods[k].score
    is_censored = any(it.curve.side(it.value) for it in likelihoods)
    for _ in range(CENSORED_SWEEPS if is_censored else SWEEPS):
        for k in free:
            given = scores[:, k] - (scores - means) @ precision[k] / precision[k, k]
            scores[:, k] = likelihoods[k].draw(given, precision[k, k] ** -0.5, rng.random(len(scores)))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    return linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix)))
