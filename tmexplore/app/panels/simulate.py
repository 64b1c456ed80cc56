"""Keep the large scales of a field, or its observed part, and simulate the rest."""

from collections.abc import Callable
from typing import Any, ClassVar

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore.app.panels.base import Panel
from tmexplore.app.session.scene import Map, Overlay
from tmexplore.app.session.settings import control
from tmexplore.app.widgets.controls import Text, classed, column, set_visible
from tmexplore.app.widgets.player import Player, log_steps
from tmexplore.compare.diagnostics import map_of
from tmexplore.errors import InputError
from tmexplore.model import MixtureMap

MODES = {"Fix k coefficients": "fix", "Fill a gap": "fill"}
NO_FILL = "A model with mixture errors cannot fill gaps. Fit a transport map for that."
HINTS = {
    "fix": "The draw keeps the held-out field's first k coefficients, and so its values at the dots. Drag k: the "
    "noise stays the same, the large scales lock in first, and the spread shrinks.",
    "fill": "Drag a box over a map (Shift-drag pans), or hide a random share. The error should be about as large "
    "as the spread.",
}


def k_player(panel: Panel) -> Player:
    state = panel.state
    return Player(
        panel.controls,
        state,
        "k",
        "k",
        "How many coefficients are kept, on a log scale",
        lambda: log_steps(*state.bounds("k"), 120),
        lambda: f"{state.k:,} of {state.bounds('k')[1]:,}",
        lane=(panel, ""),
    )


def first_cells(model: Any, k: int) -> np.ndarray:
    return model.training.layout.cells[model.ordering.order[:k]]


def _summary(draws: Any) -> tuple[np.ndarray, np.ndarray]:
    cells = draws.values.reshape(len(draws), -1)
    return cells.mean(axis=0), cells.std(axis=0, ddof=1)


def _magnification(spread: np.ndarray, full: float) -> float:
    """The scale stays put so that the spread is seen to shrink, and steps by tens before the map goes black."""
    share = max(float(np.quantile(spread, 0.9)) / full, 1e-9)
    return float(10 ** max(np.floor(np.log10(1.2 / share)), 0))


def _runs(cells: np.ndarray) -> str:
    runs = np.split(cells, np.flatnonzero(np.diff(cells) != 1) + 1) if len(cells) else []
    return f"np.r_[{', '.join(f'{run[0]}:{run[-1] + 1}' for run in runs) or '0:0'}]"


class SimulatePanel(Panel):
    summary = "Fix the first k coefficients or part of a field, and simulate the rest"
    watches: ClassVar[set[str]] = {"k", "held_out"}
    needs_fit = True

    simulation = control(T.Enum(tuple(MODES.values()), "fix"))
    draw_seed = control(T.Int(0, min=0))
    n_draws = control(T.Int(50, min=2, max=500))
    hidden_percent = control(T.Int(0, min=0, max=99))
    hidden_cells = control(T.Any(None, allow_none=True))
    """Indices into the flattened grid. With neither this nor a percentage, the middle is hidden."""

    _draw: Any = None
    _ensemble: Any = None
    _cells_of: Any = None
    _magnified = 1.0

    def build(self) -> list[Any]:
        state, controls = self.state, self.controls
        mode = W.ToggleButtons(
            options=MODES, tooltips=["Keep a field's large scales", "Complete a partly hidden field"]
        )
        self.player = k_player(self)
        self._fixing = column(
            controls.number(
                state, "k", "Fixed k", "How many coefficients to keep. The slider under the maps sets it too"
            )
        )
        self._filling = column(
            controls.slider(
                self,
                "hidden_percent",
                "Hide at random",
                "Hide this percentage of the cells instead of a box",
                (0, 99),
                live=False,
            )
        )
        self._facts, self._hint = Text(), Text(style="hint")
        return [
            classed(controls.bind(mode, self, "simulation"), "switch"),
            self.held_out_slider(),
            self._fixing,
            self._filling,
            controls.slider(
                self,
                "n_draws",
                "Draws",
                "How many draws the mean and the spread come from",
                (2, 500),
                live=False,
            ),
            controls.button(
                "New draw", "Draw fresh noise", lambda: setattr(self, "draw_seed", self.draw_seed + 1), True
            ),
            self._facts,
            self._hint,
        ]

    def forget(self) -> None:
        self._draw, self._ensemble, self._magnified = None, None, 1.0
        self._facts.write()

    def boxed(self, cells: np.ndarray) -> None:
        self.hidden_percent, self.hidden_cells = 0, cells

    def notify_change(self, change: Any) -> None:
        if change.name == "hidden_cells":
            self._cells_of = self.state.data
        super().notify_change(change)

    @T.validate("hidden_cells")
    def _indices(self, proposal: Any) -> tuple[int, ...] | None:
        if proposal.value is None:
            return None
        size, given = self.state.data.layout.grid.size, np.asarray(proposal.value)
        cells = np.flatnonzero(given) if given.dtype == bool and given.size == size else given.ravel()
        if cells.size and (cells.dtype.kind not in "iu" or cells.min() < 0 or cells.max() >= size):
            raise InputError(f"hidden_cells is a mask on the grid, or cell indices from 0 to {size - 1}.")
        return tuple(np.unique(cells).tolist())

    def _hidden(self) -> np.ndarray:
        data = self.state.data
        if self.hidden_percent:
            return np.flatnonzero(
                np.random.default_rng(0).random(data.layout.grid.size) < self.hidden_percent / 100
            )
        if self.hidden_cells is not None and self._cells_of is data:
            return np.array(self.hidden_cells, dtype=int)
        # Not the projection on screen, so that choosing another does not move the gap.
        return data.projection("automatic").middle_cells(data.layout.cells)

    def _observed(self) -> np.ndarray:
        cells = self.state.data.cells[self.state.held_out_index].copy()
        cells[self._hidden()] = np.nan
        return cells

    def _maker(self, n: int, seed: int) -> Callable[[], Any]:
        state, model, k = self.state, self.state.model, self.state.k
        if self.simulation == "fix":
            field = state.data.fields[state.held_out_index]
            return lambda: model.sample(n, given=field, k=k, seed=seed)
        if isinstance(model, MixtureMap):
            raise InputError(NO_FILL)
        observed = state.data.layout.grid.wrap(self._observed())
        return lambda: map_of(model).fill(observed, n, seed=seed)

    def draws(self) -> Callable[[], Any]:
        return self._maker(self.n_draws, 0)

    def refresh(self, changed: set[str]) -> None:
        fixing, k = self.simulation == "fix", self.state.k
        for widget, shown in ((self._fixing, fixing), (self.player, fixing), (self._filling, not fixing)):
            set_visible(widget, shown)
        is_mixture = isinstance(self.state.model, MixtureMap)
        self._hint.write(
            "A mixture has no coefficients, so k counts values." * (is_mixture and fixing),
            HINTS[self.simulation],
        )
        if is_mixture and not fixing:
            self.cancel()
            self.cancel("ensemble")
            self.show(self.held_out_map())
            self._facts.write(NO_FILL)
            return
        if changed == {"k"} and not fixing:
            return
        # While only k or the noise moves, the last draw stays, under its own title, until the next is there.
        follows = changed <= {"k", "draw_seed", "n_draws"}
        if not follows:
            self._draw = None
        if changed != {"draw_seed"}:
            self._ensemble = None
            self._facts.write()
            self.cancel("ensemble")
        if changed != {"k"}:
            self._show()
        one, many = self._maker(1, self.draw_seed), self.draws()
        self.compute(one, lambda draw: self._got_draw(k, draw, many), "Drawing", replace=not follows)

    def _got_draw(self, k: int, draw: Any, many: Callable[[], Any]) -> None:
        self._draw = k, draw
        self._show()
        is_current = k == self.state.k or self.simulation == "fill"
        if is_current and self._ensemble is None:
            self.compute(
                lambda: _summary(many()),
                self._got_ensemble,
                f"Drawing {self.n_draws} fields",
                "ensemble",
                delay=0.3,
            )

    def _got_ensemble(self, summary: tuple[np.ndarray, np.ndarray]) -> None:
        state, (mean, spread) = self.state, summary
        self._ensemble = summary
        layout = state.model.training.layout
        free = (
            np.intersect1d(self._hidden(), layout.cells)
            if self.simulation == "fill"
            else layout.cells[state.model.ordering.order[state.k :]]
        )
        if len(free):
            self._magnified = _magnification(spread[free], state.data.limits["spread"][1])
            error = (mean - state.data.cells[state.held_out_index])[free]
            sizes = (
                f"{np.sqrt(np.mean(part**2)):.3g} {state.data.units}".strip()
                for part in (error, spread[free])
            )
            miss, width = sizes
            self._facts.write(
                f"Over the {len(free):,} simulated locations, the mean misses by {miss} "
                f"and the spread is {width} (root mean squares)."
            )
        self._show()

    def _show(self) -> None:
        state, data = self.state, self.state.data
        k, draw = self._draw or (state.k, None)
        mean, spread = self._ensemble or (None, None)
        of_draws = f"of {self.n_draws} draws" + "…" * (mean is None)
        observed = self._observed() if self.simulation == "fill" else None
        only_gap = 0 if observed is None else np.where(np.isnan(observed), 0, np.nan)
        spread_map = Map(
            f"spread {of_draws}",
            None if spread is None else spread + only_gap,
            "spread",
            limits=(0, data.limits["spread"][1] / self._magnified),
        )
        if self.simulation == "fix":
            dots = [
                Overlay(
                    "fixed locations",
                    "#222222",
                    first_cells(state.model, k),
                    float(np.clip(22 / np.sqrt(k + 1), 0.6, 3)),
                )
            ]
            drawn = Map(f"draw, k = {k:,}" + "…" * (draw is None), draw)
            self.show(self.held_out_map(overlays=dots), drawn, Map(f"mean {of_draws}", mean), spread_map)
            return
        error = None if mean is None else mean - data.cells[state.held_out_index] + only_gap
        self.show(
            self.held_out_map(),
            Map("with its gap", observed),
            Map("one completion" + "…" * (draw is None), draw),
            Map(f"mean {of_draws}", mean),
            Map("mean less the truth", error, "error", limits=data.limits["anomaly"], colormap="PuOr_r"),
            spread_map,
            paired=True,
            boxes=True,
        )

    def code(self) -> list[str]:
        if self.simulation == "fix":
            condition = f"given=field, k={self.state.k}"
            return [
                f"draw = tm.sample(1, {condition}, seed={self.draw_seed})",
                f"draws = tm.sample({self.n_draws}, {condition}, seed=0)",
            ]
        share = f"np.random.default_rng(0).random(field.size) < {self.hidden_percent / 100}"
        fill = "tm.at_mode.fill" if self.state.kind == "bayesian" else "tm.fill"
        return [
            "observed = field.copy()",
            f"observed.values.flat[{share if self.hidden_percent else _runs(self._hidden())}] = np.nan",
            f"draw = {fill}(observed, 1, seed={self.draw_seed})",
            f"draws = {fill}(observed, {self.n_draws}, seed=0)",
        ]
