"""Choose among the samples."""

from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.fields.coordinates.labels import readable, select_labels
from tmexplore.fields.coordinates.runs import Labelled, elapsed, time_name


def in_period(fields: Labelled, period: Any, argument: str) -> np.ndarray:
    """The positions of the samples from the first to the last of `period`, both included."""
    ends = (period.start, period.stop) if isinstance(period, slice) else period
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(
            f"{argument} must be a first and a last time, as in (1961, 1990) or ('2001-06', None), not {period!r}."
        )
    name = time_name(fields)
    if name is None:
        raise InputError(f"{argument} needs samples along time, and these are not. Pick them with select=.")
    times = fields.coords.variables[name].to_base_variable()
    numbered = xr.DataArray(np.arange(times.size), {"time": times}, "sample")
    try:
        return select_labels(numbered, {"time": slice(*ends)}).values
    except InputError:
        order = elapsed(fields)
        first, last = readable(times[[np.nanargmin(order), np.nanargmax(order)]])
        raise InputError(
            f"{argument}={tuple(ends)!r} holds none of the samples, which run from {first} to {last}. "
            "Give the first and the last time in that form."
        ) from None
