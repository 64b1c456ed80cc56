"""One cell's values over all samples, in front of the band that the draws give it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmexplore.app.panels.base import Panel
from tmexplore.app.session.namespace import Namespace
from tmexplore.app.session.requests import NP, Request, Requests
from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.session.state import State
from tmexplore.app.widgets.controls import Column, Text, classed, row, set_visible
from tmexplore.maps.colors import BLUE, GREY, ORANGE

LEVELS = (0.05, 0.95)
# Values that the draws may hold together. A large grid gets fewer draws.
DRAWN_VALUES, FEWEST_DRAWS = 2_000_000, 40


def _edges(names: Namespace, index: int, count: int | None = None, seed: int = 0) -> Request:
    """(edge, cell), of draws in place of a field. By Weibull's rule few draws give no narrower band."""
    count = count or int(np.clip(DRAWN_VALUES // names.model.n_locations, FEWEST_DRAWS, 200))
    draws = names.first.sample(count, seed=seed, **names.conditions(index))
    return NP.quantile(draws.values.reshape(count, -1), LEVELS, axis=0, method="weibull")


def cell_requests(state: State) -> Requests:
    """With covariates, the band is that of the held-out field."""
    names = state.names
    cell = state.cell
    if cell is None:
        return {}
    requests = {"values": names.one_variable(names.fields).values.reshape(state.data.count, -1).T[cell]}
    has_band = state.model is not None and not names.has_predictors
    return requests | ({"band": _edges(names, state.held_out_index).T[cell]} if has_band else {})


class Band(NamedTuple):
    """For every cell, so that the next click costs nothing. Its edges are linear in the fields' covariates."""

    design: np.ndarray
    """(field, column)."""
    coefficients: np.ndarray
    """(column, edge, cell)."""
    bounds: tuple[float | None, float | None] = (None, None)

    @classmethod
    def of(cls, names: Namespace) -> "Band":
        data = names.data
        labelling = names.labelling
        ones = np.ones((names.data.count, 1))
        if labelling.covariates is None:
            return cls(ones, _edges(names, 0).result()[None])
        design = np.c_[
            ones,
            labelling.design(
                names.first.result().internals.reader.labels(data.fields, data.count), warn=False
            ),
        ]
        # Pivoting picks the fields whose covariates differ most, and the others are spread evenly.
        apart = linalg.qr(design.T, mode="r", pivoting=True)[1][: design.shape[1]]
        rows = np.r_[apart, np.random.default_rng(0).permutation(data.count)[: 2 * design.shape[1] + 2]]
        count = int(np.clip(DRAWN_VALUES // (names.model.n_locations * len(rows)), FEWEST_DRAWS, 200))
        edges = np.array([_edges(names, row, count, row).result() for row in rows.tolist()])
        margin = names.first.result().internals.reader.latents[0].margin
        return cls(design, np.tensordot(np.linalg.pinv(design[rows]), edges, 1), (margin.low, margin.high))

    def at(self, cell: int) -> np.ndarray:
        """The lower and the upper edge for each field."""
        return np.clip((self.design @ self.coefficients[..., cell]).T, *self.bounds)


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
        self._band: Band | None = None
        super().__init__(self._hint, self._heading, self._chart, self._facts)

    def forget(self) -> None:
        self._band = None
        self._facts.write()
        self._show_heading(False)

    def _show_heading(self, is_chosen: bool) -> None:
        set_visible(self._hint, not is_chosen)
        set_visible(self._heading, is_chosen)

    def follow(self) -> None:
        state = self._state
        names = self._state.names
        self._show_heading(state.cell is not None)
        if state.cell is None:
            self._panel.cancel("band")
        self._plot()
        is_due = state.cell is not None and state.model and not names.has_predictors and self._band is None
        if is_due and not state.worker.is_running((self._panel, "band")):
            self._panel.compute(lambda: Band.of(names), self._got_band, "Drawing for the band", "band")

    def _got_band(self, band: Band) -> None:
        self._band = band
        self._plot()

    def _plot(self) -> None:
        state = self._state
        data = self._state.data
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
        elif self._band is not None and not np.isnan(edges := self._band.at(state.cell)).any():
            low, high = edges
            outline = np.r_[numbers, numbers[::-1]], units.shown(np.r_[low, high[::-1]])
            lines.insert(0, Series("90% of draws", *outline, "band", BLUE))
            inside, tested = (
                it[state.names.test_rows] for it in ((low <= values) & (values <= high), ~np.isnan(values))
            )
            facts = (
                f"The band holds {inside.sum()} of the {tested.sum()} "
                f"{state.test_role} values." + " It should hold about nine in ten." * bool(state.n_test)
            )
        self._chart.show(Plot("field", units.label("value"), lines))
        self._facts.write(facts)
