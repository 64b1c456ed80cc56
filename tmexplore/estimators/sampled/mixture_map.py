"""A transport map with mixture errors, after the paper's Section 4."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.estimators.sampled.base import Iteration, Mixture, SampledModel
from tmexplore.estimators.sampled.paper_mixture import PaperMixture
from tmexplore.estimators.sampled.shared_mixture import SharedMixture
from tmexplore.estimators.saving import Saved
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.model.data.conditions import UNCONDITIONAL, Conditions
from tmexplore.model.fitting.options import PAPER_OPTIONS
from tmexplore.progress import Advance


class MixtureMap(SampledModel[Any]):
    """A `TransportMap` whose errors may be skewed, heavy-tailed or multimodal. It has no coefficients.

    It keeps the regressions and θ of a fitted map, and learns the shape of their errors by Gibbs sampling. It takes
    independent, complete fields of one variable.

    Parameters
    ----------
    iterations : int
        Of the Markov chain. The first half is burn-in.
    seed : int
        Fixes the chain.
    **options
        Those of `TransportMap`, except `theta`, `covariates`, `season`, `memory`, `gaps` and `texture`.

    Attributes
    ----------
    start : TransportMap
        The map that it builds on.

    Examples
    --------
    >>> mixture = tmx.MixtureMap(iterations=10).fit(fields[:10])
    >>> mixture.sample(3, seed=1).sizes["sample"]
    3
    """

    kind = "mixture"
    _errors: type[Mixture[Any]] = SharedMixture

    def __init__(
        self,
        iterations: int = 500,
        seed: int = 0,
        *,
        nonlinear: bool = True,
        marginal: str = "auto",
        metric: str = "distance",
        max_neighbors: int = 30,
        memory_limit: int | None = None,
        device: str = "cpu",
        progress: bool | None = None,
        **options: Any,
    ) -> None:
        start = TransportMap(
            nonlinear,
            marginal=marginal,
            metric=metric,
            max_neighbors=max_neighbors,
            memory_limit=memory_limit,
            device=device,
            seed=seed,
            progress=progress,
            **options,
        )
        super().__init__(iterations, start)

    @classmethod
    def paper(cls, iterations: int = 500, seed: int = 0, **options: Any) -> Self:
        """The paper's model: each location has its own clusters, with no shrinkage and no bounds. It is slow.

        Parameters
        ----------
        iterations, seed, **options
            As for `MixtureMap`.

        Returns
        -------
        MixtureMap
            Not yet fitted.

        Examples
        --------
        >>> tmx.MixtureMap.paper(iterations=10)
        <MixtureMap, not fitted>
        """
        for name in ("shrinkage", "noise", "bounds", "approximation"):
            if options.setdefault(name, PAPER_OPTIONS[name]) != PAPER_OPTIONS[name]:
                raise InputError(
                    f"The paper's mixture has {name}={PAPER_OPTIONS[name]!r}. Use MixtureMap({name}=...) instead."
                )
        options.setdefault("marginal", "identity")
        model = cls(iterations, seed, **options)
        model._errors = PaperMixture
        return model

    def _chain(self, start: TransportMap, rng: np.random.Generator) -> Iterator[Iteration[Any]]:
        return self._errors.chain(start, rng, map(self._is_burn_in, range(1, self.iterations + 1)))

    def _adopt(self, states: list[Any]) -> None:
        self._mixture = self._errors(self.start.internals.fitted, states)

    def _packed(self) -> tuple[Any, dict[str, xr.Variable]]:
        return self._mixture.packed()

    def _unpacked(self, values: Any, arrays: dict[str, xr.Variable]) -> list[Any]:
        return self._errors.unpacked(values, arrays)

    def take_states(self, saved: Saved) -> None:
        self._errors = PaperMixture if "mixture_labels" in saved.arrays else SharedMixture
        super().take_states(saved)

    def log_density_by_rank(
        self, values: np.ndarray, advance: Advance, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        return self._mixture.log_density(values, advance)

    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions = UNCONDITIONAL,
    ) -> np.ndarray:
        return self._mixture.draw(count, first, rng, advance)

    def density_at_rank(
        self, field: np.ndarray, rank: int, values: np.ndarray, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        return self._mixture.conditional(field, rank, values)
