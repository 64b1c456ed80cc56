"""What a panel wants drawn, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from traitlets import Bool, Float, HasTraits, Tuple, Unicode, validate

from tmexplore.errors import InputError, check_choice
from tmexplore.maps.colors import COLORMAPS


class Layer(HasTraits):
    """How one kind of thing is drawn, on every map that has it."""

    visible = Bool(True)
    opacity = Float(1.0, min=0, max=1)
    colormap = Unicode("automatic")
    limits: Any = Tuple(Float(), Float(), default_value=None, allow_none=True)

    @validate("colormap")
    def _known(self, proposal: Any) -> str:
        return check_choice("colormap", proposal.value, ("automatic", *COLORMAPS))

    @validate("limits")
    def _ordered(self, proposal: Any) -> Any:
        if proposal.value is not None and not -np.inf < proposal.value[0] < proposal.value[1] < np.inf:
            raise InputError(
                f"The lower colour limit must be below the upper one; these are {proposal.value}."
            )
        return proposal.value


@dataclass(frozen=True, eq=False)
class Overlay:
    """Dots on some cells, or a path in the data's coordinates. Without a `size` the cells are filled."""

    layer: str
    color: str
    cells: Any = ()
    size: float | None = None
    path: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Map:
    """One picture on the canvas.

    Attributes:
        values: A field on the data's grid, or a value for each cell; None while it is being computed.
        layer: Maps of one layer share their colours and their colour bar. "field" is the data's own scale.
        units: By default the data's.
        limits: By default from the values.
    """

    title: str
    values: Any
    layer: str = "field"
    units: str | None = None
    limits: tuple[float, float] | None = None
    colormap: str | None = None
    overlays: Sequence[Overlay] = ()


@dataclass(frozen=True, eq=False)
class Scene:
    """With `paired`, maps 1 and 2, 3 and 4 and so on stay side by side. With `boxes`, dragging selects."""

    maps: Sequence[Map] = ()
    paired: bool = False
    boxes: bool = False


@dataclass(frozen=True, eq=False)
class Series:
    """`style` is "line", "dashed", "dots", "line+dots", "steps", "bars" or "band", which fills an outline.

    Unnamed ones stay out of the legend.
    """

    name: str
    x: Any
    y: Any
    style: str = "line"
    color: str | None = None


@dataclass(frozen=True, eq=False)
class Plot:
    x_label: str
    y_label: str
    series: Sequence[Series] = ()
    log_x: bool = False
    log_y: bool = False
    y_limits: tuple[float, float] | None = None
