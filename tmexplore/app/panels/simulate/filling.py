"""Simulate a field's own gaps from the rest of it, or a part that the user hides."""

from dataclasses import replace
from typing import Any, ClassVar

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore.app.panels.simulate.conditional import ConditionalMode
from tmexplore.app.session.requests import NP, Request, positions
from tmexplore.app.session.scene import Map
from tmexplore.app.session.settings import control
from tmexplore.app.widgets.controls import Text, set_visible
from tmexplore.app.widgets.player import Player
from tmexplore.errors import InputError, check_integer
from tmexplore.fields.remarks import counted

# A smaller share of missing values is the odd one, and no reason to open on this mode or on that field.
MANY_GAPS = 0.1


class Filling(ConditionalMode):
    name, title, summary = "fill", "Fill gaps", "Complete a partly hidden field"
    hint = (
        "To test the filling, drag a box over a map or hide a random share. The error should be about as large "
        "as the spread."
    )
    watches: ClassVar[set[str]] = ConditionalMode.watches | {"gaps"}

    hidden_percent = control(T.Int(0, min=0, max=99))
    hidden_cells = control(T.Any(None, allow_none=True), of_data=True)
    """Indices into the flattened grid. Without this or a percentage the file's gaps are filled, or else the middle."""
    gappy_field = control(T.CInt(1))
    """Counts the fields that have gaps of their own."""
    hides_in_gappy_field = control(T.Bool(False), of_data=True)
    """Whether cells are hidden in that field, and not in the held-out one."""

    def __init__(self, panel: Any) -> None:
        super().__init__(panel)
        self._gappy = np.empty(0, dtype=int)
        self._missing_share = 0.0
        self.state.observe(self._follow_data, "data")

    def _follow_data(self, change: T.Bunch) -> None:
        data = self.state.data
        shares = np.isnan(data.cells[:, data.has_gaps]).sum(axis=1) / data.layout.n_locations
        self._gappy = np.flatnonzero(shares)
        self._missing_share = float(shares.mean())
        self.gappy_field = 1
        if len(self._gappy):
            self.hidden_percent = 0
            self.gappy_field = int(np.minimum(shares[self._gappy], MANY_GAPS).argmax()) + 1

    @T.validate("gappy_field")
    def _exists(self, proposal: T.Bunch) -> int:
        return check_integer("gappy_field", proposal.value, 1, max(len(self._gappy), 1))

    @T.validate("hidden_cells")
    def _indices(self, proposal: T.Bunch) -> tuple[int, ...] | None:
        if proposal.value is None:
            return None
        size = self.state.data.layout.grid.size
        given = np.asarray(proposal.value)
        cells = np.flatnonzero(given) if given.dtype == bool and given.size == size else given.ravel()
        if cells.size and (cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= size):
            raise InputError(f"hidden_cells is a mask on the grid, or cell indices from 0 to {size - 1}.")
        return tuple(np.unique(cells).tolist())

    def refusal(self) -> str:
        reason = "A model with mixture errors cannot fill gaps. Fit a transport map for that."
        return reason if self.state.kind == "mixture" else ""

    def is_called_for(self) -> bool:
        return self._has_own_gaps and self._missing_share > MANY_GAPS

    @property
    def _has_own_gaps(self) -> bool:
        return bool(len(self._gappy) and self.state.learns_gaps)

    @property
    def _fills_own_gaps(self) -> bool:
        return self._has_own_gaps and not self.hidden_percent and self.hidden_cells is None

    def plays(self) -> bool:
        return self._fills_own_gaps or (self._has_own_gaps and self.hides_in_gappy_field)

    @property
    def index(self) -> int:
        return int(self._gappy[self.gappy_field - 1]) if self.plays() else super().index

    def own_widgets(self) -> list[W.Widget]:
        tooltip = "Hide this percentage of the cells instead of a box"
        slider = W.IntSlider(max=99, description="Hide at random", tooltip=tooltip, continuous_update=False)
        self.controls.bind(slider, self, "hidden_percent", meant=self._staying)
        self._notes = Text(style="hint")
        self._own = self.controls.button("The file's own gaps", "Hide nothing more", self._hide_nothing)
        self.player = Player(
            self.controls,
            self,
            "gappy_field",
            "Field",
            "Step through the fields that have gaps",
            lambda: range(1, max(len(self._gappy), 1) + 1),
            0.6,
            (self.panel, "ensemble"),
        )
        return [slider.add_class("tmx-percent"), self._own, self._notes]

    def _staying(self, percent: int) -> int:
        """What is hidden on screen is hidden in the field that is there."""
        self.hides_in_gappy_field = self.plays()
        return percent

    def _hide_nothing(self) -> None:
        self.hidden_percent = 0
        self.hidden_cells = None

    def refresh(self, changed: set[str]) -> None:
        set_visible(self._own, self._has_own_gaps and not self._fills_own_gaps)
        set_visible(self.held_out_slider, not self.plays())
        super().refresh(changed)

    def boxed(self, cells: np.ndarray) -> None:
        self.hidden_percent = self._staying(0)
        self.hidden_cells = cells

    def _hidden(self) -> Request:
        data = self.state.data
        if self._fills_own_gaps:
            return positions(np.flatnonzero(np.isnan(data.cells[self.index]) & data.has_gaps))
        if self.hidden_percent:
            chances = NP.random.default_rng(0).random(data.layout.grid.size)
            return NP.flatnonzero(NP.less(chances, self.hidden_percent / 100))
        if self.hidden_cells is not None:
            return positions(np.array(self.hidden_cells, dtype=int))
        # Not the projection on screen, so that choosing another does not move the gap.
        return positions(np.sort(data.projection("automatic").middle_cells(data.layout.cells)))

    def _observed(self) -> Request:
        names = self.state.names
        field = names.field(self.index)
        if not self._fills_own_gaps:
            first = names.one_variable(field).where(names.mask(self._hidden(), invert=True))
            field = field.assign({names.data.key: first}) if names.data.others else first
        return field.named("observed")

    def draws(self) -> Request:
        names = self.state.names
        panel = self.panel
        known = names.conditions(self.index, previous=True)
        draws = names.at_mode(names.tm).fill(self._observed(), panel.n_draws, seed=panel.draw_seed, **known)
        details = {} if self._fills_own_gaps else {"hidden_cells": positions(self._hidden().result()).code}
        return draws.described(given=self._title, details=details)

    @property
    def _title(self) -> str:
        return f"field {self.state.data.label(self.index)}" if self.plays() else self.state.held_out_title

    def free_cells(self) -> np.ndarray:
        return np.intersect1d(self._hidden().result(), self.state.model.internals.training.layout.cells)

    def _write_notes(self) -> None:
        is_seen = self.plays() and not self._fills_own_gaps and self.index < self.state.n_train
        empty = 0 if self.draw is None else int(self.state.data.pick(self.draw).isnull().sum())
        self._notes.write(
            f"The model cannot fill {counted(empty, 'cell')}: the training fields have too few values there."
            * bool(empty),
            "This is a training field, so the error flatters the model." * is_seen,
        )

    def show(self) -> None:
        data = self.state.data
        observed = self.state.names.one_variable(self._observed()).values.ravel().result()
        self._write_notes()
        only_gap = np.where(np.isnan(observed), 0, np.nan)
        mean, spread = self.summary_maps(only_gap)
        # Nothing is dragged here, so the scale need not stay put.
        spread = replace(spread, limits=None)
        if self._fills_own_gaps:
            maps = self.panel.side_by_side(
                f"{self._title}, as observed",
                self.index,
                "filled" + "…" * (self.draw is None),
                self.draw,
            )
            self.panel.show(*maps[:2], mean, spread, *maps[2:], paired=True, boxes=True, index=self.index)
            return
        error = None if self.mean is None else self.mean - data.cells[self.index] + only_gap
        self.panel.show(
            Map(self._title, data.cells[self.index]),
            Map("with its gap", observed),
            Map("one completion" + "…" * (self.draw is None), self.draw),
            mean,
            self.panel.error_map("mean less the truth", error),
            spread,
            *self.other_variables("as observed", "in the completion"),
            paired=True,
            boxes=True,
            index=self.index,
        )
