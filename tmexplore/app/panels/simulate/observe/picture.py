"""What the Observe mode puts on the canvas and says beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tmexplore.app.panels.regions import weights_in
from tmexplore.app.panels.simulate.observe.outcome import Outcome
from tmexplore.app.panels.simulate.observe.readings import Reading
from tmexplore.app.session.loading import Data
from tmexplore.app.session.scene import Box, Map, Mark, Overlay, Pin
from tmexplore.app.session.state import State
from tmexplore.fields.remarks import counted
from tmexplore.maps import colors
from tmexplore.maps.numerals import signed
from tmexplore.maps.units import Units

# With more observations than this, only the chosen one has a label and only the mean has handles.
FEW = 8
MOST_DECIMALS = 4


def drag_step(data: Data) -> float:
    low, high = data.climate(False).limits
    return (high - low) / 2


def _label(value: float, error: float, step: float, units: Units) -> str:
    """With enough digits to show a drag, and the first of the error."""
    finest = units.factor * (min(step / 10, error) if error > 0 else step / 10)
    decimals = max(-int(np.floor(np.log10(finest))), 0)
    shown = units.shown(value)
    text = signed(shown, f"z.{decimals}f") if decimals <= MOST_DECIMALS else colors.rounded(shown, 3)
    return f"{text} ± {units.size(error)}"


def units_at(state: State, place: Sequence[float]) -> Units:
    """Those of an observation there, which reads as the map under it does."""
    units = state.units()
    return (
        replace(units, offset=-units.factor * _usual_value(state, list(place))) if state.anomalies else units
    )


def _usual_value(state: State, place: list[float]) -> float:
    """What the anomalies on screen are measured from, over a box or else in the nearest cell that has values."""
    data = state.data
    mean = data.climate(False).at(state.held_out_index)
    known = ~np.isnan(mean)
    if len(place) == 4 and (weights := weights_in(data, place)[known]).any():
        return float(np.average(mean[known], weights=weights))
    offsets = data.places.points[known] - (place if len(place) == 2 else Box(0, *place).position)
    if data.places.geographic:
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    return float(mean[known][np.hypot(*offsets.T).argmin()])


def marks_of(state: State, readings: Sequence[Reading], chosen: int | None) -> list[Mark]:
    marks: list[Mark] = []
    step = drag_step(state.data)
    for key, (*place, value, error) in enumerate(readings):
        is_labelled = len(readings) <= FEW or key == chosen
        label = _label(value, error, step, units_at(state, place)) if is_labelled else ""
        kind = Pin if len(place) == 2 else Box
        marks.append(
            kind(key, *place, label=label, selected=key == chosen, value=value, error=error, step=step)
        )
    return marks


def dots(cells: np.ndarray, color: str = "#222", size: float = 5) -> list[Overlay]:
    return [Overlay("stations", color, cells, size)] if len(cells) else []


def maps_of(
    outcome: Outcome | None, marks: list[Mark], stations: np.ndarray, n: int, number: int
) -> list[Map]:
    """The mean, the spread and one draw. A handle would hide the dip in the spread, so that map has dots."""
    titles = f"mean of {n} draws", f"spread of {n} draws", f"draw {number + 1}"
    if outcome is None:
        return [Map(f"{title}…", None, marks=marks) for title in titles]
    few = [replace(mark, label="") for mark in marks] if len(marks) <= FEW else []
    limits = 0, float(np.nanquantile(outcome.unobserved_spread, 0.97)) or 1.0
    return [
        Map(titles[0], outcome.mean, overlays=dots(stations), marks=marks),
        Map(titles[1], outcome.spread, "spread", limits=limits, overlays=dots(outcome.sites, "#4dd", 3.5)),
        Map(titles[2], outcome.cells[number], marks=few),
    ]


def facts(outcome: Outcome, cells: np.ndarray, truth: np.ndarray | None, units: Units) -> str:
    """The figures are root mean squares."""

    def size(values: np.ndarray) -> str:
        return units.size(np.sqrt(np.nanmean(values[cells] ** 2)))

    if not outcome.used:
        return "Nothing is observed yet. Click the map."
    before, after = outcome.narrowing
    left = units.size(after if after > 1e-9 * before else 0)
    told = f"With {counted(outcome.used, 'observation')} the spread there goes from {units.size(before)} to {left}."
    if truth is None:
        return told
    return (
        f"{told} Over the whole map it goes from {size(outcome.unobserved_spread)} to {size(outcome.spread)}, and "
        f"the mean misses the real field by {size(outcome.mean - truth)}."
    )
