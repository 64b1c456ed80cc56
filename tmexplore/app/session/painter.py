"""From a scene to the numbers that the browser paints."""

import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tmexplore.app.session.scene import Map, Overlay, Scene
from tmexplore.app.session.state import State
from tmexplore.maps import colors, lines
from tmexplore.maps.projections import Extent, Projection

# More dots than this merge into a smear, and are slower than filling their cells.
MOST_DOTS = 4000
_COLORMAPS = {"spread": "magma"}


def _floats(points: np.ndarray, projection: Projection) -> bytes:
    """About the middle of the picture, so that single precision is enough."""
    left, right, bottom, top = projection.home
    return (points - [(left + right) / 2, (bottom + top) / 2]).astype("<f4").tobytes()


def backdrop(projection: Projection, extent: Extent, width: int) -> dict[str, Any]:
    """All that changes only with the view: which cell each pixel shows, and the lines over them."""
    table = projection.table(extent, width)
    grid, labels = lines.graticule(projection, extent)
    places = projection.places
    return {
        "home": projection.home,
        "extent": extent,
        "size": table.shape[::-1],
        "table": zlib.compress(table.astype("<i4").tobytes(), 1),
        "coastlines": _floats(lines.coastlines(projection, extent, width), projection),
        "grid": _floats(grid, projection),
        "outline": _floats(projection.outline, projection),
        "labels": [label._asdict() for label in labels],
        "axes": None if places.geographic else places.labels,
    }


def projection_of(state: State) -> Projection:
    return state.data.projection(state.projection)


class Scale(NamedTuple):
    label: str
    units: str
    limits: tuple[float, float]
    colormap: str


@dataclass(frozen=True, eq=False)
class Picture:
    """A scene with its values by cell and its colour scales settled."""

    state: State
    scene: Scene
    maps: list[Map]
    values: list[np.ndarray | None]
    scales: dict[str, Scale]

    @classmethod
    def of(cls, state: State, scene: Scene) -> "Picture":
        added = [place(state.data) for _, place in state.added] if scene.maps else []
        maps = [*scene.maps, *(own for own in added if own and state.layer(own.layer).visible)]
        values = [_by_cell(state, item) for item in maps]
        scales = {}
        for name in dict.fromkeys(item.layer for item in maps):
            members = [(item, cells) for item, cells in zip(maps, values, strict=True) if item.layer == name]
            scales[name] = _scale(state, members[0][0], [cells for _, cells in members if cells is not None])
        return cls(state, scene, maps, values, scales)

    @property
    def layers(self) -> list[str]:
        """From the top down."""
        overlays = [overlay.layer for item in self.maps for overlay in reversed(item.overlays)]
        backdrop = ["coastlines"] * self.state.data.places.geographic + ["grid lines"]
        return list(
            dict.fromkeys([*overlays, *backdrop, *self.scales, *(name for name, _ in self.state.added)])
        )

    def _opacity(self, name: str) -> float:
        return self.state.layer(name).opacity * self.state.layer(name).visible

    def _overlay(self, overlay: Overlay) -> dict[str, Any]:
        projection, cells = projection_of(self.state), np.asarray(overlay.cells, dtype=int)
        style = {"color": overlay.color, "opacity": self._opacity(overlay.layer)}
        if overlay.path is not None:
            return style | {"path": _floats(lines.projected(projection, overlay.path), projection)}
        if overlay.size is not None and len(cells) <= MOST_DOTS:
            return style | {"dots": _floats(projection.cells[cells], projection), "size": overlay.size}
        filled = np.zeros(self.state.data.layout.grid.size, dtype=np.uint8)
        filled[cells] = 1
        style["opacity"] = self._opacity(overlay.layer) * (1 if overlay.size is None else 0.55)
        return style | {"levels": filled.tobytes(), "palette": colors.palette(overlay.color)[:8]}

    def message(self) -> dict[str, Any]:
        maps = []
        for item, cells in zip(self.maps, self.values, strict=True):
            scale, parts = self.scales[item.layer], [self._overlay(overlay) for overlay in item.overlays]
            if cells is not None:
                levels = colors.levels(cells, *scale.limits).tobytes()
                raster = {"levels": levels, "palette": colors.palette(scale.colormap)}
                parts.insert(0, raster | {"opacity": self._opacity(item.layer)})
            visible = [part for part in parts if part["opacity"]]
            maps.append({"title": item.title, "parts": visible, "waiting": cells is None})
        return {
            "maps": maps,
            "bars": [_bar(scale) for name, scale in self.scales.items() if self.state.layer(name).visible],
            "coastlines": self._opacity("coastlines"),
            "grid": self._opacity("grid lines"),
            "paired": self.scene.paired and len(maps) % 2 == 0,
            "boxes": self.scene.boxes,
        }

    def describe(self, index: int, cell: int) -> str:
        """For the status line: where the cursor is, and what is there."""
        state, cells, scale = self.state, self.values[index], self.scales[self.maps[index].layer]
        parts = [state.data.places.describe(cell)]
        if cells is not None and np.isfinite(cells[cell]):
            low, high = scale.limits
            digits = int(np.clip(3 + np.log10(max(abs(cells[cell]), 1e-300) / (high - low)) + 0.7, 2, 9))
            parts.append(
                f"{cells[cell]:.{digits}g} {scale.units}".replace("-", "−", int(cells[cell] < 0)).strip()
            )
        elif cells is not None:
            parts.append("no value")
        if (rank := rank_at(state, cell)) is not None:
            parts.append(f"rank {rank:,}")
        return "   ".join(parts)


def rank_at(state: State, cell: int) -> int | None:
    """Counting from 1, if the cell is modelled and the ordering is known yet."""
    training = state.fitter.known_training
    column = -1 if training is None else training.layout.columns[cell]
    return None if training is None or column < 0 else int(training.ordering.ranks[column]) + 1


def _by_cell(state: State, item: Map) -> np.ndarray | None:
    if item.values is None:
        return None
    grid = state.data.layout.grid
    is_flat = not isinstance(item.values, xr.DataArray) and np.shape(item.values) == (grid.size,)
    if isinstance(item.values, xr.DataArray):
        cells = grid.flatten(item.values.assign_attrs(units=""))[0]
    else:
        cells = np.asarray(item.values, dtype=float) if is_flat else grid.flatten(item.values)[0]
    return cells - state.data.mean if state.anomalies and item.layer == "field" else cells


def _scale(state: State, first: Map, values: list[np.ndarray]) -> Scale:
    data, layer, label, limits = state.data, state.layer(first.layer), first.layer, first.limits
    if first.layer == "field":
        label = data.name + " less its mean" * state.anomalies
        limits = data.limits["anomaly" if state.anomalies else "field"]
    low, high = limits or colors.robust_limits(np.concatenate(values or [np.empty(0)]))
    automatic = first.colormap or _COLORMAPS.get(first.layer) or ("RdBu_r" if low == -high else "viridis")
    colormap = automatic if layer.colormap == "automatic" else layer.colormap
    return Scale(
        label, data.units if first.units is None else first.units, layer.limits or (low, high), colormap
    )


def _bar(scale: Scale) -> dict[str, Any]:
    low, high = scale.limits
    marks = colors.ticks(low, high)
    return {
        "label": f"{scale.label} ({scale.units})" if scale.units else scale.label,
        "palette": colors.palette(scale.colormap),
        "ticks": list(zip(((marks - low) / (high - low)).tolist(), colors.tick_labels(marks), strict=True)),
    }
