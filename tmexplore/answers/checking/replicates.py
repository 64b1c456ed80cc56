"""Real fields with what was known of each beforehand, and replicates of them: draws under the same conditions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import xarray as xr

from tmexplore.answers.simulation import Simulation
from tmexplore.errors import InputError
from tmexplore.fields.time.calendars import are_dates, months
from tmexplore.fields.time.clocks import times_of
from tmexplore.fields.time.runs import elapsed, predecessors, series_of
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.labels import numbered
from tmexplore.model.data.reading import InputReader
from tmexplore.model.margins.step import fixed_effects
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
    def of_fields(cls, reader: InputReader, fields: Any, predictors: Any) -> "Record":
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
