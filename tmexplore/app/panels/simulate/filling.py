"""Hide part of a field, and simulate it from the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
import traitlets as T

from tmexplore.app.panels.simulate.conditional import ConditionalMode
from tmexplore.app.session.scene import Map
from tmexplore.app.session.settings import control
from tmexplore.compare.diagnostics import map_of
from tmexplore.errors import InputError


def _runs(cells: np.ndarray) -> str:
    runs = np.split(cells, np.flatnonzero(np.diff(cells) != 1) + 1) if len(cells) else []
    return f"np.r_[{', '.join(f'{run[0]}:{run[-1] + 1}' for run in runs) or '0:0'}]"


class Filling(ConditionalMode):
    name, title, summary = "fill", "Fill a gap", "Complete a partly hidden field"
    hint = (
        "Drag a box over a map (Shift-drag pans), or hide a random share. The error should be about as large "
        "as the spread."
    )

    hidden_percent = control(T.Int(0, min=0, max=99))
    hidden_cells = control(T.Any(None, allow_none=True))
    """Indices into the flattened grid. With neither this nor a percentage, the middle is hidden."""

    def __init__(self, panel: Any) -> None:
        super().__init__(panel)
        self.state.observe(lambda change: setattr(self, "hidden_cells", None), "data")

    @T.validate("hidden_cells")
    def _indices(self, proposal: Any) -> tuple[int, ...] | None:
        if proposal.value is None:
            return None
        size, given = self.state.data.layout.grid.size, np.asarray(proposal.value)
        cells = np.flatnonzero(given) if given.dtype == bool and given.size == size else given.ravel()
        if cells.size and (cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= size):
            raise InputError(f"hidden_cells is a mask on the grid, or cell indices from 0 to {size - 1}.")
        return tuple(np.unique(cells).tolist())

    def refusal(self) -> str:
        reason = "A model with mixture errors cannot fill gaps. Fit a transport map for that."
        return reason if self.state.kind == "mixture" else ""

    def own_widgets(self) -> list[Any]:
        tooltip = "Hide this percentage of the cells instead of a box"
        slider = self.controls.slider(self, "hidden_percent", "Hide at random", tooltip, (0, 99), live=False)
        return [slider.add_class("tmx-percent")]

    def boxed(self, cells: np.ndarray) -> None:
        self.hidden_percent, self.hidden_cells = 0, cells

    def _hidden(self) -> np.ndarray:
        data = self.state.data
        if self.hidden_percent:
            return np.flatnonzero(
                np.random.default_rng(0).random(data.layout.grid.size) < self.hidden_percent / 100
            )
        if self.hidden_cells is not None:
            return np.array(self.hidden_cells, dtype=int)
        # Not the projection on screen, so that choosing another does not move the gap.
        return data.projection("automatic").middle_cells(data.layout.cells)

    def _observed(self) -> np.ndarray:
        cells = self.state.data.cells[self.state.held_out_index].copy()
        cells[self._hidden()] = np.nan
        return cells

    def maker(self, n: int, seed: int) -> Callable[[], Any]:
        model, observed = self.state.model, self.state.data.layout.grid.wrap(self._observed())
        return lambda: map_of(model).fill(observed, n, seed=seed)

    def draws_request(self) -> dict[str, Any]:
        return super().draws_request() | {"details": {"hidden_cells": _runs(self._hidden())}}

    def free_cells(self) -> np.ndarray:
        return np.intersect1d(self._hidden(), self.state.model.training.layout.cells)

    def show(self) -> None:
        data, observed = self.state.data, self._observed()
        only_gap = np.where(np.isnan(observed), 0, np.nan)
        mean, spread = self.summary_maps(only_gap)
        error = None if self.mean is None else self.mean - data.cells[self.state.held_out_index] + only_gap
        self.panel.show(
            self.panel.held_out_map(),
            Map("with its gap", observed),
            Map("one completion" + "…" * (self.draw is None), self.draw),
            mean,
            Map("mean less the truth", error, "error", limits=data.limits["anomaly"], colormap="PuOr_r"),
            spread,
            paired=True,
            boxes=True,
        )

    def code(self) -> list[str]:
        share = f"np.random.default_rng(0).random(field.size) < {self.hidden_percent / 100}"
        fill = "tm.at_mode.fill" if self.state.kind == "bayesian" else "tm.fill"
        return [
            "observed = field.copy()",
            f"observed.values.flat[{share if self.hidden_percent else _runs(self._hidden())}] = np.nan",
            f"draw = {fill}(observed, 1, seed={self.panel.draw_seed})",
            f"draws = {fill}(observed, {self.panel.n_draws}, seed=0)",
        ]
