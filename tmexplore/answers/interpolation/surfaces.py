"""Conditional simulation of a quantity that is known at the training places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from tmexplore.answers.interpolation.covariance import Covariance, fit_covariance
from tmexplore.model.spatial import Surroundings, as_matrix, contrast_matrix, solve_triangular
from tmexplore.ordering import Ordering, order_gaps_last

# More neighbours than these no longer lower kriging's error on station networks or grids.
NEIGHBORS = 24
# The cross-validation errors at so many training places tell how rough a field is around a new one.
AROUND = 16
# The share of the roughness that is taken from the field at hand, and not from the training fields.
OWN_SHARE = 0.6
# Of the Gibbs sampler for censored values. A sweep updates the places in so many interleaved groups.
SWEEPS = 12
GROUPS = 8


@dataclass(frozen=True, eq=False)
class Network:
    """The training places, embedded, in maximin order."""

    points: np.ndarray
    earlier: np.ndarray
    """Each place's nearest earlier ones. −1 pads."""
    nearest: np.ndarray
    """Each place's nearest others."""
    distances: np.ndarray
    """To those."""

    @classmethod
    def of(cls, points: np.ndarray, earlier: np.ndarray) -> "Network":
        count = min(NEIGHBORS, len(points) - 1)
        distances, nearest = KDTree(points).query(points, list(range(2, count + 2)))
        return cls(points, earlier, nearest, distances)

    @property
    def spacing(self) -> float:
        """The usual distance to the second neighbour, since stations often come in close pairs."""
        return float(np.median(self.distances[:, :2][:, -1]))


@dataclass(frozen=True, eq=False)
class Extension:
    """New places, which follow the training places in the maximin order."""

    network: Network
    points: np.ndarray

    @cached_property
    def around(self) -> Surroundings:
        return Surroundings(self.points, self.network.points)

    @cached_property
    def ordering(self) -> Ordering:
        known = len(self.network.points)
        size = known + len(self.points)
        blank = Ordering(np.arange(size), np.full((size, NEIGHBORS), -1, np.int32), np.ones(size), 1.0)
        return order_gaps_last(blank, blank.order >= known, np.vstack([self.network.points, self.points]))


@dataclass(frozen=True, eq=False)
class Surface:
    """How one quantity varies between places."""

    covariance: Covariance
    validation: sparse.csr_array
    """Times a field: each place's error when it is kriged from the others, over kriging's standard deviation."""
    errors: np.ndarray
    """(n, N): those of the examples that it was learned from."""

    @classmethod
    def learn(cls, values: np.ndarray, network: Network) -> "Surface":
        """From examples, (n, N)."""
        points, nearest = network.points, network.nearest
        covariance = fit_covariance(values, points, network.earlier, nearest, network.spacing)
        weights, sd = covariance.krige_from(points, points, nearest, ordinary=True)
        validation = sparse.diags_array(1 / sd) @ contrast_matrix(nearest, weights)
        return cls(covariance, sparse.csr_array(validation), (validation @ values.T).T)

    @cached_property
    def roughness(self) -> np.ndarray:
        """(N,): the mean square of the errors. The whole domain counts as two more examples at each place."""
        squares = self.errors**2
        return (squares.sum(axis=0) + 2 * squares.mean()) / (len(squares) + 2)

    def uncensored(self, limits: np.ndarray, side: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Standardised values, (count, N), with draws of those that are only known to lie on a `side` of them.

        The Gibbs sampler starts from each one's median beyond its limit. It soon corrects that beside exact
        values, and far from them it moves slowly but has little to correct.
        """
        medians = -side * special.ndtri_exp(special.log_ndtr(-side * limits) - np.log(2))
        values = np.where(side, medians, limits).T.copy()
        precision = self.validation.diagonal()
        groups = []
        for first in range(GROUPS):
            rows, fields = np.nonzero(side.T[first::GROUPS])
            groups.append((self.validation[first::GROUPS], rows, first + GROUPS * rows, fields))
        for _ in range(SWEEPS):
            for validation, rows, ranks, fields in groups:
                mean = values[ranks, fields] - (validation @ values)[rows, fields] / precision[ranks]
                step = -side[fields, ranks] * np.sqrt(self.roughness[ranks]) / precision[ranks]
                log_room = special.log_ndtr((limits[fields, ranks] - mean) / step)
                depth = special.ndtri_exp(log_room - rng.standard_exponential(len(ranks)))
                values[ranks, fields] = mean + step * depth
        return values.T


class Simulator:
    """Draws of a surface at new places: ordinary kriging, plus a coherent draw of its error."""

    def __init__(self, surface: Surface, extension: Extension) -> None:
        self._surface = surface
        self._around = extension.around
        known, new, krige = extension.network.points, extension.points, surface.covariance.krige_from
        nearest = self._around.index[:, :NEIGHBORS]
        self._weights = as_matrix(nearest, krige(new, known, nearest, ordinary=True).weights, len(known))

        # Sequential simulation of an error that is zero at the training places is one triangular system.
        self._order = extension.ordering.order[len(known) :] - len(known)
        neighbors = extension.ordering.neighbors[len(known) :]
        ordered = new[self._order]
        weights, self._sd = krige(ordered, np.vstack([known, ordered]), neighbors, ordinary=True)
        self._system = contrast_matrix(neighbors - len(known), weights)

    def draw(self, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """(count, M), from `values`, (count, N) or (1, N), and standardised `noise`, (count, M)."""
        errors = np.empty(noise.T.shape)
        errors[self._order] = solve_triangular(self._system, self._sd[:, None] * noise.T[self._order])
        own = (self._surface.validation @ values.T) ** 2
        roughness = OWN_SHARE * own + (1 - OWN_SHARE) * self._surface.roughness[:, None]
        variance = self._around.average(roughness, AROUND)
        return (self._weights @ values.T + np.sqrt(variance) * errors).T
