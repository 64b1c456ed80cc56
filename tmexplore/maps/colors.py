"""Colour scales: all of them readable with the common kinds of colour blindness."""

from functools import cache

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.ticker import MaxNLocator

from tmexplore.fields.preparation.forcing import usual_values

COLORMAPS = ("RdBu_r", "BrBG", "PuOr_r", "viridis", "cividis", "magma", "YlGnBu", "YlOrRd", "rain", "gray")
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
"""Level 0 is transparent. On a logarithmic scale level 1 is for negative values, and level 2 for zero."""
NEGATIVE, ZERO = MAGENTA, "#efe0c2"
# Model output holds traces such as 1e-30, which would take up most of a logarithmic scale.
MOST_DECADES = 4


def _colormap(name: str) -> colors.Colormap:
    if name == "rain":
        # White when dry, and a step to the first colour, so that the edge of the rain shows.
        wet = colormaps["YlGnBu"](np.linspace(0.12, 1, LEVELS - 1))
        return colors.ListedColormap(np.r_[[[1, 1, 1, 1]], wet])
    return colors.ListedColormap([name]) if name.startswith("#") else colormaps[name]


@cache
def palette(name: str, log: bool = False) -> bytes:
    """RGBA for every level, from a colour map's name or from a single "#rrggbb"."""
    scale = _colormap(name)
    own = bytes.fromhex(f"{NEGATIVE[1:]}ff{ZERO[1:]}ff") if log else b""
    return bytes(4) + own + scale(np.linspace(0, 1, LEVELS - 2 * log), bytes=True).tobytes()


def levels(values: np.ndarray, low: float, high: float) -> np.ndarray:
    scaled = (values.clip(low, high) - low) * ((LEVELS - 1) / (high - low)) + 1.5
    return np.nan_to_num(scaled, nan=0).astype(np.uint8)


def log_levels(values: np.ndarray, low: float, high: float) -> np.ndarray:
    scaled = np.log(values.clip(low, high) / low) * ((LEVELS - 3) / np.log(high / low)) + 3.5
    return np.select([values > 0, values == 0, values < 0], [scaled, 2, 1], 0).astype(np.uint8)


def robust_limits(values: np.ndarray, clipped: float = 0.01) -> tuple[float, float]:
    """All but the share `clipped` at each end, and centred on zero if the values are anomalies."""
    sample = values.ravel()[:: values.size // 200_000 | 1]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return 0.0, 1.0
    low, high = np.quantile(sample, [clipped, 1 - clipped]).tolist()
    if low == high:
        low, high = float(sample.min()), float(sample.max())
    if min(-low, high) > 0.3 * max(-low, high):
        return -max(-low, high), max(-low, high)
    return (low, high) if low < high else (low, low + (abs(low) or 1))


def positive_limits(values: np.ndarray) -> tuple[float, float] | None:
    """For a logarithmic scale, if any value is above zero."""
    positive = values[(values > 0) & (values < np.inf)]
    if not positive.size:
        return None
    low, high = robust_limits(positive)
    return max(low, high / 10**MOST_DECADES), high


def steady_limits(
    fields: np.ndarray, mean: np.ndarray, by_area: np.ndarray | None = None
) -> dict[str, tuple[float, float]]:
    """Limits of each kind that suit all (n, cells) `fields`, and under "all" their whole range.

    The cells in `by_area` count again, or the few large cells that fill most of a picture could all overflow.
    """
    count = min(max(30, 200_000 // fields.shape[1]), len(fields))
    # At random, since every so many monthly fields could all be Januaries.
    some = fields[np.random.default_rng(0).choice(len(fields), count, replace=False)]
    if by_area is not None:
        some, mean = np.c_[some, some[:, by_area]], np.r_[mean, mean[by_area]]
    anomalies = some - mean
    size = max(map(abs, robust_limits(anomalies)))
    spread = np.sqrt(usual_values(anomalies**2) * len(fields) / max(len(fields) - 1, 1))
    limits = {
        "field": robust_limits(some),
        "anomaly": (-size, size),
        "spread": (0, robust_limits(spread)[1]),
        "all": (float(np.nanmin(fields)), float(np.nanmax(fields))),
    }
    return limits | ({"positive": positive} if (positive := positive_limits(some)) else {})


def ticks(low: float, high: float, most: int = 5) -> np.ndarray:
    found = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    slack = 1e-9 * (high - low)
    return np.where(np.abs(found) < slack, 0, found)[(found >= low - slack) & (found <= high + slack)]


def log_ticks(low: float, high: float) -> np.ndarray:
    powers = 10 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for marks in (np.outer(powers, [1, 2, 5]).ravel(), powers, powers[::2], powers[::5]):
        marks = marks[(marks >= low) & (marks <= high)]
        if len(marks) <= 6:
            break
    return marks if len(marks) > 1 else ticks(low, high, 3)


def tick_labels(values: np.ndarray) -> list[str]:
    return [f"{value:.7g}".replace("e-0", "e-").replace("e+0", "e").replace("-", "−") for value in values]


def rounded(value: float, digits: int) -> str:
    """To so many significant digits."""
    return tick_labels(np.array([float(f"{value:.{digits}g}")]))[0]


def number(value: float, span: float) -> str:
    """With the digits that matter among values that spread over `span`."""
    size = np.log10(max(abs(value), 1e-300)) - np.log10(max(span, 1e-300))
    digits = int(np.clip(3.5 + size, 2, 9)) if size < 9 else 3
    return rounded(value, digits)
