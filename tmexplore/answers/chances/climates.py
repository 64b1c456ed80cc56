"""The conditions that a question is asked under, and streams of draws under them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np
import xarray as xr

from tmexplore.answers.chances.quantity import Quantity
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import InputError, Remedy, check_choice, check_integer
from tmexplore.fields.time.calendars import are_dates, following_times
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.patterns import YEAR
from tmexplore.fields.time.runs import times_of
from tmexplore.model.chain import Chain, scaled
from tmexplore.model.data.conditions import Conditions, Labelling
from tmexplore.model.data.labels import numbered
from tmexplore.model.runtime.noise import keys_from
from tmexplore.progress import Advance


class Climate(Protocol):
    @property
    def steps(self) -> int:
        """How many fields one draw is the extreme of."""

    @property
    def span(self) -> int:
        """How many fields one draw is the mean of."""

    @property
    def covariates(self) -> np.ndarray | None:
        """Standardised: a row for each condition that it mixes, or for each field of a mean."""

    def draw(self, quantity: Quantity, rows: slice, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        """(draw, target): these rows of an endless stream of independent draws."""


@dataclass(frozen=True, eq=False)
class SingleFields:
    """What `at` leaves open is that of each training field in turn."""

    chain: Chain
    known: Conditions
    steps = span = 1

    @classmethod
    def of(cls, chain: Chain, at: Mapping[str, Any], predictors: Any) -> "SingleFields":
        labelling, learned = chain.reader.labelling, chain.prepared.predictors
        labels = labelling.given(at, labelling.labels if labelling.labels.sizes else numbered(1))
        if learned is not None and predictors is None:
            given: np.ndarray | None = learned.training.values
        else:
            given = chain.reader.predictor_values(predictors, 1)
        return cls(chain, Conditions(labelling.design(labels), predictors=given))

    @property
    def covariates(self) -> np.ndarray | None:
        return self.known.covariates

    def turns(self, rows: slice) -> np.ndarray:
        """The training field whose conditions each draw has. Any stretch of them is spread over the record."""
        count = self.chain.space.trainings[0].n_fields
        return np.random.default_rng(0).permutation(count)[np.arange(rows.start, rows.stop) % count]

    def draw(self, quantity: Quantity, rows: slice, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        conditions = self.known.rows(self.turns(rows)).shared_where_alike()
        return quantity.measure(
            self.chain.draw(rows.stop - rows.start, np.empty(0), rng, advance, conditions)
        )


@dataclass(frozen=True, eq=False)
class Years:
    """Each draw is the extreme of one simulated calendar year."""

    simulation: Simulation
    covariates: np.ndarray | None
    span = 1

    @property
    def steps(self) -> int:
        return self.simulation.n_steps

    def draw(self, quantity: Quantity, rows: slice, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        count = rows.stop - rows.start
        extremes = np.full((count, quantity.size), -np.inf)

        def keep(members: slice, steps: slice, block: np.ndarray) -> None:
            extremes[members] = np.maximum(extremes[members], measured(quantity, block).max(axis=1))

        shared = scaled(advance, 1 / (count * self.steps))
        list(self.simulation.stream(keys_from(rng, count), keep, shared, has_own_climate=False))
        return extremes


@dataclass(frozen=True, eq=False)
class Means:
    """Each draw is the mean of one simulated season, or of other successive fields."""

    simulation: Simulation
    covariates: np.ndarray | None
    steps = 1

    @property
    def span(self) -> int:
        return self.simulation.n_steps

    def draw(self, quantity: Quantity, rows: slice, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        count = rows.stop - rows.start
        totals = np.zeros((count, quantity.size))

        def keep(members: slice, steps: slice, block: np.ndarray) -> None:
            totals[members] += measured(quantity, block).sum(axis=1)

        # An error of the estimated climate is common to a season's fields, and does not average out.
        shared = scaled(advance, 1 / (count * self.span))
        list(self.simulation.stream(keys_from(rng, count), keep, shared, has_own_climate=True))
        return totals / self.span


def measured(quantity: Quantity, block: np.ndarray) -> np.ndarray:
    """From (member, step, rank) to (member, step, target)."""
    return quantity.measure(block.reshape(-1, block.shape[2])).reshape(*block.shape[:2], -1)


def _run_through(
    chain: Chain, times: np.ndarray, at: Mapping[str, Any], predictors: Any
) -> tuple[Simulation, np.ndarray | None]:
    """With its standardised covariates."""
    labelling = chain.reader.labelling
    if absent := [name for name in labelling.names if name not in at]:
        raise InputError(
            f"A simulated year needs its {absent[0]}.",
            Remedy("give it", "at", example=f"{{{absent[0]!r}: value}}"),
        )
    if seasonal := {"month", "time"} & set(at) - set(labelling.names):
        raise InputError(
            f"A year goes through all seasons. Leave the {seasonal.pop()} out, or ask about single fields."
        )
    scenario = numbered(len(times)).assign_coords(time=("sample", times))
    simulation = Simulation.of(chain, chain.reader, scenario, None, at, predictors)
    return simulation, labelling.design(simulation.labels, warn=False)


def year_of(labelling: Labelling, first_month: int = 1) -> np.ndarray | None:
    """The times of twelve months, in those that the training fields have. None if the model has no dates."""
    times = times_of(labelling.labels) if labelling.labels.sizes else None
    step = labelling.step
    if times is None or step is None or not are_dates(times):
        return None
    in_a_year = (12 if step["unit"] == "months" else YEAR) / step["size"]
    if in_a_year < 1.5:
        return times[-1:]
    last = max(times)
    later = following_times(last, step, int(3.1 * in_a_year) + 1)
    years, months = date_parts(later)[:, :2].T
    is_next_year = years - (months < first_month) == date_parts(np.array([last]))[0, 0] + 1
    return later[is_next_year & np.isin(months, date_parts(times)[:, 1])]


def months_in(over: Any) -> list[int] | None:
    """A season's months in the order of time, or None for the calendar year."""
    if isinstance(over, str) and over == "year":
        return None
    if isinstance(over, str) or not np.size(over):
        raise InputError(f"over is 'year', or a season's months such as [6, 7, 8], and not {over!r}.")
    months = list(
        dict.fromkeys(check_integer("a month of over", it, 1, 12) for it in np.ravel(over).tolist())
    )
    first, *others = [it for it in months if (it - 2) % 12 + 1 not in months] or months[:1]
    if others:
        raise InputError(
            f"The months of a season follow each other, as in [12, 1, 2], and {months} do not. Ask about each part."
        )
    return sorted(months, key=lambda month: (month - first) % 12)


def _times_asked(labelling: Labelling, months: list[int] | None) -> np.ndarray:
    year = year_of(labelling, months[0] if months else 1)
    if year is None:
        raise InputError(
            "Simulated years need a model that knows its dates, and this one does not. If each field is a "
            "year, ask about single fields.",
            Remedy("learn the dates", "season", True, call="TransportMap"),
        )
    if months is None:
        return year
    own = date_parts(year)[:, 1]
    if absent := [it for it in months if it not in own]:
        raise InputError(
            f"The training fields have none in month {absent[0]}. Choose among {sorted(set(own.tolist()))}, or "
            "leave over out."
        )
    return year[np.isin(own, months)]


def values_in(at: Mapping[str, Any] | None) -> dict[str, xr.Variable]:
    """`at` as coordinates: a scalar one for a value, and a dimension for several."""
    if at is not None and not isinstance(at, Mapping):
        raise InputError(
            f"at maps covariates to their values, as in at={{'warming': [2, 4]}}, and is not {at!r}."
        )
    coords = {}
    for name, given in (at or {}).items():
        values = np.asarray(given)
        if values.ndim > 1 or not values.size:
            raise InputError(f"at[{name!r}] is one value or a list of them, not {given!r}.")
        coords[name] = xr.Variable((name,) * values.ndim, values)
    return coords


def climates_of(
    chain: Chain, at: Mapping[str, xr.Variable], per: str | None, over: Any, predictors: Any
) -> Iterator[Climate]:
    """One for each combination of the values."""
    times = None
    if per is not None:
        check_choice("per", per, ["year"])
        if over is not None:
            raise InputError("per asks about a year's extreme, and over about a mean. Leave one of them out.")
    if per is not None or over is not None:
        times = _times_asked(chain.reader.labelling, None if over is None else months_in(over))
    for values in product(*(it.values.ravel() for it in at.values())):
        one = dict(zip(at, values, strict=True))
        if times is None or len(times) == 1:
            is_seasonal = times is not None and over is not None and chain.reader.labelling.has_season
            yield SingleFields.of(chain, ({"time": times} if is_seasonal else {}) | one, predictors)
        else:
            yield (Years if over is None else Means)(*_run_through(chain, times, one, predictors))
