"""Working through many fields in batches that fit in memory, with a progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import InputError
from tmexplore.model.data.space import Space
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.progress import Advance, track
from tmexplore.resources import available_memory, format_bytes

# 64 MB: large enough that Python's overhead for a batch does not show, and small beside any budget.
BATCH_BYTES = 1 << 26
# A sweep holds about this many arrays of a batch's size at once.
WORKING_COPIES = 20


def labels_of(fields: Any, count: int) -> np.ndarray:
    """Their own labels along `sample`, or else numbers."""
    if (
        isinstance(fields, xr.DataArray | xr.Dataset)
        and "sample" in fields.coords
        and fields["sample"].size == count
    ):
        return np.atleast_1d(fields["sample"].values)
    return np.arange(count)


def shaped_like(space: Space, fields: Any, result: Any) -> Any:
    """One field in, one result out."""
    return result.isel(sample=0) if space.is_single(fields) and result.sizes["sample"] == 1 else result


@dataclass(frozen=True)
class Batching:
    space: Space
    memory_limit: int | None = None
    progress: bool | None = None

    def check_room(self, count: int, what: str, command: str, each: int = 1) -> None:
        """Refuses `count` results of `each` fields that would not fit, and names the `command` that streams them."""
        size = 8 * each * self.space.n_cells
        allowed = self.memory_limit or available_memory() // 4
        if count * size > allowed:
            source = "memory_limit" if self.memory_limit else "a quarter of the free memory"
            raise InputError(
                f"{count:,} {what} would need {format_bytes(count * size)}, and {source} is {format_bytes(allowed)}. "
                f"{f'Draw at most {allowed // size:,} at a time, or stream' if allowed >= size else 'Stream'} "
                f"them to disk with `{command}`."
            )

    @contextmanager
    def batches(
        self, what: str, count: int, copies: int = 1, most: int | None = None
    ) -> Iterator[list[tuple[slice, Advance]]]:
        """Split `count` fields so that their working copies stay small, and at `most` so many are together.

        Each batch advances by locations.
        """
        size = self.space.n_locations
        room = min(BATCH_BYTES, self.space.trainings[0].engine.cache_bytes // WORKING_COPIES)
        step = max(min(room // (8 * size * copies), most or count), 1)
        with single_threaded(), track(what, count * size, self.progress) as advance:

            def share(rows: slice) -> tuple[slice, Advance]:
                return rows, lambda locations: advance(locations * (rows.stop - rows.start))

            yield [share(slice(start, min(start + step, count))) for start in range(0, count, step)]

    def collect(self, what: str, n: int, draw: Callable[[slice, Advance], np.ndarray]) -> Any:
        """`n` labelled fields, from a function that gives some of them by rank."""
        cells = [np.empty((n, training.layout.grid.size)) for training in self.space.trainings]
        with self.batches(what, n) as batches:
            for rows, advance in batches:
                for whole, part in zip(cells, self.space.expand(draw(rows, advance)), strict=True):
                    whole[rows] = part
        return self.space.wrap(cells)
