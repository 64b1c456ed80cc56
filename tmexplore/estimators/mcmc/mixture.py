"""What a `MixtureMap` needs of a model for the errors."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, Generic

import numpy as np
import xarray as xr

from tmexplore.estimators.mcmc.sampled import Iteration, State
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.model.fitted.variable_map import VariableMap
from tmexplore.progress import Advance


class Mixture(ABC, Generic[State]):
    """Predicts with some states of its chain. Values are (field, rank), in the user's units."""

    def __init__(self, fitted: VariableMap, states: list[State]) -> None:
        self.fitted, self.states = fitted, states

    @staticmethod
    @abstractmethod
    def chain(
        start: TransportMap, rng: np.random.Generator, tunes: Iterable[bool]
    ) -> Iterator[Iteration[State]]:
        """One iteration for each of `tunes`, which tells whether the proposals may still learn."""

    @abstractmethod
    def packed(self) -> tuple[Any, dict[str, xr.Variable]]:
        """The states as JSON values and arrays."""

    @staticmethod
    @abstractmethod
    def unpacked(values: Any, arrays: dict[str, xr.Variable]) -> list[State]: ...

    @abstractmethod
    def log_density(self, values: np.ndarray, advance: Advance) -> np.ndarray: ...

    @abstractmethod
    def draw(
        self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray: ...

    @abstractmethod
    def conditional(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        """The density of `values` at one rank, given the earlier ranks of `field`."""
