"""What a model knows about a field before its values: its covariates, the fields before it, and its predictors."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tmexplore.errors import DataWarning, InputError, Remedy, advised, check_integer
from tmexplore.fields.coordinates.axes import OF_SAMPLE
from tmexplore.fields.remarks import counted
from tmexplore.fields.time.calendars import Step, as_times, describe_step, seconds_later
from tmexplore.fields.time.patterns import day_fraction
from tmexplore.fields.time.runs import member_codes, predecessors, time_step, times_of
from tmexplore.model.data.labels import At, numbered
from tmexplore.model.margins.step import Rows, rows_of
from tmexplore.model.response.covariates import Covariates, read_covariates, season_phases

# The regressions need three fields, and the drivers as many again.
FEWEST_PAIRS = 6
FIELDS_PER_LAG = 3


class Conditions(NamedTuple):
    """Each has a row for each field, or one for all. Fields are by rank, in the user's units."""

    covariates: np.ndarray | None = None
    previous: np.ndarray | None = None
    """(field, lag, rank), the latest first. NaN throughout where a past ends, and for a field that starts a run."""
    previous_covariates: np.ndarray | None = None
    """(field, lag, covariate)."""
    predictors: np.ndarray | None = None

    def rows(self, rows: Rows) -> "Conditions":
        return Conditions(*(rows_of(part, rows) for part in self))

    def after(self, rows: np.ndarray, values: np.ndarray, covariates: np.ndarray | None) -> "Conditions":
        """With these `rows` of other fields as the past, (field, lag). −1 stands for none."""
        previous = values[rows]
        previous[rows < 0] = np.nan
        return self._replace(
            previous=previous, previous_covariates=None if covariates is None else covariates[rows]
        )

    def shared_where_alike(self) -> "Conditions":
        return Conditions(*(part if part is None or (part != part[0]).any() else part[:1] for part in self))


UNCONDITIONAL = Conditions()


@dataclass(frozen=True, eq=False)
class Labelling:
    """The default is that of independent fields."""

    covariates: Covariates | None = None
    step: Step | None = None
    before: np.ndarray | None = None
    """With memory: each training field's predecessor, or −1."""
    labels: xr.Dataset = field(default_factory=xr.Dataset)
    """The training fields' covariates, times and members, if any of them matters."""
    order: int = 1
    """With memory: how many steps it reaches back. Zero if it was looked for, and none was found."""
    is_mutual: bool = True
    """Whether each variable reads the past of all. Before format 4 it read only its own and the earlier ones'."""

    @classmethod
    def learn(
        cls,
        labels: xr.Dataset,
        first: np.ndarray,
        names: tuple[str, ...],
        season: bool,
        memory: int | str,
        variables: list[np.ndarray],
        response: str,
    ) -> "Labelling":
        """From the labels of all fields, and the `first` that each one repeats. `variables` hold the distinct ones."""
        if not (names or season or memory):
            return cls()
        step = time_step(labels)
        is_kept = first == np.arange(len(first))
        before = None
        order = memory if isinstance(memory, int) and memory else 1
        if memory:
            earlier = predecessors(labels, step)[is_kept]
            before = np.where(earlier < 0, -1, (np.cumsum(is_kept) - 1)[first[earlier]])
            counts = (earlier_rows(before, order) >= 0).sum(axis=0)
            count = int(counts[-1])
            if count < FEWEST_PAIRS + len(names) + 2 * season:
                if memory != "auto":
                    raise InputError(
                        f"A memory of {counted(order, 'step')} needs fields that follow each other in time, and "
                        f"only {count} of these {len(before)} have such a past. Open them with their time "
                        "coordinate and keep whole runs.",
                        Remedy("let the fit decide", "memory", "auto"),
                    )
                before = None
                order = 0
            else:
                order = _bearable_order(counts)
        values = read_covariates(labels, names)
        fraction = season_phases(labels, step)[is_kept] if season else None
        covariates = None
        if names or season:
            covariates = Covariates.learn(names, values[is_kept], fraction, variables, response)
        units = {name: str(labels[name].attrs.get("units", "")) for name in names}
        kept = labelled(units, values, times_of(labels), member_codes(labels)).isel(sample=is_kept)
        return cls(covariates, step, before, kept.assign_coords(sample=np.arange(is_kept.sum())), order)

    @property
    def names(self) -> tuple[str, ...]:
        return () if self.covariates is None else self.covariates.names

    @property
    def has_season(self) -> bool:
        return self.covariates is not None and self.covariates.has_season

    @property
    def has_memory(self) -> bool:
        return self.before is not None

    @property
    def lags(self) -> int:
        return self.order if self.has_memory else 0

    def with_order(self, order: int) -> "Labelling":
        return replace(self, before=self.before if order else None, order=order)

    def design(self, labels: xr.Dataset, warn: bool = True) -> np.ndarray | None:
        """The standardised covariates of fields with these labels."""
        if self.covariates is None:
            return None
        values = read_covariates(labels, self.names)
        design = self.covariates.design(values, season_phases(labels, self.step) if self.has_season else None)
        if warn:
            self.covariates.warn_if_far(values, design, read_covariates(self.labels, self.names))
        return design

    def conditions(self, labels: xr.Dataset, values: np.ndarray) -> Conditions:
        """Of fields among which each one's predecessor is looked for."""
        design = self.design(labels)
        if not self.has_memory:
            return Conditions(design)
        rows = earlier_rows(predecessors(labels, self.step), self.order)
        return Conditions(design).after(rows, values, design)

    def requested(self, at: At | None, fallback: xr.Dataset) -> xr.Dataset:
        """The labels in `at`, each one value or one for each field, and the others from `fallback`."""
        allowed = [*self.names, "time", "month"] if self.has_season else list(self.names)
        count = fallback.sizes["sample"]
        if at is not None and not isinstance(at, Mapping):
            raise InputError(
                f"at maps covariates to their values, as in at={{'warming': 3.0}}, and is not {at!r}."
            )
        for name, value in (at or {}).items():
            if name not in allowed:
                raise InputError(f"This model has no covariate {name!r}.", _advice(name, allowed))
            if name not in self.names:
                value = self._in_months(value, fallback) if name == "month" else as_times(value)
                name = "time"
            if np.size(value) not in (1, count):
                raise InputError(
                    f"at[{name!r}] needs one value, or one for each of the {count} fields, not {np.size(value)}."
                )
            attrs = {OF_SAMPLE: "time"} if name == "time" else {}
            fallback = fallback.assign_coords({name: ("sample", np.resize(np.asarray(value), count), attrs)})
        return fallback

    def given(self, at: At | None, training: xr.Dataset) -> xr.Dataset:
        """Like `requested`, for the labels of some training fields. The covariates that `at` leaves out follow.

        Each keeps its residual from the training fields' regression on the covariates that are named.
        """
        labels = self.requested(at, training)
        named = tuple(name for name in self.names if name in (at or {}))
        others = tuple(name for name in self.names if name not in named)
        if not (named and others):
            return labels
        x, y = (read_covariates(self.labels, names) for names in (named, others))
        slopes = np.linalg.lstsq(x - x.mean(axis=0), y)[0]
        changes = (read_covariates(labels, named) - read_covariates(training, named)) @ slopes
        return labels.assign_coords(
            {
                name: labels[name].variable.copy(data=labels[name].values + change)
                for name, change in zip(others, changes.T, strict=True)
            }
        )

    def _in_months(self, months: ArrayLike, fallback: xr.Dataset) -> np.ndarray:
        """The middle of each month. With a daily cycle, each field keeps its time of day."""
        numbers = [check_integer("month", month, 1, 12) for month in np.ravel(months).tolist()]
        dates = as_times([f"2001-{month:02}-15" for month in numbers])
        count = fallback.sizes["sample"]
        has_hours = self.covariates is not None and self.covariates.daily_harmonics
        if not has_hours or times_of(fallback) is None or len(dates) not in (1, count):
            return dates
        return seconds_later(np.resize(dates, count), (day_fraction(fallback) * 24 * 3600).round())

    def describe(self) -> list[str]:
        lines = self.covariates.describe() if self.covariates else []
        if not self.order:
            lines.append("Found no memory: earlier fields do not help to forecast later ones.")
        if self.before is not None and self.step is not None:
            step = describe_step(self.step)
            past = (
                f"the one {step} before" if self.order == 1 else f"the {self.order} before it, {step} apart"
            )
            lines.append(f"Each field depends on {past}, in {counted(int((self.before < 0).sum()), 'run')}.")
        return lines


UNLABELLED = Labelling()


def _bearable_order(counts: np.ndarray) -> int:
    """From how many fields have a past of each length. With fewer, the lags fit chance, and runs drift."""
    order = max(int((counts >= FIELDS_PER_LAG * np.arange(1, len(counts) + 1)).sum()), 1)
    if order < len(counts):
        message = advised(
            f"Only {counts[-1]} fields have a past of {len(counts)} steps, too few to learn so long a memory. "
            f"The model remembers {counted(order, 'step')}.",
            Remedy("let the fit decide", "memory", "auto", call="TransportMap"),
        )
        warnings.warn(message, DataWarning, stacklevel=7)
    return order


def _advice(covariate: str, allowed: list[str]) -> str:
    if allowed:
        return f"Choose from {allowed}."
    if covariate in ("time", "month"):
        return str(Remedy("model the seasons", "season", True, call="TransportMap"))
    return str(Remedy("let the fields respond to it", "covariates", [covariate], call="TransportMap"))


def earlier_rows(before: np.ndarray, lags: int) -> np.ndarray:
    """(field, lag): each field's predecessor, that one's, and so on. −1 where a run has no more."""
    rows = np.empty((len(before), lags), dtype=int)
    earlier = before
    for lag in range(lags):
        rows[:, lag] = earlier
        earlier = np.where(earlier < 0, -1, before[earlier])
    return rows


def waves(before: np.ndarray) -> Iterator[np.ndarray]:
    """The fields that start a run, then those that follow them, and so on."""
    wave = np.flatnonzero(before < 0)
    while len(wave):
        yield wave
        wave = np.flatnonzero(np.isin(before, wave))


def labelled(
    units: Mapping[str, str], values: np.ndarray, times: np.ndarray | None, members: np.ndarray
) -> xr.Dataset:
    """`units` are those of each covariate, or empty."""
    coords: dict[str, Any] = {
        name: ("sample", column, {"units": unit} if unit else {})
        for (name, unit), column in zip(units.items(), values.T, strict=True)
    }
    if times is not None:
        coords["time"] = ("sample", times, {OF_SAMPLE: "time"})
    if members.any():
        coords["member"] = ("sample", members, {OF_SAMPLE: "series"})
    return numbered(len(values)).assign_coords(coords)
