"""A scale for each observed quantity on which the map's draws are about Gaussian and have no bounds.

A quantity's score is the latent level that gives its value when all its cells are at that level. On a bound the
score goes on with the latent values, so that a draw can be steered onto the bound and off it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmexplore.answers.observing.ensemble import LEVELS, Ensemble
from tmexplore.answers.observing.network import Network
from tmexplore.answers.observing.stages import Fields

# Where a curve has no bound, it goes on straight for so many levels.
FAR = 1e6


class Curve(NamedTuple):
    """Strictly increasing, and constant beyond its ends."""

    scores: np.ndarray
    values: np.ndarray

    @classmethod
    def through(cls, values: np.ndarray, limits: np.ndarray, bounds: np.ndarray) -> "Curve":
        """From the values at `LEVELS`. The `bounds` are reached at the `limits`, if those are finite."""
        is_inside = (limits[0] < LEVELS) & (limits[1] > LEVELS) & (np.abs(values) < 1e100)
        is_inside &= (bounds[0] < values) & (values < bounds[1])
        scores = np.r_[limits[0], LEVELS[is_inside], limits[1]]
        values = np.r_[bounds[0], values[is_inside], bounds[1]]
        has_ends, keep = np.isfinite(limits), np.isfinite(scores)
        scores, values = scores[keep], values[keep]
        rises = np.r_[True, values[1:] > np.maximum.accumulate(values)[:-1]]
        scores, values = scores[rises], values[rises]
        if len(scores) < 2:
            return cls(np.r_[scores, scores + FAR], np.r_[values, values + FAR])
        slopes = np.diff(values) / np.diff(scores)
        keep = np.r_[~has_ends[0], np.ones(len(scores), dtype=bool), ~has_ends[1]]
        return cls(
            np.r_[scores[0] - FAR, scores, scores[-1] + FAR][keep],
            np.r_[values[0] - FAR * slopes[0], values, values[-1] + FAR * slopes[-1]][keep],
        )

    def score(self, values: np.ndarray | float) -> np.ndarray:
        return np.interp(values, self.values, self.scores)

    def value(self, scores: np.ndarray | float) -> np.ndarray:
        return np.interp(scores, self.scores, self.values)

    def side(self, value: float) -> int:
        """−1 or 1 for a value on or beyond an end."""
        return int(value >= self.values[-1]) - int(value <= self.values[0])


class Scores:
    """Attributes:
    functions: (observation, rank): each score, to first order, as a function of the total latent values.
    """

    def __init__(self, network: Network, ensemble: Ensemble, bounds: np.ndarray) -> None:
        """`bounds` are (2, rank), and infinite where there are none."""
        self.network, weights, self._spreads = network, network.weights, ensemble.linear.spreads
        self._starts, self._ranks = weights.indptr[:-1], weights.indices
        lowest, highest = ensemble.limits[:, self._ranks]
        limits = np.c_[np.minimum.reduceat(lowest, self._starts), np.maximum.reduceat(highest, self._starts)]
        parts = zip(network.read(ensemble.curves).T, limits, network.read(bounds).T, strict=True)
        self.curves = [Curve.through(*part) for part in parts]
        shares = weights.data * ensemble.sizes[self._ranks]
        shares /= np.repeat(np.add.reduceat(shares, self._starts), np.diff(weights.indptr))
        entries = shares / self._spreads[self._ranks], self._ranks, weights.indptr
        self.functions = sparse.csr_array(entries, weights.shape)

    def of(self, fields: Fields) -> np.ndarray:
        """(field, observation)."""
        values = self.network.read(fields.values)
        scores = np.column_stack([curve.score(own) for curve, own in zip(self.curves, values.T, strict=True)])
        if fields.beyond is not None:
            beyond = fields.beyond[:, self._ranks] / self._spreads[self._ranks]
            scores += np.minimum(np.maximum.reduceat(beyond, self._starts, axis=1), 0)
            scores += np.maximum(np.minimum.reduceat(beyond, self._starts, axis=1), 0)
        return scores
