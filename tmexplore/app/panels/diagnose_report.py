"""The report's measures: one of them as a picture, and all of them as a table."""

import re
from functools import partial
from html import escape
from typing import Any

import ipywidgets as W

from tmexplore.answers.checking.pictures import COLORS, Picture, name_of
from tmexplore.answers.checking.report import Measure, Report
from tmexplore.app.panels.verdict import SIGNS, sign
from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.widgets.controls import Column, Section, Text, classed, set_visible
from tmexplore.maps.numerals import signed
from tmexplore.maps.units import Units


def _limits(measure: Measure) -> str:
    return re.sub(r"(?<!\w)-", "−", measure.limits)


def plot_of(measure: Measure, picture: Picture, units: Units) -> Plot:
    x_label = picture.x_label
    series = []
    for curve in picture.curves:
        x, y = curve.x, curve.y
        if picture.is_of_values:
            x_label = units.label(picture.x_label)
            x = units.shown(x)
            y = y / units.factor if picture.y_label == "density" else y
        series.append(Series(name_of(curve, measure.is_held_out), x, y, curve.style, COLORS[curve.role]))
    outcome = "Within its limits" if measure.ok else f"The draws {measure.fault or 'are off'}"
    numbers = f"{signed(measure.value, '.2f')}, where {_limits(measure)} passes"
    return Plot(
        x_label, picture.y_label, series, picture.log_x, picture.log_y, finding=f"{outcome}: {numbers}."
    )


def _table(report: Report) -> str:
    rows = []
    for use, measures in report.by_use().items():
        rows.append(f"<tr><th>{use.capitalize()}</th><th>Value</th><th>Limits</th><th></th></tr>")
        for it in measures:
            limits = _limits(it).replace("at most", "≤").replace("at least", "≥")
            cells = (
                escape(it.title) + " *" * it.is_aimed_at,
                signed(it.value, ".2f"),
                limits,
                sign(it.grade),
            )
            rows.append(
                f'<tr title="{escape(it.meaning)}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
            )
    return f"<table>{''.join(rows)}</table>"


class Measures(Column):
    """It shows the measure whose title the panel's trait `report_measure` holds, or else the most urgent."""

    def __init__(self, panel: Any) -> None:
        self._panel = panel
        self._report: Report | None = None
        self._choice = panel.controls.choice(
            "Measure", "Which measure to draw", partial(panel.set_trait, "report_measure")
        )
        self._chart = panel.chart(175)
        self._meaning = Text(style="hint")
        self._table = classed(W.HTML(), "measures")
        self._notes = Text(style="hint")
        everything = Section("All measures", "Each measure with its limits", self._table, self._notes)
        super().__init__(self._choice, self._chart, self._meaning, everything)
        self.show(None)

    def show(self, report: Report | None) -> None:
        self._report = report
        set_visible(self, report is not None)
        if report is not None:
            self._table.value = _table(report)
            self._notes.write(*report.footnotes)
        self.draw()

    def draw(self) -> None:
        report = self._report
        state = self._panel.state
        if report is None:
            return self._chart.show(None)
        titles = {it.title: it for it in report.measures}
        first = report.misses[0] if report.misses else max(report.measures, key=lambda it: it.miss)
        measure = titles.get(self._panel.report_measure, first)
        options = [(f"{SIGNS[it.grade]} {title}", title) for title, it in titles.items()]
        self._panel.controls.offer(self._choice, options, measure.title)
        variable = state.data.named(measure.variable)
        self._chart.show(plot_of(measure, report.pictures[measure.title], state.units(variable)))
        aimed = " Calibration aimed at this, so a pass says little." * measure.is_aimed_at
        self._meaning.write(measure.meaning + aimed)
