"""What a question is about, and the conditions that it is asked under.

A `Quantity` is one variable at each cell, or its mean over a region. A `Climate` gives independent draws of it.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import xarray as xr

from tmexplore.answers.coefficients import bounds_of
from tmexplore.answers.simulation import Simulation, cells_with_values
from tmexplore.errors import InputError, Remedy, check_choice, check_flag, check_integer
from tmexplore.fields.grid import Grid
from tmexplore.fields.preparation.regional_means import region_weights
from tmexplore.fields.remarks import listing
from tmexplore.fields.time.calendars import are_dates, following_times
from tmexplore.fields.time.clocks import times_of
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.patterns import YEAR
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions, Labelling
from tmexplore.model.data.labels import At, FieldsLike, numbered
from tmexplore.model.runtime.noise import keys_from
from tmexplore.progress import Advance


@dataclass(frozen=True, eq=False)
class Quantity:
    """Its *targets* are the cells that have values, or the one region."""

    chain: Chain
    variable: int
    cells: np.ndarray
    weights: np.ndarray | None
    sign: float
    """−1 turns low extremes into high ones, so that all else looks upward only."""

    @classmethod
    def of(cls, chain: Chain, variable: Hashable, region: object, below: bool) -> "Quantity":
        names = chain.space.names
        if variable not in names and (variable is not None or len(names) > 1):
            raise InputError(
                f"The answer is about one variable, and this model has {listing(names)}.",
                Remedy("choose one", "variable", example="its name"),
            )
        index = names.index(variable) if variable in names else 0
        layout = chain.space.trainings[index].layout
        cells = cells_with_values(layout)
        weights = None if region is None else region_weights(region, layout.grid, cells)
        return cls(chain, index, cells, weights, -1.0 if check_flag("below", below) else 1.0)

    @property
    def grid(self) -> Grid:
        return self.chain.space.trainings[self.variable].layout.grid

    @property
    def size(self) -> int:
        return len(self.cells) if self.weights is None else 1

    @property
    def units(self) -> dict[str, str]:
        return {"units": self.grid.units} if self.grid.units else {}

    @property
    def subject(self) -> str:
        name = str(self.grid.attrs.get("long_name") or self.grid.name or "the value")
        return name if self.weights is None else f"the region's mean of {name}"

    def _at_cells(self, values: np.ndarray) -> np.ndarray:
        return self.chain.space.expand(values)[self.variable].take(self.cells, axis=-1)

    def _at_targets(self, cells: np.ndarray) -> np.ndarray:
        if self.weights is None:
            return cells
        inside = self.weights > 0
        return cells[..., inside] @ self.weights[inside, None]

    def measure(self, values: np.ndarray) -> np.ndarray:
        """(..., target), from the values of all variables by rank."""
        return self.sign * self._at_targets(self._at_cells(values))

    def seen(self, values: np.ndarray) -> np.ndarray:
        """(field, target): the share that is not missing."""
        return self._at_targets(np.isfinite(self._at_cells(values)).astype(float))

    def in_training(self) -> tuple[np.ndarray, np.ndarray]:
        """(n, target), with the fit's guesses in the gaps; and the share of each target that was observed."""
        values = self.chain.space.training_values
        seen = self.seen(values).mean(axis=0)
        if np.isnan(values).any():
            guesses = [it.margin.inverse(it.values, it.forcing) for it in self.chain.prepared.latents]
            values = np.where(np.isnan(values), np.hstack(guesses), values)
        return self.measure(values), np.maximum(seen, 1 / len(values))

    def limits(self) -> np.ndarray:
        """(2, target): the least and the greatest that is possible."""
        return np.sort(self.measure(bounds_of(self.chain)), axis=0)

    def blank(self, *shape: int) -> np.ndarray:
        """For answers, which go to its `slots`. It ends in all the grid's cells, unless there is a region."""
        return np.full((*shape, self.grid.size if self.weights is None else 1), np.nan)

    @property
    def slots(self) -> np.ndarray | slice:
        return self.cells if self.weights is None else slice(None)

    def labelled(self, answers: np.ndarray, sizes: Mapping[Hashable, int]) -> xr.DataArray:
        """Without a copy of what was `blank`. These dimensions come first."""
        if self.weights is not None:
            return xr.DataArray(answers.reshape(tuple(sizes.values())), dims=tuple(sizes))
        grid = self.grid
        attrs = {key: grid.attrs[key] for key in ["grid_mapping"] if key in grid.attrs}
        shaped = answers.reshape(*sizes.values(), *grid.shape)
        return xr.DataArray(shaped, grid.coords, (*sizes, *grid.dims), attrs=attrs)


@dataclass(frozen=True, eq=False)
class SingleFields:
    """What `at` leaves open is that of each training field in turn."""

    chain: Chain
    known: Conditions
    steps = span = 1

    @classmethod
    def of(cls, chain: Chain, at: At, predictors: FieldsLike | None) -> "SingleFields":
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
        """(draw, target): these rows of an endless stream of independent draws."""
        conditions = self.known.rows(self.turns(rows)).shared_where_alike()
        return quantity.measure(
            self.chain.draw(rows.stop - rows.start, np.empty(0), rng, advance, conditions)
        )


@dataclass(frozen=True, eq=False)
class Periods:
    """Each draw is the extreme or the mean of one simulated year or season.

    Attributes:
        steps: How many fields a draw is the extreme of.
        span: How many fields it is the mean of. One of the two is 1.
    """

    simulation: Simulation
    steps: int = 1
    span: int = 1

    @property
    def covariates(self) -> np.ndarray | None:
        return self.simulation.known.covariates

    def draw(self, quantity: Quantity, rows: slice, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        keys, is_mean = keys_from(rng, rows.stop - rows.start), self.span > 1
        period = np.zeros(self.simulation.n_steps, dtype=int)
        # An error of the estimated climate is common to a season's fields, and does not average out.
        combined = self.simulation.series(
            keys, quantity.measure, advance, is_mean, period, np.add if is_mean else np.maximum
        )
        return combined[:, 0] / self.span


Climate = SingleFields | Periods


def _run_through(chain: Chain, times: np.ndarray, at: At, predictors: FieldsLike | None) -> Simulation:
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
    return Simulation.of(chain, chain.reader, scenario, None, at, predictors)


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


def months_in(over: str | Sequence[int]) -> list[int] | None:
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


def values_in(at: At | None) -> dict[str, xr.Variable]:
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
    chain: Chain,
    at: Mapping[str, xr.Variable],
    per: str | None,
    over: str | Sequence[int] | None,
    predictors: FieldsLike | None,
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
            if times is not None and over is not None and chain.reader.labelling.has_season:
                one = {"time": times} | one
            yield SingleFields.of(chain, one, predictors)
        else:
            run = _run_through(chain, times, one, predictors)
            yield Periods(run, steps=len(times)) if over is None else Periods(run, span=len(times))
