"""What earlier neighbours leave of each value, by a linear prediction that needs no fitted map."""

from functools import cached_property

import numpy as np
from scipy import sparse

from tmexplore.model.data.simple_field import NEIGHBORS, SimpleField
from tmexplore.model.data.training import Training
from tmexplore.model.margins.censored import Observed
from tmexplore.model.runtime.engine import slices_of
from tmexplore.model.spatial.surroundings import contrast_matrix

# The share of a simple Matérn field in the covariance that predicts from neighbours, as a number of fields.
PRIOR_FIELDS = 12
MOST_FIELDS = 300
# So many locations' matrices stay in the cache.
BLOCK = 128


def kriging_contrasts(training: Training, field: SimpleField, size: int) -> sparse.csr_array:
    """For the first `size` ranks, from a few neighbours."""
    near, points = training.ordering.neighbors[:size, :NEIGHBORS], training.points
    if points is None:
        return sparse.eye_array(size, format="csr")
    return contrast_matrix(near, field.krige_from(points[:size], points, near).weights)


def neighbor_slopes(training: Training, field: SimpleField, anomalies: np.ndarray) -> np.ndarray:
    """Each of the first ranks' regression on all its neighbours, from anomalies (rank, field)."""
    anomalies = anomalies[:, :: -(-anomalies.shape[1] // MOST_FIELDS)]
    neighbors, points, sd = (
        training.ordering.neighbors[: len(anomalies)],
        training.points,
        anomalies.std(axis=1),
    )

    def work(rows: slice) -> np.ndarray:
        members = np.c_[neighbors[rows], np.arange(rows.start, rows.stop)]
        values, prior = anomalies[members], np.eye(members.shape[1])
        if points is not None:
            prior = field.covariance(points[members] - points[members[:, -1:]])
        joint = values @ values.mT + PRIOR_FIELDS * prior * sd[members][:, :, None] * sd[members][:, None]
        exists = members >= 0
        joint = np.where(exists[:, :, None] & exists[:, None], joint, 0) + 1e-9 * np.eye(members.shape[1])
        return np.linalg.solve(joint[:, :-1, :-1], joint[:, :-1, -1:])[..., 0]

    return np.vstack(list(training.engine.map(work, slices_of(len(neighbors), BLOCK))))


class Roughness:
    """The mean log scale of the errors at the first ranks: a quick stand-in for the map's log-score."""

    def __init__(self, training: Training, observed: Observed, scale: np.ndarray) -> None:
        self.training, self.scale = training, scale
        self.observed = observed.part(slice(None), slice(len(scale)))

    @cached_property
    def _contrasts(self) -> sparse.csr_array:
        standard, neighbors = (
            self.observed.holding(self.observed.values / self.scale),
            self.training.ordering.neighbors,
        )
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
