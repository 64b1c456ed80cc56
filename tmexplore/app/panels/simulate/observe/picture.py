"""What the Observe mode puts on the canvas and says beside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tmexplore.app.panels.simulate.observe.outcome import Outcome
from tmexplore.app.panels.simulate.observe.readings import Reading
from tmexplore.app.session.loading import Data
from tmexplore.app.session.scene import Box, Map, Mark, Overlay, Pin
from tmexplore.fields.remarks import counted
from tmexplore.maps.numerals import signed

# With more observations than this, only the chosen one has a label and only the mean has handles.
FEW = 8


def drag_step(data: Data) -> float:
    low, high = data.limits["anomaly"]
    return (high - low) / 2


def marks_of(readings: Sequence[Reading], chosen: int | None, step: float) -> list[Mark]:
    marks: list[Mark] = []
    for key, (*place, value, error) in enumerate(readings):
        # Enough digits to show a drag, and the first of the error.
        finest = min(step / 10, error) if error > 0 else step / 10
        text = signed(value, f"z.{np.clip(-int(np.floor(np.log10(finest))), 0, 12)}f")
        label = f"{text} ± {error:.2g}" if len(readings) <= FEW or key == chosen else ""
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


def facts(outcome: Outcome, cells: np.ndarray, truth: np.ndarray | None, units: str) -> str:
    """The figures are root mean squares."""

    def size(values: np.ndarray) -> str:
        return f"{np.sqrt(np.nanmean(values[cells] ** 2)):.2g} {units}".strip()

    if not outcome.used:
        return "Nothing is observed yet. Click the map."
    before, after = outcome.narrowing
    left = f"{after if after > 1e-9 * before else 0:.2g} {units}".strip()
    told = f"With {counted(outcome.used, 'observation')} the spread there goes from {before:.2g} to {left}."
    if truth is None:
        return told
    return (
        f"{told} Over the whole map it goes from {size(outcome.unobserved_spread)} to {size(outcome.spread)}, and "
        f"the mean misses the held-out field by {size(outcome.mean - truth)}."
    )
