"""Baselines that are Gaussian behind their margins."""

from abc import abstractmethod

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from tmexplore.compare.baselines.base import Baseline
from tmexplore.compare.baselines.triangular import Covariance, Dense, Triangular, Vecchia
from tmexplore.model.data.conditions import UNCONDITIONAL, Conditions
from tmexplore.model.data.training import Training
from tmexplore.model.variable_map import log_density_of
from tmexplore.progress import Advance
from tmexplore.resources import require_memory

NUGGET = 1e-9
# Nearby censored values err together, but not wholly. This share of their variance is passed on, as if common to them.
SHARED_VARIANCE = 0.5


def distances(points: np.ndarray | None, sets: np.ndarray) -> np.ndarray:
    assert points is not None
    return np.stack([cdist(members, members) for members in points[sets]])


def diameter(training: Training) -> float:
    # The first ranks cover the domain, its corners included.
    return float(distances(training.points, np.arange(min(training.n_locations, 1000))[None]).max())


def tail_moments(limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of a standard normal value that is known to exceed `limit`."""
    mean = np.sqrt(2 / np.pi) / special.erfcx(limit / np.sqrt(2))
    return mean, np.sqrt(np.clip(1 - mean * (mean - limit), 0, 1))


class TriangularField(Baseline):
    """Each value is normal given the earlier ones.

    A value on a bound has the probability beyond the bound's image. Later predictions read the mean of that tail,
    and widen by its spread. Both are functions of earlier values, so the density is exactly that of the draws.
    """

    _map: Triangular

    def log_density_by_rank(
        self, values: np.ndarray, advance: Advance, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        (standard, log_jacobian), side = self._margin.forward(values), self._margin.side(values)
        if side.any():
            errors, sd = self._censored_sweep(standard, side, np.empty((len(values), 0)), advance)[1:]
        else:
            errors, sd = self._map.whiten(standard), self._map.sd
        advance(self.n_locations)
        return log_density_of(errors, log_jacobian - np.log(sd), side, np.inf)

    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions = UNCONDITIONAL,
    ) -> np.ndarray:
        errors, known = rng.standard_normal((count, self.n_locations)), len(first)
        given, side = np.zeros((1, self.n_locations)), self._margin.side(first[None])
        given[:, :known] = self._margin.forward(first[None])[0]
        if self._margin.is_bounded:
            standard = self._censored_sweep(given[:, :known], side, errors[:, known:], advance)[0]
        else:
            errors[:, :known] = self._map.whiten(given)[:, :known]
            standard = self._map.colour(errors)
        advance(self.n_locations)
        return self._margin.inverse(standard)

    def _censored_sweep(
        self, first: np.ndarray, first_side: np.ndarray, noise: np.ndarray, advance: Advance
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All values, their errors and their predictive scales: the `first` are given, and the rest drawn."""
        count, size, known = len(noise), self.n_locations, first.shape[1]
        values, errors, scales, sides = np.zeros((4, size, count))
        values[:known], sides[:known], errors[known:] = first.T, first_side.T, noise.T
        low, high = (
            np.full((size, 1), open_end) if limit is None else limit.T
            for limit, open_end in zip(self._margin.limits(size), (-np.inf, np.inf), strict=True)
        )

        def step(ranks: np.ndarray, predicted: np.ndarray) -> np.ndarray:
            advance(0)
            centre, scale = predicted[:, :count], np.hypot(self._map.sd[ranks, None], predicted[:, count:])
            is_given, drawn = (ranks < known)[:, None], centre + scale * errors[ranks]
            value = np.where(is_given, values[ranks], drawn)
            side = np.where(is_given, sides[ranks], 1.0 * (drawn >= high[ranks]) - (drawn <= low[ranks]))
            error = (np.clip(value, low[ranks], high[ranks]) - centre) / scale
            values[ranks], errors[ranks], scales[ranks] = value, error, scale
            mean, spread = tail_moments(side * error)
            spread *= abs(side) * scale * SHARED_VARIANCE**0.5
            return np.hstack([np.where(side, centre + side * scale * mean, value), spread])

        self._map.sweep(step, 2 * count)
        return values.T, errors.T, scales.T


class GaussianField(TriangularField):
    """One that is given by a covariance function."""

    most_dense: int
    """Beyond this many locations, Vecchia's approximation is used."""

    @abstractmethod
    def _covariance(self, training: Training, values: np.ndarray, advance: Advance) -> Covariance: ...

    def _learn(self, training: Training, values: np.ndarray, advance: Advance) -> None:
        covariance, size = self._covariance(training, values, advance), training.n_locations
        if size <= self.most_dense:
            require_memory(32.0 * size**2, "The covariance matrix", "Cut the grid with tmx.prepare.")
            self._map = Dense(covariance(np.arange(size)[None])[0])
        else:
            self._map = Vecchia(training.ordering.neighbors, covariance, advance)
