"""An isotropic Gaussian field, fitted to a variogram in milliseconds, and the linear predictions that it gives.

They serve in place of the transport map before there is one.
"""

from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from tmexplore.model.data.training import Training
from tmexplore.model.margins.censored import Observed
from tmexplore.model.runtime.engine import slices_of
from tmexplore.model.spatial import Matern, Subsample, contrast_matrix

# First guesses are kriged from so many neighbours, which screen off nearly all the others.
NEIGHBORS = 10


class SimpleField(Matern):
    """Matérn's correlation, fitted by weighted least squares to the variogram of each location's nearest three."""

    @classmethod
    def of(cls, observed: Observed, points: np.ndarray | None, neighbors: np.ndarray) -> "SimpleField":
        """From values whose latent variance is about one. Each location's mean does not matter."""
        if points is None:
            return cls(1.0, 0.0, 1.0)
        observed = observed.thinned(100)
        ranks = Subsample.draw(observed.values.shape[1], 500, 0).ranks
        own = np.repeat(ranks, neighbors[:, :3].shape[1])
        other = neighbors[ranks, :3].ravel()
        own = own[other >= 0]
        other = other[other >= 0]
        both = observed.seen[:, own] & observed.seen[:, other]
        counts = both.sum(axis=0)

        def squares(values: np.ndarray) -> np.ndarray:
            return ((values - (values * both).sum(axis=0) / np.maximum(counts, 1)) ** 2 * both).sum(axis=0)

        one = observed.values[:, own]
        two = observed.values[:, other]
        distance = np.linalg.norm(points[own] - points[other], axis=1)
        bins = (2 * np.log2(distance / distance.min()) + 0.3).astype(int)
        exact = (observed.exact[:, own] & both).sum(axis=0) + (observed.exact[:, other] & both).sum(axis=0)
        dof = np.maximum(counts - 1, 0)
        columns = dof, dof * distance, squares(one - two), squares(one) + squares(two), exact, 2 * counts
        sums = np.array([np.bincount(bins, column) for column in columns])
        dof, distance, apart, total, exact, seen = sums[:, (sums[0] > 0) & (sums[3] > 0)]
        if not len(dof):
            return cls(1.0, 0.0, 1.0)
        # Near zero a censored variogram grows as the share of exact values, and it ends at their variance.
        start = np.maximum(exact / seen / (total / dof / 2), 1) if observed.side.any() else 1.0
        return cls._through(
            distance / dof, apart / total, np.minimum(start, 2.8), np.minimum(dof, 500) ** 0.5
        )

    @classmethod
    def _through(
        cls, distance: np.ndarray, variogram: np.ndarray, steepness: np.ndarray | float, weights: np.ndarray
    ) -> "SimpleField":
        unit = float(distance.min())

        def field(x: np.ndarray) -> "SimpleField":
            return cls(unit * float(np.exp(x[0])), float(x[1]), float(np.exp(x[2])))

        def misfit(x: np.ndarray) -> np.ndarray:
            latent = 1 - field(x).correlation(distance)
            expected = latent * (steepness + (1 - steepness) * np.sqrt(latent))
            # The shortest distances matter most for kriging.
            return weights * (unit / distance) ** 0.3 * np.log(expected / (variogram + 1e-12))

        finest = float(np.clip(variogram[0], 1e-5, 1))
        start = [-np.log(finest) / 2, 0.8, np.log(finest / 10)]
        bounds = [-3, 0, np.log(finest / 100)], [12, 2, 0]
        return field(optimize.least_squares(misfit, start, bounds=bounds, max_nfev=25, ftol=1e-4).x)


# The share of a simple Matérn field in the covariance that predicts from neighbours, as a number of fields.
PRIOR_FIELDS = 12
MOST_FIELDS = 300
# So many locations' matrices stay in the cache.
BLOCK = 128


def kriging_contrasts(training: Training, field: SimpleField, size: int) -> sparse.csr_array:
    """For the first `size` ranks, from a few neighbours."""
    near = training.ordering.neighbors[:size, :NEIGHBORS]
    points = training.points
    if points is None:
        return sparse.eye_array(size, format="csr")
    return contrast_matrix(near, field.krige_from(points[:size], points, near).weights)


def neighbor_slopes(training: Training, field: SimpleField, anomalies: np.ndarray) -> np.ndarray:
    """Each of the first ranks' regression on all its neighbours, from anomalies (rank, field)."""
    anomalies = anomalies[:, :: -(-anomalies.shape[1] // MOST_FIELDS)]
    neighbors = training.ordering.neighbors[: len(anomalies)]
    points = training.points
    sd = anomalies.std(axis=1)

    def work(rows: slice) -> np.ndarray:
        members = np.c_[neighbors[rows], np.arange(rows.start, rows.stop)]
        values = anomalies[members]
        prior = np.eye(members.shape[1])
        if points is not None:
            prior = field.covariance(points[members] - points[members[:, -1:]])
        joint = values @ values.mT + PRIOR_FIELDS * prior * sd[members][:, :, None] * sd[members][:, None]
        exists = members >= 0
        joint = np.where(exists[:, :, None] & exists[:, None], joint, 0) + 1e-9 * np.eye(members.shape[1])
        return np.linalg.solve(joint[:, :-1, :-1], joint[:, :-1, -1:])[..., 0]

    return np.vstack(list(training.engine.map(work, slices_of(len(neighbors), BLOCK))))


class Roughness:
    """The mean log scale of the errors at the first ranks: a quick proxy for the map's log-score."""

    def __init__(self, training: Training, observed: Observed, scale: np.ndarray) -> None:
        self.training, self.scale = training, scale
        self.observed = observed.part(slice(None), slice(len(scale)))

    @cached_property
    def _contrasts(self) -> sparse.csr_array:
        standard = self.observed.holding(self.observed.values / self.scale)
        neighbors = self.training.ordering.neighbors
        field = SimpleField.of(standard, self.training.points, neighbors)
        if not standard.exact.all():
            return kriging_contrasts(self.training, field, len(self.scale))
        # Very smooth fields are predicted far better than by a Matérn field, and are the more easily spoiled.
        anomalies = (standard.values - standard.values.mean(axis=0)).T
        return contrast_matrix(neighbors[: len(self.scale)], neighbor_slopes(self.training, field, anomalies))

    def __call__(self, anomalies: np.ndarray, observed: Observed) -> float:
        errors = (self._contrasts @ (anomalies * observed.seen / self.scale).T).T
        exact = observed.exact
        counts = exact.sum(axis=0)
        errors = errors - (errors * exact).sum(axis=0) / np.maximum(counts, 1)
        sizes = (np.abs(errors) * exact).sum(axis=0)
        useful = (counts > 2) & (sizes > 0)
        return float(np.log(sizes[useful]) @ counts[useful] / max(counts.sum(), 1))
