"""What the observed part of a field says about the rest, when it is unlike any training field.

The regressions are simple kriging: away from what was observed, they return to the training mean. And their errors
have the size that they had in training. Neither holds for a field from a much warmer or wilder climate.
"""

import numpy as np
from scipy import special

from tmexplore.model.regression import student

# Fewer observed values than these say nothing of the field as a whole.
FEWEST_VALUES = 10
# The share of usual fields whose level lies beyond what counts as usual, on each side.
RARE = 0.02


def excess_level(anomalies: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """How far the median of each row lies beyond those of the `usual` rows, which have the same places.

    That much is taken as an unknown constant over the whole field, as in ordinary kriging.
    """
    if anomalies.shape[-1] < FEWEST_VALUES:
        return np.zeros(anomalies.shape[:-1])
    level = np.median(anomalies, axis=-1)
    return level - np.clip(level, *np.quantile(np.median(usual, axis=-1), [RARE, 1 - RARE], method="weibull"))


def excess_size(errors: np.ndarray, dof: float) -> np.ndarray:
    """How many times too large each row of errors is for values of t, beyond what chance explains; at least one.

    It goes by their median, whose log has the standard error 1.17 / √n, so that a few wrong values do not count.
    """
    ratio = np.median(np.abs(errors), axis=-1) / student.from_normal(special.ndtri([0.75]), dof)[0]
    return np.maximum(ratio * np.exp(-1.17 / np.sqrt(errors.shape[-1])), 1)
