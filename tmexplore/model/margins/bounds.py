"""The bounds of a variable, from its metadata and its values."""

import math
import re
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy import special

from tmexplore.errors import InputError, Remedy, advised

BoundsOption = str | tuple[float | None, float | None] | None

# A value this far outside a bound, as a share of the data's range, is a rounding error.
ROUNDING = 1e-3
# Whole words of a variable's names, so that there is no rain in Ukraine.
AMOUNT = re.compile(
    r"\b(\w*precip\w*|prcp|rain(fall|rate)?|snow(fall|melt|depth)?|runoff|discharge|wind ?speed|humidity|thickness"
    r"|mixing ratio)\b|^(pr|tp|ppt|pre)\b"
)
SHARE = re.compile(
    r"\b(fraction(al)?|concentration|cover(age)?|albedo|probability|relative humidity|cloud\w*)\b"
)
SIGNED = re.compile(r"\b(anom\w*|differen\w*|changes?|tendenc\w*|log(arithm\w*)?|index|bias|minus)\b")
# Whatever else its name mentions, as in "snow surface temperature", such a quantity is no amount.
TEMPERATURE = re.compile(r"(deg(rees?)?[ _]?|°)?(c|f|k|celsius|fahrenheit|kelvin)")
OTHER_BOUNDS = Remedy("set other limits or none", "bounds", example="(low, high)", call="TransportMap")


class Bounds(NamedTuple):
    low: float | None = None
    high: float | None = None
    notes: tuple[str, ...] = ()


def check_bounds(bounds: object) -> BoundsOption:
    if bounds is None or (isinstance(bounds, str) and bounds == "auto"):
        return bounds
    ends = list(bounds) if isinstance(bounds, tuple | list | np.ndarray) else []
    if len(ends) == 2 and all(end is None or (isinstance(end, Real) and not math.isnan(end)) for end in ends):
        low, high = (None if end is None or math.isinf(end) else float(end) for end in ends)
        if low is None or high is None or low < high:
            return low, high
    raise InputError(f"bounds is 'auto', None, or (low, high) such as (0, None) or (0, 1), not {bounds!r}.")


def find_bounds(
    values: np.ndarray, attrs: Mapping[Hashable, object], name: object, option: BoundsOption
) -> Bounds:
    """For training values (n, N), which may have gaps."""
    if option is None:
        return Bounds()
    evidence = _Evidence(values)
    if isinstance(option, tuple):
        _check_inside(evidence, *option)
        return Bounds(*option, _rounding_note(evidence, *option))
    text = _words(name, attrs.get("standard_name"), attrs.get("long_name"))
    units = str(attrs.get("units", "")).strip().lower()
    is_signed = SIGNED.search(text) or TEMPERATURE.fullmatch(units) or (not units and "temperature" in text)
    low, high = _guessed(evidence, "" if is_signed else text, units)
    found = [f"{word} {end[0]:g} ({end[1]})" for word, end in (("below", low), ("above", high)) if end]
    if not found:
        return Bounds()
    ends = low and low[0], high and high[0]
    note = advised(f"Assumed that no value lies {' or '.join(found)}.", OTHER_BOUNDS)
    return Bounds(*ends, (note, *_rounding_note(evidence, *ends)))


def _words(*names: object) -> str:
    """In lower case with spaces between them, whether they were joined_like_this or likeThis."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(map(str, names)))
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


class _Evidence:
    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.least = float(np.nanmin(values))
        self.most = float(np.nanmax(values))
        self.slack = ROUNDING * (self.most - self.least)
        # The first ranks are spread over the whole domain.
        some = values[:, :3000]
        self._mean = np.nanmean(some, axis=0)
        self._sd = np.nanstd(some, axis=0)
        self._count = len(some)

    def piles_on(self, end: float) -> bool:
        """Rounded data repeat their extremes too, but less often than the values next to them."""
        count = int((self.values == end).sum())
        if count < max(5, 0.002 * self.values.size):
            return False
        distance = np.abs(self.values - end)
        return count >= 2 * (distance == distance[distance > 0].min()).sum()

    def stops_at(self, end: float, side: int) -> bool:
        """Whether Gaussian values would often have passed `end`, and these do not."""
        beyond = side * (self.values - end) > 0
        expected = self._count * special.ndtr(side * (self._mean - end) / (self._sd + 1e-300)).sum()
        share = expected / self._count / len(self._mean)
        return self.allows(end, side) and expected >= 8 and beyond.mean() < share / 4

    def allows(self, end: float, side: int) -> bool:
        return self.least >= end - self.slack if side < 0 else self.most <= end + self.slack


End = tuple[float, str] | None


def _guessed(evidence: _Evidence, text: str, units: str) -> tuple[End, End]:
    low: End = None
    high: End = None
    is_percent = units in ("%", "percent") and bool(text)
    is_named = is_percent or bool(SHARE.search(text) or AMOUNT.search(text))
    if evidence.piles_on(evidence.least):
        low = evidence.least, "values pile up there"
    elif is_named and evidence.allows(0, -1) and evidence.least < 3 * (evidence.most - evidence.least):
        low = 0.0, "by its name and units"
    elif not TEMPERATURE.fullmatch(units) and evidence.stops_at(0, -1):
        low = 0.0, "values come near it and never pass"
    is_share = low is not None and low[0] == 0
    if evidence.piles_on(evidence.most):
        high = evidence.most, "values pile up there"
    elif is_percent and is_share and evidence.allows(100, 1):
        high = 100.0, "it is in per cent"
    elif is_share and SHARE.search(text) and units in ("", "1", "0-1", "fraction") and evidence.allows(1, 1):
        high = 1.0, "it is a fraction"
    elif evidence.least >= -evidence.slack:
        for top, what in ((1.0, "a fraction"), (100.0, "per cent")):
            if evidence.most > 0.9 * top and evidence.stops_at(top, 1):
                low = low or (0.0, f"it looks like {what}")
                high = (top, f"it looks like {what}")
                break
    return low, high


def _check_inside(evidence: _Evidence, low: float | None, high: float | None) -> None:
    if (low is not None and not evidence.allows(low, -1)) or (
        high is not None and not evidence.allows(high, 1)
    ):
        raise InputError(
            f"The training values run from {evidence.least:.6g} to {evidence.most:.6g}, beyond the bounds {low, high}.",
            OTHER_BOUNDS,
        )


def _rounding_note(evidence: _Evidence, low: float | None, high: float | None) -> tuple[str, ...]:
    count = count_beyond(evidence.values, low, high)
    return (f"{count:,} values lie just beyond a bound, and count as on it.",) if count else ()


def count_beyond(values: np.ndarray, low: float | None, high: float | None) -> int:
    return int((0 if low is None else (values < low).sum()) + (0 if high is None else (values > high).sum()))
