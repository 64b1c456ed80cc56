"""Completing a field with the map: its gaps are ordered last, and drawn given all that was observed.

The regressions are simple kriging: away from what was observed, they return to the training mean. And their errors
have the size that they had in training. Neither holds for a field from a much warmer or wilder climate.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from tmexplore.model.calibration.linearised import Linearised
from tmexplore.model.margins.step import UNFORCED, Forcing
from tmexplore.model.regression import student
from tmexplore.model.reordering import continued, reordered, reordered_inputs
from tmexplore.model.runtime.noise import keys_from
from tmexplore.model.spatial import solve_triangular
from tmexplore.model.sweep import sweeps
from tmexplore.model.sweep.factors import Factors
from tmexplore.model.texture.stencil import Stencils, with_spare_memory
from tmexplore.model.texture.sweeps import Textured
from tmexplore.model.variable_map import VariableMap, effects_of
from tmexplore.ordering import Ordering
from tmexplore.progress import Advance, silent

# Fewer observed values than these say nothing of the field as a whole.
FEWEST_VALUES = 10
# The share of usual fields whose level lies beyond what counts as usual, on each side.
RARE = 0.02


def excess_level(anomalies: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """How far the median of each row lies beyond those of the `usual` rows, which have the same places.

    That much is taken as an unknown constant over the whole field, as in ordinary kriging.
    """
    if anomalies.shape[-1] < FEWEST_VALUES:
        return np.zeros(anomalies.shape[:-1])
    level = np.median(anomalies, axis=-1)
    return level - np.clip(level, *np.quantile(np.median(usual, axis=-1), [RARE, 1 - RARE], method="weibull"))


def excess_size(errors: np.ndarray, dof: float) -> np.ndarray:
    """How many times too large each row of errors is for values of t, beyond what chance explains; at least one.

    It goes by their median, whose log has the standard error 1.17 / √n, so that a few wrong values do not count.
    """
    ratio = np.median(np.abs(errors), axis=-1) / student.from_normal(special.ndtri([0.75]), dof)[0]
    return np.maximum(ratio * np.exp(-1.17 / np.sqrt(errors.shape[-1])), 1)


# Censored observations get new latent values for every so many completions.
SHARING_LATENTS = 10
# So many observed values are predicted from the others, to see how large this field's errors are.
MOST_PROBES = 200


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


class _ConditionalRegional(NamedTuple):
    """The regional scaling, given the observed values.

    It multiplies the map's density by exp(½ fᵀ D f), for some weighted sums f = Wᵀy and D = excess / (1 + excess).
    To first order f = m + Aᵀe, for the errors e of the gaps and an m that the observed values give. So e has the
    precision I − A D Aᵀ, and the mean that solves it for A D m.
    """

    axes: np.ndarray
    variances: np.ndarray
    """Of e along those axes."""
    pull: np.ndarray
    """(observed, axis): what gives its mean along them."""

    @classmethod
    def of(
        cls, linearised: Linearised, known: int, sums: np.ndarray, excess: np.ndarray
    ) -> "_ConditionalRegional":
        weights = solve_triangular(linearised.contrasts.T, sums, lower=False)
        left, sizes, right = np.linalg.svd(
            linearised.scales[known:, None] * weights[known:], full_matrices=False
        )
        # The sums have unit variance before anything is observed, but for the error of the two linearisations.
        moving = np.minimum(sizes, 1)[:, None] * right
        pulling = moving * (excess / (1 + excess))
        precisions, turn = np.linalg.eigh(np.eye(len(sizes)) - pulling @ moving.T)
        return cls(left @ turn, 1 / precisions, weights[:known] @ pulling.T @ turn / precisions)

    def applied(self, errors: np.ndarray, observed: np.ndarray) -> np.ndarray:
        return (
            errors + (errors @ self.axes * (np.sqrt(self.variances) - 1) + observed @ self.pull) @ self.axes.T
        )


class Filler:
    """For one field by rank, with at least one gap and one observed value.

    The regressions count guesses as fields, and so know too well the mean of a location that was seen only k times
    in n. With `for_intervals` its variance is multiplied by (1 + 1/k) / (1 + 1/n), the field gets the level and the
    size of errors that its observed values show, and the regional scaling applies. Further guesses need none of that.
    """

    def __init__(self, fitted: VariableMap, field: np.ndarray, for_intervals: bool = True) -> None:
        latent = fitted.candidate.latent
        training = fitted.training
        is_gap = np.isnan(field)
        self.fitted = fitted
        self.field = field
        self.for_intervals = for_intervals
        self.known = int((~is_gap).sum())
        self.ordering = continued(latent, np.arange(len(field)), is_gap)
        times_seen = (~np.isnan(latent.originals[:, self.ordering.order[self.known :]])).sum(axis=0)
        self.widening = np.sqrt((1 + 1 / np.maximum(times_seen, 1)) / (1 + 1 / fitted.design.n_fields))
        # A training field's own gaps hold guesses, which must not teach the map how to fill them.
        self.own_row = position_among(field, latent.originals) if np.isnan(training.values).any() else None
        design = with_spare_memory(
            reordered(fitted.design, self.ordering, self.own_row), fitted.factors.spare_bytes
        )
        if fitted.texture is None:
            self.factors = Factors(design, fitted.structure, fitted.theta, first=self.known)
        else:
            self.stencils = Stencils(design, self.ordering.neighbors, keep=False)
            self.factors = self.stencils.factors(fitted.structure, fitted.theta, self.known)

    def latent(
        self, keys: FillKeys, advance: Advance, forcing: Forcing = UNFORCED, level: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """(count, N) as the regressions see them, for the field less a `level`."""
        field = self.field[None] - level
        fitted = self.fitted
        order = self.ordering.order
        known = self.known
        errors = student.errors(keys.own, fitted.law.dof, len(order) - known)
        observed = self._observed(field, keys, forcing)[:, order[:known]]
        if self.for_intervals:
            errors *= self.widening * self._size_of_errors(field, forcing)
            if self._regional is not None:
                errors = self._regional.applied(errors, observed)
        sweep_inputs = reordered_inputs(fitted.sweep_inputs(forcing), order)
        noise = np.hstack([np.broadcast_to(observed, (len(errors), known)), errors])
        errors_for = None
        if fitted.texture is not None:
            textured = Textured(fitted.texture, self.stencils, replace(fitted.readings(forcing), order=order))
            errors_for = textured.errors_for(noise, known)
        advance(known)
        swept = sweeps.inverse(
            self.factors, noise, fitted.law, sweep_inputs, advance, known, False, errors_for
        )
        return swept[:, self.ordering.ranks]

    @cached_property
    def _regional(self) -> "_ConditionalRegional | None":
        regional = self.fitted.regional_in_use
        if regional is None or not regional.excess.size:
            return None
        own = Linearised.of(self.fitted.candidate, self.fitted.factors, regional.size)
        sums = np.zeros((len(self.field), len(regional.excess)))
        sums[: regional.size] = own.contrasts.T @ (regional.axes / own.scales[:, None])
        candidate = replace(self.fitted.candidate, design=self.factors.design)
        linearised = Linearised.of(candidate, self.factors, len(self.field))
        return _ConditionalRegional.of(linearised, self.known, sums[self.ordering.order], regional.excess)

    @cached_property
    def _probes(self) -> tuple[Ordering, Factors] | None:
        """The observed ranks, with some exact ones last as if they were gaps, and the regressions of those."""
        seen = self.ordering.order[: self.known]
        exact = np.flatnonzero(self.fitted.margin.side(self.field[seen]) == 0)
        count = min(len(exact) // 4, MOST_PROBES)
        if count < FEWEST_VALUES:
            return None
        is_probe = np.isin(np.arange(len(seen)), np.random.default_rng(0).choice(exact, count, replace=False))
        ordering = continued(self.fitted.candidate.latent, seen, is_probe)
        design = with_spare_memory(
            reordered(self.fitted.design, ordering, self.own_row), self.factors.spare_bytes
        )
        return ordering, Factors(design, self.fitted.structure, self.fitted.theta, first=len(seen) - count)

    def _size_of_errors(self, field: np.ndarray, forcing: Forcing) -> np.ndarray | float:
        """A field that is unlike the training fields has larger errors, in its gaps as where it was observed."""
        if self._probes is None:
            return 1.0
        (ordering, factors), fitted = self._probes, self.fitted
        count = max(1 if part is None else len(part) for part in forcing)
        latent = fitted.candidate.latent.complete(
            np.broadcast_to(field, (count, field.shape[1])), forcing, None
        )
        latent = fitted.margin.steps[-1].image(latent)[:, ordering.order]
        results = sweeps.forward(factors, latent, latent, fitted.law, effects_of(forcing), silent)
        return excess_size(results.errors[:, factors.sequence], fitted.law.dof)[:, None]

    def _observed(self, field: np.ndarray, keys: FillKeys, forcing: Forcing) -> np.ndarray:
        margin = self.fitted.margin
        if not margin.side(field).any():
            return margin.forward(field, forcing)[0]
        is_shared = all(part is None or len(part) == 1 for part in forcing)
        seeds, version = (
            np.unique(keys.shared, return_inverse=True) if is_shared else (keys.shared, slice(None))
        )
        latent = self.fitted.candidate.latent.complete(np.repeat(field, len(seeds), axis=0), forcing, seeds)
        return margin.steps[-1].image(latent)[version]

    def _level(self, forcing: Forcing) -> np.ndarray | float:
        """(field, 1), in the user's units. Values that have a bound cannot all move alike."""
        fitted = self.fitted
        if fitted.margin.is_bounded or not self.for_intervals:
            return 0.0
        latent = fitted.candidate.latent
        seen = np.flatnonzero(~np.isnan(self.field))[:MOST_PROBES]
        size = seen[-1] + 1

        def expected(forcing: Forcing) -> np.ndarray:
            return fitted.margin.inverse(np.zeros((1, size)), forcing)[:, seen]

        usual = latent.margin.inverse(latent.values[:, :size], latent.forcing)[:, seen] - expected(
            latent.forcing
        )
        return excess_level(self.field[seen] - expected(forcing), usual)[:, None]

    def draw(self, keys: FillKeys, advance: Advance, forcing: Forcing = UNFORCED) -> np.ndarray:
        level = self._level(forcing)
        values = self.fitted.margin.inverse(self.latent(keys, advance, forcing, level), forcing) + level
        return np.where(np.isnan(self.field), values, self.field)


def position_among(field: np.ndarray, training: np.ndarray) -> int | None:
    """The training field that agrees with all the observed values of this one, if exactly one does."""
    seen = np.flatnonzero(~np.isnan(field))
    same = (training[:, seen] == field[seen]).all(axis=1)
    if same.sum() > 1:
        # Many days can be dry at every station that reported.
        same &= (np.isnan(training) == np.isnan(field)).all(axis=1)
    return int(same.argmax()) if same.sum() == 1 else None
