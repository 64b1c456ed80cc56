"""`simulate`: runs through a scenario, whole or as a stream."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import DataWarning, InputError
from tmexplore.fields.time.calendars import describe_step, follows
from tmexplore.fields.time.runs import predecessors, times_of
from tmexplore.model.chain.chain import Chain, scaled
from tmexplore.model.chain.runs import Runs, Scenario
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.labels import run_labels
from tmexplore.model.data.reading import InputReader
from tmexplore.model.runtime.engine import slices_of
from tmexplore.model.runtime.noise import Members, Noise, Seed, generator, keys_from, member_numbers
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.model.tasks.batching import WORKING_COPIES
from tmexplore.progress import Advance, track

# Members of a stream. More would make its pieces too short in time for the programs that read them.
MOST_TOGETHER = 128
# 8 MB: hundreds of fields of a usual grid, which is enough to hide the overhead of a sweep.
BLOCK_BYTES = 1 << 23
# Fewer would not fill the processor's vectors.
FEWEST_IN_A_THREAD = 16

Use = Callable[[slice, slice, np.ndarray], None]
"""Takes the rows of some members, some steps, and their values (member, step, rank)."""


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

    @cached_property
    def _scenario(self) -> Scenario:
        with single_threaded(), track("Preparing to draw", None, False) as advance:
            scenario = Scenario.of(self.chain, self.known, self.continues)
            for fitted in scenario.maps:
                fitted.prepare(advance)
        return scenario

    @property
    def _block_values(self) -> int:
        engine = self.chain.space.trainings[0].engine
        return min(BLOCK_BYTES, engine.cache_bytes // WORKING_COPIES // engine.workers) // 8

    @property
    def _most_members(self) -> int:
        """That are under way at once. Each holds its climate and its past."""
        prepared = self.chain.prepared
        fields = prepared.latents[0].effects.shape[1] + prepared.labelling.lags + 2
        room = self.chain.space.trainings[0].engine.cache_bytes // WORKING_COPIES
        return int(np.clip(room // (8 * fields * self.chain.space.n_locations), 1, MOST_TOGETHER))

    def stream(
        self,
        keys: np.ndarray,
        use: Use,
        advance: Advance,
        pause: int | None = None,
        has_own_climate: bool = True,
    ) -> Iterator[slice]:
        """Draws a member for each key, and hands each block to `use`, perhaps in another thread.

        With a `pause`, all members go together, and it yields after every so many steps.
        """
        scenario, engine = self._scenario, self.chain.space.trainings[0].engine
        size = self.chain.space.n_locations
        # Other sweeps share out their own work, and take so long that they must tell of their progress.
        workers = (
            engine.workers
            if all(fitted.is_compiled and fitted.factors.is_packed for fitted in scenario.maps)
            else 1
        )
        for batch in slices_of(len(keys), len(keys) if pause else self._most_members):
            count = batch.stop - batch.start
            shares = slices_of(count, max(-(-count // workers), FEWEST_IN_A_THREAD))
            groups = [slice(batch.start + it.start, batch.start + it.stop) for it in shares]
            runs = list(engine.map(lambda rows: Runs(scenario, keys[rows], has_own_climate), groups))
            length = max(self._block_values // (shares[0].stop * size), 1)

            def work(steps: slice, group: tuple[slice, Runs], is_alone: bool = len(groups) == 1) -> int:
                rows, own = group
                members = rows.stop - rows.start
                use(rows, steps, own.draw(steps, scaled(advance, members) if is_alone else lambda done: None))
                return 0 if is_alone else members * (steps.stop - steps.start) * size

            for first in range(0, self.n_steps, pause or self.n_steps):
                last = min(first + (pause or self.n_steps), self.n_steps)
                for start in range(first, last, length):
                    steps = slice(start, min(start + length, last))
                    for done in engine.map(partial(work, steps), zip(groups, runs, strict=True)):
                        advance(done)
                if pause:
                    yield slice(first, last)

    def pieces(
        self,
        n: int,
        seed: Seed,
        first_member: int | None,
        progress: bool | None,
        most_fields: int | None = None,
    ) -> Iterator[Any]:
        """Labelled runs, whole or in pieces of at most so many fields."""
        numbers = member_numbers(n, first_member)
        keys = keys_from(
            generator(seed) if first_member is None else Members.numbered(seed, numbers.tolist()), n
        )
        together = n if most_fields is None else min(n, most_fields, self._most_members)
        length = None if most_fields is None else min(max(most_fields // together, 1), self.n_steps)
        with track("Simulating", n * self.n_steps * self.chain.space.n_locations, progress) as advance:
            for first in range(0, n, together):
                rows = slice(first, first + together)
                yield from self._pieces_of(numbers[rows], keys[rows], length, advance)

    def _pieces_of(
        self, members: np.ndarray, keys: np.ndarray, length: int | None, advance: Advance
    ) -> Iterator[Any]:
        space = self.chain.space
        size = length or self.n_steps

        def empty() -> list[np.ndarray]:
            return [np.empty((len(members), size, it.layout.grid.size)) for it in space.trainings]

        def keep(rows: slice, steps: slice, block: np.ndarray) -> None:
            start = steps.start % size
            for whole, part in zip(cells, space.expand(block), strict=True):
                whole[rows, start : start + part.shape[1]] = part

        def labelled(steps: slice) -> Any:
            parts = [whole[:, : steps.stop - steps.start].reshape(-1, whole.shape[2]) for whole in cells]
            return self._labelled(space.wrap(parts), members, steps)

        cells = empty()
        for steps in self.stream(keys, keep, advance, length):
            yield labelled(steps)
            cells = empty()
        if length is None:
            yield labelled(slice(0, size))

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
    """(member, step, rank) under `known` covariates and predictors. A step that `continues` nothing starts afresh.

    They are to be compared with one record, so they share the climate that was estimated.
    """
    simulation = Simulation(chain, xr.Dataset(), np.arange(len(continues)), continues, known)
    values = np.empty((count, len(continues), chain.space.n_locations))

    def keep(members: slice, steps: slice, block: np.ndarray) -> None:
        values[members, steps] = block

    list(simulation.stream(keys_from(rng, count), keep, scaled(advance, 1 / count), has_own_climate=False))
    return values
