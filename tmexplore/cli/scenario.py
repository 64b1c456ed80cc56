"""The SCENARIO of `tmexplore simulate`: a number of steps, a table, files of covariates, or fields."""

import os
import re
from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.cli.inputs import IN_TIME, chosen, given, is_example, read_fields, tell
from tmexplore.fields import notes, prepare, scenarios


def read_scenario(arguments: Namespace, model: Any) -> Any:
    name, *others = files = arguments.files
    if not others and re.fullmatch(r"-?\d+", name) and not os.path.exists(name):
        return int(name)
    labelling = model.internals.reader.labelling
    options = given(arguments, "sheet", "delimiter", "decimal", "encoding")
    is_opened_as_fields = (
        is_example(files) or given(arguments, "coords", "layout", "group", "stations") or arguments.warming
    )
    if is_opened_as_fields or scenarios.holds_fields(files, labelling.names, **options):
        return read_fields(arguments, model)
    names = [name for name in labelling.names if name not in dict(arguments.at or ())]
    training = labelling.labels if labelling.labels.sizes else None
    labels = scenarios.read_scenario(
        files, names, like=training, select=dict(arguments.select or ()), **options
    )
    tell(arguments, *notes(labels))
    if steps := given(arguments, *IN_TIME):
        labels = labels.isel(sample=_kept(labels, steps))
    return chosen(labels, arguments)


def _kept(labels: xr.Dataset, steps: dict[str, Any]) -> np.ndarray:
    """The rows that these steps would keep of fields."""
    rows = np.arange(labels.sizes["sample"])
    fields = xr.DataArray(np.c_[rows, rows + 0.5], labels.coords, ("sample", "x")).assign_coords(x=[0.0, 1.0])
    return prepare(fields, **steps).values[:, 0].astype(int)
