"""Completing a field with the map: its gaps are ordered last, and drawn given all that was observed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmexplore.model.execution import sweeps
from tmexplore.model.execution.factors import Factors
from tmexplore.model.fitted.reordering import continued, reordered, reordered_inputs
from tmexplore.model.fitted.variable_map import VariableMap
from tmexplore.model.margins.step import UNFORCED, Forcing
from tmexplore.model.regression import student
from tmexplore.model.runtime.noise import keys_from
from tmexplore.model.texture.stencil import Stencils
from tmexplore.model.texture.sweeps import Textured
from tmexplore.progress import Advance

# Censored observations get new latent values for every so many completions.
SHARING_LATENTS = 10


class FillKeys(NamedTuple):
    """For each completion."""

    own: np.ndarray
    shared: np.ndarray
    """For the latent values of censored observations."""

    @classmethod
    def draw(cls, rng: np.random.Generator, count: int) -> "FillKeys":
        own = keys_from(rng, count)
        return cls(own, own[np.arange(count) // SHARING_LATENTS * SHARING_LATENTS])

    def rows(self, rows: slice) -> "FillKeys":
        return FillKeys(self.own[rows], self.shared[rows])


class Filler:
    """For one field by rank, with at least one gap and one observed value.

    The regressions count guesses as fields, and so know too well the mean of a location that was seen only k times
    in n. With `widen` its variance is multiplied by (1 + 1/k) / (1 + 1/n), which intervals need and further guesses
    do not.
    """

    def __init__(self, fitted: VariableMap, field: np.ndarray, widen: bool = True) -> None:
        latent = fitted.candidate.latent
        training = fitted.training
        is_gap = np.isnan(field)
        self.fitted = fitted
        self.field = field
        self.known = int((~is_gap).sum())
        self.ordering = continued(latent, np.arange(len(field)), is_gap)
        times_seen = (~np.isnan(latent.originals[:, self.ordering.order[self.known :]])).sum(axis=0)
        inflation = (1 + 1 / np.maximum(times_seen, 1)) / (1 + 1 / fitted.design.n_fields)
        self.widening = np.sqrt(inflation) if widen else 1.0
        # A training field's own gaps hold guesses, which must not teach the map how to fill them.
        own = position_among(field, latent.originals) if np.isnan(training.values).any() else None
        design = reordered(fitted.design, self.ordering, own)
        # Nothing is kept, since the map's own factors may already fill the memory.
        if fitted.texture is None:
            self.factors = Factors(design, fitted.structure, fitted.theta, first=self.known, keep=False)
        else:
            self.stencils = Stencils(design, self.ordering.neighbors, keep=False)
            self.factors = self.stencils.factors(fitted.structure, fitted.theta, self.known, keep=False)

    def latent(self, keys: FillKeys, advance: Advance, forcing: Forcing = UNFORCED) -> np.ndarray:
        """(count, N) as the regressions see them."""
        fitted, order, known = self.fitted, self.ordering.order, self.known
        errors = self.widening * student.errors(keys.own, fitted.law.dof, len(order) - known)
        observed = np.broadcast_to(self._observed(keys, forcing)[:, order[:known]], (len(errors), known))
        sweep_inputs = reordered_inputs(fitted.sweep_inputs(forcing), order)
        noise = np.hstack([observed, errors])
        arguments = self.factors, noise, fitted.law, sweep_inputs, advance, known
        advance(known)
        if fitted.texture is None:
            return sweeps.inverse(*arguments)[:, self.ordering.ranks]
        textured = Textured(fitted.texture, self.stencils, replace(fitted.readings(forcing), order=order))
        return sweeps.inverse(*arguments, errors_for=textured.errors_for(noise, known))[
            :, self.ordering.ranks
        ]

    def _observed(self, keys: FillKeys, forcing: Forcing) -> np.ndarray:
        margin = self.fitted.margin
        field = self.field[None]
        if not margin.side(field).any():
            return margin.forward(field, forcing)[0]
        is_shared = all(part is None or len(part) == 1 for part in forcing)
        seeds, version = (
            np.unique(keys.shared, return_inverse=True) if is_shared else (keys.shared, slice(None))
        )
        latent = self.fitted.candidate.latent.complete(np.repeat(field, len(seeds), axis=0), forcing, seeds)
        return margin.steps[-1].image(latent)[version]

    def draw(self, keys: FillKeys, advance: Advance, forcing: Forcing = UNFORCED) -> np.ndarray:
        values = self.fitted.margin.inverse(self.latent(keys, advance, forcing), forcing)
        return np.where(np.isnan(self.field), values, self.field)


def position_among(field: np.ndarray, training: np.ndarray) -> int | None:
    """The training field that agrees with all the observed values of this one, if exactly one does."""
    seen = np.flatnonzero(~np.isnan(field))
    same = (training[:, seen] == field[seen]).all(axis=1)
    if same.sum() > 1:
        # Many days can be dry at every station that reported.
        same &= (np.isnan(training) == np.isnan(field)).all(axis=1)
    return int(same.argmax()) if same.sum() == 1 else None
