"""A box and a slider for a quantity that is shown in other units than it is kept in."""

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore.app.widgets.controls import Controls, classed
from tmexplore.errors import InputError
from tmexplore.maps.units import Units

# A slider has at least so many steps, and at most 2.5 times as many.
FEWEST_STEPS = 24


class Finite(T.CFloat):
    def validate(self, owner: T.HasTraits, value: object) -> float:
        if not np.isfinite(number := super().validate(owner, value)):
            raise InputError(f"{self.name} is a finite number, in the file's units.")
        return number


def round_values(low: float, high: float, units: Units) -> np.ndarray:
    """Evenly spaced round numbers in the shown units, which span `low` to `high` in the file's."""
    low, high = units.shown(low), units.shown(high)
    largest = (high - low or 1.0) / FEWEST_STEPS
    power = 10 ** np.floor(np.log10(largest))
    step = power * max(digit for digit in (1, 2, 5) if digit * power <= largest * (1 + 1e-9))
    multiples = np.arange(np.floor(low / step), np.ceil(high / step) + 1)
    return np.array([float(f"{value:.12g}") for value in step * multiples])


class Quantity(W.HBox):
    """Bound to a trait in the file's units. While that is None, it stands at a default.

    The slider stops at round numbers, and the box takes any number as it is typed.

    Attributes:
        steps: The slider's stops, in the file's units.
    """

    def __init__(
        self, controls: Controls, owner: T.HasTraits, name: str, tooltip: str, live: bool = True
    ) -> None:
        self._controls = controls
        self._owner = owner
        self._name = name
        self._units = Units("")
        self._default = 0.0
        self.steps = np.zeros(1)
        self._box = W.FloatText(description="Value", tooltip=tooltip)
        self._slider = W.IntSlider(
            description="Value", tooltip=tooltip, readout=False, continuous_update=live
        )
        controls.bind(
            self._box, owner, name, lambda value: self._shown, lambda typed: self._units.stored(typed)
        )
        controls.bind(self._slider, owner, name, lambda value: self.position, lambda at: self.steps[at])
        super().__init__([self._box, self._slider])
        classed(self, "row", "quantity")

    @property
    def value(self) -> float:
        own = getattr(self._owner, self._name)
        return float(self._default if own is None else own)

    @property
    def _shown(self) -> float:
        return self._units.as_typed(self.value)

    @property
    def position(self) -> int:
        """Of the nearest stop."""
        return int(np.abs(self.steps - self.value).argmin())

    def scale(self, label: str, low: float, high: float, units: Units, default: float = 0.0) -> None:
        self.steps = units.stored(round_values(low, high, units))
        self._units = units
        self._default = self.steps[np.abs(self.steps - default).argmin()]
        with self._controls.quietly():
            self._box.description = self._slider.description = label
            self._slider.max = len(self.steps) - 1
            self._box.value, self._slider.value = self._shown, self.position
