"""Find the mesh that a variable lives on: by the UGRID conventions, or by the names that MPAS uses."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tmexplore.fields.coordinates.roles import evidence, text_attr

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
