"""A dragged region, and the mean over it."""

from contextlib import suppress
from typing import Any

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore.app.session.loading import Data, Variable
from tmexplore.app.session.scene import Overlay
from tmexplore.app.widgets.controls import Controls, set_visible
from tmexplore.errors import InputError
from tmexplore.fields.preparation.forcing import cell_areas
from tmexplore.fields.preparation.region import inside_box
from tmexplore.maps.colors import MAGENTA
from tmexplore.maps.lines import rectangle
from tmexplore.maps.places import unwrapped


def region_around(data: Data, cells: np.ndarray) -> list[float]:
    """West, east, south and north, as `prepare` takes them."""
    if np.isnan(data.mean[cells]).all():
        raise InputError("No cell there has values. Choose another place.")
    x, y = data.places.points[cells].T
    x = unwrapped(x) if data.places.geographic else x
    return [
        round(float(edge), 4) for edge in (x.min() - 1e-3, x.max() + 1e-3, y.min() - 1e-3, y.max() + 1e-3)
    ]


class Region(T.Any):
    """A trait of a panel or a mode: (west, east, south, north), or None for the whole domain."""

    def validate(self, owner: Any, region: Any) -> list[float]:
        with suppress(TypeError, ValueError):
            west, east, south, north = edges = list(map(float, region))
            if (
                np.isfinite(edges).all()
                and west != east
                and south < north
                and len(_cells_in(owner.state.data, edges))
            ):
                return edges
        raise InputError(
            "A region is (west, east, south, north) around some cells that have values, or None for the whole domain."
        )


def whole_domain_button(controls: Controls, owner: T.HasTraits, name: str) -> W.Widget:
    """Shown while the `Region` of this name is set."""
    button = controls.button(
        "Whole domain", "Take the mean over everything again", lambda: owner.set_trait(name, None)
    )
    owner.observe(lambda change: set_visible(button, change.new), name)
    set_visible(button, getattr(owner, name))
    return button


def _cells_in(variable: Variable, region: list[float]) -> np.ndarray:
    return np.flatnonzero((weights_in(variable, region) > 0) & ~np.isnan(variable.mean))


def dot_on(cell: int | None) -> list[Overlay]:
    return [] if cell is None else [Overlay("chosen cell", MAGENTA, [cell], 5)]


def frame_of(variable: Variable, region: list[float] | None) -> list[Overlay]:
    """A single cell gets a dot, since its frame would not show."""
    if region is None:
        return []
    if len(cells := _cells_in(variable, region)) == 1:
        return dot_on(cells[0])
    west, east, south, north = region
    return [Overlay("region", MAGENTA, path=rectangle((west, east, south, north)))]


def quantity_of(variable: Variable, region: list[float] | None) -> str:
    """For an axis."""
    return (
        "mean"
        if region is None
        else "cell's value"
        if len(_cells_in(variable, region)) == 1
        else "region's mean"
    )


def place_of(variable: Variable, region: list[float] | None) -> str:
    """For a sentence or a file."""
    if region is None:
        return "the mean of all cells"
    places = variable.places
    west, east, south, north = region
    if len(cells := _cells_in(variable, region)) == 1:
        return f"the value at {places.describe(cells[0])}"
    return f"the mean from {places.position(west, south)} to {places.position(east, north)}"


def weights_in(variable: Variable, region: list[float] | None) -> np.ndarray:
    """Each cell's area, or 0 outside the region."""
    weights = cell_areas(variable.layout.grid)
    if region is None:
        return weights
    return weights * inside_box(
        variable.places.points, np.reshape(region, (2, 2)), variable.places.geographic
    )
