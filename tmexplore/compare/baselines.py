"""The paper's Gaussian baselines, with the same fit / log_prob / sample as the maps."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np
from scipy import interpolate, optimize, special
from scipy.spatial.distance import cdist

from tmexplore.compare.gaussian import Covariance, Dense, Triangular, Vecchia, conditioning_sets, contrasts
from tmexplore.errors import InputError, check_flag
from tmexplore.fields import as_fields, usable_samples
from tmexplore.model.base import FieldModel
from tmexplore.model.execution.engine import single_threaded
from tmexplore.model.fitting.subsample import Subsample
from tmexplore.model.latent import Latent
from tmexplore.model.margins.step import Margin
from tmexplore.model.regression import student
from tmexplore.model.runs.context import UNCONDITIONAL, Conditions
from tmexplore.model.training import Training
from tmexplore.progress import Advance, track
from tmexplore.resources import require_memory

NUGGET = 1e-9


class GaussianField(FieldModel):
    most_dense: int
    """Beyond this many locations, Vecchia's approximation is used."""

    def __init__(self, zero_mean: bool = False, progress: bool | None = None) -> None:
        self.zero_mean, self.progress = check_flag("zero_mean", zero_mean), progress

    @abstractmethod
    def _covariance(self, training: Training, values: np.ndarray, advance: Advance) -> Covariance:
        """From standardised values, scaled so that their mean square estimates a new field's variance."""

    def fit(self, fields: Any) -> Self:
        training = Training.of(usable_samples(as_fields(fields)), progress=self.progress)
        if training.points is None:
            raise InputError(
                f"{type(self).__name__} needs coordinates. Name them with coords= in open_fields."
            )
        n, size = training.n_fields, training.n_locations
        self._margin = Margin((Latent.plain(training).scaling("none" if self.zero_mean else "pooled"),))
        values = self._margin.forward(training.values)[0]
        # An estimated mean takes one field's worth of variance from these and adds one to a new field.
        values *= 1 if self.zero_mean else np.sqrt((n + 1) / (n - 1))
        with single_threaded(), track("Fitting", None, self.progress) as advance:
            covariance = self._covariance(training, values, advance)
            if size <= self.most_dense:
                require_memory(32.0 * size**2, "The covariance matrix", "Cut the grid with tmx.prepare.")
                self._map: Triangular = Dense(covariance(np.arange(size)[None])[0])
            else:
                self._map = Vecchia(training.ordering.neighbors, covariance, advance)
        self._learned = training
        return self

    def log_density_by_rank(
        self, values: np.ndarray, advance: Advance, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        standard, log_jacobian = self._margin.forward(values)
        advance(self.n_locations)
        return student.log_density(self._map.whiten(standard), np.inf) - np.log(self._map.sd) + log_jacobian

    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions = UNCONDITIONAL,
    ) -> np.ndarray:
        errors, given = rng.standard_normal((count, self.n_locations)), np.zeros((1, self.n_locations))
        given[0, : len(first)] = self._margin.forward(first[None])[0]
        errors[:, : len(first)] = self._map.whiten(given)[:, : len(first)]
        advance(self.n_locations)
        return self._margin.inverse(self._map.colour(errors))


def _distances(points: np.ndarray | None, sets: np.ndarray) -> np.ndarray:
    assert points is not None
    return np.stack([cdist(members, members) for members in points[sets]])


def matern(distance: np.ndarray, scale: float, smoothness: float) -> np.ndarray:
    """The correlation, with exp(−distance / scale) at smoothness ½. Bessel functions are slow, so by a spline."""
    positive = distance > 0
    log_h = np.log(distance[positive] / scale)
    knots = np.linspace(log_h.min() - 0.1, log_h.max() + 0.1, 3000)
    h = np.exp(knots)
    log_values = (1 - smoothness) * np.log(2) - special.gammaln(smoothness) + smoothness * knots - h
    result = np.full(distance.shape, 1 + NUGGET)
    result[positive] = interpolate.CubicSpline(knots, np.exp(log_values) * special.kve(smoothness, h))(log_h)
    return result


class MaternField(GaussianField):
    """An isotropic Matérn field whose variance, range and smoothness maximise the likelihood.

    Args:
        zero_mean: The paper's MatCov. Otherwise each location has its own mean and a smooth local scale.
    """

    most_dense = 1000
    parameters: dict[str, float]

    def _covariance(self, training: Training, values: np.ndarray, advance: Advance) -> Covariance:
        size = training.n_locations
        ranks, weights = Subsample.draw(size, self.most_dense, 0)
        dense = size <= self.most_dense
        sets = ranks[None] if dense else conditioning_sets(training.ordering.neighbors, ranks)
        distinct, where = np.unique(_distances(training.points, sets).round(14), return_inverse=True)
        where = where.reshape(*sets.shape, -1)

        def profile(x: np.ndarray) -> tuple[float, float]:
            """Minus the log-likelihood per value at the best variance, and that variance."""
            advance(1)
            correlation = matern(distinct, *np.exp(x))[where]
            if dense:
                field = Dense(correlation[0])
                errors, sd = field.whiten(values), field.sd
            else:
                rows = contrasts(sets, correlation)
                errors, sd = np.einsum("sbk,bk->sb", values[:, sets], rows), 1 / rows[:, -1]
            with np.errstate(all="ignore"):
                variance = np.average(np.mean(errors**2, axis=0), weights=weights)
                loss = np.log(variance) / 2 + np.average(np.log(sd), weights=weights)
            return float(loss) if np.isfinite(loss) else 1e9, float(variance)

        log_unit = np.log(training.ordering.unit)
        start = np.array([log_unit - 2, -0.3])
        options = {
            "initial_simplex": start + np.array([[0, 0], [1, 0], [0, 0.5]]),
            "xatol": 0.02,
            "fatol": 1e-5,
        }
        bounds = [(log_unit - 10, log_unit + 4), (np.log(0.05), np.log(4))]
        best = optimize.minimize(
            lambda x: profile(x)[0], start, method="Nelder-Mead", bounds=bounds, options=options
        ).x
        variance, (scale, smoothness) = profile(best)[1], np.exp(best).tolist()
        self.parameters = {"variance": variance, "range": scale, "smoothness": smoothness}
        return lambda sets: variance * matern(_distances(training.points, sets), scale, smoothness)


class TaperedCovariance(GaussianField):
    """The sample covariance times exp(−distance / the largest distance).

    Args:
        zero_mean: The paper's tapSamp. Otherwise each location has its own mean.
    """

    most_dense = 4000

    def _covariance(self, training: Training, values: np.ndarray, advance: Advance) -> Covariance:
        # The first ranks cover the domain, its corners included.
        diameter = _distances(training.points, np.arange(min(training.n_locations, 1000))[None]).max()

        def covariance(sets: np.ndarray) -> np.ndarray:
            near = values.T[sets]
            tapered = np.exp(_distances(training.points, sets) / -diameter)
            tapered *= near @ near.transpose(0, 2, 1) / len(values)
            np.einsum("bii->bi", tapered)[:] *= 1 + NUGGET
            return tapered

        return covariance
