"""What the draws are good for and what not, and the measures behind that as a picture and a table."""

import re
from functools import partial
from html import escape
from typing import Any

import ipywidgets as W

from tmexplore.answers.checking.pictures import COLORS, Picture, name_of
from tmexplore.answers.checking.report import Grade, Measure, Report, advice_for, in_words
from tmexplore.app.panels.base import Panel
from tmexplore.app.session.fit_status import Phase
from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.session.wording import on_screen
from tmexplore.app.widgets.controls import Column, Section, Text, classed, set_visible
from tmexplore.app.widgets.status import Offers
from tmexplore.errors import remedies_of
from tmexplore.maps.numerals import signed
from tmexplore.maps.units import Units

# A sign and a word beside each colour, for those who cannot tell colours apart.
SIGNS: dict[Grade, str] = {"good": "✓", "limited": "△", "doubtful": "?", "poor": "✗"}
HINTS: dict[Grade, str] = {
    "good": "Good for this",
    "limited": "A limitation, which matters only if you need this",
    "doubtful": "In doubt, since single cells are off",
    "poor": "Not good for this",
}
# No option is to blame while the fit has not had its say.
UNFINISHED = {
    Phase.BY_HAND: "θ is as you set it, which may be the cause. Press Fit or Continue in Fit first.",
    Phase.STOPPED: "The fit was stopped, which may be the cause. Press Continue in Fit first.",
}


def sign(grade: Grade) -> str:
    return f'<b class="tmx-grade-{grade}">{SIGNS[grade]}</b>'


def reasons(report: Report) -> list[str]:
    """Why the draws miss, without the numbers."""
    faults = [f"{it.fault or 'are off'}{f' ({it.variable})' * bool(it.variable)}" for it in report.faults]
    return [*report.differences, *[f"The draws {in_words(faults)}." for _ in faults[:1]]]


def as_html(report: Report, sentences: list[str]) -> str:
    chips = "".join(
        f'<li class="tmx-grade-{grade}" title="{HINTS[grade]}">{sign(grade)} {use}</li>'
        for use, grade in report.grades.items()
    )
    paragraphs = "".join(f"<p>{escape(it)}</p>" for it in sentences if it)
    overall = "poor" if report.failures else "limited" if report.limitations else "good"
    content = f"<p>{escape(report.headline)}</p><ul>{chips}</ul>{paragraphs}"
    return f'<div class="tmx-verdict tmx-grade-{overall}">{content}</div>'


class Verdict(Column):
    """The check runs on a worker, once for each model and only while a panel shows this.

    If it `is_brief` it gives the first reason only, and no advice.
    """

    def __init__(self, panel: Panel, is_brief: bool = True) -> None:
        self._panel = panel
        self._state = panel.state
        self._is_brief = is_brief
        self._waiting = Text(style="hint")
        self._card = W.HTML()
        self._offers = Offers(panel.controls)
        super().__init__(self._waiting, self._card, self._offers)
        self.forget()

    def _write(self, waiting: str = "", card: str = "") -> None:
        self._waiting.write(waiting)
        self._card.value = card
        set_visible(self._card, card)
        set_visible(self, waiting or card)

    def forget(self) -> None:
        self._asked = False
        self._offers.offer([])
        self._write()

    def follow(self) -> None:
        if self._state.model is not None and not self._asked:
            self._asked = True
            self._write(waiting="Checking the draws against the data…")
            # The delay lets the picture come first, and θ be stepped by hand without a check at each step.
            self._panel.compute(
                self._state.names.report.result, self._show, "Checking the draws", "verdict", delay=0.3
            )

    def _show(self, report: Report) -> None:
        if self._is_brief:
            return self._write(card=as_html(report, reasons(report)[:1]))
        advice = advice_for(report.remedied)
        advice = advice and UNFINISHED.get(self._state.fit.phase, advice)
        self._write(card=as_html(report, [" ".join(reasons(report)), on_screen(advice)]))
        self._offers.offer(remedies_of(advice))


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
