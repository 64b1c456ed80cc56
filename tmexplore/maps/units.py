"""The units in which values are shown. The data stay in the file's."""

import re
from dataclasses import dataclass, replace
from typing import Any

from tmexplore.fields.units import parse_units
from tmexplore.maps import colors

# Longer units do not fit beside a chart's axis.
LONGEST_ON_AN_AXIS = 11
# No air or sea is this cold, so lower values in kelvin are differences.
COLDEST_KELVIN = 100
_RAIN = re.compile(r"precip|\brain|\b(pr|prc|tp|prec[tcl]?|prcp|ppt|prate|pre|rr|tprate|mtpr)\b")
_PRESSURE = re.compile(r"pressure|\b(ps|psl|slp|msl|mslp|sp|pres|prmsl)\b")
_DIFFERENCE = re.compile(r"anom|differen|change|range|bias|deviation|spread|error")


@dataclass(frozen=True)
class Units:
    """A value is shown as `factor * value + offset`, and a difference of two without the offset.

    Attributes
    ----------
    span
        Over how much the values typically vary, in the file's units. It decides their digits.
    """

    name: str
    factor: float = 1.0
    offset: float = 0.0
    span: float = 1.0

    @property
    def of_differences(self) -> "Units":
        """For a spread, an error or an anomaly."""
        return replace(self, offset=0.0)

    def shown(self, values: Any) -> Any:
        return values * self.factor + self.offset

    def stored(self, values: Any) -> Any:
        """Back in the file's units, for what the user typed."""
        return (values - self.offset) / self.factor

    def as_typed(self, value: float) -> float:
        """What was typed for `stored` to give this, without the rounding errors of the way there and back."""
        shown = self.shown(value)
        return float(f"{round(shown, 10) if self.offset else shown:.12g}")

    def number(self, value: float) -> str:
        return colors.number(self.shown(value), self.span * self.factor)

    def text(self, value: float) -> str:
        """Such as "14.2 °C"."""
        return f"{self.number(value)} {self.name}".strip()

    def size(self, difference: float, digits: int = 2) -> str:
        """A spread or an error, such as "0.81 °C"."""
        return f"{colors.rounded(difference * self.factor, digits)} {self.name}".strip()

    def label(self, text: str) -> str:
        """For an axis, such as "mean (°C)"."""
        return f"{text} ({self.name})" if 0 < len(self.name) <= LONGEST_ON_AN_AXIS else text


def _words(names: str) -> str:
    return names.lower().replace("_", " ")


def is_rain(names: str) -> bool:
    """By a variable's name, long name and standard name, joined by spaces."""
    return bool(_RAIN.search(_words(names)))


def _temperature(one: Any, names: str, typical: float) -> Units:
    zero = type(one)(0.0, one.units).to("degC").magnitude
    factor = one.to("degC").magnitude - zero
    is_difference = typical < COLDEST_KELVIN if one.units == "kelvin" else _DIFFERENCE.search(names)
    return Units("°C", round(factor, 12), 0.0 if is_difference else zero)


def _rain(one: Any) -> Units | None:
    depth = one / (1000 * parse_units("kg m-3")) if "[mass]" in one.dimensionality else one
    for name in ("mm/day", "mm"):
        if depth.is_compatible_with(name):
            return Units(name, depth.to(name).magnitude)
    return None


def familiar_units(units: str, names: str, typical: float) -> Units:
    """°C, mm/day or hPa where they apply, and otherwise the file's own.

    Parameters
    ----------
    units
        As the file gives them.
    names
        The variable's name, long name and standard name: m/s may be rain or wind, and Pa a pressure or a stress.
    typical
        One of its usual values, which tells a temperature in kelvin from an anomaly.
    """
    one = parse_units(units) if units else None
    if one is None:
        return Units(units)
    if one.check("[temperature]") and str(one.units) in ("kelvin", "degree_Celsius", "degree_Fahrenheit"):
        return _temperature(one, _words(names), abs(typical))
    if one.is_compatible_with("hPa") and _PRESSURE.search(_words(names)):
        return Units("hPa", one.to("hPa").magnitude)
    return (_rain(one) if is_rain(names) else None) or Units(units)
