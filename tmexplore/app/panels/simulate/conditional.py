"""The modes that know part of a held-out field: the first of many draws, and their mean and spread."""

from typing import Any, ClassVar

import ipywidgets as W
import numpy as np

from tmexplore.app.panels.simulate.mode import Mode
from tmexplore.app.session.requests import Request, Requests, worked_out
from tmexplore.app.session.scene import Map
from tmexplore.app.widgets.controls import Text
from tmexplore.fields.remarks import counted


def _magnification(spread: np.ndarray, full: float) -> float:
    """The scale stays put so that the spread is seen to shrink, and steps by tens before the map goes black."""
    share = max(float(np.quantile(spread, 0.9)) / full, 1e-9)
    return float(10 ** max(np.floor(np.log10(1.2 / share)), 0))


class ConditionalMode(Mode):
    """Attributes:
    dragged: Traits that change quickly. Meanwhile the last draw stays until the next is there.
    drawn_k: The value of k when `draw` was asked for.
    """

    watches: ClassVar[set[str]] = {"held_out", "draw_seed", "n_draws"}
    dragged: ClassVar[set[str]] = set()

    draw: Any = None
    drawn_k = 0
    mean: Any = None
    spread: Any = None
    _magnified = 1.0

    def draws(self) -> Request:
        """`n_draws` of them."""
        raise NotImplementedError

    def first_of(self, draws: Request) -> Request:
        """Override it if the first can be had sooner than all."""
        return draws.isel(sample=[0])

    def requests(self) -> Requests:
        draws = self.draws().named("draws")
        first = self.state.names.one_variable(draws)
        mean = first.mean("sample", skipna=False)
        spread = first.std("sample", skipna=False, ddof=1)
        return {"draws": draws, "draw": self.first_of(draws), "mean": mean, "spread": spread}

    def free_cells(self) -> np.ndarray:
        """Those that are simulated."""
        raise NotImplementedError

    def show(self) -> None:
        """Put what there is so far on the canvas."""
        raise NotImplementedError

    def own_widgets(self) -> list[W.Widget]:
        raise NotImplementedError

    @property
    def index(self) -> int:
        """The position of the real field among all fields."""
        return int(self.state.held_out_index)

    @property
    def _full_spread(self) -> float:
        """That of draws which know nothing of the field."""
        data = self.state.data
        return float(data.climate(False).spread if self.state.season else data.limits["spread"][1])

    def build(self) -> list[W.Widget]:
        self._facts = Text(style="finding")
        self.held_out_slider = self.panel.held_out_slider()
        return [
            self.held_out_slider,
            *self.own_widgets(),
            self.draws_slider(),
            self.redraw_button(),
            self._facts,
        ]

    def forget(self) -> None:
        self.draw = None
        self.mean = None
        self.spread = None
        self._magnified = 1.0
        self._facts.write()

    def refresh(self, changed: set[str]) -> None:
        follows = changed <= {"draw_seed", "n_draws", *self.dragged}
        if not follows:
            self.draw = None
        self.mean = self.spread = None
        self._facts.write()
        self.panel.cancel("ensemble")
        if not changed <= self.dragged:
            self.show()
        requests = self.requests()
        k = self.state.k

        def got(draw: object) -> None:
            self.draw = draw
            self.drawn_k = k
            self.show()
            if requests["draws"].lines == self.requests()["draws"].lines:
                summary = [requests[name].values.ravel() for name in ("mean", "spread")]
                label = f"Drawing {self.panel.n_draws} fields"
                self.panel.compute(
                    lambda: worked_out(summary), self._got_ensemble, label, "ensemble", delay=0.3
                )

        self.panel.compute(requests["draw"].result, got, "Drawing", replace=not follows)

    def _got_ensemble(self, summary: list[np.ndarray]) -> None:
        data = self.state.data
        free = self.free_cells()
        self.mean, self.spread = summary
        if len(free):
            self._magnified = _magnification(self.spread[free], self._full_spread)
            error = (self.mean - data.cells[self.index])[free]
            miss, width = (
                self.state.units().size(np.sqrt(np.mean(part**2)), 3) if len(part) else ""
                for part in (error[~np.isnan(error)], self.spread[free])
            )
            missed = f"the mean misses by {miss} and " * bool(miss)
            self._facts.write(
                f"Over the {counted(len(free), 'simulated location')}, {missed}the spread is {width}."
            )
        self.show()

    def other_variables(self, real_title: str, title: str) -> list[Map]:
        """The real field and the draw, for each variable after the first."""
        return list(self.panel.side_by_side(real_title, self.index, title, self.draw)[2:])

    def summary_maps(self, mask: Any = 0) -> tuple[Map, Map]:
        """The mean, and the spread plus `mask`, which is NaN where it is not to be shown."""
        of_draws = f"of {self.panel.n_draws} draws" + "…" * (self.mean is None)
        limits = (0, self._full_spread / self._magnified)
        spread = None if self.spread is None else self.spread + mask
        return Map(f"mean {of_draws}", self.mean), Map(f"spread {of_draws}", spread, "spread", limits=limits)
