"""The observed quantities alone: draws of their scores, given the observations.

Their prior is a mixture with one Gaussian for each member of the ensemble, as narrow as leaves enough members
that agree with the observations. With few observations that is importance sampling, and with many it is one Gaussian.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tmexplore.answers.observing.likelihood import Likelihood

PROPAGATIONS = 8
WIDTHS = (0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 0.85, 0.95, 0.99, 1.0)
FEWEST_COMPONENTS = 200
# Gibbs sweeps, and those if a value is observed on a bound.
SWEEPS, CENSORED_SWEEPS = 1, 4
JITTER = 1e-7
VAGUE = 1e4


class Sites(NamedTuple):
    """Gaussian stand-ins for the likelihoods, from expectation propagation (Minka, 2001)."""

    means: np.ndarray
    variances: np.ndarray
    prior_mean: np.ndarray
    prior_covariance: np.ndarray

    @classmethod
    def of(cls, likelihoods: list[Likelihood], mean: np.ndarray, covariance: np.ndarray) -> "Sites":
        means, is_exact = (
            np.array(it) for it in zip(*((it.score, it.is_exact) for it in likelihoods), strict=True)
        )
        variances = np.where(is_exact, 0, VAGUE)
        for step in range(PROPAGATIONS):
            precision = _inverse(covariance + np.diag(variances))
            # Each score given all the other observations.
            expected = means - precision @ (means - mean) / precision.diagonal()
            doubt = np.sqrt(np.maximum(1 / precision.diagonal() - variances, JITTER))
            before = means.copy(), variances.copy()
            for k in np.flatnonzero(~is_exact):
                centre, variance = likelihoods[k].moments(expected[k], doubt[k])
                own = max(1 / variance - doubt[k] ** -2, 0.02 * doubt[k] ** -2 * (step > 0), 1 / VAGUE)
                pull = centre * own + (centre - expected[k]) / doubt[k] ** 2
                share = 0.7 if step else 1.0
                total = share * own + (1 - share) / variances[k]
                means[k] = (share * pull + (1 - share) * means[k] / variances[k]) / total
                variances[k] = 1 / total
            moved = np.abs(means - before[0]) + np.abs(np.sqrt(variances) - np.sqrt(before[1]))
            if (moved <= 0.02 * np.sqrt(variances)).all():
                break
        return cls(means, variances, mean, covariance)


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
