"""The protocol of a step, the chain of steps between two bounds, and its last step, which standardises.

p(y) = p_map(g(y)) ∏ g′(y)
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from tmexplore.model.runtime.engine import slices_of
from tmexplore.model.spatial import Surroundings

Rows = slice | np.ndarray

# A margin takes some thirty passes, so it works on blocks that stay in the cache.
BLOCK_VALUES, FEWEST_FIELDS = 1 << 15, 16


def rows_of(array: np.ndarray | None, rows: Rows) -> np.ndarray | None:
    """An array with a single row holds for all fields."""
    return array if array is None or len(array) == 1 else array[rows]


def fixed_effects(count: int, covariates: np.ndarray | None) -> np.ndarray:
    """(count, p): a column of ones, and the covariates."""
    return np.c_[np.ones(count), np.empty((count, 0)) if covariates is None else covariates]


class Forcing(NamedTuple):
    """What is known about fields before their values. Each array has a row for each field, or one for all."""

    covariates: np.ndarray | None = None
    """Standardised, so that None stands for their training mean."""
    shift: np.ndarray | None = None
    """By rank: what other fields, such as the previous one, predict."""
    departure: np.ndarray | None = None
    """By rank, for a member of a run, whose climate has been drawn: how its slope departs beyond the range seen."""

    def rows(self, rows: Rows) -> "Forcing":
        return Forcing(*(rows_of(part, rows) for part in self))


UNFORCED = Forcing()


class MarginStep(ABC):
    """An increasing function of each of the values (field, rank). It never overwrites its input.

    A step is a dataclass of arrays and JSON values, which are saved under its `name`.
    """

    name: ClassVar[str]
    is_local: ClassVar[bool]
    """Whether it differs between locations."""
    known: ClassVar[dict[str, type["MarginStep"]]] = {}

    def __init_subclass__(cls, name: str, is_local: bool = True) -> None:
        cls.name = name
        cls.is_local = is_local
        MarginStep.known[name] = cls

    @abstractmethod
    def forward(
        self, values: np.ndarray, ranks: slice, forcing: Forcing
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Toward the regressions, with the log of the derivative at each value."""

    @abstractmethod
    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray: ...

    def image(self, values: np.ndarray) -> np.ndarray:
        """`forward` at all ranks, without a forcing or the derivative."""
        return self.forward(values, slice(None), UNFORCED)[0]

    def describe(self) -> list[str]:
        """What the user should know, for `notes`."""
        return []


@dataclass(frozen=True, eq=False)
class Margin:
    """A value on a bound is censored: its latent value is only known to lie beyond the bound's image.

    Values are (field, rank), at `ranks` or else at the first ones. Runs have an axis of members before those.
    """

    steps: tuple[MarginStep, ...] = ()
    low: float | None = None
    high: float | None = None

    def then(self, *steps: MarginStep) -> "Margin":
        return replace(self, steps=(*self.steps, *steps))

    @property
    def is_bounded(self) -> bool:
        return self.low is not None or self.high is not None

    def side(self, values: np.ndarray) -> np.ndarray:
        """−1 on the lower bound, 1 on the upper one, and 0 between them or where a value is missing."""
        side = np.zeros(values.shape, dtype=np.int8)
        if self.low is not None:
            side -= values <= self.low
        if self.high is not None:
            side += values >= self.high
        return side

    def forward(
        self, values: np.ndarray, forcing: Forcing = UNFORCED, ranks: slice | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The latent values, and the log Jacobian of each. On a bound: its image, and zero."""
        ranks = ranks or slice(values.shape[-1])
        log_jacobian = np.zeros(())
        latent = self._clipped(values)
        for step in self.steps:
            latent, log_slope = step.forward(latent, ranks, forcing)
            log_jacobian = log_jacobian + log_slope
        if self.is_bounded:
            log_jacobian = np.where(self.side(values), 0.0, log_jacobian)
        return latent, np.broadcast_to(log_jacobian, latent.shape)

    def inverse(
        self, values: np.ndarray, forcing: Forcing = UNFORCED, ranks: slice | None = None
    ) -> np.ndarray:
        ranks = ranks or slice(values.shape[-1])
        if values.ndim == 2 and len(values) > FEWEST_FIELDS and values.size > 2 * BLOCK_VALUES:
            blocks = slices_of(len(values), max(BLOCK_VALUES // values.shape[1], FEWEST_FIELDS))
            results = np.empty(values.shape)
            for rows in blocks:
                results[rows] = self.inverse(values[rows], forcing.rows(rows), ranks)
            return results
        for step in reversed(self.steps):
            values = step.inverse(values, ranks, forcing)
        return self._clipped(values)

    def limits(self, size: int, forcing: Forcing = UNFORCED) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The images of the two bounds at the first `size` ranks."""
        low, high = (
            None if bound is None else self.forward(np.full((1, size), bound), forcing)[0]
            for bound in (self.low, self.high)
        )
        return low, high

    def describe(self) -> list[str]:
        return [line for step in self.steps for line in step.describe()]

    def _clipped(self, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.low, self.high) if self.is_bounded else values


@dataclass(frozen=True, eq=False)
class Scaling(MarginStep, name="scaling"):
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Scaling":
        return cls(np.zeros(size), np.ones(size))

    @classmethod
    def own(cls, values: np.ndarray) -> "Scaling":
        scale = values.std(axis=0, ddof=1)
        return cls(values.mean(axis=0), np.maximum(scale, 1e-12 * scale.max()))

    @property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.scale

    def pooled(self, surroundings: Surroundings) -> "Scaling":
        """With a smooth geometric mean of the scales nearby. Noise in them would make a smooth field rough."""
        return Scaling(self.mean, np.exp(surroundings.average(np.log(self.scale))))

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        standard = values - self.mean[ranks]
        standard /= self.scale[ranks]
        return standard, -np.log(self.scale[ranks])

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        result = values * self.scale[ranks]
        result += self.mean[ranks]
        return result
