"""The covariance that carries a quantity from the training places to others."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from tmexplore.model.spatial import Kriged, Matern, Subsample

# Four parameters are well determined by so many places, each predicted from so many neighbours.
PROBES = 240
NEIGHBORS = 14
# The range of what the training places cannot resolve, in their spacings. At one spacing 2% of it is left.
FINE_RANGE = 0.25
# Keeps the systems solvable on very smooth fields.
JITTER = 1e-10
# Of the log of the range in spacings, the smoothness, the log of the fine share, and the log of the stretch.
START = np.array([2.0, 0.7, -3.5, 0.0])
LIMITS = ((-1.0, 7.0), (0.0, 2.0), (-20.0, 0.0), (-1.5, 2.5))
# A wide normal prior around the start, which matters only where there are very few places.
PRIOR_SD = np.array([2.0, 1.0, 6.0, 0.7])


@dataclass(frozen=True)
class Covariance(Matern):
    """A Matérn correlation, plus an exponential one of short range where kriging usually has a nugget.

    A nugget would make two places independent however close they are, and maps speckled.
    """

    fine: float
    """The short-range part's share of the variance."""
    fine_range: float
    stretch: float
    """Distances along the last axis, which on the globe points north, count so many times."""

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        short = (1 - self.nugget) * np.exp(-distance / self.fine_range)
        return (1 - self.fine) * super().correlation(distance) + self.fine * short

    def krige(self, offsets: np.ndarray, exists: np.ndarray, ordinary: bool = False) -> Kriged:
        stretches = np.r_[np.ones(offsets.shape[2] - 1), self.stretch]
        return super().krige(offsets * stretches, exists, ordinary)


def fit_covariance(
    values: np.ndarray, points: np.ndarray, earlier: np.ndarray, nearest: np.ndarray, spacing: float
) -> Covariance:
    """By the likelihood of ordinary kriging's errors in `values`, (n, N), up to a common variance.

    Each place is predicted twice. From its `earlier` neighbours in the maximin order, which is Vecchia's
    likelihood and sees the large scales; and from its `nearest` ones, as a new place will be.
    """
    probes = Subsample.draw(len(points) - 1, PROBES, 0)
    ranks = np.tile(probes.ranks + 1, 2)
    shares = np.tile(probes.weights, 2) / (2 * probes.weights.sum())
    padded = (
        np.pad(it[probes.ranks + 1], ((0, 0), (0, NEIGHBORS)), constant_values=-1)
        for it in (earlier, nearest)
    )
    neighbors = np.vstack([it[:, :NEIGHBORS] for it in padded])
    offsets = points[neighbors] - points[ranks, None]
    # The weights sum to one, so an error is a weighted sum of these differences.
    differences = values.T[neighbors] - values.T[ranks, None]
    products = differences @ differences.mT
    information = min(len(values) * len(points), 5000)

    def covariance(x: np.ndarray) -> Covariance:
        return Covariance(
            spacing * np.exp(x[0]), x[1], JITTER, np.exp(x[2]), FINE_RANGE * spacing, np.exp(x[3])
        )

    def loss(x: np.ndarray) -> float:
        weights, sd = covariance(x).krige(offsets, neighbors >= 0, ordinary=True)
        squares = np.einsum("bi,bij,bj->b", weights, products, weights)
        misfit = shares @ np.log(sd) + np.log(max(shares @ (squares / sd**2), 1e-300)) / 2
        return float(misfit + np.sum(((x - START) / PRIOR_SD) ** 2) / (2 * information))

    options = {"eps": 1e-4, "maxfun": 150, "ftol": 1e-5}
    return covariance(optimize.minimize(loss, START, method="L-BFGS-B", bounds=LIMITS, options=options).x)
