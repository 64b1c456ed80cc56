"""Maps of the chance of passing a threshold, and a region's return levels, at two warmings."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore.app.panels.regions import Region, frame_of, region_around, whole_domain_button
from tmexplore.app.panels.simulate.chances import Question, RememberingModel
from tmexplore.app.panels.simulate.covariate import Covariate
from tmexplore.app.panels.simulate.mode import Mode
from tmexplore.app.session.exports import Export, File
from tmexplore.app.session.loading import Variable
from tmexplore.app.session.requests import Requests
from tmexplore.app.session.scene import Map
from tmexplore.app.session.settings import control
from tmexplore.app.widgets.controls import Text, classed, column, row, set_visible
from tmexplore.app.widgets.quantity import Finite, Quantity
from tmexplore.errors import check_choice
from tmexplore.maps.colors import known_mean
from tmexplore.maps.units import Units

RESCALING = {"chance_below", "chance_relative", "chance_variable"}
# The colours end at the least of these percentages that holds the maps, so that rare events show.
COLOUR_LIMITS = (0.5, 1, 2, 5, 10, 20, 50, 100)


class HowOften(Mode):
    name, title, summary = "chances", "How often?", "The chance of passing a threshold, and return levels"
    hint = "Click a cell or drag a box for its own chance and return levels. Bands hold 90%."
    watches: ClassVar[set[str]] = {"draw_seed"}

    threshold = control(Finite(None, allow_none=True), of_data=True)
    """In the file's units. By default one that a tenth of the training values pass."""
    chance_relative = control(T.Bool(False))
    """Whether the threshold counts from each cell's training mean."""
    chance_below = control(T.Bool(False))
    chance_per_year = control(T.Bool(False))
    chance_variable = control(T.Unicode(None, allow_none=True), of_data=True)
    chance_region = control(Region(), of_data=True)
    first_warming = control(Finite(None, allow_none=True), of_data=True)
    second_warming = control(Finite(None, allow_none=True), of_data=True)

    _model: RememberingModel | None = None
    _covariate: Covariate | None = None
    _asked: Requests

    @T.validate("chance_variable")
    def _a_variable(self, proposal: T.Bunch) -> str:
        return check_choice("chance_variable", proposal.value, [own.key for own in self.state.data.variables])

    def refusal(self) -> str:
        reason = "Chances come from a transport map, and not from a sampled model. Fit one for that."
        return "" if self.state.kind in ("map", "paper") else reason

    def build(self) -> list[W.Widget]:
        controls = self.controls

        def switch(name: str, widget: W.Widget) -> Any:
            """The old threshold means nothing afterwards."""

            def choose(value: Any) -> None:
                setattr(self, name, value)
                self.threshold = None

            return controls.when_changed(widget, choose)

        self._variables = switch(
            "chance_variable", W.Dropdown(description="Variable", tooltip="Which one to ask about")
        )
        below = W.Checkbox(
            description="Below", tooltip="Ask about low values, as for drought and cold", indent=False
        )
        relative = W.Checkbox(
            description="From the mean", tooltip="Count from each cell's training mean", indent=False
        )
        self._below = switch("chance_below", below)
        self._relative = switch("chance_relative", relative)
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
        self._regional, whole = Text(style="finding"), whole_domain_button(controls, self, "chance_region")
        boxes = classed(row(self._below, self._relative, self._per_year), "boxes")
        question = [self._variables, self._threshold, boxes, *self._warmings]
        self._body = column(*question, self._regional, self._chart, self._warning, whole, self._meaning)
        return [self._body]

    def forget(self) -> None:
        self._model, self._asked = None, {}
        # The controls' names and ranges come from the model.
        set_visible(self._body, False)

    def boxed(self, cells: np.ndarray) -> None:
        if np.isfinite(self._variable.mean[cells]).any():
            self.chance_region = region_around(self.state.data, cells)

    def clicked(self, cell: int) -> None:
        self.boxed(np.array([cell]))

    @property
    def _variable(self) -> Variable:
        return next(
            (own for own in self.state.data.variables if own.key == self.chance_variable), self.state.data
        )

    @property
    def _units(self) -> Units:
        """Of the threshold."""
        units = self.state.units(self._variable)
        return units.of_differences if self.chance_relative else units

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
            self._covariate,
            tuple(slider.value for slider in self._warmings) if self._covariate else (None,),
            self.panel.draw_seed,
        )

    def requests(self) -> Requests:
        return self._question.requests()

    @property
    def _thresholds(self) -> list[float]:
        """All of the slider's at once, so that the maps follow a drag. A typed one may lie between them."""
        steps, own = self._threshold.steps.tolist(), self._threshold.value
        return steps if own in steps else [own]

    def refresh(self, changed: set[str]) -> None:
        if self._model is None or changed & {*RESCALING, "simulation"}:
            self._model = self._model or RememberingModel(self.state.model)
            self._arrange(self._model)
        before, asked = self._asked, self._question.requests(self._thresholds)
        self._asked = asked
        self._show()

        def work() -> Iterator[object]:
            yield from (request.result() for request in asked.values())

        if changed != {"threshold"} or asked != before:
            self.panel.compute(work, self._show, "Counting extremes", "chances")

    def _arrange(self, model: RememberingModel) -> None:
        data, own = self.state.data, self._variable
        with self.controls.quietly():
            self._variables.options = [it.key for it in data.variables]
            self._variables.value = own.key
            self._below.value = self.chance_below
            self._relative.value = self.chance_relative
        set_visible(self._body, True)
        set_visible(self._variables, data.others)
        set_visible(self._per_year, model.steps_in_a_year > 1)
        covariate = self._covariate = Covariate.of(self.state)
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
        own, covariate = self._variable, self._covariate
        rows = np.random.default_rng(0).permutation(self.state.n_train)[:200]
        values = own.cells[rows] - (
            known_mean(own.cells[: self.state.n_train]) if self.chance_relative else 0
        )
        is_mild = own.fields[covariate.name].values[rows] <= covariate.at(0.5) if covariate else True
        rare = np.nanquantile(
            values[is_mild] if np.any(is_mild) else values, 0.1 if self.chance_below else 0.9
        )
        self._threshold.scale(
            self._units.label("Threshold"), np.nanmin(values), np.nanmax(values), self._units, rare
        )

    def _show(self, answer: object = None) -> None:
        question, own = self._question, self._variable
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
        self._regional.write("" if regional is None else question.regional_sentence(regional[position]))
        levels = (
            known["return_levels"]
            if known.keys() >= self._asked.keys() - {"chances", "regional_chance"}
            else None
        )
        extrapolation = self._covariate.notice(np.array(question.warmings)) if self._covariate else ""
        self._warning.write(extrapolation, *(() if levels is None else levels.warnings))
        self.panel.soon(
            lambda: self._chart.show(
                None if levels is None else question.plot(levels, known.get("rare_chance"))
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
