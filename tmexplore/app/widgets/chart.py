"""A bqplot figure that shows a `Plot`. Its marks are made once and updated."""

import html
from itertools import cycle
from typing import Any

import bqplot as bq
import ipywidgets as W
import numpy as np

from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.widgets.controls import classed, set_visible
from tmexplore.maps.colors import LINE_COLORS, tick_labels, ticks


def _on_axis(values: Any, log: bool) -> np.ndarray:
    """Log axes are linear in the logarithm, so that one figure can show either kind."""
    values = np.atleast_1d(np.asarray(values, dtype=float))
    values = np.where(np.isfinite(values), values, np.nan)
    return np.log10(np.where(values > 0, values, np.nan)) if log else values


def _log_ticks(low: float, high: float) -> np.ndarray:
    powers = np.arange(np.floor(low), np.ceil(high) + 1)
    for marks in (np.log10(np.outer(10**powers, [1, 2, 5]).ravel()), powers, powers[::2], powers[::5]):
        marks = marks[(marks >= low) & (marks <= high)]
        if len(marks) <= 6:
            break
    return marks if len(marks) > 1 else np.log10(ticks(10**low, 10**high, 3))


class Chart(W.VBox):
    """Hidden until `show` gets a plot."""

    def __init__(self, height: int = 170, most_ticks: int = 5) -> None:
        self._most_ticks = most_ticks
        self._scales = {name: bq.LinearScale(min=0, max=1, allow_padding=False) for name in "xy"}
        style: dict[str, Any] = {"grid_lines": "solid", "tick_style": {"font-size": 10}}
        self._axes = {
            "x": bq.Axis(scale=self._scales["x"], label_offset="28px", **style),
            "y": bq.Axis(scale=self._scales["y"], orientation="vertical", label_offset="42px", **style),
        }
        self.figure = bq.Figure(
            axes=list(self._axes.values()),
            fig_margin={"top": 6, "bottom": 34, "left": 56, "right": 14},
            padding_y=0,
            display_toolbar=False,
            min_aspect_ratio=0.1,
            max_aspect_ratio=20,
            layout=W.Layout(width="100%", height=f"{height}px"),
        )
        self._legend = classed(W.HTML(), "legend")
        self._marks: list[bq.Lines] = []
        super().__init__([self._legend, self.figure])
        classed(self, "chart")
        self.show(None)

    def show(self, plot: Plot | None) -> None:
        self.plot = plot
        set_visible(self, plot is not None)
        if plot is None:
            return
        points = [(_on_axis(series.x, plot.log_x), _on_axis(series.y, plot.log_y)) for series in plot.series]
        self._set_axis("x", plot.x_label, [x for x, _ in points], plot.log_x, None)
        self._set_axis("y", plot.y_label, [y for _, y in points], plot.log_y, plot.y_limits)
        if len(self._marks) < len(points):
            self._marks += [bq.Lines(scales=self._scales) for _ in points[len(self._marks) :]]
            self.figure.marks = list(self._marks)
        unused = cycle([color for color in LINE_COLORS if color not in {series.color for series in plot.series}] or LINE_COLORS)
        colors = [series.color or next(unused) for series in plot.series]
        for mark, series, xy, color in zip(self._marks, plot.series, points, colors, strict=False):
            _update(mark, series, *xy, color)
        for mark in self._marks[len(points) :]:
            mark.visible = False
        named = [(series, color) for series, color in zip(plot.series, colors, strict=True) if series.name]
        self._legend.value = "".join(
            f'<span><i class="tmx-key-{html.escape(series.style)}" style="color: {html.escape(color)}"></i>'
            f"{html.escape(series.name)}</span>"
            for series, color in named
        )
        set_visible(self._legend, named)

    def _set_axis(self, name: str, label: str, values: list[np.ndarray], log: bool, limits: Any) -> None:
        known = np.concatenate([*values, np.empty(0)]) if limits is None else _on_axis(limits, log)
        known = known[~np.isnan(known)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        pad = (high - low) * (0.06 if name == "y" else 0.02) or max(abs(low) * 0.05, 0.5)
        low, high = low - pad, high + pad
        marks = _log_ticks(low, high) if log else ticks(low, high, self._most_ticks if name == "x" else 4)
        if not log and len(known) and (known == known.round()).all():
            marks = marks[marks == marks.round()]
        # The browser looks labels up by value, so the values must survive the trip exactly.
        marks, texts = np.array([float(f"{mark:.10g}") for mark in marks]), tick_labels(10**marks if log else marks)
        scale, axis = self._scales[name], self._axes[name]
        with scale.hold_sync(), axis.hold_sync():
            scale.min, scale.max = low, high
            axis.label, axis.tick_labels = label, None
            axis.tick_values = marks
            axis.tick_labels = dict(zip(marks.tolist(), texts, strict=True))


def _update(mark: Any, series: Series, x: np.ndarray, y: np.ndarray, color: str) -> None:
    style = "dots" if len(x) == 1 else series.style
    with mark.hold_sync():
        mark.x, mark.y, mark.colors, mark.visible = x, y, [color], bool(len(x))
        mark.stroke_width = 0 if style == "dots" else 1.2 if style in ("dashed", "bars") else 2
        mark.line_style = "dashed" if style == "dashed" else "solid"
        mark.marker = "circle" if "dots" in style else None
        mark.marker_size = 60 if len(x) == 1 else 20
        mark.interpolation = "step-after" if style in ("steps", "bars") else "linear"
        mark.fill, mark.fill_colors, mark.fill_opacities = "bottom" if style == "bars" else "none", [color], [0.3]


def histogram(name: str, values: Any, limits: tuple[float, float] | None = None, bins: int = 30) -> Series:
    density, edges = np.histogram(np.asarray(values).ravel(), bins, limits, density=True)
    return Series(name, np.r_[edges[0], edges], np.r_[0, density, 0], "bars")
