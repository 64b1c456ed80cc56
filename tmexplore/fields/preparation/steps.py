"""`prepare`: the usual steps between a file and a fit."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, check_integer
from tmexplore.fields.opening.joint import map_variables
from tmexplore.fields.opening.pipeline import as_joint_fields
from tmexplore.fields.opening.suspicious_values import drop_empty_samples, report_correlation
from tmexplore.fields.preparation.anomalies import anomalies
from tmexplore.fields.preparation.choosing import Fields, Period, every_nth, in_period, split_order
from tmexplore.fields.preparation.coarsening import coarsened
from tmexplore.fields.preparation.region import crop
from tmexplore.fields.remarks import PICK_SAMPLES, Remarks, listing, notes
from tmexplore.fields.time.clocks import Labelled, calendar_months, is_time_ordered


def prepare(
    fields: Fields,
    *,
    region: Sequence[float] | None = None,
    coarsen: int | None = None,
    period: Period | None = None,
    months: Iterable[int] | int | None = None,
    detrend: bool = False,
    deseasonalize: bool = False,
    every: int | None = None,
    split: str | None = None,
    seed: int = 0,
) -> Fields:
    """Narrow, coarsen and detrend fields. The steps run in the order of the arguments.

    Parameters
    ----------
    fields
        From `open_fields` or `from_arrays`. They are not changed.
    region
        (west, east, south, north) in degrees, eastward from `west`; (x0, x1, y0, y1) on plain axes.
    coarsen
        Average blocks of this many cells in each direction.
    period
        The first and last time to keep, as in (1961, 1990) or ("2001-06", None).
    months
        Keep these months, 1 to 12.
    detrend
        Subtract each cell's mean and linear trend, for each member and each lead of a forecast.
    deseasonalize
        Likewise subtract each cell's mean for the calendar month.
    every
        Keep every nth field of each member.
    split
        Reorder at "random" or by "member", so that `fields[:n]` trains and the rest is held out.
        `tmx.split` gives the two parts themselves.
    seed
        For a split at random.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        (sample, ...space), of the same kind as `fields`.

    Examples
    --------
    >>> len(tmx.prepare(fields, region=(-125, -70, 25, 50), period=(1961, 1990), detrend=True))
    30
    """
    months = list(months) if isinstance(months, Iterable) else months
    every = 1 if every is None else check_integer("every", every, 1)

    def one(fields: xr.DataArray) -> xr.DataArray:
        fields = fields.copy(deep=False)
        if all(step is None for step in (region, coarsen, period, months)) and not (detrend or deseasonalize):
            return fields
        remarks = Remarks(notes(fields))
        if region is not None:
            fields = drop_empty_samples(crop(fields, region), remarks)
        if coarsen is not None and (factor := check_integer("coarsen", coarsen, 1)) > 1:
            fields = coarsened(fields, factor)
            if "cell_methods" in fields.attrs:
                fields.attrs["cell_methods"] = re.sub(
                    r"(area: *)point", r"\1mean", fields.attrs["cell_methods"]
                )
        if period is not None:
            keep = _at_least_two(
                in_period(fields, period, "period"), f"period={period!r}", "Choose a longer one."
            )
            fields = fields.isel(sample=keep)
        if months is not None:
            fields = _in_months(fields, months)
        if detrend or deseasonalize:
            seasons = _months_of(fields, "Removing the seasonal cycle") if deseasonalize else None
            if not is_time_ordered(fields):
                raise InputError(
                    "Removing a trend needs samples along time, and these are not. If they are, rename their "
                    "dimension to 'time' before opening them."
                )
            fields = anomalies(fields, seasons, detrend)
            removed = ["linear trend"] * bool(detrend) + ["seasonal cycle"] * bool(deseasonalize)
            remarks.note(f"The values are anomalies from each cell's {' and '.join(removed)}.")
            # An anomaly is no longer the quantity that these describe.
            for key in ("standard_name", "actual_range", "valid_range", "valid_min", "valid_max"):
                fields.attrs.pop(key, None)
            if "units_metadata" in fields.attrs:
                fields.attrs["units_metadata"] = re.sub(
                    r"(temperature: *)\w+", r"\1difference", fields.attrs["units_metadata"]
                )
            title = str(fields.attrs.get("long_name", fields.name or "value"))
            fields.attrs["long_name"] = title if "anomal" in title.lower() else f"{title} anomaly"
        if every == 1:
            # A step that does not touch the times cannot have mended it, so there is no news.
            report_correlation(fields, remarks, again=bool(detrend or deseasonalize or months is not None))
        remarks.attach(fields)
        return fields

    prepared = _each(as_joint_fields(fields), one)
    # After the variables are joined again, so that they all keep the same samples.
    if every > 1:
        keep = _at_least_two(every_nth(prepared, every), f"every={every}", "Choose a smaller number.")
        prepared = _each(prepared.isel(sample=keep), _reviewed)
    if split is not None:
        prepared = prepared.isel(sample=split_order(prepared, split, seed))
    return cast(Fields, prepared)


def _each(fields: Labelled, change: Callable[[xr.DataArray], xr.DataArray]) -> Labelled:
    return change(fields) if isinstance(fields, xr.DataArray) else map_variables(fields, change)


def _reviewed(fields: xr.DataArray) -> xr.DataArray:
    fields, remarks = fields.copy(deep=False), Remarks(notes(fields))
    report_correlation(fields, remarks)
    remarks.attach(fields)
    return fields


def _at_least_two(keep: np.ndarray, step: str, advice: str) -> np.ndarray:
    if len(keep) < 2:
        left = "a single field" if len(keep) else "no field"
        raise InputError(f"{step} leaves {left}, and at least 2 are needed. {advice}")
    return keep


def _months_of(fields: xr.DataArray, purpose: str) -> np.ndarray:
    months = calendar_months(fields)
    if months is None or not np.isin(months, np.arange(13)).all():
        raise InputError(
            f"{purpose} needs dates, and these samples have none that can be decoded. Give the time "
            "coordinate units such as 'days since 2000-01-01'.",
            PICK_SAMPLES,
        )
    return months.astype(int)


def _in_months(fields: xr.DataArray, months: Iterable[int] | int) -> xr.DataArray:
    given = months if isinstance(months, Iterable) else [months]
    wanted = [check_integer("Each month", month, 1, 12) for month in given]
    actual = _months_of(fields, "Choosing months")
    advice = f"The samples fall in the months {listing(np.unique(actual).tolist())}."
    return fields.isel(
        sample=_at_least_two(np.flatnonzero(np.isin(actual, wanted)), f"months={wanted}", advice)
    )
