"""The transport map with θ sampled from its posterior (the paper's Section 2.4)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from tmexplore.estimators.sampled.base import KEPT_STATES, Iteration, SampledModel, information_at
from tmexplore.estimators.sampled.metropolis import Metropolis
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.model.chain import scaled
from tmexplore.model.data.conditions import UNCONDITIONAL, Conditions
from tmexplore.model.regression import student
from tmexplore.model.regression.likelihood import log_likelihood_terms
from tmexplore.model.regression.theta import Parameters, Theta
from tmexplore.model.runtime.noise import keys_from
from tmexplore.model.variable_map import VariableMap
from tmexplore.progress import Advance, silent


class BayesianMap(SampledModel[Theta]):
    """A `TransportMap` whose predictions are averaged over posterior draws of θ.

    θ has a flat prior on a wide box, and is sampled by random-walk Metropolis from the most likely value. The margins
    and the calibration stay as fitted there. It takes independent, complete fields of one variable.

    Parameters
    ----------
    iterations : int
        Of the Markov chain. The first half is burn-in.
    seed : int
        Fixes the chain.
    **options
        Those of `TransportMap`, except `theta`, `covariates`, `season`, `memory`, `gaps` and `texture`.

    Examples
    --------
    >>> small = tmx.prepare(fields[:10], coarsen=2)
    >>> bayesian = tmx.BayesianMap(iterations=10, shrinkage="none").fit(small)
    >>> bayesian.trace.dims
    ('iteration', 'parameter')
    """

    kind = "bayesian"

    def __init__(self, iterations: int = 1000, seed: int = 0, **options: Any) -> None:
        super().__init__(iterations, TransportMap(seed=seed, **options))

    @property
    def at_mode(self) -> TransportMap:
        """The map at the most likely θ, where the chain started. It has coefficients; an average has none."""
        self.internals.training  # noqa: B018 (raises before a fit)
        return self.start

    def _chain(self, start: TransportMap, rng: np.random.Generator) -> Iterator[Iteration[Theta]]:
        fitted = start.internals.fitted
        ranks = np.arange(start.n_locations)

        def log_likelihood(theta: Theta) -> float:
            return float(log_likelihood_terms(fitted.design, fitted.structure, theta, ranks).sum())

        names = fitted.structure.names
        walker = Metropolis(names, information_at(start, names), rng)
        theta = start.theta
        value = log_likelihood(theta)
        for step in range(1, self.iterations + 1):
            theta, value = walker.step(theta, value, log_likelihood, self._is_burn_in(step))
            yield Iteration({name: theta[name] for name in names}, value, walker.accepted, theta)

    def _adopt(self, states: list[Theta]) -> None:
        fitted = self.start.internals.fitted
        engine = replace(
            fitted.design.engine, cache_bytes=fitted.design.engine.cache_bytes // (2 * KEPT_STATES)
        )
        candidate = replace(fitted.candidate, design=replace(fitted.design, engine=engine))
        self._states = states
        self._maps = [
            VariableMap(candidate, *Parameters.of(fitted.structure, entries)[1:], fitted.simplified)
            for entries in states
        ]

    def _packed(self) -> tuple[Any, dict[str, xr.Variable]]:
        return self._states, {}

    def _unpacked(self, values: Any, arrays: dict[str, xr.Variable]) -> list[Theta]:
        return list(values)

    def log_density_by_rank(
        self, values: np.ndarray, advance: Advance, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        """Differences of the averaged density of the first 1, 2, … ranks: exact conditionals of the average."""
        total = np.full(values.shape, -np.inf)
        for fitted in self._maps:
            terms = fitted.log_density(values, lambda done: advance(done / len(self._maps)))
            np.logaddexp(total, terms.cumsum(axis=1), out=total)
        return np.diff(total - np.log(len(self._maps)), axis=1, prepend=0)

    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions = UNCONDITIONAL,
    ) -> np.ndarray:
        keys = keys_from(rng, count)
        shares = special.ndtr(student.errors(~keys, np.inf, 1)[:, 0])
        chosen = np.searchsorted(self._weights_given(first, advance).cumsum()[:-1], shares)
        values = np.empty((count, self.n_locations))
        for index in np.unique(chosen):
            fitted = self._maps[index]
            rows = chosen == index
            errors = student.errors(keys[rows], fitted.law.dof, self.n_locations)
            values[rows] = fitted.values(errors, scaled(advance, rows.mean()), first)
        return values

    def _weights_given(self, first: np.ndarray, advance: Advance) -> np.ndarray:
        """Of the maps. The values of the first ranks are evidence about θ too."""
        if not len(first):
            return np.full(len(self._maps), 1 / len(self._maps))
        return special.softmax(
            [fitted.log_density(first[None], scaled(advance, 0)).sum() for fitted in self._maps]
        )

    def density_at_rank(
        self, field: np.ndarray, rank: int, values: np.ndarray, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        weights = self._weights_given(field[:rank], silent)
        return weights @ np.array([fitted.conditional(field, rank, values) for fitted in self._maps])
