"""What each measure looks like, as plain curves that matplotlib and the explorer both draw."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from tmexplore.answers.checking.uncertainty import Contrast, Floor

BINS = 24
Role = Literal["draws", "data", "limits", "ideal", "cells", "left out", "spread"]
# From Okabe and Ito's palette, as on the screen.
COLORS: dict[Role, str] = {
    "draws": "#1f83c4",
    "cells": "#1f83c4",
    "left out": "#1f83c4",
    "data": "#e69f00",
    "limits": "#e69f00",
    "ideal": "#8a8a8a",
    "spread": "#8a8a8a",
}


class Curve(NamedTuple):
    role: Role
    x: np.ndarray
    y: np.ndarray
    style: Literal["line", "line+dots", "dashed", "dots", "bars", "band"] = "line+dots"
    """ "bars" is the outline of a histogram, and "band" that of an area."""


@dataclass(frozen=True, eq=False)
class Picture:
    x_label: str
    y_label: str
    curves: tuple[Curve, ...]
    log_x: bool = False
    log_y: bool = False
    is_of_values: bool = False
    """Whether x is the variable itself, whose units the label lacks."""


def name_of(curve: Curve, is_held_out: bool) -> str:
    """For a legend."""
    data = "held-out fields" if is_held_out else "training fields"
    names = {
        "data": data,
        "limits": "passes",
        "spread": "their standard deviation",
        "left out": "left-out training fields",
        "cells": f"draws against {data}",
    }
    return names.get(curve.role, curve.role)


def histograms(label: str, draws: np.ndarray, data: np.ndarray, role: Role = "draws") -> Picture:
    both = np.nan_to_num(np.r_[draws.ravel(), data.ravel()], posinf=0, neginf=0)
    margin = 0.0 if np.ptp(both) > 1e-6 * np.abs(both).max() else 0.05 * np.abs(both).max() or 0.05
    count = int(np.clip(2.5 * np.sqrt(data.size), 8, BINS))
    edges = np.linspace(both.min() - margin, both.max() + margin, count + 1)

    def bars(role: Role, values: np.ndarray) -> Curve:
        density = np.histogram(values, edges)[0] / values.size / np.diff(edges)
        return Curve(role, np.r_[edges[0], edges], np.r_[0, density, 0], "bars")

    return Picture(label, "density", (bars(role, draws), bars("data", data)))


def curves(
    x_label: str, y_label: str, x: np.ndarray, draws: np.ndarray, data: np.ndarray, log_x: bool = False
) -> Picture:
    return Picture(x_label, y_label, (Curve("draws", x, draws), Curve("data", x, data)), log_x)


def band(role: Role, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> Curve:
    return Curve(role, np.r_[x, x[::-1]], np.r_[low, high[::-1]], "band")


def curves_with_limits(
    x_label: str,
    y_label: str,
    x: np.ndarray,
    contrast: Contrast,
    floor: Floor,
    row: tuple[int, ...] = (),
    among: np.ndarray | None = None,
) -> Picture:
    """One `row` of a statistic, with the band around the data in which the draws pass."""
    tolerance = contrast.tolerance(floor, None if among is None else int(among.sum()))
    order = np.argsort(x)
    x = np.asarray(x, dtype=float)[order]
    sides = contrast.draws, contrast.data, contrast.data - tolerance, contrast.data + tolerance
    draws, data, low, high = (contrast.natural(it[row][order]) for it in sides)
    is_wide = bool(x[0] > 0 and x[-1] > 8 * x[0])
    lines = Curve("draws", x, draws), Curve("data", x, data)
    return Picture(x_label, y_label, (band("limits", x, low, high), *lines), is_wide, contrast.is_ratio)


def scatter(label: str, draws: np.ndarray, data: np.ndarray) -> Picture:
    """A dot for each cell, which lies on the diagonal where draws and data agree."""
    ends = np.array([min(draws.min(), data.min()), max(draws.max(), data.max())])
    both = Curve("cells", data, draws, "dots"), Curve("ideal", ends, ends, "dashed")
    return Picture(f"{label}: data", f"{label}: draws", both)
