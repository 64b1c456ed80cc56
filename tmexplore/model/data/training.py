"""The training fields of one variable, as a matrix in maximin order."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
import xarray as xr
from scipy.spatial import KDTree

from tmexplore.errors import DataWarning, InputError, Remedy, advised
from tmexplore.fields import CellStatus, Layout
from tmexplore.fields.labels import readable
from tmexplore.fields.preparation.forcing import cell_areas
from tmexplore.fields.time.runs import member_codes, times_of
from tmexplore.model.data.conditions import labelled
from tmexplore.model.margins.bounds import BoundsOption, check_bounds, find_bounds
from tmexplore.model.runtime.engine import Engine
from tmexplore.model.spatial import Surroundings
from tmexplore.ordering import Ordering, embed, maximin_ordering

# Two cells in each direction, on a grid.
AROUND = 24
# A cell like those around it must have at least this chance of never leaving the bound in so many fields.
PLAUSIBLE = 1e-3


def always_censored(fields: xr.DataArray, layout: Layout, bounds: BoundsOption) -> np.ndarray:
    """Their flat indices."""
    grid = layout.grid
    constant = np.flatnonzero(layout.status == CellStatus.CONSTANT)
    if not len(constant) or bounds is None or grid.points is None:
        return constant[:0]
    cells = grid.flatten(fields)
    # `find_bounds` takes its first columns for a sample of the whole domain.
    spread_out = np.random.default_rng(0).permutation(layout.cells)
    ends = find_bounds(cells[:, spread_out], grid.attrs, grid.name, bounds)[:2]

    candidates = np.r_[layout.cells, constant]
    points = embed(grid.points[candidates], layout.geographic)
    nearest = KDTree(points).query(points[len(layout.cells) :], min(AROUND + 1, len(points)))[1]
    is_seen = ~np.isnan(cells)
    censored = np.zeros(len(constant), bool)
    for end in (it for it in ends if it is not None):
        share_on_it = ((cells == end).sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1))[candidates]
        likeliest = np.where(nearest < len(layout.cells), share_on_it[nearest], 0).max(axis=1)
        is_on_it = share_on_it[len(layout.cells) :] == 1
        censored |= is_on_it & (likeliest ** is_seen[:, constant].sum(axis=0) > PLAUSIBLE)
    return constant[censored]


FEWEST_FIELDS = 3
# Losing more than this share of the cells to gaps earns a warning.
NOTABLE_LOSS = 0.1
# A training value is a gross error if it lies so many times as far out as the next.
GROSS = 1000
# Enough to tell any two fields apart, unless both are dry nearly everywhere.
SORTING_LOCATIONS = 300


def inducing_fields(approximation: str, n_fields: int, n_locations: int) -> int:
    """The rank of the nonlinear kernel, or 0 for the exact model. That is kept while it is quick and small."""
    is_cheap = n_fields <= 50 or (n_fields <= 100 and n_locations * n_fields**2 <= 5e7)
    if approximation == "exact" or (approximation == "auto" and is_cheap):
        return 0
    return 24 if n_locations <= 20_000 else 16


def canonical_order(values: np.ndarray) -> np.ndarray:
    """A shuffle of the fields (field, rank) that depends on their values, and not on the order that they came in.

    Whatever takes a subset of fields, or draws for each in turn, then gives the same for any order.
    """
    rng = np.random.default_rng(0)
    first = values[:, :SORTING_LOCATIONS]
    sums = np.nansum(first * rng.uniform(size=SORTING_LOCATIONS)[: first.shape[1]], axis=1)
    return np.argsort(sums, kind="stable")[rng.permutation(len(values))]


class Difference(NamedTuple):
    """Says that a variable's values are its own less those of a base, at `ranks`, and less `offsets`."""

    base: int
    """The place of that variable in the chain."""
    is_above: bool
    ranks: np.ndarray
    offsets: np.ndarray
    """Zero wherever both variables are modelled."""

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        return (0.0, None) if self.is_above else (None, 0.0)


@dataclass(frozen=True, eq=False)
class Training:
    layout: Layout
    ordering: Ordering
    values: np.ndarray
    """(n, N) by rank, in the user's units, with NaN in any gaps."""
    engine: Engine
    by_correlation: bool = False
    inducing: int = 0
    difference: Difference | None = None
    labels: xr.Dataset = field(default_factory=xr.Dataset)
    """Each field's time and member, if it has them. `check` judges runs by them even where the fit ignores them."""
    is_before_format_4: bool = False
    """The regional scaling of such a model counts all cells alike, and takes the fields in their given order."""

    @classmethod
    def of(
        cls,
        fields: Any,
        metric: str = "distance",
        max_neighbors: int = 30,
        memory_limit: int | None = None,
        device: str | torch.device = "cpu",
        progress: bool | None = None,
        *,
        fewest_fields: int = FEWEST_FIELDS,
        gaps: str = "drop",
        approximation: str = "auto",
        bounds: BoundsOption | Mapping[Hashable, BoundsOption] = "auto",
    ) -> "Training":
        """`fields` are opened, and none is missing throughout."""
        if len(fields) < fewest_fields:
            raise InputError(
                f"A fit needs at least {fewest_fields} training fields, not {len(fields)}. Pass more; "
                "10 to 100 is usual."
            )
        layout = Layout.of(fields, keep_gaps=gaps == "learn")
        bounds = check_bounds(bounds.get(fields.name, "auto") if isinstance(bounds, Mapping) else bounds)
        # A constant has no correlation to be ordered by.
        if metric != "correlation" and len(censored := always_censored(fields, layout, bounds)):
            layout = Layout.of(fields, keep_gaps=gaps == "learn", censored=censored)
        _report_loss(layout)
        inducing = inducing_fields(approximation, len(fields), layout.n_locations)
        engine = Engine.plan(
            len(fields), layout.n_locations, max_neighbors, memory_limit, torch.device(device), inducing
        )
        values = _without_gross_errors(layout.to_matrix(fields, allow_gaps=True), fields, layout)
        by_correlation = metric == "correlation"
        ordering = maximin_ordering(
            layout.points,
            layout.geographic,
            max_neighbors,
            np.where(np.isnan(values), np.nanmean(values, axis=0), values) if by_correlation else None,
            progress,
            engine.workers,
        )
        values = values.take(ordering.order, axis=1)
        labels = labelled({}, np.empty((len(fields), 0)), times_of(fields), member_codes(fields))
        return cls(layout, ordering, values, engine, by_correlation, inducing, labels=labels)

    @property
    def n_fields(self) -> int:
        return len(self.values)

    @property
    def n_locations(self) -> int:
        return self.layout.n_locations

    @cached_property
    def points(self) -> np.ndarray | None:
        """Embedded locations by rank."""
        points = self.layout.points
        return None if points is None else embed(points, self.layout.geographic)[self.ordering.order]

    @cached_property
    def surroundings(self) -> Surroundings:
        return Surroundings(self.points, workers=self.engine.workers)

    @cached_property
    def areas(self) -> np.ndarray:
        """What each rank stands for in a mean over the domain. They add up to one."""
        columns = self.layout.columns
        areas = np.bincount(columns[columns >= 0], cell_areas(self.layout.grid)[columns >= 0])
        return areas[self.ordering.order] / areas.sum()

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return float(np.nanmin(self.values)), float(np.nanmax(self.values))

    def describe(self) -> list[str]:
        lines = self.layout.summary()
        if share := float(np.isnan(self.values).mean()):
            lines.append(f"Learned from incomplete fields, in which {share:.1%} of the values are missing.")
        return lines

    def to_ranks(self, fields: Any, allow_gaps: bool = False) -> np.ndarray:
        values = self.layout.to_matrix(fields, allow_gaps)
        if not len(values):
            raise InputError("There are no fields here: the selection is empty. Pass at least one.")
        return values.take(self.ordering.order, axis=1)

    def to_fields(self, values: np.ndarray, labels: object = None) -> xr.DataArray:
        return self.layout.to_fields(values.take(self.ordering.ranks, axis=1), labels)


def _without_gross_errors(values: np.ndarray, fields: xr.DataArray, layout: Layout) -> np.ndarray:
    """In place. One such value would spoil the scales, the tails and θ, which all locations share."""
    lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
    # A gross error makes its location's range jump above all others, which is quick to look for.
    widest = np.sort(highest - lowest)[-min(len(lowest) // 10, 50) - 2 :]
    jumps = np.flatnonzero((widest[1:] > GROSS * widest[:-1]) & (widest[:-1] > 0))
    if not len(jumps):
        return values
    limit = GROSS * widest[jumps[0]]
    suspects = np.flatnonzero(highest - lowest > limit)
    medians = np.nanmedian(values[:, suspects], axis=0)
    departures = np.abs(values[:, suspects] - medians)
    # A great river among creeks is large in all its values.
    usual = np.maximum(GROSS * np.nanquantile(departures, 0.75, axis=0, method="lower"), limit / 2)
    rows, columns = np.nonzero(departures > usual)
    if len(rows):
        row, location = rows[0], suspects[columns[0]]
        place = f"cell {layout.cells[location]}"
        if layout.points is not None:
            pairs = zip(layout.grid.axes.names, layout.points[location], strict=True)
            place = ", ".join(f"{name} = {value:g}" for name, value in pairs)
        others = f", and so are {len(rows) - 1:,} more" if len(rows) > 1 else ""
        warnings.warn(
            f"The value {values[row, location]:.4g} in the field {readable(fields['sample'].variable)[row]!r} at "
            f"{place} is over {GROSS:,} times as far out as any other{others}. The median of its place is used "
            'instead. Correct it, or replace it with NaN if it means "missing".',
            DataWarning,
            stacklevel=7,
        )
        values[rows, suspects[columns]] = medians[columns]
    return values


def _report_loss(layout: Layout) -> None:
    lost = int((layout.status == CellStatus.PARTLY_MISSING).sum())
    if lost > NOTABLE_LOSS * (with_values := int((layout.status != CellStatus.MISSING).sum())):
        warnings.warn(
            advised(
                f"{lost:,} of the {with_values:,} cells with values are missing in some fields, and are left out.",
                Remedy("keep them", "gaps", "learn", call="TransportMap"),
            ),
            DataWarning,
            stacklevel=6,
        )
