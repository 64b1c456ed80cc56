"""The mean from which anomalies are shown, and the covariate that stands for a trend."""

import calendar
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tmexplore.fields.preparation.forcing import FEWEST_TIMES, forced_signal, usual_values
from tmexplore.fields.time.calendars import are_dates
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.patterns import YEAR, patterns
from tmexplore.fields.time.runs import Labelled, elapsed, time_step, times_of
from tmexplore.maps.colors import steady_limits

# The share of the record that counts as its early years. The warming is measured from the same.
EARLY = 0.2


@dataclass(frozen=True, eq=False)
class Climate:
    """Each cell's mean, for each calendar month if the fields have seasons.

    Attributes
    ----------
    months
        Of each field, from 1. All are 0 without seasons.
    period
        The years that count, in words, if not all do.
    limits
        Colour limits that suit the anomalies of all fields, and `spread` the upper one for their spread.
    """

    means: dict[int, np.ndarray]
    months: np.ndarray
    period: str
    limits: tuple[float, float]
    spread: float

    @classmethod
    def of(
        cls, fields: xr.DataArray, cells: np.ndarray, by_area: np.ndarray | None, early: bool
    ) -> "Climate":
        times = times_of(fields)
        dates = date_parts(times) if times is not None and are_dates(times) else None
        months = np.zeros(len(cells), dtype=int)
        if dates is not None and patterns(fields).season:
            months = dates[:, 1].astype(int)
        counts = _early_fields(fields, months) if early else np.ones(len(cells), dtype=bool)
        means = {month: usual_values(cells[counts & (months == month)]) for month in set(months.tolist())}
        if counts.all():
            period = ""
        elif dates is None:
            period = "the early years"
        else:
            period = f"{dates[counts, 0].min():.0f}–{dates[counts, 0].max():.0f}"
        # Enough fields for colour limits, at random so that all months are among them.
        some = np.random.default_rng(0).permutation(len(cells))[:200]
        anomalies = cells[some] - np.array([means[month] for month in months[some].tolist()])
        limits = steady_limits(anomalies, np.zeros(cells.shape[1]), by_area)
        return cls(means, months, period, limits["anomaly"], limits["spread"][1])

    def at(self, index: int) -> np.ndarray:
        """For the field at this position."""
        return self.means[int(self.months[index])]

    def in_words(self, index: int) -> str:
        """Such as "the March mean of 1860–1907"."""
        month = calendar.month_name[int(self.months[index])]
        return " ".join(filter(None, ["the", month, "mean", self.period and f"of {self.period}"]))


def _early_fields(fields: xr.DataArray, months: np.ndarray) -> np.ndarray:
    """The first fifth of the record, and as much more as it takes to have every month."""
    clock = elapsed(fields)
    if np.isnan(clock).any():
        return np.ones(len(clock), dtype=bool)
    firsts = [clock[months == month].min() for month in np.unique(months)]
    return clock <= max(np.quantile(clock, EARLY), *firsts)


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
