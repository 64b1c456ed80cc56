"""`prepare`: the usual steps between a file and a fit."""

from collections.abc import Iterable, Sequence
from typing import TypeVar, cast

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, check_integer
from tmexplore.fields.coordinates.timeline import Timeline
from tmexplore.fields.opening.joint import map_variables
from tmexplore.fields.opening.pipeline import as_joint_fields
from tmexplore.fields.opening.screening import drop_empty_samples, report_correlation
from tmexplore.fields.preparation.anomalies import anomalies
from tmexplore.fields.preparation.coarsening import coarsened
from tmexplore.fields.preparation.region import crop
from tmexplore.fields.remarks import Remarks, listing, notes

Fields = TypeVar("Fields", xr.DataArray, xr.Dataset)


def prepare(
    fields: Fields,
    *,
    region: Sequence[float] | None = None,
    coarsen: int | None = None,
    months: Iterable[int] | int | None = None,
    detrend: bool = False,
    deseasonalize: bool = False,
) -> Fields:
    """Narrow, coarsen and detrend fields. The steps run in the order of the arguments.

    Args:
        fields: From `open_fields` or `from_arrays`. They are not changed.
        region: (west, east, south, north) in degrees, eastward from `west`; (x0, x1, y0, y1) on plain axes.
        coarsen: Average blocks of this many cells in each direction.
        months: Keep these months, 1 to 12.
        detrend: Subtract each cell's mean and linear trend.
        deseasonalize: Subtract each cell's mean for the calendar month.
    """
    steps = region, coarsen, list(months) if isinstance(months, Iterable) else months, detrend, deseasonalize
    given = as_joint_fields(fields)
    if isinstance(given, xr.DataArray):
        return cast(Fields, _prepared(given, *steps))
    return cast(Fields, map_variables(given, lambda array: _prepared(array, *steps)))


def _prepared(
    fields: xr.DataArray,
    region: Sequence[float] | None,
    coarsen: int | None,
    months: Iterable[int] | int | None,
    detrend: bool,
    deseasonalize: bool,
) -> xr.DataArray:
    fields = fields.copy(deep=False)
    if region is None and coarsen is None and months is None and not (detrend or deseasonalize):
        return fields
    remarks = Remarks(notes(fields))
    if region is not None:
        fields = drop_empty_samples(crop(fields, region), remarks)
    if coarsen is not None and (factor := check_integer("coarsen", coarsen, 1)) > 1:
        fields = coarsened(fields, factor)
    if months is not None:
        fields = _in_months(fields, months)
    if detrend or deseasonalize:
        seasons = _months_of(fields, "Removing the seasonal cycle") if deseasonalize else None
        timeline = Timeline.of(fields)
        if timeline is None:
            raise InputError(
                "Removing a trend needs samples along time, and these are not. If they are, rename their "
                "dimension to 'time' before opening them."
            )
        fields = anomalies(fields, timeline, seasons, detrend)
        removed = ["linear trend"] * bool(detrend) + ["seasonal cycle"] * bool(deseasonalize)
        remarks.note(f"The values are anomalies from each cell's {' and '.join(removed)}.")
        # An anomaly is no longer the quantity that the CF name stands for.
        fields.attrs.pop("standard_name", None)
        title = str(fields.attrs.get("long_name", fields.name or "value"))
        fields.attrs["long_name"] = title if "anomal" in title.lower() else f"{title} anomaly"
    report_correlation(fields, remarks)
    remarks.attach(fields)
    return fields


def _months_of(fields: xr.DataArray, purpose: str) -> np.ndarray:
    timeline = Timeline.of(fields)
    if timeline is None or timeline.months is None:
        raise InputError(
            f"{purpose} needs dates, and these samples have none that can be decoded. Give the time "
            "coordinate units such as 'days since 2000-01-01', or pick samples with select=."
        )
    return timeline.months


def _in_months(fields: xr.DataArray, months: Iterable[int] | int) -> xr.DataArray:
    given = months if isinstance(months, Iterable) else [months]
    wanted = [check_integer("Each month", month, 1, 12) for month in given]
    actual = _months_of(fields, "Choosing months")
    keep = np.isin(actual, wanted)
    if keep.sum() < 2:
        raise InputError(
            f"months={wanted} leaves {'a single field' if keep.any() else 'no field'}, and at least 2 are "
            f"needed. The samples fall in the months {listing(np.unique(actual).tolist())}."
        )
    return fields.isel(sample=keep)
