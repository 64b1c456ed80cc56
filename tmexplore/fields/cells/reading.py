"""Find a variable's mesh and bounds in a file, and hang them on its coordinates.

A mesh is found by the UGRID conventions, or by the names that some models use.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tmexplore.fields.cells.shapes import BOUNDS, MESH, Bounds, Mesh
from tmexplore.fields.coordinates.axes import Axes, places_of
from tmexplore.fields.coordinates.projections import unproject
from tmexplore.fields.coordinates.roles import POSITION_ROLES, evidence, is_in_radians, text_attr

# The connectivity, its nodes, and the variable that counts the corners in use.
_MPAS = (
    ("verticesOnCell", ("lonVertex", "latVertex"), "nEdgesOnCell"),
    ("cellsOnVertex", ("lonCell", "latCell"), None),
)


@dataclass(frozen=True)
class Topology:
    """A mesh as the file has it. `location` is where the values are: "node", "face" or "edge"."""

    name: str
    location: str
    node_names: tuple[str, str]
    connectivity: xr.DataArray  # (face or edge, corner)
    start_index: int
    corner_counts: xr.DataArray | None = None

    def elements(self, n_nodes: int) -> np.ndarray:
        """Rows of node numbers from 0, padded with -1."""
        numbers = self.connectivity.values.astype(np.float64) - self.start_index
        is_used = (numbers >= 0) & (numbers < n_nodes)
        if self.corner_counts is not None:
            is_used &= np.arange(numbers.shape[1]) < self.corner_counts.values[:, None]
        elements = np.where(is_used, numbers, -1).astype(np.int32)
        return np.take_along_axis(elements, np.argsort(~is_used, axis=1, kind="stable"), axis=1)


def find_topology(dataset: xr.Dataset, array: xr.DataArray) -> Topology | None:
    meshes = [str(name) for name, v in dataset.variables.items() if v.attrs.get("cf_role") == "mesh_topology"]
    named = text_attr(array.attrs, "mesh")
    for mesh in [named] if named in meshes else meshes:
        if topology := _ugrid(dataset, mesh, array):
            return topology
    for name, nodes, counts in _MPAS:
        if {name, *nodes} <= set(dataset.variables) and dataset[name].dims[0] in array.dims:
            return Topology("mesh", "face", nodes, dataset[name], 1, dataset.get(counts))
    return None


def _ugrid(dataset: xr.Dataset, mesh: str, array: xr.DataArray) -> Topology | None:
    attrs = dataset[mesh].attrs
    names = [name for name in text_attr(attrs, "node_coordinates").split() if name in dataset.variables]
    if len(names) < 2:
        return None
    x, y = names[:2]
    if any(evidence(x, dataset[x].attrs, role) for role in ("latitude", "Y")):
        x, y = y, x
    for kind in ("face", "edge"):
        connectivity = dataset.get(text_attr(attrs, f"{kind}_node_connectivity"))
        if connectivity is None or connectivity.ndim != 2:
            continue
        if (dim := text_attr(attrs, f"{kind}_dimension")) in connectivity.dims:
            connectivity = connectivity.transpose(dim, ...)
        start = int(connectivity.attrs.get("start_index", 0))
        if connectivity.dims[0] in array.dims:
            return Topology(mesh, kind, (x, y), connectivity, start)
        if set(dataset[x].dims) <= set(array.dims):
            return Topology(mesh, "node", (x, y), connectivity, start)
    return None


def with_shapes(dataset: xr.Dataset, array: xr.DataArray, axes: Axes) -> xr.DataArray:
    """`array`, which has been located on `axes`, with the shapes that `dataset` gives its cells."""
    array = array.copy(deep=False)
    variables = array.coords.variables
    found = {
        name: corners
        for name, variable in variables.items()
        if (corners := _corners(dataset, name, variable)) is not None
    }
    found |= _corners_of_computed_axes(found, array, axes)
    for name, corners in found.items():
        variable = variables[name]
        is_per_cell = bool(axes.names) and set(variable.dims) == set(axes.dims(array))
        keys = axes.names if is_per_cell else (str(name),)
        values = corners.values.reshape(variable.size, -1)
        places = places_of(variables, keys, variable.sizes)
        bounds = Bounds(str(corners.name), keys, places, values, str(corners.dims[-1]))
        variable.encoding = variable.encoding | {BOUNDS: bounds}
    if (mesh := _mesh(dataset, array, axes)) is not None:
        variables[axes.names[0]].encoding = variables[axes.names[0]].encoding | {MESH: mesh}
    return array


def _corners(dataset: xr.Dataset, name: Hashable, variable: xr.Variable) -> xr.DataArray | None:
    pointer = str(variable.attrs.get("bounds", variable.encoding.get("bounds", ""))).strip()
    if pointer not in dataset.variables or not {variable.dtype.kind, dataset[pointer].dtype.kind} <= set(
        "iuf"
    ):
        return None
    corners = dataset.variables[pointer]
    extra = [dim for dim in corners.dims if dim not in variable.dims]
    if not extra or not set(variable.dims) <= set(corners.dims) or not corners.size:
        return None
    # Joining files along time gives the bounds a time dimension, in front.
    corners = corners.isel(dict.fromkeys(extra[:-1], 0)).transpose(*variable.dims, extra[-1])
    return xr.DataArray(corners.values, dims=corners.dims, name=pointer, attrs=variable.attrs)


def _corners_of_computed_axes(
    found: dict[Hashable, xr.DataArray], array: xr.DataArray, axes: Axes
) -> dict[Hashable, xr.DataArray]:
    """Degrees that come from radians or from a projection get their corners the same way."""
    if not axes.geographic or set(axes.names) & set(found):
        return {}
    dims = array[axes.names[0]].dims
    for roles in POSITION_ROLES:
        names = [name for role in roles for name, c in found.items() if evidence(name, c.attrs, role)]
        if len(names) == 2 and all(
            found[name].dims[:-1] == dims == array[axes.names[1]].dims for name in names
        ):
            pair = _like_axes(names, [found[name].variable for name in names], array, axes)
            return {
                axis: xr.DataArray(corners.values, dims=corners.dims, name=f"{axis}_bounds")
                for axis, corners in zip(axes.names, pair or (), strict=False)
            }
    return {}


def _like_axes(
    names: Sequence[Hashable], pair: Sequence[xr.Variable], array: xr.DataArray, axes: Axes
) -> Sequence[xr.Variable] | None:
    """Other points of the file in the units of the axes; None if that cannot be done."""
    is_latitude = evidence(names[1], pair[1].attrs, "latitude")
    if is_latitude and is_in_radians(names[1], pair[1]):
        return [xr.Variable(part.dims, np.degrees(part.values)) for part in pair] if axes.geographic else pair
    if is_latitude or not axes.geographic:
        has_angles = evidence(axes.names[1], array[axes.names[1]].attrs, "latitude")
        return pair if bool(is_latitude) == bool(has_angles) else None
    mapping = array.coords.get(str(array.attrs.get("grid_mapping")))
    try:
        return None if mapping is None else unproject(pair[0], pair[1], mapping.attrs) or pair
    except ValueError:
        return None


def _mesh(dataset: xr.Dataset, array: xr.DataArray, axes: Axes) -> Mesh | None:
    topology = find_topology(dataset, array) if len(axes.names) == 2 else None
    if topology is None or topology.location == "edge" or topology.connectivity.shape[1] < 3:
        return None
    pair = [dataset.variables[name].to_base_variable() for name in topology.node_names]
    (face_dim, corner_dim), node_dim = topology.connectivity.dims, pair[0].dims[0]
    own_dim, other_dim = (node_dim, face_dim) if topology.location == "node" else (face_dim, node_dim)
    if axes.dims(array) != (own_dim,):
        return None
    nodes = None
    if topology.location == "face":
        converted = _like_axes(topology.node_names, pair, array, axes)
        if converted is None:
            return None
        nodes = np.column_stack([part.values for part in converted]).astype(np.float64)
    return Mesh(
        topology.name,
        axes.names,
        places_of(array.coords.variables, axes.names, {own_dim: array.sizes[own_dim]}),
        topology.elements(pair[0].size),
        nodes,
        str(topology.connectivity.name),
        str(other_dim),
        str(corner_dim),
    )
