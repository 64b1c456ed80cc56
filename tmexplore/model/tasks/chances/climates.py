"""The conditions that a question is asked under, and streams of draws under them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, Remedy, check_choice
from tmexplore.fields.time.calendars import are_dates, following_times
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.patterns import YEAR
from tmexplore.fields.time.runs import times_of
from tmexplore.model.chain.chain import Chain, scaled
from tmexplore.model.data.conditions import Conditions, Labelling
from tmexplore.model.data.labels import numbered
from tmexplore.model.runtime.noise import keys_from
from tmexplore.model.tasks.chances.quantity import Quantity
from tmexplore.model.tasks.simulation import Simulation
from tmexplore.progress import Advance


class Climate(Protocol):
    @property
    def steps(self) -> int:
        """How many fields one draw is the extreme of."""

    @property
    def covariates(self) -> np.ndarray | None:
        """Standardised: a row for each condition that it mixes."""

    def draw(self, quantity: Quantity, rows: slice, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        """(draw, target): these rows of an endless stream of independent draws."""


@dataclass(frozen=True, eq=False)
class SingleFields:
    """What `at` leaves open is that of each training field in turn."""

    chain: Chain
    known: Conditions
    steps = 1

    @classmethod
    def of(cls, chain: Chain, at: Mapping[str, Any], predictors: Any) -> "SingleFields":
        labelling, learned = chain.reader.labelling, chain.prepared.predictors
        labels = labelling.requested(at, labelling.labels if labelling.labels.sizes else numbered(1))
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

    @classmethod
    def of(cls, chain: Chain, times: np.ndarray, at: Mapping[str, Any], predictors: Any) -> "Years":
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
        return cls(simulation, labelling.design(simulation.labels, warn=False))

    @property
    def steps(self) -> int:
        return self.simulation.n_steps

    def draw(self, quantity: Quantity, rows: slice, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        count = rows.stop - rows.start
        extremes = np.full((count, quantity.size), -np.inf)

        def keep(members: slice, steps: slice, block: np.ndarray) -> None:
            measured = quantity.measure(block.reshape(-1, block.shape[2])).reshape(*block.shape[:2], -1)
            extremes[members] = np.maximum(extremes[members], measured.max(axis=1))

        shared = scaled(advance, 1 / (count * self.steps))
        list(self.simulation.stream(keys_from(rng, count), keep, shared, has_own_climate=False))
        return extremes


def year_of(labelling: Labelling) -> np.ndarray | None:
    """The times of a calendar year, in the months that the training fields have. None if the model has no dates."""
    times = times_of(labelling.labels) if labelling.labels.sizes else None
    step = labelling.step
    if times is None or step is None or not are_dates(times):
        return None
    in_a_year = (12 if step["unit"] == "months" else YEAR) / step["size"]
    if in_a_year < 1.5:
        return times[-1:]
    last = max(times)
    later = following_times(last, step, int(2.1 * in_a_year) + 1)
    years, months = date_parts(later)[:, :2].T
    is_next_year = years == date_parts(np.array([last]))[0, 0] + 1
    return later[is_next_year & np.isin(months, date_parts(times)[:, 1])]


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
    chain: Chain, at: Mapping[str, xr.Variable], per: str | None, predictors: Any
) -> Iterator[Climate]:
    """One for each combination of the values."""
    year = None
    if per is not None:
        check_choice("per", per, ["year"])
        if (year := year_of(chain.reader.labelling)) is None:
            raise InputError(
                "Simulated years need a model that knows its dates, and this one does not. If each field is a "
                "year, ask about single fields.",
                Remedy("learn the dates", "season", True, call="TransportMap"),
            )
    for values in product(*(it.values.ravel() for it in at.values())):
        one = dict(zip(at, values, strict=True))
        if year is None or len(year) == 1:
            yield SingleFields.of(chain, one, predictors)
        else:
            yield Years.of(chain, year, one, predictors)
