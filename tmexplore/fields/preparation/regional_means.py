"""`regional_mean`: area-weighted means over one region or several."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from tmexplore.errors import InputError, advised
from tmexplore.fields.coordinates.axes import Axes
from tmexplore.fields.coordinates.locating import locate
from tmexplore.fields.coordinates.roles import dims_with_role, only
from tmexplore.fields.grid import Grid
from tmexplore.fields.opening.pipeline import open_fields
from tmexplore.fields.opening.variables import candidate_variables
from tmexplore.fields.preparation.forcing import mean_despite_gaps, usual_values
from tmexplore.fields.preparation.region_weights import EmptyRegionError, named_regions, region_weights
from tmexplore.fields.remarks import Remarks, listing, notes


@dataclass(frozen=True, eq=False)
class RegionalMeans:
    grid: Grid
    weights: sparse.csr_array
    """(region, cell). Each row sums to one."""
    names: list[Any] | None
    """None for a single region, which adds no dimension."""

    @classmethod
    def of(cls, region: Any, grid: Grid, cells: np.ndarray, remarks: Remarks) -> "RegionalMeans":
        """Over the `cells` that have values."""

        def row(one: Any) -> sparse.csr_array:
            weights = np.zeros((1, grid.size))
            weights[0, cells] = region_weights(one, grid, cells)
            return sparse.csr_array(weights)

        regions = named_regions(region)
        if regions is None:
            return cls(grid, row(region), None)
        rows = {}
        for name, one in regions.items():
            try:
                rows[name] = row(one)
            except InputError as error:
                # A published set of regions covers more than most fields do.
                is_published = not isinstance(region, Mapping) or name not in region
                if not (is_published and isinstance(error, EmptyRegionError)):
                    raise InputError(advised(f"Region {name!r} cannot be used.", error)) from None
        if not rows:
            raise InputError("None of the regions holds a cell that has values. Choose others.")
        if empty := [name for name in regions if name not in rows]:
            remarks.warn(f"These regions hold no cell that has values, and are left out: {listing(empty)}.")
        return cls(grid, sparse.vstack(list(rows.values()), format="csr"), list(rows))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (..., cell) to (..., region)."""
        means = self.weights @ values.reshape(-1, self.grid.size).T
        return np.asarray(means.T.reshape(*values.shape[:-1], -1))

    def labelled(self, means: np.ndarray, dims: tuple[Hashable, ...]) -> xr.DataArray:
        attrs = only(self.grid.attrs, "long_name", "units")
        if self.names is None:
            return xr.DataArray(means[..., 0], dims=dims, name=self.grid.name, attrs=attrs)
        if "region" in dims:
            raise InputError("The result would have two dimensions named 'region'. Rename the other one.")
        return xr.DataArray(means, {"region": self.names}, (*dims, "region"), self.grid.name, attrs)


def regional_mean(fields: Any, region: Any) -> Any:
    """The area-weighted mean of fields over a region, as `TransportMap.simulate` gives it for runs.

    A cell belongs to the region that holds its centre. A gap counts as its cell's usual value, shifted like the
    region's cells that were seen.

    Parameters
    ----------
    fields
        Real or simulated fields with any dimensions beside space, or anything that `open_fields` takes.
    region
        A box (west, east, south, north), a shape, a mask, or a file of one. Several regions are a dict of
        those, a GeoJSON file with several features, or a `Regions` of regionmask.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Without the dimensions of space. Several regions add a last one, `region`.

    Examples
    --------
    >>> tmx.regional_mean(fields, {"west": (-130, -100, 30, 60), "east": (-100, -60, 30, 60)}).dims
    ('sample', 'region')
    """
    if isinstance(fields, xr.Dataset):
        return xr.Dataset({name: regional_mean(fields[name], region) for name in candidate_variables(fields)})
    if not isinstance(fields, xr.DataArray):
        fields = open_fields(fields)
    space = _space_of(fields)
    lead = tuple(dim for dim in fields.dims if dim not in space)
    grid = Grid.of(fields.isel(dict.fromkeys(lead, 0), drop=True))
    values = np.asarray(fields.transpose(*lead, *grid.dims).values, float).reshape(-1, grid.size)
    counts = np.isfinite(values).sum(axis=0)
    remarks = Remarks(notes(fields))
    mean = RegionalMeans.of(region, grid, np.flatnonzero(counts), remarks)
    if mean(counts < len(values)).any():
        remarks.note(
            "In the regional mean a gap counts as its cell's usual value, shifted like the cells seen."
        )
        means = mean_despite_gaps(values, usual_values(values), mean.weights.T)
    else:
        means = mean(values)
    result = mean.labelled(means.reshape(*(fields.sizes[dim] for dim in lead), -1), lead)
    remarks.attach(result)
    kept = {name: it for name, it in fields.coords.variables.items() if set(it.dims) <= set(lead)}
    return result.assign_coords({name: it for name, it in kept.items() if name not in result.coords})


def _space_of(fields: xr.DataArray) -> tuple[Hashable, ...]:
    located, axes = fields, Axes.recorded_on(fields)
    if not axes:
        located, axes = locate(fields.to_dataset(name="value"), "value", None, None, Remarks(quiet=True))
    space = axes.dims(located) or tuple(dims_with_role(fields, None))
    if not space:
        raise InputError(f"These fields have no dimension of space, only {listing(fields.dims)}. Pass maps.")
    return space
