"""Fit, and watch it happen."""

from typing import Any, ClassVar

import ipywidgets as W

from tmexplore.app.panels.base import Panel
from tmexplore.app.panels.fit import progress
from tmexplore.app.panels.fit.details import Details
from tmexplore.app.panels.fit.options import Options, ThetaBoxes
from tmexplore.app.panels.fit.progress import Ladder
from tmexplore.app.panels.verdict import Verdict
from tmexplore.app.session.fit_status import Phase
from tmexplore.app.session.namespace import Namespace
from tmexplore.app.session.records import RUN_OPTIONS
from tmexplore.app.session.requests import Requests
from tmexplore.app.session.scene import NextStep
from tmexplore.app.session.splitting import split_warnings
from tmexplore.app.widgets.controls import Text, classed, row, set_visible
from tmexplore.estimators import TransportMap

# Matrix entries up to which a draw at every step does not hold the fit back much.
LIVE_DRAWS = 3_000_000


def _cost_of_a_draw(model: TransportMap) -> int:
    training = model.internals.training
    return model.n_locations * training.n_fields * (training.inducing or training.n_fields)


class FitPanel(Panel):
    summary = "Fit the model, and watch it improve"
    watches: ClassVar[set[str]] = {"history", "kind", "nonlinear", "held_out", *RUN_OPTIONS}

    _draw: Any = None

    def build(self) -> list[W.Widget]:
        controls = self.controls
        fitter = self.state.fitter
        self.start = controls.button(
            "Fit", "Fit from the beginning. It needs no tuning and stops by itself", fitter.start, True
        )
        self.stop = controls.button("Stop", "Stop now and keep the best step so far", fitter.stop)
        self.resume = controls.button(
            "Continue", "Go on from where it stopped, or from the θ you set", fitter.resume
        )
        self.texture = controls.button(
            "Add texture",
            "Go on with a small network that learns fronts and smooth patches",
            fitter.add_texture,
        )
        self.options = Options(controls)
        self.by_hand = ThetaBoxes(controls)
        self._curve = self.chart(150)
        self._details = Details(self)
        self._ladder = Ladder(self)
        self._facts = Text()
        self._warnings = Text(style="notice")
        self._verdict = Verdict(self)
        return [
            row(self.start, classed(self.stop, "heir"), self.resume, self.texture),
            self._warnings,
            self._facts,
            self._curve,
            self.by_hand,
            self._verdict,
            self._ladder,
            self.options,
            self._details,
        ]

    def forget(self) -> None:
        # When a fit goes on, its last draw stays until the next is there.
        if self.state.fit.run is None or self.scene_of is not self.state.data:
            self._draw = None
        self._verdict.forget()

    def _offer_buttons(self) -> None:
        state = self.state
        fitter = self.state.fitter
        set_visible(self.stop, state.fitting)
        set_visible(self.start, state.fit.phase not in (Phase.RUNNING, Phase.FITTED))
        self.start.button_style = "primary" if state.model is None else ""
        set_visible(self.resume, fitter.can_continue)
        set_visible(self.texture, fitter.can_add_texture)

    def refresh(self, changed: set[str]) -> None:
        state = self.state
        history = list(self.state.history)
        self._offer_buttons()
        self._warnings.write(*split_warnings(state.data, state.n_train, state.n_test, state.is_for_runs))
        self._verdict.follow()
        self._ladder.follow()
        self.options.follow()
        self.by_hand.follow()
        if not history:
            self.cancel()
            self.cancel("soon")
            self._draw = None
            self._curve.show(None)
            self._details.follow()
            self._facts.write(
                "Learning each location's distribution first, and guessing any gaps. The curve follows."
                if state.fitting
                else f"Press Fit to learn from the {state.n_train:,} training fields. It stops by itself."
            )
        elif state.fitting:
            self.soon(self._plot)
        else:
            self._plot()
        self._show_maps()
        model = state.fit.model
        if model is not None and changed & {"history", "model", "held_out"}:
            quick = isinstance(model, TransportMap) and _cost_of_a_draw(model) < LIVE_DRAWS
            if quick or not state.fitting or progress.is_texture(history):
                label, delay = ("", 0.4) if state.fitting else ("Drawing", 0)
                draw = Namespace(state.data, state.records.split, model).fresh(state.held_out_index)
                self.compute(
                    lambda: (len(model.history), draw.result()),
                    self._show_draw,
                    label,
                    replace=not state.fitting,
                    delay=delay,
                )

    def _show_draw(self, result: tuple[int, Any]) -> None:
        self._draw = result
        self._show_maps()

    def _show_maps(self) -> None:
        state = self.state
        if self._draw:
            title = f"a draw at step {self._draw[0]}" if state.fitting else "a draw from the model"
        else:
            title = "a draw, once fitted" if state.model is None else "drawing…"
        drawn = self._draw[1] if self._draw else None
        maps = self.side_by_side(state.held_out_title, state.held_out_index, title, drawn)
        self.show(*maps, *self.predictor_maps(state.held_out_index), paired=len(maps) > 2)

    def _plot(self) -> None:
        now = progress.of_one_variable(self.state.fit)
        if now.history:
            self._curve.show(progress.main_curve(now))
            self._facts.write(*progress.sentences(now))
            self._details.follow()

    def next_step(self) -> NextStep | None:
        return None if self.state.model is None else NextStep("Draw new fields", {"tab": "Simulate"})

    def requests(self) -> Requests:
        names = self.state.names
        if names.model is None:
            return {"report": names.report}
        requests = {"report": names.report, "draw": names.fresh(self.state.held_out_index)}
        if self.state.n_test and len(rows := names.scored_rows):
            requests["score"] = names.tm.log_score(names.some(rows), **names.predictors(rows))
        return requests
