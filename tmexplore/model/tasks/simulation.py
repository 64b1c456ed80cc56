"""`simulate`: runs through a scenario, whole or as a stream."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import DataWarning, InputError
from tmexplore.fields.time.calendars import describe_step, follows
from tmexplore.fields.time.runs import predecessors, times_of
from tmexplore.model.chain.chain import Chain
from tmexplore.model.chain.chain import follows as have_a_past
from tmexplore.model.chain.runs import Block
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.labels import run_labels
from tmexplore.model.data.reading import InputReader
from tmexplore.model.margins.step import rows_of
from tmexplore.model.runtime.noise import Members, Noise, Seed, generator, member_numbers, noise_for
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.model.tasks.batching import WORKING_COPIES
from tmexplore.progress import Advance, track

# Members of a stream. More would make its pieces too short in time for the programs that read them.
MOST_TOGETHER = 128
# 8 MB: hundreds of fields of a usual grid, which is enough to hide the overhead of a sweep.
BLOCK_BYTES = 1 << 23


@dataclass(frozen=True, eq=False)
class Simulation:
    """A scenario, read and checked."""

    chain: Chain
    labels: xr.Dataset
    times: np.ndarray
    continues: np.ndarray
    """Whether a step depends on the one before it. A jump in time starts afresh."""
    known: Conditions
    """A row for each step. `previous` holds the fields before the first, if there are any."""

    @classmethod
    def of(
        cls,
        chain: Chain,
        reader: InputReader,
        scenario: Any,
        start: Any,
        at: Mapping[str, Any] | None,
        predictors: Any,
    ) -> "Simulation":
        labelling = reader.labelling
        last = (
            None if start is None else times_of(reader.labels(start, len(reader.space.to_ranks(start, True))))
        )
        labels = run_labels(labelling, scenario, at, last, reader.predictor_labels(predictors))
        count, times = labels.sizes["sample"], times_of(labels)
        continues = np.ones(count, dtype=bool)
        if labelling.has_memory and labelling.step and times is not None:
            continues[1:] = predecessors(labels, labelling.step)[1:] >= 0
            if count > 1 and not continues[1:].any():
                raise InputError(
                    f"The model learned steps of {describe_step(labelling.step)}, and the scenario has others. "
                    "Give it a row for every step."
                )
            if last is not None and not follows(times[0], last[-1], labelling.step):
                warnings.warn(
                    f"start is dated {last[-1]}, and is taken as the field one step before {times[0]}, where the "
                    "scenario begins.",
                    DataWarning,
                    stacklevel=3,
                )
        known = reader.before(start, labelling.design(labels))._replace(
            predictors=reader.predictor_values(predictors, count)
        )
        return cls(
            chain,
            labels,
            np.arange(count) if times is None else times,
            continues & labelling.has_memory,
            known,
        )

    @property
    def n_steps(self) -> int:
        return len(self.times)

    def pieces(
        self,
        n: int,
        seed: Seed,
        first_member: int | None,
        progress: bool | None,
        most_fields: int | None = None,
    ) -> Iterator[Any]:
        """Labelled runs, whole or in pieces of at most so many fields."""
        space, numbers = self.chain.space, member_numbers(n, first_member)
        noise = generator(seed) if first_member is None else Members.numbered(seed, numbers.tolist())
        together = n if most_fields is None else min(n, most_fields, MOST_TOGETHER)
        length = self.n_steps if most_fields is None else max(most_fields // together, 1)
        with track("Simulating", n * self.n_steps * space.n_locations, progress) as advance:
            for first in range(0, n, together):
                count = len(members := numbers[(rows := slice(first, first + together))])
                steps = self.steps(count, noise_for(noise, rows), lambda done: advance(done * count))  # noqa: B023
                for start in range(0, self.n_steps, length):
                    size = min(length, self.n_steps - start)
                    cells = [np.empty((count, size, it.layout.grid.size)) for it in space.trainings]
                    for step, values in enumerate(islice(steps, size)):
                        for whole, part in zip(cells, space.expand(values), strict=True):
                            whole[:, step] = part
                    fields = space.wrap([whole.reshape(count * size, -1) for whole in cells])
                    yield self._labelled(fields, members, slice(start, start + size))

    def steps(self, count: int, rng: Noise, advance: Advance) -> Iterator[np.ndarray]:
        """(count, N) for each step."""
        for block in self.blocks(count, rng, advance):
            yield from block

    def blocks(self, count: int, rng: Noise, advance: Advance) -> Iterator[np.ndarray]:
        """(step, count, N) for as many steps at a time as stay small. `advance` counts N for each step."""
        space = self.chain.space
        room = min(BLOCK_BYTES, space.trainings[0].engine.cache_bytes // WORKING_COPIES)
        length = max(room // (8 * count * space.n_locations), 1)
        continues = np.r_[have_a_past(self.known, 1), self.continues[1:]]
        past = self.known
        for start in range(0, self.n_steps, length):
            steps = slice(start, start + length)
            known = past._replace(
                covariates=rows_of(self.known.covariates, steps),
                predictors=rows_of(self.known.predictors, steps),
            )
            block = Block(self.chain, count, known, continues[steps])
            with single_threaded():
                values = block.draw(rng, advance)
            past = block.past_after(values)
            yield values

    def _labelled(self, fields: Any, members: np.ndarray, steps: slice) -> Any:
        """Fields along `sample`, member by member, as (member, time, ...space)."""
        times = self.times[steps]

        def unstacked(own: xr.DataArray) -> xr.DataArray:
            values = own.values.reshape(len(members), len(times), *own.shape[1:])
            coords = own.drop_vars("sample").coords
            return xr.DataArray(values, coords, ("member", "time", *own.dims[1:]), own.name, own.attrs)

        runs = (
            xr.Dataset({name: unstacked(own) for name, own in fields.items()})
            if isinstance(fields, xr.Dataset)
            else unstacked(fields)
        )
        covariates = {
            name: ("time", self.labels[name].values[steps]) for name in self.chain.prepared.labelling.names
        }
        return runs.assign_coords({"member": members, "time": times} | covariates)


def runs_by_rank(
    chain: Chain, known: Conditions, continues: np.ndarray, count: int, rng: Noise, advance: Advance
) -> np.ndarray:
    """(member, step, rank) under `known` covariates and predictors. A step that `continues` nothing starts afresh."""
    simulation = Simulation(chain, xr.Dataset(), np.arange(len(continues)), continues, known)
    return np.concatenate([block.swapaxes(0, 1) for block in simulation.blocks(count, rng, advance)], axis=1)
