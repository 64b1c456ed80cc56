"""An event, the same event without warming, and how much likelier the warming made it."""

from collections.abc import Callable
from functools import partial

import ipywidgets as W
import numpy as np
import traitlets as T
import xarray as xr

from tmexplore.app.panels.regions import (
    Region,
    frame_of,
    place_of,
    weights_in,
)
from tmexplore.app.panels.simulate.covariate import Covariate
from tmexplore.app.panels.simulate.mode import RegionalMode, VariableName
from tmexplore.app.session.exports import Export, File, as_csv
from tmexplore.app.session.loading import Variable
from tmexplore.app.session.requests import Request, Requests
from tmexplore.app.session.scene import Map
from tmexplore.app.session.settings import control
from tmexplore.app.widgets.controls import Column, Text, set_visible
from tmexplore.app.widgets.quantity import Finite, Quantity
from tmexplore.errors import check_integer
from tmexplore.fields.remarks import notes
from tmexplore.maps.colors import rounded
from tmexplore.maps.numerals import signed
from tmexplore.output import files

# For one climate: so many values take a few seconds. Within the limits, they set the number of draws.
VALUES = 6_000_000
DRAWS = (400, 20_000)
# A larger number would claim digits that no record has.
MILLION = 1e6


def _times(ratio: float) -> str:
    if ratio > MILLION or ratio < 1 / MILLION:
        return "over a million" if ratio > 1 else "under a millionth"
    return f"{float(f'{ratio:.2g}'):,.0f}" if ratio >= 10 else rounded(ratio, 2)


class Event(RegionalMode):
    name, title, summary = "event", "Attribute", "How much likelier and stronger warming made an event"
    hint = "Click a cell or drag a box for its own answer."
    region_trait = "event_region"

    event_field = control(T.Int(None, allow_none=True), of_data=True)
    """Its position among all fields, from 0. By default the last one."""
    event_below = control(T.Bool(False))
    event_variable = control(VariableName(None, allow_none=True), of_data=True)
    event_region = control(Region(), of_data=True)
    event_against = control(Finite(None, allow_none=True), of_data=True)
    """The other climate's covariate, in the file's units. By default no warming."""

    _asked: Requests

    @T.validate("event_field")
    def _a_field(self, proposal: T.Bunch) -> int:
        return check_integer("event_field", proposal.value, 0, self.state.data.count - 1)

    def refusal(self) -> str:
        reason = "Attribution needs a transport map with a trend. Data offers one if the fields have it."
        return "" if self.state.covariates and self.state.kind in ("map", "paper") else reason

    def build(self) -> list[W.Widget]:
        controls = self.controls
        self._variables = controls.choice(
            "Variable", "Which one to ask about", partial(self.set_trait, "event_variable")
        )
        self._field = W.IntSlider(
            description="Event", tooltip="Which field is the event", readout=False, continuous_update=False
        )
        controls.bind(self._field, self, "event_field", lambda value: self._index)
        self._against = Quantity(controls, self, "event_against", "The climate to compare with", live=False)
        below = controls.checkbox(self, "event_below", "Below", "The event is low, as drought and cold are")
        self._finding = Text(style="finding")
        self._warning = Text(style="notice")
        self._meaning = Text(style="hint")
        question = [self._variables, self._field, self._against, below]
        self.body = Column(self._finding, *question, self._warning, self.whole_domain_button(), self._meaning)
        return [self.body]

    @property
    def _index(self) -> int:
        last = self.state.data.count - 1 if self.state.data else 0
        return last if self.event_field is None else self.event_field

    @property
    def _variable(self) -> Variable:
        return self.state.data.named(self.event_variable)

    def requests(self) -> Requests:
        names, own = self.state.names, self._variable
        event = names.field(self._index).named("event")
        against = {names.labelling.names[0]: self._against.value}
        region = names.region(self.event_region, np.flatnonzero(weights_in(own, self.event_region)))
        known = names.predictors(self._index)
        chosen = {"below": self.event_below, "variable": own.key * bool(names.data.others)}
        attribution = names.tm.attribute(
            event,
            region=region,
            against=against,
            **{name: value for name, value in chosen.items() if value},
            **known,
            n=int(np.clip(VALUES // names.model.n_locations, *DRAWS)),
            seed=self.panel.draw_seed,
        )
        return {
            "counterfactual": names.tm.counterfactual(event, at=against, **known),
            "attribution": attribution,
        }

    def refresh(self, changed: set[str]) -> None:
        if self.covariate is None or changed & {"simulation", "event_variable"}:
            self._arrange()
        asked = self._asked = self.requests()
        self._show()
        self.panel.compute(lambda: (it.result() for it in asked.values()), self._show, "Attributing")

    def _arrange(self) -> None:
        data = self.state.data
        covariate = self.covariate = Covariate.of(self.state)
        assert covariate is not None
        self.controls.offer(self._variables, [it.key for it in data.variables], self._variable.key)
        set_visible(self.body, True)
        set_visible(self._variables, data.others)
        with self.controls.quietly():
            self._field.max = data.count - 1
            self._field.value = self._index
        usual = 0.0 if covariate.is_change else covariate.low
        self._against.scale(f"Against {covariate.name}", *covariate.offered, covariate.units, usual)

    def _show(self, answer: object = None) -> None:
        data, own, covariate, index = self.state.data, self._variable, self.covariate, self._index
        assert covariate is not None
        known = {name: request.result() for name, request in self._asked.items() if request.is_done}
        warmings = np.array([data.fields[covariate.name].values[index], self._against.value])
        actual, other = map(covariate.text, warmings)
        without = difference = None
        if "counterfactual" in known:
            without = own.pick(known["counterfactual"]).values.ravel()
            difference = own.cells[index] - without
        layer = next(name for name, it in data.layer_names.items() if it is own)
        frame = frame_of(own, self.event_region)
        self.panel.show(
            Map(f"field {data.label(index)}, at {actual}", own.cells[index], layer, overlays=frame),
            Map(f"the same weather at {other}", without, layer, overlays=frame),
            Map(
                "their difference",
                difference,
                "change",
                overlays=frame,
                holds="differences",
                variable=own.key,
            ),
            boxes=True,
            index=index,
            early=True,
        )
        result = known.get("attribution")
        self._finding.write("" if result is None else self._sentence(result, actual, other))
        assumption, *cautions = [""] if result is None else notes(result)
        self._warning.write(covariate.notice(warmings), *cautions)
        self._meaning.write(assumption, covariate.meaning)

    def _sentence(self, result: xr.DataArray, actual: str, other: str) -> str:
        own = self._variable
        units = self.state.units(own)
        ratio, change = (
            [float(it.sel(measure=measure)) for it in (result, result.low, result.high)]
            for measure in ("probability_ratio", "change")
        )
        times, fewest, most = map(_times, ratio)
        size, least, greatest = (signed(units.of_differences.shown(it), "+.2g") for it in change)
        return (
            f"A value as {'low' if self.event_below else 'high'} as {units.text(float(result.event))} for "
            f"{place_of(own, self.event_region)} is {times} times as likely at {actual} as at {other} "
            f"(90% interval: {fewest} to {most}), and has changed by {f'{size} {units.name}'.strip()} "
            f"({least} to {greatest})."
        )

    def exports(self) -> list[Export]:
        def prepare() -> Callable[[], File]:
            own = self._variable
            about: dict[str, object] = {
                "field": self.state.data.label(self._index),
                "variable": own.key,
                "units": own.units,
                "place": place_of(own, self.event_region),
                "direction": "at or below" if self.event_below else "at or above",
                "against": self._against.value,
            }
            return partial(_table, self.requests()["attribution"], about)

        return [
            Export("Attribution (CSV)", "The chances, their ratio and the change, with intervals", prepare)
        ]


def _table(request: Request, about: dict[str, object]) -> File:
    return as_csv(files.as_table(files.with_interval(request.result())).assign(**about), "attribution.csv")
