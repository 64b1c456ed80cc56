"""Bounds and meshes, in a form that can travel with fields.

A DataArray has no room for a dimension of corners, so they ride in the encoding of a coordinate. They
remember the positions of their cells, and so can be cut to whichever cells are left after any slicing.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.fields.coordinates.axes import AXIS, places_of

BOUNDS, MESH = "tmexplore_bounds", "tmexplore_mesh"  # keys in a coordinate's encoding

Variables = Mapping[Hashable, xr.Variable]


@dataclass(frozen=True, eq=False)
class Shapes:
    """`places` has a row for each cell, with its values of the coordinates `keys`."""

    name: str
    keys: Sequence[str]
    places: np.ndarray

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def find(
        self, variables: Variables, sizes: Mapping[Hashable, int]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The present places and the row of each; None if some cell is not one of these."""
        if not all(key in variables and set(variables[key].dims) <= set(sizes) for key in self.keys):
            return None
        places = places_of(variables, self.keys, sizes)
        if np.array_equal(places, self.places, equal_nan=True):
            return places, np.arange(len(places))
        wraps = np.array([variables[key].attrs.get(AXIS) == "longitude" for key in self.keys])
        rows = _numbered(self.places, wraps).get_indexer(_numbered(places, wraps))
        return None if (rows < 0).any() else (places, rows)


def _numbered(places: np.ndarray, wraps: np.ndarray) -> pd.MultiIndex:
    """Cells at one place are told apart by their order."""
    frame = pd.DataFrame(np.where(wraps, (places % 360).round(6) % 360, places))
    return pd.MultiIndex.from_frame(frame.assign(repeat=frame.groupby(list(frame), dropna=False).cumcount()))


@dataclass(frozen=True, eq=False)
class Bounds(Shapes):
    """One coordinate's value at each corner of each cell."""

    corners: np.ndarray
    corner_dim: str

    def cut_to(self, variables: Variables, coordinate: Hashable) -> Self | None:
        found = self.find(variables, variables[coordinate].sizes)
        if found is None:
            return None
        places, rows = found
        is_thinned = len(rows) < len(self.places) and not (np.diff(np.sort(rows)) == 1).any()
        if is_thinned and variables[coordinate].ndim:
            return None  # these may be means of odd blocks, which lie exactly on their middle cells
        corners = self.corners[rows]
        if coordinate in self.keys:  # a longitude may have moved by a full turn
            turns = (places - self.places[rows])[:, list(self.keys).index(str(coordinate)), None]
            corners = corners + np.nan_to_num(turns).astype(corners.dtype)
        return replace(self, places=places, corners=corners)


@dataclass(frozen=True, eq=False)
class Mesh(Shapes):
    """Faces as rows of node numbers from 0, padded with -1.

    The cells are the nodes if `nodes` is None. Otherwise they are the faces, and `nodes` has the positions
    of their corners.
    """

    faces: np.ndarray
    nodes: np.ndarray | None
    connectivity: str
    other_dim: str  # of the faces if the cells are nodes, and the other way round
    corner_dim: str

    def cut_to(self, variables: Variables, coordinate: Hashable) -> Self | None:
        sizes = variables[coordinate].sizes
        found = self.find(variables, sizes) if len(sizes) == 1 else None
        if found is None:
            return None
        places, rows = found
        if self.nodes is None:
            faces = _renumbered(self.faces, rows, len(self.places))
            faces = faces[((faces >= 0) == (self.faces >= 0)).all(axis=1)]
            return replace(self, places=places, faces=faces) if len(faces) else None
        faces = self.faces[rows]
        used = np.unique(faces[faces >= 0])
        return replace(
            self, places=places, faces=_renumbered(faces, used, len(self.nodes)), nodes=self.nodes[used]
        )


def _renumbered(faces: np.ndarray, kept: np.ndarray, count: int) -> np.ndarray:
    numbers = np.full(count + 1, -1, dtype=np.int32)  # the extra entry serves the padding
    numbers[kept] = np.arange(len(kept))
    return numbers[faces]
