"""Fit, and watch it happen."""

from itertools import groupby
from typing import Any, ClassVar

import numpy as np

from tmexplore.app.panels.base import Panel
from tmexplore.app.panels.fit_options import MODELS, Options, ThetaBoxes
from tmexplore.app.session.scene import Map, Plot, Series
from tmexplore.app.widgets.controls import Text, classed, row
from tmexplore.maps.colors import BLUE, GREY, LINE_COLORS, ORANGE
from tmexplore.model import FitStep, TransportMap
from tmexplore.model.regression.terms.paper import PAPER
from tmexplore.model.regression.theta import NONLINEAR, SMALLEST_WEIGHT

# Matrix entries up to which a draw at every step does not hold the fit back much.
LIVE_DRAWS = 3_000_000
MOST_POINTS = 400
_TRIED = {"matern": ("Matérn shrinkage", BLUE), "none": ("no shrinkage", ORANGE)}


def _curves(history: list[FitStep], name: str, divisor: float = 1) -> list[Series]:
    """A line for each model tried, broken where another start or model takes over."""
    unnamed = {step.shrinkage for step in history}
    has_legend, style, lines = len(unnamed) > 1, "line+dots" if len(history) < 80 else "line", []
    known = [step for step in history if getattr(step, name) is not None]
    for (tried, _), run in groupby(
        known, lambda step: (step.shrinkage, step.stage.startswith("start") and step.stage)
    ):
        x, y = np.transpose([(step.step, getattr(step, name) / divisor) for step in run])
        label, color = _TRIED[tried]
        lines.append(Series(label if has_legend and tried in unnamed else "", x, y, style, color))
        unnamed.discard(tried)
    return lines


def _without_first_steps(series: list[Series], rising: bool) -> tuple[float, float] | None:
    """Limits that keep a poor start from flattening the rest of the curve."""
    values = np.concatenate([line.y for line in series])
    values = values[np.isfinite(values)]
    if len(values) < 12:
        return None
    ends = {line.color: line.y[-1] for line in series}.values()
    if rising:
        return min(np.quantile(values, 0.1), *ends), values.max()
    return values.min(), max(np.quantile(values, 0.9), *ends)


class FitPanel(Panel):
    summary = "Fit the map, and watch the likelihood and θ settle"
    watches: ClassVar[set[str]] = {"history", "kind", "nonlinear", "held_out"}

    _draw: Any = None

    def build(self) -> list[Any]:
        state, controls, fitter = self.state, self.controls, self.state.fitter
        self.start = controls.button(
            "Fit", "Fit from the beginning. It needs no tuning and stops by itself", fitter.start, True
        )
        self.stop = controls.button("Stop", "Stop now and keep the best step so far", fitter.stop)
        self.resume = controls.button(
            "Continue", "Go on from where it stopped, or from the θ you set", fitter.resume
        )
        self.options, self.by_hand = Options(controls), ThetaBoxes(controls)
        self._facts, self._intervals, self._hint = Text(), Text(), Text(style="hint")
        self._likelihood, self._score, self._theta = (self.chart(110) for _ in range(3))
        self._m, self._weights = self.chart(92, 3), self.chart(92, 3)
        return [
            row(self.start, self.stop, self.resume),
            controls.dropdown(
                state, "kind", "Model", "The last two are sampled by Markov chains, and take longer", MODELS
            ),
            self.options,
            self.by_hand,
            self._facts,
            self._likelihood,
            self._score,
            self._theta,
            classed(row(self._m, self._weights), "pair"),
            self._intervals,
            self._hint,
        ]

    def forget(self) -> None:
        self._draw = None

    def refresh(self, changed: set[str]) -> None:
        state, history = self.state, list(self.state.history)
        self.start.disabled, self.stop.disabled = state.fitting, not state.fitting
        self.resume.disabled = not state.fitter.can_continue
        self.options.follow()
        self.by_hand.follow()
        if not history:
            self.cancel()
            self.cancel("soon")
            self._draw = None
            for part in self._charts:
                part.show(None)
            self._facts.write()
            self._intervals.write()
            self._hint.write(
                f"Press Fit to learn from the {state.n_train} training fields. It needs no tuning, and stops by itself."
            )
        elif state.fitting:
            self.soon(self._plot)
        else:
            self._plot()
        self._show_maps()
        model = state.fitter.standing.model
        if model is not None and changed & {"history", "model"}:
            quick = isinstance(model, TransportMap) and model.n_locations * state.n_train**2 < LIVE_DRAWS
            if quick or not state.fitting:
                label, delay = ("", 0.4) if state.fitting else ("Drawing", 0)
                self.compute(
                    lambda: self._draw_from(model),
                    self._show_draw,
                    label,
                    replace=not state.fitting,
                    delay=delay,
                )

    def _draw_from(self, model: Any) -> tuple[int, Any]:
        return len(model.history), model.sample(1, seed=0)

    def _show_draw(self, result: tuple[int, Any]) -> None:
        self._draw = result
        self._show_maps()

    def _show_maps(self) -> None:
        state = self.state
        if self._draw:
            drawn = Map(
                f"a draw at step {self._draw[0]}" if state.fitting else "a draw from the fitted map",
                self._draw[1],
            )
        else:
            drawn = Map("a draw, once fitted" if state.model is None else "drawing…", None)
        self.show(self.held_out_map(), drawn)

    def _plot(self) -> None:
        state, model = self.state, self.state.fitter.standing.model
        if not state.history:
            return
        last, is_chain = state.history[-1], not isinstance(model, TransportMap)
        history = list(state.history)[:: -(-len(state.history) // MOST_POINTS)]
        step, steps = "iteration" if is_chain else "step", [item.step for item in history]
        likelihood = _curves(history, "log_likelihood", model.n_locations * state.n_train)
        self._likelihood.show(
            Plot(step, "log-likelihood", likelihood, y_limits=_without_first_steps(likelihood, True))
        )
        scores = _curves(history, "held_out_score")
        self._score.show(
            Plot(step, "held-out score", scores, y_limits=_without_first_steps(scores, False))
            if scores
            else None
        )
        names = [name for name in PAPER if name in last.theta and (state.nonlinear or name not in NONLINEAR)]
        lines = [
            Series(name, steps, [item.theta[name] for item in history], color=color)
            for name, color in zip(names, LINE_COLORS, strict=False)
        ]
        self._theta.show(Plot(step, "θ", lines))
        self._m.show(Plot(step, "m", [Series("", steps, [item.m for item in history], "steps", BLUE)]))
        k, q = np.arange(1, state.max_neighbors + 1), last.theta["q"] if state.fitting else model.theta["q"]
        weights = np.exp(q * k)
        used = (weights >= SMALLEST_WEIGHT) | (k == 1)
        self._weights.show(
            Plot(
                "neighbour k",
                "weight",
                [
                    Series("", k[used], weights[used], "line+dots", BLUE),
                    Series("", k[~used], weights[~used], "dashed", GREY),
                ],
            )
        )
        self._describe(model, last, is_chain)

    def _describe(self, model: Any, last: FitStep, is_chain: bool) -> None:
        score = "" if last.held_out_score is None else f", held-out score {last.held_out_score:.3f}"
        facts = (
            f"Step {last.step}, {last.stage}: log-likelihood {last.log_likelihood:,.0f}{score}, m = {last.m}."
        )
        if is_chain:
            facts += f" Acceptance rate {model.acceptance_rate:.0%}."
            bounds = model.intervals()
            rows = zip(bounds["parameter"].values, bounds.values, strict=True)
            self._intervals.tabulate(
                ["θ", "5%", "median", "95%"],
                [[name, *(f"{x:.2f}".replace("-", "−") for x in values)] for name, values in rows],
            )
            self._hint.write(
                "The traces should level out in the first half, which is discarded. The log-likelihood is per value."
            )
        else:
            self._intervals.write()
            self._hint.write(
                "Jumps are fresh starts. The likelihood is per value; of two models, the better predictor is kept."
            )
        self._facts.write(facts.replace(" -", " −"))

    def code(self) -> list[str]:
        return ["score = tm.log_score(test)", "draw = tm.sample(1, seed=0)"]
