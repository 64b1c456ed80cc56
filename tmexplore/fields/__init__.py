"""Files to labelled fields to a matrix, and back."""

from tmexplore.fields.export import safe_csv, to_netcdf
from tmexplore.fields.grid import Grid
from tmexplore.fields.layout import CellStatus, Layout
from tmexplore.fields.opening.arrays import from_arrays
from tmexplore.fields.opening.catalogue import Catalogue, describe
from tmexplore.fields.opening.pipeline import as_fields, as_joint_fields, open_fields
from tmexplore.fields.opening.suspicious_values import usable_samples
from tmexplore.fields.preparation.choosing import split
from tmexplore.fields.preparation.forcing import forced_signal
from tmexplore.fields.preparation.regional_means import regional_mean
from tmexplore.fields.preparation.steps import prepare
from tmexplore.fields.readers import Reader, readable_suffixes
from tmexplore.fields.remarks import notes
from tmexplore.fields.scenarios import read_scenario
from tmexplore.fields.time.clocks import is_time_ordered
from tmexplore.fields.time.patterns import serial_correlation

__all__ = [
    "Catalogue",
    "CellStatus",
    "Grid",
    "Layout",
    "Reader",
    "as_fields",
    "as_joint_fields",
    "describe",
    "forced_signal",
    "from_arrays",
    "is_time_ordered",
    "notes",
    "open_fields",
    "prepare",
    "read_scenario",
    "readable_suffixes",
    "regional_mean",
    "safe_csv",
    "serial_correlation",
    "split",
    "to_netcdf",
    "usable_samples",
]
