"""What every model of a field shares: labelled fields in and out, checks, batches and progress."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, check_integer
from tmexplore.model.execution.engine import single_threaded
from tmexplore.model.training import Training
from tmexplore.ordering import Ordering
from tmexplore.progress import Advance, track
from tmexplore.resources import available_memory, format_bytes

Seed = int | np.random.Generator | None
BATCH_BYTES = 1 << 26


def generator(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_integer("seed", seed, 0))


def labels_of(fields: Any, count: int) -> np.ndarray:
    if isinstance(fields, xr.DataArray) and "sample" in fields.coords and fields["sample"].size == count:
        return np.atleast_1d(fields["sample"].values)
    return np.arange(count)


class FieldModel(ABC):
    """A distribution over fields: `fit`, then `log_prob` and `sample`."""

    memory_limit: int | None = None
    progress: bool | None = None
    _learned: Training | None = None

    @abstractmethod
    def fit(self, fields: Any) -> Self:
        """Learn from training fields, and return the model itself."""

    @abstractmethod
    def log_density_by_rank(self, values: np.ndarray, advance: Advance) -> np.ndarray:
        """(S, N) terms that add up to the log density of values by rank, in the user's units."""

    @abstractmethod
    def draw_by_rank(
        self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray:
        """(count, N) values by rank in the user's units, given the values of the `first` ranks."""

    def density_at_rank(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        """The density of `values` at one rank, given the earlier ranks of `field`. All in the user's units."""
        fields = np.tile(field, (len(values), 1))
        fields[:, rank] = values
        return np.exp(self.log_density_by_rank(fields, lambda done: None)[:, rank])

    @property
    def training(self) -> Training:
        if self._learned is None:
            raise InputError(f"This {type(self).__name__} has not been fitted. Call fit(fields) first.")
        return self._learned

    @property
    def n_locations(self) -> int:
        """N: the locations that are modelled."""
        return self.training.n_locations

    @property
    def ordering(self) -> Ordering:
        return self.training.ordering

    @property
    def training_fields(self) -> xr.DataArray:
        """The fields it was fitted to, at the modelled locations."""
        return self.training.to_fields(self.training.values)

    def log_prob(self, fields: Any) -> xr.DataArray:
        """The log density of each field, in the units of the data."""
        values = self.training.to_ranks(fields)
        totals = np.empty(len(values))
        with self.batches("Scoring", len(values)) as batches:
            for rows, advance in batches:
                totals[rows] = self.log_density_by_rank(values[rows], advance).sum(axis=1)
        result = xr.DataArray(totals, {"sample": labels_of(fields, len(values))}, "sample", "log_prob")
        return self.shaped_like(fields, result)

    def log_score(self, fields: Any) -> float:
        """Minus the mean log density, per modelled location. Lower is better."""
        return -float(self.log_prob(fields).mean()) / self.n_locations

    def mean_log_density_by_rank(self, values: np.ndarray) -> np.ndarray:
        """By rank, averaged over the fields."""
        with self.batches("Scoring", len(values)) as batches:
            return np.sum(
                [self.log_density_by_rank(values[rows], go).sum(axis=0) for rows, go in batches], axis=0
            ) / len(values)

    def sample(self, n: int = 1, given: Any = None, k: int | None = None, seed: Seed = None) -> xr.DataArray:
        """`n` new fields. With `given` and `k`, each keeps that field's first k coefficients, and so values."""
        first, rng = self._first_values(given, k), generator(seed)

        def draw(count: int, advance: Advance) -> np.ndarray:
            values = self.draw_by_rank(count, first, rng, advance)
            values[:, : len(first)] = first
            return values

        return self._collect("Drawing", n, draw)

    def _collect(self, what: str, n: int, draw: Callable[[int, Advance], np.ndarray]) -> xr.DataArray:
        training, n = self.training, check_integer("n", n, 1)
        grid = training.layout.grid
        needed, allowed = 8.0 * n * grid.size, self.memory_limit or available_memory() // 4
        if needed > allowed:
            source = "memory_limit" if self.memory_limit else "a quarter of the free memory"
            raise InputError(
                f"{n:,} draws would need {format_bytes(needed)}, and {source} is {format_bytes(allowed)}. "
                f"Draw at most {allowed // (8 * grid.size):,} at a time, or stream them to disk with "
                "`tmexplore sample MAP -n ... -o OUT`."
            )
        cells = np.empty((n, grid.size))
        with self.batches(what, n) as batches:
            for rows, advance in batches:
                values = draw(rows.stop - rows.start, advance)
                cells[rows] = training.layout.expand(values.take(training.ordering.ranks, axis=1))
        return grid.wrap(cells)

    def one_field(self, field: Any, name: str) -> np.ndarray:
        values = self.training.to_ranks(field, allow_gaps=True)
        if len(values) != 1:
            raise InputError(f"{name} must be one field, not {len(values)}. Pass, say, fields[0].")
        return values[0]

    def _first_values(self, given: Any, k: int | None) -> np.ndarray:
        size = self.n_locations
        if given is None and k is None:
            return np.empty(0)
        if given is None:
            check_integer("k", k, 0, size)
            raise InputError("k counts the coefficients kept from one field. Pass that field as given=.")
        if k is None:
            raise InputError(
                f"Say how many of the given field's coefficients to keep: k between 0 and {size}."
            )
        first = self.one_field(given, "given")[: check_integer("k", k, 0, size)]
        if np.isnan(first).any():
            raise InputError(
                f"The given field is missing at rank {int(np.isnan(first).argmax())}, which is among the "
                f"first k = {k}. Lower k to that rank, or complete the field with fill()."
            )
        return first

    @contextmanager
    def batches(self, what: str, count: int, copies: int = 1) -> Iterator[list[tuple[slice, Advance]]]:
        """Split `count` fields so that their working copies stay small. Each batch advances by locations."""
        size = self.n_locations
        room = min(BATCH_BYTES, self.training.engine.cache_bytes // 20)
        step = max(room // (8 * size * copies), 1)
        with single_threaded(), track(what, count * size, self.progress) as advance:

            def share(rows: slice) -> tuple[slice, Advance]:
                return rows, lambda locations: advance(locations * (rows.stop - rows.start))

            yield [share(slice(start, min(start + step, count))) for start in range(0, count, step)]

    def shaped_like(self, fields: Any, result: xr.DataArray) -> xr.DataArray:
        """One field in, one result out."""
        single = getattr(fields, "ndim", None) == len(self.training.layout.grid.shape) and len(result) == 1
        return result[0] if single else result
