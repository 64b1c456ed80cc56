"""The covariate that stands for a trend. Runs get it when they are loaded, so that one click can use it."""

import numpy as np
import xarray as xr

from tmexplore.app.session.climate import EARLY
from tmexplore.fields.preparation.forcing import FEWEST_TIMES, forced_signal
from tmexplore.fields.time.calendars import are_dates
from tmexplore.fields.time.patterns import YEAR
from tmexplore.fields.time.runs import Labelled, elapsed, time_step, times_of

WARMING = "warming"


def warming_of(fields: Labelled) -> xr.DataArray | None:
    """The forced signal, from 0 in the first fifth of the record. None if they have their own, or can have none."""
    times = times_of(fields)
    clock = elapsed(fields)
    if WARMING in fields.coords or (isinstance(fields, xr.Dataset) and WARMING in fields):
        return None
    if times is None or np.isnan(clock).any() or len(np.unique(clock)) < FEWEST_TIMES:
        return None
    # In a shorter record a trend cannot be told from the seasons.
    if time_step(fields) is None or (are_dates(times) and np.ptp(clock) < 1.4 * YEAR):
        return None
    signal = forced_signal(fields)
    baseline = float(signal.values[clock <= np.quantile(clock, EARLY)].mean())
    signal = signal.copy(data=signal.values - baseline).assign_attrs(baseline=baseline)
    return signal if np.isfinite(signal.values).all() else None
