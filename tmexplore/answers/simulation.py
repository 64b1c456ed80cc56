"""`simulate`: runs through a scenario's pathways, whole, as a stream or as regional means."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.answers.batching import WORKING_COPIES
from tmexplore.errors import DataWarning, InputError
from tmexplore.fields.layout import CellStatus
from tmexplore.fields.preparation.regional_means import RegionalMeans
from tmexplore.fields.remarks import Remarks, notes
from tmexplore.fields.time.calendars import describe_step, follows
from tmexplore.fields.time.runs import predecessors, times_of
from tmexplore.model.chain import Chain, scaled
from tmexplore.model.data.conditions import Conditions, Labelling
from tmexplore.model.data.pathways import pathway_sizes, run_labels
from tmexplore.model.data.reading import InputReader
from tmexplore.model.runs import Runs, Scenario
from tmexplore.model.runtime.engine import slices_of
from tmexplore.model.runtime.noise import Members, Noise, Seed, generator, keys_from, member_numbers
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.progress import Advance, track
from tmexplore.resources import require_memory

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
    """Along `sample`. The covariates have the dimensions of the pathways before it."""
    times: np.ndarray
    continues: np.ndarray
    """Whether a step depends on the one before it. A jump in time starts afresh."""
    known: Conditions
    """A row for each step. `previous` holds the fields before the first, if there are any."""
    others: Sequence[Conditions] = ()
    """The same for the pathways after the first."""

    @classmethod
    def of(
        cls,
        chain: Chain,
        reader: InputReader,
        scenario: Any,
        start: Any,
        at: Mapping[str, Any] | None,
        predictors: Any,
        select: Mapping[str, Any] | None = None,
    ) -> "Simulation":
        labelling = reader.labelling
        last = (
            None if start is None else times_of(reader.labels(start, len(reader.space.to_ranks(start, True))))
        )
        labels = run_labels(
            labelling, reader.space.dims, scenario, select, at, last, reader.predictor_labels(predictors)
        )
        count, times = labels.sizes["sample"], times_of(labels)
        continues = np.ones(count, dtype=bool)
        if labelling.has_memory and labelling.step and times is not None:
            before = predecessors(labels, labelling.step)
            continues[1:] = before[1:] >= 0
            if ((before >= 0) & (before < np.arange(count) - 1)).any():
                raise InputError(
                    f"The model learned steps of {describe_step(labelling.step)}, and the scenario has shorter "
                    "ones. Average them."
                )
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
        values = reader.predictor_values(predictors, count)
        known, *others = (
            reader.before(start, design)._replace(predictors=values) for design in _designs(labelling, labels)
        )
        return cls(
            chain,
            labels,
            np.arange(count) if times is None else times,
            continues & labelling.has_memory,
            known,
            others,
        )

    @cached_property
    def pathways(self) -> dict[Hashable, int]:
        """The sizes of their dimensions. Empty for a single run."""
        return pathway_sizes(self.labels)

    @property
    def n_pathways(self) -> int:
        return 1 + len(self.others)

    @property
    def n_steps(self) -> int:
        return len(self.times)

    @cached_property
    def _scenario(self) -> Scenario:
        with single_threaded(), track("Preparing to draw", None, False) as advance:
            scenario = Scenario.of(self.chain, [self.known, *self.others], self.continues)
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

        The keys are shared equally among the pathways, the first one's first.
        With a `pause`, all members go together, and it yields after every so many steps.
        """
        scenario, engine = self._scenario, self.chain.space.trainings[0].engine
        size = self.chain.space.n_locations
        pathways = np.arange(len(keys)) * self.n_pathways // len(keys)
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
            runs = list(
                engine.map(lambda rows: Runs(scenario, keys[rows], pathways[rows], has_own_climate), groups)
            )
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
        numbers, keys = member_numbers(n, first_member), self._keys(n, seed, first_member)
        together, length = n, None
        if most_fields is not None:
            together = min(n, max(min(most_fields, self._most_members) // self.n_pathways, 1))
            length = min(max(most_fields // (together * self.n_pathways), 1), self.n_steps)
        with track(
            "Simulating", keys.size * self.n_steps * self.chain.space.n_locations, progress
        ) as advance:
            for first in range(0, n, together):
                rows = slice(first, first + together)
                yield from self._pieces_of(numbers[rows], keys[:, rows].ravel(), length, advance)

    def pieces_in_time(self, n: int, seed: Seed, length: int) -> Iterator[Any]:
        """The same runs, all together, so many steps at a time."""
        keys = self._keys(n, seed, None).ravel()
        with track("Simulating", len(keys) * self.n_steps * self.chain.space.n_locations, False) as advance:
            yield from self._pieces_of(np.arange(n), keys, min(length, self.n_steps), advance)

    def regional_means(
        self, region: Any, n: int, seed: Seed, first_member: int | None, progress: bool | None
    ) -> Any:
        """Of the runs that `pieces` gives, without holding their fields."""
        space, remarks = self.chain.space, Remarks(notes(self.labels))
        means = []
        for layout in (it.layout for it in space.trainings):
            cells = np.flatnonzero((layout.columns >= 0) | (layout.status == CellStatus.CONSTANT))
            means.append(RegionalMeans.of(region, layout.grid, cells, remarks))
        count = n * self.n_pathways
        shapes = [(count, self.n_steps, it.weights.shape[0]) for it in means]
        require_memory(8 * sum(map(prod, shapes)), f"The means of {count:,} runs", "Ask for fewer at a time.")
        series = list(map(np.empty, shapes))
        # These are views, which the stream fills.
        parts = [
            mean.labelled(own.reshape(*self.pathways.values(), n, *own.shape[1:]), self._dims)
            for mean, own in zip(means, series, strict=True)
        ]

        def keep(rows: slice, steps: slice, block: np.ndarray) -> None:
            for own, mean, values in zip(series, means, space.expand(block), strict=True):
                own[rows, steps] = mean(values)

        with track("Simulating", count * self.n_steps * space.n_locations, progress) as advance:
            list(self.stream(self._keys(n, seed, first_member).ravel(), keep, advance))
        return self._labelled(parts, member_numbers(n, first_member), slice(None), remarks)

    def _keys(self, n: int, seed: Seed, first_member: int | None) -> np.ndarray:
        """(pathway, member). The first pathway has the weather that it would have alone."""
        numbers = member_numbers(n, first_member).tolist()
        keys = keys_from(generator(seed) if first_member is None else Members.numbered(seed, numbers), n)
        if not self.others:
            return keys[None]
        return np.c_[keys, [keys_from(generator(key), len(self.others)) for key in keys]].T

    def _pieces_of(
        self, members: np.ndarray, keys: np.ndarray, length: int | None, advance: Advance
    ) -> Iterator[Any]:
        space = self.chain.space
        size = length or self.n_steps

        def empty() -> list[np.ndarray]:
            return [np.empty((len(keys), size, it.layout.grid.size)) for it in space.trainings]

        def keep(rows: slice, steps: slice, block: np.ndarray) -> None:
            start = steps.start % size
            for whole, part in zip(cells, space.expand(block), strict=True):
                whole[rows, start : start + part.shape[1]] = part

        def labelled(steps: slice) -> Any:
            shape = *self.pathways.values(), len(members), steps.stop - steps.start
            parts = []
            for whole, grid in zip(cells, (it.layout.grid for it in space.trainings), strict=True):
                values = whole[:, : shape[-1]].reshape(*shape, *grid.shape)
                dims = *self._dims, *grid.dims
                parts.append(xr.DataArray(values, grid.coords, dims, grid.name, dict(grid.attrs)))
            return self._labelled(parts, members, steps, Remarks(notes(self.labels)))

        cells = empty()
        for steps in self.stream(keys, keep, advance, length):
            yield labelled(steps)
            cells = empty()
        if length is None:
            yield labelled(slice(0, size))

    @property
    def _dims(self) -> tuple[Hashable, ...]:
        return *self.pathways, "member", "time"

    def _labelled(
        self, parts: list[xr.DataArray], members: np.ndarray, steps: slice, remarks: Remarks
    ) -> Any:
        """From an array for each variable, (...pathway, member, time, ...)."""
        space = self.chain.space
        runs = xr.Dataset(dict(zip(space.names, parts, strict=True))) if space.is_joint else parts[0]
        coords: dict[Any, Any] = {"member": members, "time": self.times[steps]}
        coords |= {name: it for name, it in self.labels.coords.variables.items() if "sample" not in it.dims}
        for name in self.chain.prepared.labelling.names:
            own = self.labels[name]
            coords[name] = ((*own.dims[:-1], "time"), own.values[..., steps])
        remarks.attach(runs)
        return runs.assign_coords(coords)


def _designs(labelling: Labelling, labels: xr.Dataset) -> list[np.ndarray | None]:
    """Of each pathway. They are worked out as one, so that extrapolation is warned of once."""
    sizes = pathway_sizes(labels)
    if not sizes:
        return [labelling.design(labels)]
    sizes["sample"] = labels.sizes["sample"]
    coords = {
        name: ("sample", it.set_dims(sizes).values.ravel(), it.attrs)
        for name, it in labels.coords.variables.items()
        if "sample" in it.dims and name != "sample"
    }
    design = labelling.design(xr.Dataset(coords=coords))
    assert design is not None
    return list(design.reshape(-1, sizes["sample"], design.shape[1]))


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
