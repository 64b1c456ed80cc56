"""The colour scale of each layer, its bar, and how far the values on screen go beyond it."""

from typing import Any, NamedTuple

import numpy as np

from tmexplore.app.session.scene import Map
from tmexplore.app.session.state import State
from tmexplore.maps import colors

_COLORMAPS = {"spread": "magma"}


class Scale(NamedTuple):
    label: str
    units: str
    limits: tuple[float, float]
    colormap: str
    log: bool = False

    def levels(self, values: np.ndarray) -> np.ndarray:
        return (colors.log_levels if self.log else colors.levels)(values, *self.limits)

    @property
    def palette(self) -> bytes:
        return colors.palette(self.colormap, self.log)

    def color(self, value: float) -> str:
        level = int(self.levels(np.array([value]))[0])
        return "#" + self.palette[4 * level : 4 * level + 3].hex()


def scale_of(state: State, first: Map, values: np.ndarray) -> Scale:
    """For the layer of `first`, whose maps hold `values` between them."""
    layer, label, limits = state.layer(first.layer), first.layer, first.limits
    data, is_variable = state.data.layer_names.get(label, state.data), label in state.data.layer_names
    if is_variable:
        label = data.name + " less its mean" * state.anomalies
        limits = data.limits["anomaly" if state.anomalies else "field"]
    positive = None
    if layer.log:
        steady = is_variable and not state.anomalies
        positive = data.limits.get("positive") if steady else colors.positive_limits(values)
        label += ", not logarithmic: none is above 0" * bool(positive is None and values.size)
    low, high = positive or limits or colors.robust_limits(values)
    automatic = first.colormap or _COLORMAPS.get(first.layer) or ("RdBu_r" if low == -high else "viridis")
    colormap = automatic if layer.colormap == "automatic" else layer.colormap
    units = data.units if first.units is None else first.units
    return Scale(label, units, layer.limits or (low, high), colormap, positive is not None)


def bar(scale: Scale, values: np.ndarray) -> dict[str, Any]:
    """An end that `values` overflow is pointed, and tells how far they go."""
    low, high = scale.limits
    marks = colors.log_ticks(low, high) if scale.log else colors.ticks(low, high)
    shares = np.log(marks / low) / np.log(high / low) if scale.log else (marks - low) / (high - low)
    ramped = values[values > 0] if scale.log else values
    least, most = np.fmin.reduce(ramped, initial=low), np.fmax.reduce(ramped, initial=high)
    # Less than one level of colour is no overflow.
    slack = 1 / colors.LEVELS * (np.array([low, high]) if scale.log else np.full(2, high - low))
    swatches = [(colors.NEGATIVE, "<0")] * bool((values < 0).any()) + [(colors.ZERO, "0")]
    return {
        "label": f"{scale.label} ({scale.units})" if scale.units else scale.label,
        "ramp": colors.palette(scale.colormap)[4:],
        "ticks": list(zip(shares.tolist(), colors.tick_labels(marks), strict=True)),
        "under": f"min {colors.number(least, high - low)}" if least < low - slack[0] else None,
        "over": f"max {colors.number(most, high - low)}" if most > high + slack[1] else None,
        "swatches": swatches if scale.log else [],
    }


def beyond_the_data(state: State, values: np.ndarray) -> str:
    """For the status line, if any of `values` is outside the range of all the data."""
    low, high = state.data.limits["all"]
    slack = 1e-6 * (high - low)
    under, over = values[values < low - slack], values[values > high + slack]
    if not (count := under.size + over.size):
        return ""
    ends = [("down", under.min(), low)] if under.size else []
    ends += [("up", over.max(), high)] if over.size else []
    # Enough digits to tell each extreme from the limit that it passes.
    span = min(high - low, *(30 * abs(end - limit) for _, end, limit in ends))
    reach = " and ".join(f"{way} to {colors.number(end, span)}" for way, end, _ in ends)
    known = f"{colors.number(low, span)} to {colors.number(high, span)} {state.data.units}".strip()
    return f"{count:,} {'value lies' if count == 1 else 'values lie'} beyond the data ({known}): {reach}."
