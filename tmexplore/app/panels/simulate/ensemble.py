"""Simulated runs as they grow, and their plume."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tmexplore.app.panels.regions import place_of, quantity_of, weights_in
from tmexplore.app.panels.simulate.runs_course import MEMBERS, Course
from tmexplore.app.session.loading import Data
from tmexplore.app.session.scene import Plot, Series, band
from tmexplore.fields.preparation.forcing import mean_despite_gaps
from tmexplore.fields.time.calendars import are_dates
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.runs import time_name
from tmexplore.maps.colors import BLUE, GREY, LINE_COLORS, ORANGE
from tmexplore.maps.units import Units

STEPS_AT_ONCE = 8


class Ensemble:
    """Attributes:
    cells: For each variable, (pathway · member, step, cell). The first `steps` are there.
    """

    def __init__(self, data: Data, course: Course) -> None:
        self.data = data
        self.course = course
        self.steps = 0
        shape = len(course.pathways) * MEMBERS, len(course.rows), data.layout.grid.size
        self.cells = [np.empty(shape, np.float32) for _ in data.variables]

    def grow(self, seed: int) -> Iterator[int]:
        """The runs that `simulate` gives, a few steps at a time. Yields how many are done."""
        done = 0
        for piece in self.course.simulation.pieces_in_time(MEMBERS, seed, STEPS_AT_ONCE):
            count = piece.sizes["time"]
            for whole, own in zip(self.cells, self.data.variables, strict=True):
                whole[:, done : done + count] = own.pick(piece).values.reshape(len(whole), count, -1)
            yield (done := done + count)

    @property
    def is_whole(self) -> bool:
        return self.steps == len(self.course.rows)

    def means(self, variable: int, region: list[float] | None) -> tuple[np.ndarray, np.ndarray]:
        """Over the region: the runs' so far, (run, step), and the real run's, which is NaN if there is none."""
        own = self.data.variables[variable]
        cells = self.cells[variable]
        weights = weights_in(own, region)
        weights = weights * ~np.isnan(cells[0, 0]) if self.steps else weights
        real = mean_despite_gaps(own.cells[self.course.rows], own.mean, weights)
        members = mean_despite_gaps(cells[:, : self.steps], own.mean, weights)
        return members, real if self.course.is_beside_real else real * np.nan

    def time_axis(self) -> tuple[str, np.ndarray]:
        times = self.course.simulation.times
        if are_dates(times):
            years, months, days = date_parts(times)[:, :3].T
            if np.ptp(years) >= 3:
                is_annual = len(np.unique(years)) == len(years)
                return "year", years if is_annual else years + (months - 1) / 12 + (days - 1) / 366
        elif str(time_name(self.data.fields)).lower() == "year":
            return "year", times
        return "step", np.arange(1, len(times) + 1)

    def table(self, region: list[float] | None, covariates: tuple[str, ...]) -> pd.DataFrame:
        """The plumes, in the file's units."""
        pathways = self.course.pathways
        columns: dict[str, Any] = {"pathway": np.repeat(pathways, self.steps)} if len(pathways) > 1 else {}
        columns["time"] = np.tile(self.course.simulation.times, len(pathways))
        columns |= {name: self.course.covariate(name) for name in covariates}
        for index, own in enumerate(self.data.variables):
            members, real = self.means(index, region)
            members = np.hstack(np.split(members, len(pathways)))
            series = {"real": real} if self.course.is_beside_real else {}
            series |= {"lowest": members.min(axis=0), "highest": members.max(axis=0)}
            series |= {f"run {number}": values for number, values in enumerate(members, 1)}
            unit = f" ({own.units})" * bool(own.units)
            columns |= {f"{own.key}, {name}{unit}": values for name, values in series.items()}
        return pd.DataFrame(columns).assign(place=place_of(self.data, region))


def _plumes_of_pathways(names: list[str], x: np.ndarray, plumes: list[np.ndarray]) -> list[Series]:
    """For each the range of its runs, and above all those their means."""
    bands = []
    means = []
    for name, runs, color in zip(names, plumes, LINE_COLORS, strict=False):
        bands.append(band("", x, runs.min(axis=0), runs.max(axis=0), color))
        means.append(Series(name, x, runs.mean(axis=0), "line", color))
    return bands + means


def plume(
    ensemble: Ensemble,
    variable: int,
    region: list[float] | None,
    step: int,
    units: Units,
    is_real_climate: bool,
) -> Plot:
    members, real = ensemble.means(variable, region)
    label, x = ensemble.time_axis()
    done = x[: ensemble.steps]
    pathways = ensemble.course.pathways
    low, high = members.min(axis=0), members.max(axis=0)
    ends = np.array([reduce.reduce(np.r_[real, low, high]) for reduce in (np.fmin, np.fmax)])
    lines = [
        band(f"{MEMBERS} runs", done, units.shown(low), units.shown(high), BLUE),
        Series("the one shown", done, units.shown(members[0]), "line", BLUE),
        Series("real" * ensemble.course.is_beside_real, x, units.shown(real), "line", ORANGE),
        Series("", [x[step]] * 2, units.shown(ends), "dashed", GREY),
    ]
    plumes = np.split(members, len(pathways))
    if len(plumes) > 1:
        lines[:-1] = _plumes_of_pathways(pathways, done, [units.shown(it) for it in plumes])
    name = quantity_of(ensemble.data, region)
    name += f" {ensemble.data.variables[variable].key}" * bool(ensemble.data.others)
    if not ensemble.is_whole or np.isnan(members).all():
        finding = ""
    elif len(plumes) > 1:
        last = np.array([it[:, -1].mean() for it in plumes])
        least, most = (f"{units.text(last[it])} ({pathways[it]})" for it in (last.argmin(), last.argmax()))
        finding = f"At the last step, the {name} of {MEMBERS} runs averages from {least} to {most}."
    elif is_real_climate and np.isfinite(real).any():
        inside = np.mean(((low <= real) & (real <= high))[np.isfinite(real)])
        finding = f"The real run is in the band at {inside:.0%} of the steps. About 90% is right."
    else:
        finding = f"At the last step, the runs' {name} is {units.number(low[-1])} to {units.text(high[-1])}."
    return Plot(label, units.label(name), lines, finding=finding)
