"""One cell's values over all samples, in front of the band that the draws give it."""

from typing import Any

import ipywidgets as W
import numpy as np

from tmexplore.app.panels.base import Panel
from tmexplore.app.session.scene import Overlay, Plot, Series
from tmexplore.app.widgets.controls import Text, classed, row, set_visible
from tmexplore.maps.colors import BLUE, GREY, MAGENTA, ORANGE

LEVELS = (0.05, 0.95)
# Values that the draws may hold together. A large grid gets fewer draws.
DRAWN_VALUES = 2_000_000


def _draw_count(model: Any) -> int:
    return int(np.clip(DRAWN_VALUES // model.n_locations, 40, 200))


def _band(model: Any) -> np.ndarray:
    """For every cell, so that the next click costs nothing. By Weibull's rule few draws give no narrower band."""
    cells = model.training.layout.grid.flatten(model.sample(_draw_count(model), seed=0))
    return np.quantile(cells, LEVELS, axis=0, method="weibull")


class CellValues(W.VBox):
    """Follows `state.cell`, which the panel must watch."""

    def __init__(self, panel: Panel) -> None:
        self._panel, self._state = panel, panel.state
        self._chart, self._place, self._facts = panel.chart(170), Text(style="title"), Text()
        self._hint = Text("Click a cell for its values over all fields.", "hint")
        close = panel.controls.button(
            "Close", "Put this chart away", lambda: setattr(self._state, "cell", None)
        )
        self._heading = row(self._place, classed(close, "narrow"))
        self._band: np.ndarray | None = None
        super().__init__([self._hint, self._heading, self._chart, self._facts])
        classed(self, "column")

    def forget(self) -> None:
        self._band = None
        self._clear()

    def _clear(self) -> None:
        set_visible(self._hint, True)
        set_visible(self._heading, False)
        self._chart.show(None)
        self._facts.write()

    def overlays(self) -> list[Overlay]:
        cell = self._state.cell
        return [] if cell is None else [Overlay("chosen cell", MAGENTA, [cell], 5)]

    def follow(self) -> None:
        state, model = self._state, self._state.model
        if state.cell is None:
            self._panel.cancel("band")
            self._clear()
            return
        set_visible(self._hint, False)
        set_visible(self._heading, True)
        self._plot()
        if model is not None and self._band is None and not state.worker.is_running((self._panel, "band")):
            self._panel.compute(lambda: _band(model), self._got_band, "Drawing for the band", "band")

    def _got_band(self, band: np.ndarray) -> None:
        self._band = band
        self._plot()

    def _plot(self) -> None:
        state, data = self._state, self._state.data
        values, numbers = data.all_cells[:, state.cell], np.arange(1, data.count + 1)
        self._place.write(f"At {data.places.describe(state.cell)}")
        if np.isnan(values).all():
            self._chart.show(None)
            self._facts.write("This cell has no values.")
            return
        first_held_out = data.count - state.n_test
        parts = [
            ("training", slice(state.n_train), BLUE),
            ("not used", slice(state.n_train, first_held_out), GREY),
            ("held out", slice(first_held_out, None), ORANGE),
        ]
        style = "dots" if data.recipe.split == "random" else "line+dots" if data.count <= 100 else "line"
        lines = [
            Series(name, numbers[part], values[part], style, color)
            for name, part, color in parts
            if len(values[part])
        ]
        facts = "After a fit, the band of the draws goes behind them." * (state.model is None)
        if np.isnan(data.cells[:, state.cell]).all():
            facts = f"It is missing in {np.isnan(values).sum():,} of {data.count:,} fields, so the model leaves it out."
        elif self._band is not None:
            low, high = self._band[:, state.cell]
            outline = [1, data.count, data.count, 1], [low, low, high, high]
            lines.insert(0, Series("90% of draws", *outline, "band", BLUE))
            tested = values[first_held_out:] if state.n_test else values[: state.n_train]
            facts = (
                f"The band holds {np.sum((low <= tested) & (tested <= high))} of the {len(tested)} "
                f"{'held-out' if state.n_test else 'training'} values. It should hold about nine in ten."
            )
        self._chart.show(
            Plot("field", f"value ({data.units})" if 0 < len(data.units) < 12 else "value", lines)
        )
        self._facts.write(facts)

    def code(self) -> list[str]:
        cell, model = self._state.cell, self._state.model
        if cell is None:
            return []
        lines = [f"values = fields.values.reshape(len(fields), -1)[:, {cell}]"]
        if model is not None:
            count = _draw_count(model)
            drawn = f"tm.sample({count}, seed=0).values.reshape({count}, -1)[:, {cell}]"
            lines.append(f"band = np.quantile({drawn}, {list(LEVELS)}, method='weibull')")
        return lines
