"""Posteriors that are known by other means, for the tests and the benchmark of `assimilate`."""

import numpy as np
import pandas as pd
from scipy import special

import tmexplore as tmx

# For `bent`: the cells, values and errors.
BENT_CASES = [
    ([2], np.array([1.5]), np.array([0.2])),
    ([9], np.array([1.2]), np.array([0.2])),
    ([1, 9], np.array([-1, 0.3]), np.array([0.5, 0.2])),
    ([0, 2, 4, 6, 8, 10], np.array([-1.3, -1.5, -1.2, 0.6, 0.7, 0.4]), np.full(6, 0.5)),
]


def table_at(fields, cells, values, errors):
    x, y = tmx.fields.Grid.of(fields).points[cells].T
    return pd.DataFrame({"x": x, "y": y, "value": values, "error": errors})


def gaussian_posterior(mean, covariance, operator, values, errors):
    """The mean and the covariance, if `operator` @ field is observed."""
    across = covariance @ operator.T
    gain = across @ np.linalg.inv(operator @ across + np.diag(np.square(errors)))
    return mean + gain @ (values - operator @ mean), covariance - gain @ across.T


def bent(n, seed=0):
    """Twelve locations in a row, of which the right half follows the square of the left."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 12)
    cause = rng.standard_normal((n, 1))
    values = np.where(x < 0.5, cause, (cause**2 - 1) / 2**0.5) + 0.2 * rng.standard_normal((n, 12))
    return tmx.from_arrays(values, np.c_[x, 0.02 * (np.arange(12) % 2)])


def importance_sample(prior, cells, values, errors, n, rng):
    weights = special.softmax(-0.5 * (((prior[:, cells] - values) / errors) ** 2).sum(axis=1))
    return prior[rng.choice(len(prior), n, p=weights)]


def kalman_update(prior, cells, values, errors, rng):
    seen = prior[:, cells] + errors * rng.standard_normal((len(prior), len(cells)))
    anomalies = seen - seen.mean(axis=0)
    return prior + (values - seen) @ np.linalg.lstsq(anomalies, prior - prior.mean(axis=0))[0]


def distance(draws, reference):
    """The Wasserstein distance between the two at each location, in the reference's standard deviations."""
    levels = np.linspace(0.005, 0.995, 100)
    apart = np.abs(np.quantile(draws, levels, axis=0) - np.quantile(reference, levels, axis=0)).mean(axis=0)
    return float((apart / reference.std(axis=0)).mean())
