"""Find out whether to trust a fit."""

from typing import Any, ClassVar

import numpy as np
import traitlets as T

from tmexplore.app.panels.base import Panel
from tmexplore.app.panels.diagnoses import VIEWS, Result, Subject
from tmexplore.app.session.painter import rank_at
from tmexplore.app.session.scene import Map
from tmexplore.app.session.script import literal
from tmexplore.app.session.settings import control
from tmexplore.app.widgets.controls import Text, set_visible
from tmexplore.app.widgets.player import Player
from tmexplore.errors import InputError
from tmexplore.maps.places import unwrapped

INPUTS = frozenset().union(*(view.uses for view in VIEWS.values()))


class DiagnosePanel(Panel):
    summary = "Check the coefficients, the intervals and the draws"
    watches: ClassVar[set[str]] = {"held_out", "rank"}
    needs_fit = True

    diagnosis = control(T.Enum(tuple(VIEWS), "coefficients"))
    morph_percent = control(T.Int(50, min=0, max=100))
    mean_region = control(T.Any(None, allow_none=True))

    def build(self) -> list[Any]:
        state, controls = self.state, self.controls
        self._facts, self._hint = Text(), Text(style="hint")
        self._plots = [self.chart(150) for _ in range(3)]
        self.player = Player(
            controls,
            self,
            "morph_percent",
            "Morph",
            "From one held-out field to the next",
            lambda: range(0, 101, 2),
            lambda: f"{self.morph_percent}%",
            0.05,
            (self, ""),
        )
        whole = controls.button(
            "Whole domain", "Take the mean over everything again", lambda: setattr(self, "mean_region", None)
        )
        self._inputs = {
            "held_out": self.held_out_slider(),
            "rank": controls.number(state, "rank", "Rank i", "Which location. Clicking the map works too"),
            "mean_region": whole,
        }
        state.observe(lambda change: setattr(self, "mean_region", None), "data")
        for widget in (*self._inputs.values(), self.player):
            set_visible(widget, False)
        titles = {view.title: name for name, view in VIEWS.items()}
        choice = controls.dropdown(self, "diagnosis", "View", "What to check", titles)
        return [choice, *self._inputs.values(), self._facts, *self._plots, self._hint]

    def forget(self) -> None:
        self._facts.write()

    def clicked(self, cell: int) -> None:
        if self.state.model is not None and (rank := rank_at(self.state, cell)):
            self.state.rank, self.diagnosis = rank, "location"

    def boxed(self, cells: np.ndarray) -> None:
        places = self.state.data.places
        if len(cells) > 1:
            x, y = places.points[cells].T
            x = unwrapped(x) if places.geographic else x
            self.mean_region = [
                round(float(edge), 4)
                for edge in (x.min() - 1e-3, x.max() + 1e-3, y.min() - 1e-3, y.max() + 1e-3)
            ]

    def _following(self) -> int:
        return self.state.held_out % len(self.state.test)

    def refresh(self, changed: set[str]) -> None:
        state, view = self.state, VIEWS[self.diagnosis]
        if changed <= INPUTS - view.uses:
            return
        for name, widget in (*self._inputs.items(), ("morph_percent", self.player)):
            set_visible(widget, name in view.uses and (name != "mean_region" or self.mean_region))
        self._hint.write(view.hint)
        follows = changed <= {"morph_percent", "rank", "held_out"}
        if not follows:
            self._show(Result([self.held_out_map()]))
        test = state.test
        other = test[self._following()] if self.diagnosis == "morph" else self.mean_region
        field = test[state.held_out - 1]
        subject = Subject(
            state.model,
            state.data,
            test,
            field,
            self.held_out_map(),
            other,
            state.rank,
            self.morph_percent / 100,
        )

        def work() -> Result:
            try:
                return view.compute(subject)
            except InputError as reason:
                # Not a failure: this view does not apply to this model or these data.
                return Result([subject.shown], facts=str(reason))

        self.compute(work, self._show, "Diagnosing", replace=not follows)

    def _show(self, result: Result) -> None:
        maps: list[Map] = list(result.maps)
        self.show(*maps, boxes=self.diagnosis == "realism")
        self._facts.write(result.facts)
        for index, chart in enumerate(self._plots):
            chart.height = (260, 200, 145)[max(len(result.plots), 1) - 1]
            chart.show(result.plots[index] if index < len(result.plots) else None)

    def code(self) -> list[str]:
        values = {
            "rank": self.state.rank - 1,
            "region": self.mean_region,
            "following": self._following(),
            "share": self.morph_percent / 100,
        }
        return [
            "result = "
            + VIEWS[self.diagnosis].code.format_map({name: literal(value) for name, value in values.items()})
        ]
