"""What the draws are good for, and what not."""

from html import escape

import ipywidgets as W

from tmexplore.answers.checking.report import Grade, Report, advice_for, in_words
from tmexplore.app.panels.base import Panel
from tmexplore.app.session.fit_status import Phase
from tmexplore.app.session.wording import on_screen
from tmexplore.app.widgets.controls import Column, Text, set_visible
from tmexplore.app.widgets.offers import Offers
from tmexplore.errors import remedies_of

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
