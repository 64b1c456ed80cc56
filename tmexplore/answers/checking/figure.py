"""A report's pictures in matplotlib. It does without pyplot, which is not safe from threads."""

import io
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tmexplore.answers.checking.pictures import COLORS, Picture, name_of

if TYPE_CHECKING:
    from tmexplore.answers.checking.report import Measure

MOST_COLUMNS = 4
PANEL_INCHES = 3.6, 2.8
FAILED, LIMITED = "#b3261e", "#8a5a00"


class ReportFigure(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def _plain(text: str) -> str:
    """Between dollar signs, matplotlib would read a user's names as mathematics."""
    return text.replace("$", r"\$")


def _draw(axes: Axes, measure: "Measure", picture: Picture, units: str) -> None:
    for curve in picture.curves:
        style: dict[str, Any] = {"color": COLORS[curve.role], "label": name_of(curve, measure.is_held_out)}
        if curve.style == "band":
            axes.fill(curve.x, curve.y, alpha=0.2, linewidth=0, **style)
        elif curve.style == "bars":
            axes.fill_between(curve.x, curve.y, step="post", alpha=0.45, **style)
        else:
            line = {"line": "-", "line+dots": "o-", "dashed": "--", "dots": "o"}[curve.style]
            axes.plot(curve.x, curve.y, line, markersize=3, linewidth=1.4, **style)
    axes.locator_params(axis="x", nbins=5)
    for axis, scale, is_log in (
        (axes.xaxis, axes.set_xscale, picture.log_x),
        (axes.yaxis, axes.set_yscale, picture.log_y),
    ):
        if is_log:
            scale("log")
            low, high = axis.get_view_interval()
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
                if high > 5 * low
                else ticker.MaxNLocator(4)
            )
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(ticker.NullLocator())
    x_label = f"{picture.x_label} ({units})" if picture.is_of_values and units else picture.x_label
    axes.set_xlabel(_plain(x_label), fontsize=8)
    axes.set_ylabel(_plain(textwrap.fill(picture.y_label, 34)), fontsize=8)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(fontsize=7, frameon=False)
    outcome = (
        f"{measure.use}: {measure.value:.3g}, {'within' if measure.ok else 'should be'} {measure.limits}"
    )
    color = "black" if measure.ok else LIMITED if measure.is_minor else FAILED
    title = f"{textwrap.fill(measure.title + ' *' * measure.is_aimed_at, 48)}\n{outcome.replace('within at', 'at')}"
    axes.set_title(
        _plain(title), fontsize=8.5, color=color, loc="left", weight="normal" if measure.ok else "bold"
    )


def figure_of(panels: Sequence[tuple["Measure", Picture, str]], headline: str) -> Figure:
    """Each panel is a measure, its picture and its variable's units."""
    columns = max(min(len(panels), MOST_COLUMNS), 1)
    rows = -(-len(panels) // columns)
    figure = ReportFigure((PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows + 0.8), layout="constrained")
    figure.suptitle(textwrap.fill(headline, 46 * columns), fontsize=10)
    aimed = "  * Calibration aimed at this." * any(measure.is_aimed_at for measure, _, _ in panels)
    figure.supxlabel(f"sd: standard deviations.{aimed}", fontsize=8, x=0.01, ha="left")
    for number, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, columns, number), *panel)
    return figure
