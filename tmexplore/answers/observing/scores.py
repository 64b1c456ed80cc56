"""A Gaussian anamorphosis: a scale for each observed quantity on which draws are about normal and have no bounds.

A quantity's score is the latent level that gives its value when all its cells are at that level. On a bound the
score goes on with the latent values, so that a draw can be moved onto the bound and off it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmexplore.answers.observing.ensemble import LEVELS, Ensemble, Stages
from tmexplore.answers.observing.network import Network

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

    def of(self, fields: Stages) -> np.ndarray:
        """(field, observation)."""
        values = self.network.read(fields.values)
        scores = np.column_stack([curve.score(own) for curve, own in zip(self.curves, values.T, strict=True)])
        if fields.beyond is not None:
            beyond = fields.beyond[:, self._ranks] / self._spreads[self._ranks]
            scores += np.minimum(np.maximum.reduceat(beyond, self._starts, axis=1), 0)
            scores += np.maximum(np.minimum.reduceat(beyond, self._starts, axis=1), 0)
        return scores


NODES = np.linspace(-6, 6, 41)
# An error below this share of a standard deviation is none.
NEGLIGIBLE = 1e-6


class Likelihood(NamedTuple):
    curve: Curve
    value: float
    error: float

    @property
    def score(self) -> float:
        return float(self.curve.score(self.value))

    @property
    def is_exact(self) -> bool:
        """Whether it fixes the score. An exact value on a bound only says that the score is beyond it."""
        if self.curve.side(self.value):
            return False
        return bool(np.ptp(self.curve.score(self.value + np.array([-1, 1]) * self.error)) < NEGLIGIBLE)

    def moments(self, mean: float, sd: float) -> tuple[float, float]:
        """The mean and the variance of the product with N(mean, sd²)."""
        centre, variance = _moments(*self._pieces(np.array([[mean]]), sd))
        return centre.item(), variance.item()

    def draw(self, means: np.ndarray, sd: float, uniforms: np.ndarray) -> np.ndarray:
        """From the product with N(mean, sd²), for each of the means."""
        edges, masses = self._pieces(means[:, None], sd)
        below, rows = masses.cumsum(axis=1), np.arange(len(means))
        piece = (below < uniforms[:, None] * below[:, -1:]).sum(axis=1)
        short = (below[rows, piece] - uniforms * below[:, -1]) / np.maximum(masses[rows, piece], 1e-300)
        return edges[rows, piece + 1] - short * np.diff(edges)[rows, piece]

    def _pieces(self, means: np.ndarray, sd: float) -> tuple[np.ndarray, np.ndarray]:
        """Edges and the probability between them. The product is near either factor, or between the two."""
        own = self.curve.score(self.value + self.error * NODES)
        between = means + (self.score - means) * np.linspace(0, 1, len(NODES))
        outward = self.score + sd * np.sign(NODES) * (NODES / 4) ** 4
        rough = [means + sd * NODES, between, *(np.tile(it, (len(means), 1)) for it in (own, outward))]
        edges = np.sort(np.hstack(rough))
        centre, variance = _moments(edges, self._masses(edges, means, sd))
        edges = np.sort(np.hstack([edges, centre + np.sqrt(variance) * np.linspace(-6, 6, 81)]))
        return edges, self._masses(edges, means, sd)

    def _masses(self, edges: np.ndarray, means: np.ndarray, sd: float) -> np.ndarray:
        middles, widths = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
        logs = -0.5 * ((middles - means) / sd) ** 2
        if self.error:
            logs -= 0.5 * np.minimum(np.abs(self.curve.value(middles) - self.value) / self.error, 1e100) ** 2
        else:
            logs[self.curve.side(self.value) * (middles - self.score) <= 0] = -np.inf
        logs[widths == 0] = -np.inf
        masses = np.exp(logs - logs.max(axis=1, keepdims=True)) * widths
        return masses / masses.sum(axis=1, keepdims=True)


def _moments(edges: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    centre = (masses * middles).sum(axis=1, keepdims=True)
    variance = (masses * (middles - centre) ** 2).sum(axis=1, keepdims=True)
    return centre, np.maximum(variance, (masses * np.diff(edges) ** 2).sum(axis=1, keepdims=True) / 12)
