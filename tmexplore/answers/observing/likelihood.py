"""One observation's likelihood, as a function of its score, times a normal distribution."""

from typing import NamedTuple

import numpy as np

from tmexplore.answers.observing.scores import Curve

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
