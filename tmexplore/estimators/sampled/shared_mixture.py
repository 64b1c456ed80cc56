"""A fitted map whose errors have learned shapes. Its margins, bounds and regressions stay as they are."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from tmexplore.estimators.sampled.base import Iteration, Mixture
from tmexplore.estimators.sampled.shapes import (
    FLAT,
    Shapes,
    ShapeSampler,
    SharedState,
    bands_of,
    standardized,
    tally,
)
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.model.regression import student
from tmexplore.model.variable_map import VariableMap, log_density_of
from tmexplore.progress import Advance, track

FOLDS = 10
# The map's own distribution keeps this share, so that no value is far less likely than under the map.
KEPT_SHARE = 0.02


def left_out_scores(fitted: VariableMap, progress: bool | None) -> np.ndarray:
    """The normal scores of each training field's errors, under the map of the other folds at the same θ.

    Unlike the closed form for leaving one out, this treats values on a bound as a new field's are treated.
    """
    values = fitted.training.values
    folds = np.arange(len(values)) % FOLDS
    scores = np.empty(values.shape)
    with track("Leaving fields out", min(FOLDS, len(values)) * values.shape[1], progress) as advance:
        for fold in np.unique(folds):
            kept = folds != fold
            without = fitted.trained_on(kept)
            scores[~kept] = student.to_normal(without.errors(values[~kept], advance)[0], without.law.dof)
    return scores


class SharedMixture(Mixture[SharedState]):
    @staticmethod
    def chain(
        start: TransportMap, rng: np.random.Generator, tunes: Iterable[bool]
    ) -> Iterator[Iteration[SharedState]]:
        fitted = start.internals.fitted
        counts = tally(left_out_scores(fitted, start.progress), fitted.margin.side(fitted.training.values))
        log_scales = fitted.design.log_scales.cpu().numpy()
        sampler = ShapeSampler(counts, bands_of(len(log_scales)), log_scales, rng)
        held = {name: fitted.theta[name] for name in fitted.structure.names}
        plain = start.history[-1].log_likelihood - fitted.candidate.log_jacobian
        for tune in tunes:
            state, gain = sampler.step(tune)
            yield Iteration(held | sampler.theta, plain + gain, sampler.walkers[-1].accepted, state)

    def packed(self) -> tuple[Any, dict[str, xr.Variable]]:
        choices, shapes = map(np.stack, zip(*self.states, strict=True))
        return None, {
            "mixture_choices": xr.Variable(("state", "rank"), choices),
            "mixture_shapes": xr.Variable(("state", "shape", "triangle"), shapes),
        }

    @staticmethod
    def unpacked(values: Any, arrays: dict[str, xr.Variable]) -> list[SharedState]:
        parts = (arrays[f"mixture_{name}"].values for name in SharedState._fields)
        return [SharedState(*state) for state in zip(*parts, strict=True)]

    @cached_property
    def shapes(self) -> Shapes:
        """By rank. The map's mean and spread were set so that its draws are like the data, and each band keeps them."""
        weights = np.zeros((size := self.fitted.design.n_locations, len(FLAT)))
        bands = bands_of(size)
        for state in self.states:
            weights += state.shapes[state.choices] / len(self.states)
        weights = np.vstack([standardized(weights[bands == band]) for band in np.unique(bands)])
        return Shapes(KEPT_SHARE * FLAT + (1 - KEPT_SHARE) * weights)

    def _log_density(
        self, shapes: Shapes, values: np.ndarray, errors: np.ndarray, log_slopes: np.ndarray
    ) -> np.ndarray:
        side = self.fitted.margin.side(values)
        dof = self.fitted.law.dof
        ratio = shapes.ratio(student.to_normal(errors, dof), side)
        return log_density_of(errors, log_slopes, side, dof) + np.log(ratio)

    def log_density(self, values: np.ndarray, advance: Advance) -> np.ndarray:
        return self._log_density(self.shapes, values, *self.fitted.errors(values, advance))

    def conditional(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        columns = (part[:, None] for part in (values, *self.fitted.errors_at(field, rank, values)))
        return np.exp(self._log_density(Shapes(self.shapes.weights[[rank]]), *columns)[:, 0])

    def draw(self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        scores = special.ndtri(self.shapes.quantile(rng.random((count, self.fitted.design.n_locations))))
        return self.fitted.values(student.from_normal(scores, self.fitted.law.dof), advance, first)
