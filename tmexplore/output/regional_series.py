"""The regional means of runs, as NetCDF or as a long table."""

import os

import xarray as xr

from tmexplore.atomic import written_atomically
from tmexplore.fields.remarks import NOTES
from tmexplore.locking import write_netcdf
from tmexplore.output import cf
from tmexplore.output.answers import write_tables
from tmexplore.output.netcdf import FileName
from tmexplore.output.provenance import Provenance


def write_regional_series(path: FileName, means: xr.DataArray | xr.Dataset, provenance: Provenance) -> None:
    """A table if the name ends in .csv."""
    dataset = means.to_dataset(name=means.name or "value") if isinstance(means, xr.DataArray) else means
    if os.fspath(path).lower().endswith(".csv"):
        write_tables(path, [dataset])
        return
    dataset = cf.without_spaces(dataset).copy()
    dataset = dataset.rename({name: cf.legal(name) for name in dataset.variables if cf.legal(name) != name})
    for variable in dataset.variables.values():
        variable.attrs = cf.storable({key: it for key, it in variable.attrs.items() if key != NOTES})
    dataset.attrs = provenance.attributes()
    with written_atomically(path) as temporary:
        write_netcdf(dataset, temporary)
