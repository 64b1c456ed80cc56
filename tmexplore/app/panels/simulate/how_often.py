"""Maps of the chance of passing a threshold, and a region's return levels, at two warmings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore.app.panels.regions import Region, frame_of
from tmexplore.app.panels.simulate.chances import Question, RememberingModel
from tmexplore.app.panels.simulate.covariate import Covariate
from tmexplore.app.panels.simulate.mode import RegionalMode, VariableName
from tmexplore.app.session.exports import Export, File
from tmexplore.app.session.loading import Variable
from tmexplore.app.session.requests import Requests
from tmexplore.app.session.scene import Map
from tmexplore.app.session.settings import control
from tmexplore.app.widgets.controls import Column, Text, classed, row, set_visible
from tmexplore.app.widgets.quantity import Finite, Quantity
from tmexplore.fields.preparation.forcing import usual_values

RESCALING = {"chance_below", "chance_relative", "chance_variable"}
# The colours end at the least of these percentages that holds the maps, so that rare events show.
COLOUR_LIMITS = (0.5, 1, 2, 5, 10, 20, 50, 100)


def _counted(chance: Any) -> Any:
    """The sentences say that no draw passed, and leave an extrapolated chance to the files."""
    return None if chance is None else chance.copy(data=chance.values * ~chance.extrapolated.values)


class HowOften(RegionalMode):
    name, title, summary = "chances", "How often?", "The chance of passing a threshold, and return levels"
    hint = "Click a cell or drag a box for its own chance and return levels. Bands hold 90%."
    region_trait = "chance_region"

    threshold = control(Finite(None, allow_none=True), of_data=True)
    """In the file's units. By default one that a tenth of the training values pass."""
    chance_relative = control(T.Bool(False))
    """Whether the threshold counts from each cell's training mean."""
    chance_below = control(T.Bool(False))
    chance_per_year = control(T.Bool(False))
    chance_variable = control(VariableName(None, allow_none=True), of_data=True)
    chance_region = control(Region(), of_data=True)
    first_warming = control(Finite(None, allow_none=True), of_data=True)
    second_warming = control(Finite(None, allow_none=True), of_data=True)

    _model: RememberingModel | None = None
    _asked: Requests

    def refusal(self) -> str:
        reason = "Chances come from a transport map, and not from a sampled model. Fit one for that."
        return "" if self.state.kind in ("map", "paper") else reason

    def build(self) -> list[W.Widget]:
        controls = self.controls

        def anew(value: object) -> object:
            """The old threshold means nothing afterwards."""
            self.threshold = None
            return value

        self._variables = controls.choice(
            "Variable", "Which one to ask about", lambda key: self.set_trait("chance_variable", anew(key))
        )
        below, relative = (
            controls.bind(
                W.Checkbox(description=label, tooltip=tooltip, indent=False), self, name, meant=anew
            )
            for name, label, tooltip in (
                ("chance_below", "Below", "Ask about low values, as for drought and cold"),
                ("chance_relative", "From the mean", "Count from each cell's training mean"),
            )
        )
        self._per_year = controls.checkbox(
            self, "chance_per_year", "In a year", "At least once in a simulated year"
        )
        self._threshold = Quantity(controls, self, "threshold", "The value that is to be passed")
        self._warmings = [
            Quantity(controls, self, "first_warming", "The climate of the first map", live=False),
            Quantity(controls, self, "second_warming", "The climate to compare it with", live=False),
        ]
        self._meaning = Text(style="hint")
        self._warning = Text(style="notice")
        self._chart = self.panel.chart(175)
        self._regional = Text(style="finding")
        boxes = classed(row(below, relative, self._per_year), "boxes")
        question = [self._variables, self._threshold, boxes, *self._warmings]
        self.body = Column(
            *question, self._regional, self._chart, self._warning, self.whole_domain_button(), self._meaning
        )
        return [self.body]

    def forget(self) -> None:
        self._model = None
        self._asked = {}
        super().forget()

    @property
    def _variable(self) -> Variable:
        return self.state.data.named(self.chance_variable)

    @property
    def _question(self) -> Question:
        assert self._model is not None
        return Question(
            self.state.names,
            self._model,
            self._variable,
            self.state.units(self._variable),
            self._threshold.value,
            self.chance_relative,
            self.chance_below,
            self._model.steps_in_a_year if self.chance_per_year else 1,
            self.chance_region,
            self.covariate,
            tuple(slider.value for slider in self._warmings) if self.covariate else (None,),
            self.panel.draw_seed,
        )

    def requests(self) -> Requests:
        return self._question.requests()

    @property
    def _thresholds(self) -> list[float]:
        """All of the slider's at once, so that the maps follow a drag. A typed one may lie between them."""
        steps = self._threshold.steps.tolist()
        own = self._threshold.value
        return steps if own in steps else [own]

    def refresh(self, changed: set[str]) -> None:
        if self._model is None or changed & {*RESCALING, "simulation"}:
            self._model = self._model or RememberingModel(self.state.model)
            self._arrange(self._model)
        before = self._asked
        asked = self._question.requests(self._thresholds)
        self._asked = asked
        self._show()

        if changed != {"threshold"} or asked != before:
            self.panel.compute(
                lambda: (it.result() for it in asked.values()), self._show, "Counting extremes", "chances"
            )

    def _arrange(self, model: RememberingModel) -> None:
        data = self.state.data
        own = self._variable
        self.controls.offer(self._variables, [it.key for it in data.variables], own.key)
        set_visible(self.body, True)
        set_visible(self._variables, data.others)
        set_visible(self._per_year, model.steps_in_a_year > 1)
        covariate = self.covariate = Covariate.of(self.state)
        self._meaning.write(covariate.meaning if covariate else "")
        for slider, label, share in zip(self._warmings, ("At", "And at"), (0.25, 0.5), strict=True):
            set_visible(slider, covariate)
            if covariate:
                slider.scale(
                    f"{label} {covariate.name}", *covariate.offered, covariate.units, covariate.at(share)
                )
        self._scale_threshold()

    def _scale_threshold(self) -> None:
        """It starts at a value that is rare in the fields up to the second warming."""
        own = self._variable
        covariate = self.covariate
        rows = np.random.default_rng(0).permutation(self.state.n_train)[:200]
        values = own.cells[rows] - (
            usual_values(own.cells[: self.state.n_train]) if self.chance_relative else 0
        )
        is_mild = own.fields[covariate.name].values[rows] <= covariate.at(0.5) if covariate else True
        rare = np.nanquantile(
            values[is_mild] if np.any(is_mild) else values, 0.1 if self.chance_below else 0.9
        )
        units = self.state.units(own).of_differences if self.chance_relative else self.state.units(own)
        self._threshold.scale(units.label("Threshold"), np.nanmin(values), np.nanmax(values), units, rare)

    def _show(self, answer: object = None) -> None:
        question = self._question
        own = self._variable
        known = {name: request.result() for name, request in self._asked.items() if request.is_done}
        position = {"threshold": self._thresholds.index(question.threshold)}
        percents: Any = [None] * len(question.warmings)
        highest = 100.0
        if "chances" in known:
            chances = known["chances"][position].transpose(..., *own.layout.grid.dims)
            percents = 100 * chances.values.reshape(len(percents), -1)
            highest = np.nanmax(percents)
        limits = 0, next(limit for limit in COLOUR_LIMITS if limit >= highest)
        event = f"{question.unit}s {'with a value ' * (question.steps > 1)}{question.event}"
        colormap = "YlGnBu" if question.below != own.is_rain else "YlOrRd"
        frame = frame_of(own, self.chance_region)
        maps = [
            Map(event + "," * bool(climate) + climate, values, "chance", "%", limits, colormap, frame)
            for climate, values in zip(question.climates, percents, strict=True)
        ]
        self.panel.show(*maps, boxes=True)
        regional = known.get("regional_chance")
        self._regional.write(
            "" if regional is None else question.regional_sentence(_counted(regional[position]))
        )
        levels = known.get("return_levels")
        extrapolation = self.covariate.notice(np.array(question.warmings)) if self.covariate else ""
        self._warning.write(extrapolation, *getattr(levels, "warnings", ()))
        self.panel.soon(
            lambda: self._chart.show(
                None if levels is None else question.plot(levels, _counted(known.get("rare_chance")))
            )
        )

    def exports(self) -> list[Export]:
        def prepare(name: str) -> Callable[[], File]:
            return partial(self._question.file, self.requests()[name])

        return [
            Export("Chances (NetCDF)", "The maps, with their intervals", partial(prepare, "chances")),
            Export(
                "Region's chance (CSV)",
                "Of passing the threshold, with its interval",
                partial(prepare, "regional_chance"),
            ),
            Export(
                "Return levels (CSV)", "The region's, with their intervals", partial(prepare, "return_levels")
            ),
        ]
