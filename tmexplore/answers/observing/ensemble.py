"""Draws that know of no observation. They are made once for a request, and kept for the next table."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from tmexplore.answers.observing.linear import LinearChain
from tmexplore.answers.observing.stages import Fields, from_errors
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.margins.step import Forcing
from tmexplore.model.regression import student
from tmexplore.progress import Advance

# About so many values, in so many members.
VALUES, FEWEST, MOST = 2_000_000, 200, 20_000
LEARNED_FROM = 1000
# Standard deviations of the latent values at which the margins are tabulated.
LEVELS = np.sinh(np.linspace(-4, 4, 97))


def members_for(n: int, n_locations: int) -> int:
    """Each of `n` draws has the same number to choose from."""
    return n * -(-int(np.clip(VALUES // n_locations, FEWEST, MOST)) // n)


@dataclass(frozen=True, eq=False)
class Ensemble:
    errors: np.ndarray
    fields: Fields
    conditions: Conditions
    """Only the covariates can differ between the members."""
    linear: LinearChain
    curves: np.ndarray
    """(level, rank): the values at `LEVELS`, under the average conditions."""
    limits: np.ndarray
    """(2, rank): the levels at which they reach the lower and the upper bound, or ∓∞."""

    @property
    def sizes(self) -> np.ndarray:
        """How much each location's value varies, and a little even if it is nearly always on a bound."""
        low, high = self.curves[np.searchsorted(LEVELS, [-2, 2])]
        reach = self.curves[np.searchsorted(LEVELS, 6)] - self.curves[np.searchsorted(LEVELS, -6)]
        return np.nan_to_num(np.where(high > low, high - low, 0.03 * reach), posinf=0) + 1e-100

    @classmethod
    def draw(
        cls, chain: Chain, count: int, conditions: Conditions, rng: np.random.Generator, advance: Advance
    ) -> "Ensemble":
        errors = np.empty((count, chain.space.n_locations))
        for variable, columns in enumerate(chain.space.columns):
            lagged = conditions.previous is not None
            fitted = chain.map_given(variable, chain.prepared.sources(variable, lagged=lagged))
            errors[:, columns] = student.draw(rng, fitted.law.dof, errors[:, columns].shape)
            if fitted.regional:
                fitted.regional.correlate(errors[:, columns])
        fields, some = from_errors(chain, errors, conditions, advance), slice(LEARNED_FROM)
        linear = LinearChain.of(chain, errors[some], fields.rows(some), conditions.rows(some))
        curves, limits = _tabulated(chain, linear, fields.values[some], conditions.rows(some))
        return cls(errors, fields, conditions, linear, curves, limits)


def _tabulated(
    chain: Chain, linear: LinearChain, values: np.ndarray, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    curves = linear.means + LEVELS[:, None] * linear.spreads
    limits = np.repeat([[-np.inf], [np.inf]], curves.shape[1], axis=1)
    for variable, columns in enumerate(chain.space.columns):
        fitted, forcing = chain.part(variable, values, conditions)
        average = Forcing(*(None if part is None else part.mean(axis=0, keepdims=True) for part in forcing))
        with np.errstate(over="ignore"):
            curves[:, columns] = fitted.margin.inverse(curves[:, columns], average)
        for row, limit in zip(
            limits, fitted.margin.limits(columns.stop - columns.start, average), strict=True
        ):
            if limit is not None:
                row[columns] = (limit[0] - linear.means[columns]) / linear.spreads[columns]
    return curves, limits


_latest: WeakKeyDictionary[Chain, tuple[int, Ensemble]] = WeakKeyDictionary()


def ensemble_for(
    chain: Chain, count: int, conditions: Conditions, seed: int, keep: bool, advance: Advance
) -> Ensemble:
    """The same, whether it was kept or not."""
    kept_seed, kept = _latest.get(chain, (None, None))
    if kept and (kept_seed, len(kept.errors)) == (seed, count) and _are_same(kept.conditions, conditions):
        advance(chain.space.n_locations)
        return kept
    ensemble = Ensemble.draw(chain, count, conditions, np.random.default_rng(seed), advance)
    if keep:
        _latest[chain] = seed, ensemble
    return ensemble


def _are_same(one: Conditions, other: Conditions) -> bool:
    return all(
        a is b or (a is not None and b is not None and np.array_equal(a, b, equal_nan=True))
        for a, b in zip(one, other, strict=True)
    )
