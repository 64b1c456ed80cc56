"""Colour scales: all of them readable with the common kinds of colour blindness."""

from functools import cache

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.ticker import MaxNLocator

COLORMAPS = ("RdBu_r", "BrBG", "PuOr_r", "viridis", "cividis", "magma", "YlGnBu", "gray")
# Okabe and Ito's palette, for lines and points.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY = LINE_COLORS = (
    "#1f83c4",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#b8ad2a",
    "#8a8a8a",
)
# For dots on a map: in none of the colour maps.
MAGENTA = "#e01bc0"
LEVELS = 255
"""Level 0 is transparent."""


@cache
def palette(name: str) -> bytes:
    """RGBA for every level, from a colour map's name or from a single "#rrggbb"."""
    scale = colors.ListedColormap([name]) if name.startswith("#") else colormaps[name]
    return bytes(4) + scale(np.linspace(0, 1, LEVELS), bytes=True).tobytes()


def levels(values: np.ndarray, low: float, high: float) -> np.ndarray:
    scaled = ((values - low) * ((LEVELS - 1) / (high - low)) + 1.5).clip(1, LEVELS)
    return np.nan_to_num(scaled, nan=0).astype(np.uint8)


def robust_limits(values: np.ndarray) -> tuple[float, float]:
    """All but the extreme 1% at each end, and centred on zero if the values are anomalies."""
    sample = values.ravel()[:: values.size // 200_000 | 1]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return 0.0, 1.0
    low, high = np.quantile(sample, [0.01, 0.99]).tolist()
    if low == high:
        low, high = float(sample.min()), float(sample.max())
    if min(-low, high) > 0.3 * max(-low, high):
        return -max(-low, high), max(-low, high)
    return (low, high) if low < high else (low, low + (abs(low) or 1))


def ticks(low: float, high: float, most: int = 5) -> np.ndarray:
    found = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    slack = 1e-9 * (high - low)
    return np.where(np.abs(found) < slack, 0, found)[(found >= low - slack) & (found <= high + slack)]


def tick_labels(values: np.ndarray) -> list[str]:
    return [f"{value:.7g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−") for value in values]
