"""Real fields beside their replicates: draws under the same conditions, prepared in the same way.

Arrays are (field, rank).
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np
import xarray as xr
from scipy import sparse

from tmexplore.answers.checking.pictures import Picture, histograms
from tmexplore.answers.checking.report import RemedyName, Use
from tmexplore.answers.checking.uncertainty import TINY, Contrast, Estimate, Limits, Standard, jackknife
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import InputError
from tmexplore.fields.time.calendars import are_dates, months
from tmexplore.fields.time.clocks import times_of
from tmexplore.fields.time.runs import elapsed, predecessors, series_of
from tmexplore.model.calibration.regional import owners
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.labels import FieldsLike, numbered
from tmexplore.model.data.reading import InputReader
from tmexplore.model.data.training import Training
from tmexplore.model.margins.bounds import find_bounds
from tmexplore.model.margins.step import Margin, fixed_effects
from tmexplore.model.response.covariates import Covariates
from tmexplore.model.runtime.noise import keys_from
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.progress import Advance, track

if TYPE_CHECKING:
    from tmexplore.estimators.internals import Internals

# A long record is represented by this many stretches, so that its start and its end both count. Each has at least
# so many fields, to show persistence.
STRETCHES, SHORTEST_STRETCH = 4, 60


class Checkable(Protocol):
    """What `check` needs of a model."""

    @property
    def internals(self) -> "Internals": ...

    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions,
    ) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Record:
    """Fields by rank, with NaN in their gaps."""

    values: np.ndarray
    labels: xr.Dataset
    conditions: Conditions
    before: np.ndarray
    """Each field's predecessor in time, or −1, whether or not the model has memory."""

    @classmethod
    def of_training(cls, reader: InputReader) -> "Record":
        labelling, values = reader.labelling, reader.space.training_values
        known = (labelling.labels, reader.space.trainings[0].labels, numbered(len(values)))
        labels = next(it for it in known if it.sizes)
        conditions = Conditions(
            labelling.design(labels, warn=False),
            predictors=None if reader.predictors is None else reader.predictors.values,
        )
        before = _successions(labels) if labelling.before is None else labelling.before
        return cls(values, labels, conditions, before)

    @classmethod
    def of_fields(cls, reader: InputReader, fields: FieldsLike, predictors: FieldsLike | None) -> "Record":
        values, conditions = reader.read(fields, predictors, allow_gaps=True)
        if np.isnan(values).all():
            raise InputError("The held-out fields have no value at any modelled location. Pass others.")
        if reader.labelling.has_memory:
            labels = reader.labels(fields, len(values))
            return cls(values, labels, conditions, reader.predecessors(labels))
        labels = reader.space.labels(fields, len(values))
        return cls(values, labels, conditions, _successions(labels))

    def __len__(self) -> int:
        return len(self.values)

    @property
    def effects(self) -> np.ndarray:
        covariates = self.conditions.covariates
        return fixed_effects(
            len(self), None if covariates is None else np.resize(covariates, (len(self), covariates.shape[1]))
        )

    @cached_property
    def dates(self) -> np.ndarray | None:
        times = times_of(self.labels)
        return times if times is not None and are_dates(times) and np.isfinite(months(times)).all() else None

    @cached_property
    def clock(self) -> np.ndarray | None:
        """Each field's time as a number: the year, if there are dates."""
        if times_of(self.labels) is None:
            return None
        clock = elapsed(self.labels) if self.dates is None else months(self.dates) / 12
        return clock if np.isfinite(clock).all() and _are_in_time(self.labels) else None

    @property
    def continues(self) -> np.ndarray:
        """Whether each field follows the one in the row above it."""
        return (self.before >= 0) & (self.before == np.arange(len(self)) - 1)

    @property
    def is_shuffled(self) -> bool:
        """Whether the fields come in no order of time, as after a random split: one step in five turns back."""
        forward = np.concatenate([np.diff(rows) > 0 for rows in series_of(self.labels)])
        return bool(len(forward)) and 0.2 < forward.mean() < 0.8

    def rows(self, rows: np.ndarray) -> "Record":
        position = np.full(len(self) + 1, -1)
        position[rows] = np.arange(len(rows))
        labels = self.labels.isel(sample=rows)
        return Record(self.values[rows], labels, self.conditions.rows(rows), position[self.before[rows]])

    def excerpt(self, most: int) -> "Record":
        """At most so many fields, run by run and in the order of time."""
        order = np.concatenate(series_of(self.labels))
        if len(order) <= most:
            return self.rows(order)
        is_in_runs = np.mean(self.before >= 0) > 0.5
        count = int(np.clip(most // SHORTEST_STRETCH, 1, STRETCHES)) if is_in_runs else most
        length = most // count
        starts = np.linspace(0, len(order) - length, count).round().astype(int)
        return self.rows(order[(starts[:, None] + np.arange(length)).ravel()])

    def with_past(self, reader: InputReader) -> "Record":
        """With the true fields before each one among its conditions."""
        known = reader.labelling.conditions(self.labels, self.values)
        return replace(self, conditions=known._replace(predictors=self.conditions.predictors))


def _are_in_time(labels: xr.Dataset) -> bool:
    times = times_of(labels)
    return times is not None and (len(times) == 1 or bool((times != times[0]).any()))


def _successions(labels: xr.Dataset) -> np.ndarray:
    return predecessors(labels) if _are_in_time(labels) else np.full(labels.sizes["sample"], -1)


def one_step_replicates(model: Checkable, record: Record, count: int, rng: np.random.Generator) -> np.ndarray:
    """(replicate, field, rank): each field drawn on its own, under the conditions that the record holds."""
    rows = np.tile(np.arange(len(record)), count)
    draws = np.empty((len(rows), record.values.shape[1]))
    with model.internals.batching.batches("Checking", len(rows)) as batches:
        for part, advance in batches:
            known = record.conditions.rows(rows[part])
            draws[part] = model.draw_by_rank(part.stop - part.start, np.empty(0), rng, advance, known)
    return draws.reshape(count, len(record), -1)


def replicates(model: Checkable, record: Record, count: int, rng: np.random.Generator) -> np.ndarray:
    """(replicate, field, rank). With memory they are free runs, which know nothing of the record's values."""
    known = Conditions(record.conditions.covariates, predictors=record.conditions.predictors)
    chain = model.internals.underlying_chain
    if chain is None or not model.internals.reader.labelling.has_memory or not record.continues.any():
        return one_step_replicates(model, replace(record, conditions=known), count, rng)
    simulation = Simulation.under(chain, known, record.continues)
    with single_threaded(), track("Checking", record.values.shape[1], model.internals.progress) as advance:
        # They are compared with one record, so they share the climate that was estimated.
        return simulation.series(keys_from(rng, count), np.asarray, advance, has_own_climate=False)


# Statistics of single cells read the first ranks, which are spread evenly over the domain.
CELLS = 300
REGIONS = 6
# A cell's scale is that of a patch of about so many, since few fields say little about one cell.
PATCH = 16
PAIRS_PER_BAND = 300
# With fewer fields than this, their own mean would take up too much of their variation.
FEWEST_FOR_CENTRING = 5
# Draws that overflow are capped at this many standard deviations, where they fail every measure of size.
ABSURD = 1e6
# So many of the fields' extremes tell how heavy the tails are.
TAIL_FIELDS = 6
# The CRPS of so many fields is within 1% of that of any more.
ENSEMBLE = 100
EARTH_RADIUS_KM = 6371.0


class Finding(NamedTuple):
    limits: Limits
    picture: Picture


Statistic = Callable[..., Finding | None]
Against = Literal["training", "both", "held-out", "predictions", "pairs"]


@dataclass(frozen=True, eq=False)
class Probe:
    """How a measure is taken. `measure` explains its parts."""

    statistic: Statistic
    name: str
    use: Use
    faults: tuple[str, ...]
    remedies: Sequence[RemedyName]
    aim: str
    against: Against
    is_quick: bool

    @property
    def meaning(self) -> str:
        return (inspect.getdoc(self.statistic) or "").partition("\n")[0]


PROBES: list[Probe] = []


def measure(
    name: str,
    use: Use,
    *faults: str,
    remedies: Sequence[RemedyName] = (),
    aim: str = "",
    against: Against = "training",
    is_quick: bool = False,
) -> Callable[[Statistic], Probe]:
    """Adds a row to the report. The function takes a `Comparison`, and returns None where it does not apply.

    The first line of its docstring is shown to users.

    Args:
        faults: What the draws do if the value is too low, and if it is too high; or one for both.
        remedies: The first that the model does not have yet is advised.
        aim: Its name among the statistics of calibration.
        against: Which fields. With "predictions" it also takes those, and with "pairs" another variable's comparison.
        is_quick: Whether a few draws show it, so that every fit can look.
    """

    def register(statistic: Statistic) -> Probe:
        PROBES.append(Probe(statistic, name, use, faults, remedies, aim, against, is_quick))
        return PROBES[-1]

    return register


def least_squares(effects: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each column's coefficients. Gaps are filled with the fit so far, a few times over."""
    solve, gaps = np.linalg.pinv(effects), np.isnan(values)
    if not gaps.any():
        return solve @ values
    filled = np.where(gaps, np.nansum(values, axis=0) / np.maximum((~gaps).sum(axis=0), 1), values)
    for _ in range(4 * (effects.shape[1] > 1)):
        filled = np.where(gaps, effects @ (solve @ filled), values)
    return solve @ filled


def evenly(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many rows, from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def standardised(values: np.ndarray) -> np.ndarray:
    """Anomalies over the root mean square of their column."""
    return values / (np.sqrt(np.mean(values**2, axis=0)) + TINY)


@dataclass(frozen=True, eq=False)
class Climate:
    """What the training fields say of one variable, and the groups and pairs of cells that statistics look at."""

    training: Training
    margin: Margin
    """Only its bounds matter."""
    response: np.ndarray
    """(effect, rank): the mean, and how it follows the covariates."""
    variances: np.ndarray
    """Of each cell about that mean."""
    examples: np.ndarray
    """Some of the fields less that mean, at the first ranks."""
    design: np.ndarray
    """(field, effect) of the training fields."""
    covariates: tuple[str, ...]
    """The names of the first effects after the mean."""
    n_linear: int
    """How many of those effects are the covariates' straight lines and the seasons."""
    extremes: tuple[float, float]
    tail_scale: float
    """The mean excess of the fields' few most extreme values over the next, on the side where it is larger."""

    @classmethod
    def of(
        cls,
        training: Training,
        values: np.ndarray,
        effects: np.ndarray,
        covariates: Covariates | None,
        margin: Margin,
    ) -> "Climate":
        if not margin.is_bounded:
            # A model that was given no bounds is still held to those that the data show.
            grid = training.layout.grid
            margin = Margin((), *find_bounds(values, grid.attrs, grid.name, "auto")[:2])
        response = least_squares(effects, values)
        residuals = values - effects @ response
        variances, examples = np.nanmean(residuals**2, axis=0), evenly(residuals[:, :CELLS], ENSEMBLE)
        peaks = np.sort([-np.nanmin(values, axis=1), np.nanmax(values, axis=1)])[:, -TAIL_FIELDS:]
        extremes = float(-peaks[0, -1]), float(peaks[1, -1])
        tail_scale = float((peaks[:, 1:] - peaks[:, :1]).mean(axis=1).max())
        names, n_linear = (covariates.names, covariates.whitening.shape[1]) if covariates else ((), 0)
        return cls(
            training, margin, response, variances, examples, effects, names, n_linear, extremes, tail_scale
        )

    @property
    def size(self) -> int:
        return self.training.n_locations

    @cached_property
    def unit(self) -> float:
        """The standard deviation of a typical cell, in which all anomalies are counted."""
        return float(np.sqrt(self.variances.mean())) or 1.0

    @cached_property
    def scales(self) -> np.ndarray:
        """Each cell's standard deviation as its patch has it, in `unit`s. Nearly constant patches get a tenth."""
        patches = self.groups(max(self.size // PATCH, 1))
        pooled = patches @ (self.variances @ patches / patches.sum(axis=0))
        return np.maximum(np.sqrt(pooled) / self.unit, 0.1)

    def groups(self, count: int) -> sparse.csr_array:
        """(rank, group): ones that split the domain into so many compact parts."""
        owner = owners(self.training.ordering, count)
        return sparse.csr_array((np.ones(self.size), owner, np.arange(self.size + 1)), (self.size, count))

    @cached_property
    def regions(self) -> np.ndarray:
        """(rank, 1 + region): weights that give the domain's mean, and then those of its parts."""
        weights = np.c_[np.ones(self.size), self.groups(min(REGIONS, self.size)).toarray()]
        return weights / weights.sum(axis=0)

    def nearest(self, ranks: np.ndarray) -> np.ndarray:
        return self.training.ordering.neighbors[ranks, 0]

    @cached_property
    def bands(self) -> list[np.ndarray]:
        """Ranks whose nearest earlier neighbours lie about equally far away: the later, the nearer."""
        count = int(np.clip(np.log(self.size / 8) / np.log(3), 1, 6))
        edges = np.r_[1, np.geomspace(8, self.size, count + 1)[1:-1].astype(int), self.size]
        return [np.arange(a, b, -((a - b) // PAIRS_PER_BAND)) for a, b in pairwise(edges)]

    def spacing(self, ranks: np.ndarray) -> float:
        """The median distance from these ranks to their nearest earlier neighbours."""
        ordering, points = self.training.ordering, self.training.points
        if points is None:
            return float(np.median(ordering.length_scales[ranks]) * ordering.unit)
        distance = np.median(np.linalg.norm(points[ranks] - points[self.nearest(ranks)], axis=1))
        return float(distance * (EARTH_RADIUS_KM if self.training.layout.geographic else 1))

    @cached_property
    def distances(self) -> np.ndarray:
        """For each of the `bands`."""
        return np.array([self.spacing(ranks) for ranks in self.bands])

    @property
    def distance_label(self) -> str:
        if self.training.points is None:
            return "distance by correlation"
        return "distance (km)" if self.training.layout.geographic else "distance"

    def leverage(self, effects: np.ndarray) -> np.ndarray:
        """xᵀ(XᵀX)⁻¹x for each row: the variance of the fitted mean there, over that of a field. Often 1 / n."""
        return np.sum((effects @ np.linalg.pinv(self.design)) ** 2, axis=1)


class Sample(NamedTuple):
    """The real fields or one replicate. Each has the gaps of the real fields."""

    values: np.ndarray
    """In the user's units, with NaN in the gaps."""
    residuals: np.ndarray
    """Less the mean that the training fields lead one to expect, in `Climate.unit`s, with zeros in the gaps."""
    anomalies: np.ndarray
    """Likewise, less the sample's own mean."""


@dataclass(frozen=True, eq=False)
class Comparison:
    climate: Climate
    record: Record
    """For its times and covariates."""
    values: np.ndarray
    draws: np.ndarray
    """(replicate, field, rank)."""
    standard: Standard
    is_held_out: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def expected(self) -> np.ndarray:
        return self.record.effects @ self.climate.response

    @cached_property
    def forced(self) -> np.ndarray:
        """What the covariates and the seasons add to the mean, in `Climate.unit`s."""
        return (self.expected - self.climate.response[0]) / self.climate.unit

    def _sample(self, values: np.ndarray) -> Sample:
        gaps, effects = ~self.seen, self.record.effects
        residuals = np.nan_to_num((values - self.expected) / self.climate.unit, nan=ABSURD).clip(
            -ABSURD, ABSURD
        )
        if gaps.any():
            values, residuals = np.where(gaps, np.nan, values), np.where(gaps, np.nan, residuals)
        # The training fields have shaped the response, so their replicates get a response of their own too.
        is_whole = not self.is_held_out and len(self) >= 2 * effects.shape[1]
        effects = effects if is_whole else effects[:, : int(len(self) >= FEWEST_FOR_CENTRING)]
        anomalies = residuals - effects @ least_squares(effects, residuals)
        anomalies[gaps] = residuals[gaps] = 0
        return Sample(values, residuals, anomalies)

    @cached_property
    def data(self) -> Sample:
        return self._sample(self.values)

    @cached_property
    def replicates(self) -> list[Sample]:
        return [self._sample(values) for values in self.draws]

    @cached_property
    def widening(self) -> float:
        """The log of how much more than the data the draws may rightly vary, as they hold the fit's uncertainty.

        A Gaussian's predictive variance is (1 + leverage) ν / (ν − 2) times its estimate, with ν degrees of freedom.
        """
        count, effects = self.climate.design.shape
        leverage = self.climate.leverage(self.record.effects).mean()
        return float(np.log1p(leverage) / 2 + 1.5 / max(count - effects, 1))

    def contrast(self, statistic: Callable[[Sample], Estimate], **how: bool) -> Contrast:
        return self.contrast_of(statistic(self.data), [statistic(it) for it in self.replicates], **how)

    def contrast_of_means(self, draws: np.ndarray, data: np.ndarray, **how: bool) -> Contrast:
        """Of a number for each field, as `each` gives them."""
        return self.contrast_of(
            jackknife(data), [jackknife(it) for it in np.split(draws, len(self.draws))], **how
        )

    def contrast_of(
        self,
        data: Estimate,
        replicates: list[Estimate],
        *,
        is_ratio: bool = False,
        is_pooled: bool = True,
        is_of_means: bool = False,
    ) -> Contrast:
        """Against held-out fields the fit's own error counts too. That of its means grows as it extrapolates."""
        share = 0.0
        if self.is_held_out:
            at = self.record.effects if is_of_means else self.climate.design
            share = len(self) * float(self.climate.leverage(at.mean(axis=0, keepdims=True))[0])
        return Contrast.of(data, replicates, self.standard, share, is_ratio, is_pooled)

    def each(self, function: Callable[[Sample], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Of all the draws, one replicate after another, and of the data."""
        return np.concatenate([function(sample) for sample in self.replicates]), function(self.data)

    def of_means(
        self,
        function: Callable[[Sample], np.ndarray],
        label: str,
        floor: float,
        excess: float = 0.0,
        **how: bool,
    ) -> Finding:
        """Judges the mean of a number that each field has."""
        draws, data = self.each(function)
        limits = self.contrast_of_means(draws, data, **how).worst(floor, excess)
        return Finding(limits, histograms(label, draws, data))

    def mean_where_seen(self, values: np.ndarray, *columns: np.ndarray | slice) -> np.ndarray:
        """For each field, over the elements of `values` whose cells are seen in all these `columns`."""
        seen = np.all([self.seen[:, it] for it in columns], axis=0)
        counts = seen.sum(axis=1)
        means = np.sum(values, axis=1, where=seen) / np.maximum(counts, 1)
        return np.where(counts > 0, means, means.sum() / max(np.count_nonzero(counts), 1))
