"""Observations that neither the map nor the other observations can account for."""

import numpy as np

from tmexplore.answers.observing.likelihood import Likelihood
from tmexplore.answers.observing.targets import Sites

# In standard deviations.
UNLIKELY = 5.0
# Heavy tails make a close neighbour less binding than its correlation says.
LEAST_DOUBT = 0.15
_ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)


def surprises(likelihoods: list[Likelihood], sites: Sites) -> list[int]:
    """The worst first. Each is set aside once it is found, since it makes its neighbours look wrong too."""
    variances = sites.variances + LEAST_DOUBT**2
    precision, found = np.linalg.inv(sites.prior_covariance + np.diag(variances)), []
    left = np.arange(len(likelihoods))
    while len(left):
        misses = precision @ (sites.means - sites.prior_mean)[left] / precision.diagonal()
        expected = sites.means[left] - misses
        doubt = np.sqrt(np.maximum(1 / precision.diagonal() - sites.variances[left], 0))
        order = np.argsort(-np.abs(misses) * np.sqrt(precision.diagonal()))
        worst = next((i for i in order if _is_unlikely(likelihoods[left[i]], expected[i], doubt[i])), None)
        if worst is None:
            break
        found.append(int(left[worst]))
        others = np.arange(len(left)) != worst
        precision = precision - np.outer(precision[worst], precision[worst] / precision[worst, worst])
        precision, left = precision[np.ix_(others, others)], left[others]
    return found


def _is_unlikely(likelihood: Likelihood, expected: float, doubt: float) -> bool:
    """Whether no score and no noise that are together within `UNLIKELY` give its value."""
    reach = likelihood.curve.value(expected + UNLIKELY * doubt * np.cos(_ANGLES))
    reach += UNLIKELY * likelihood.error * np.sin(_ANGLES)
    return not reach.min() <= likelihood.value <= reach.max()
