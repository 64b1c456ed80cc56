"""One cell's values over all samples, in front of the band that the draws give it."""

import numpy as np

from tmexplore.app.panels.base import Panel
from tmexplore.app.session.requests import Requests
from tmexplore.app.session.scene import Plot, Series, band
from tmexplore.app.session.state import State
from tmexplore.app.widgets.controls import Column, Text, classed, row, set_visible
from tmexplore.maps.colors import BLUE, GREY, ORANGE


def cell_requests(state: State) -> Requests:
    names = state.names
    if state.cell is None:
        return {}
    requests = {"values": names.one_variable(names.fields).values.reshape(state.data.count, -1).T[state.cell]}
    return requests | ({"band": names.bands.at(state.cell)} if names.bands else {})


class CellValues(Column):
    """Follows `state.cell`, which the panel must watch."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._state = panel.state
        self._chart = panel.chart(170)
        self._place = Text(style="title")
        self._facts = Text()
        self._hint = Text("Click a cell for its values over all fields.", "hint")
        close = panel.controls.button(
            "Close", "Put this chart away", lambda: setattr(self._state, "cell", None)
        )
        self._heading = row(self._place, classed(close, "narrow"))
        super().__init__(self._hint, self._heading, self._chart, self._facts)

    def forget(self) -> None:
        self._facts.write()
        self._show_heading(False)

    def _show_heading(self, is_chosen: bool) -> None:
        set_visible(self._hint, not is_chosen)
        set_visible(self._heading, is_chosen)

    def follow(self) -> None:
        state = self._state
        bands = state.names.bands
        self._show_heading(state.cell is not None)
        self._plot()
        if state.cell is None:
            self._panel.cancel("band")
        elif bands and not bands.is_done and not state.worker.is_running((self._panel, "band")):
            self._panel.compute(bands.result, self._plot, "Drawing for the band", "band")

    def _plot(self, result: object = None) -> None:
        state = self._state
        data = state.data
        bands = state.names.bands
        self._facts.write()
        if state.cell is None:
            return self._chart.show(None)
        values = data.cells[:, state.cell]
        numbers = np.arange(1, data.count + 1)
        self._place.write(f"{f'{data.key} at' if data.others else 'At'} {data.places.describe(state.cell)}")
        if np.isnan(values).all():
            self._chart.show(None)
            self._facts.write("This cell has no values.")
            return
        units = state.units()
        style = "dots" if data.recipe.split == "random" else "line+dots" if data.count <= 100 else "line"
        lines = [
            Series(name, numbers[part], units.shown(values[part]), style, color)
            for (name, part), color in zip(state.names.roles.items(), (BLUE, GREY, ORANGE), strict=True)
            if part
        ]
        facts = "After a fit, the band of the draws goes behind them." * (state.model is None)
        if data.has_gaps[state.cell] and not state.learns_gaps:
            facts = f"It is missing in {np.isnan(values).sum():,} of {data.count:,} fields, so the model leaves it out."
        elif state.model is not None and state.names.has_predictors:
            facts = "With predictors every field has its own band, so none is drawn."
        elif bands and bands.is_done and not np.isnan(edges := bands.result().at(state.cell)).any():
            low, high = edges
            lines.insert(0, band("90% of draws", numbers, units.shown(low), units.shown(high), BLUE))
            inside, tested = (
                it[state.names.test_rows] for it in ((low <= values) & (values <= high), ~np.isnan(values))
            )
            facts = (
                f"The band holds {inside.sum()} of the {tested.sum()} "
                f"{state.test_role} values." + " It should hold about nine in ten." * bool(state.n_test)
            )
        self._chart.show(Plot("field", units.label("value"), lines))
        self._facts.write(facts)
