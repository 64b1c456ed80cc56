"""The protocol of a step, and a chain of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Setting(NamedTuple):
    """Where values belong."""

    ranks: slice = slice(None)
    """Those of the last axis."""


class Step(ABC):
    """An increasing function of each value. It never overwrites its input."""

    @abstractmethod
    def forward(self, values: np.ndarray, setting: Setting) -> tuple[np.ndarray, np.ndarray | float]:
        """Toward the regressions, with the log of the derivative at each value."""

    @abstractmethod
    def inverse(self, values: np.ndarray, setting: Setting) -> np.ndarray: ...

    def describe(self) -> list[str]:
        """What the user should know, for `notes`."""
        return []


@dataclass(frozen=True, eq=False)
class Margin:
    steps: tuple[Step, ...] = ()

    def then(self, *steps: Step) -> "Margin":
        return Margin((*self.steps, *steps))

    def forward(self, values: np.ndarray, ranks: slice | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Values at `ranks`, or at the first ones, as the regressions see them, and the log Jacobian of each."""
        setting, log_jacobian = Setting(ranks or slice(values.shape[-1])), np.zeros(())
        for step in self.steps:
            values, log_slope = step.forward(values, setting)
            log_jacobian = log_jacobian + log_slope
        return values, np.broadcast_to(log_jacobian, values.shape)

    def inverse(self, values: np.ndarray, ranks: slice = slice(None)) -> np.ndarray:
        for step in reversed(self.steps):
            values = step.inverse(values, Setting(ranks))
        return values

    def describe(self) -> list[str]:
        return [line for step in self.steps for line in step.describe()]
