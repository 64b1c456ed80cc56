"""How the screen tells of the covariate that runs and chances are asked at."""

from dataclasses import dataclass

import numpy as np

from tmexplore.app.session.loading import Data
from tmexplore.app.session.state import State
from tmexplore.app.session.warming import WARMING
from tmexplore.maps.numerals import signed
from tmexplore.maps.units import Units

# A notice says that the response is extrapolated beyond the training range by this share of it.
NOTABLE = 0.1


@dataclass(frozen=True)
class Covariate:
    """A fitted model's first covariate, as the screen tells of it. Values are in the file's units."""

    name: str
    units: Units
    low: float
    high: float
    """The training range."""
    meaning: str
    is_change: bool
    """Whether it counts from a baseline, and so is written with its sign."""

    @classmethod
    def of(cls, state: State) -> "Covariate | None":
        labelling = state.names.labelling
        data = state.data
        if not labelling.names:
            return None
        name = labelling.names[0]
        low, high = map(float, labelling.covariates.seen_range[:, 0])
        if name == WARMING and data.baseline is not None:
            units = state.units().of_differences
            return cls(name, units, low, high, _meaning_of_warming(data, units), True)
        attrs = data.fields[name].attrs
        units = Units(str(attrs.get("units", "")))
        told = f", {attrs['long_name']}" if "long_name" in attrs else ""
        meaning = f"“{name}” is the data's own coordinate{told}{f', in {units.name}' * bool(units.name)}."
        return cls(name, units, low, high, meaning, name == WARMING)

    def at(self, share: float) -> float:
        """So far through the training range."""
        return self.low + share * (self.high - self.low)

    @property
    def offered(self) -> tuple[float, float]:
        """The range of a slider. It stops short of where the library warns."""
        return self.at(-0.1), self.at(1.4)

    def text(self, value: float) -> str:
        """Such as "+1.5 °C", or "co2 420 ppm"."""
        number = signed(self.units.shown(value), "+.3g" if self.is_change else ".5g")
        words = [self.name * (not self.is_change or not self.units.name), number, self.units.name]
        return " ".join(filter(None, words))

    def notice(self, values: np.ndarray) -> str:
        """Empty unless some of them are extrapolated."""
        beyond = np.maximum(self.low - values, values - self.high)
        if beyond.max() <= NOTABLE * (self.high - self.low):
            return ""
        return (
            f"The model has seen {self.text(self.low)} to {self.text(self.high)}. Its response at "
            f"{self.text(values[beyond.argmax()])} is extrapolated."
        )


def _meaning_of_warming(data: Data, units: Units) -> str:
    period = data.climate(True).period
    unit = f", in {units.name}" * bool(units.name)
    return f"Warming is the smoothed mean {data.name} over {_area(data)}, less that of {period}{unit}."


def _area(data: Data) -> str:
    if not data.places.geographic:
        return "all cells"
    points = data.places.points[np.isfinite(data.mean)]
    first, last = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    if (last - first > (300, 140)).all():
        return "the globe" if np.isfinite(data.mean).all() else "all cells of the globe that have values"
    return f"these data ({data.places.position(*first)} to {data.places.position(*last)}; not the globe)"
