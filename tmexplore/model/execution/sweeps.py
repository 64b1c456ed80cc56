"""Passes of fields over all locations: forward by chunks, backward by levels.

Arrays are (field, rank) outside, and (rank, field) as tensors.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.execution.factors import Chunk, Factors, Level
from tmexplore.model.regression.design import with_padding
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.model.runtime.engine import Engine, slices_of
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.progress import Advance

# Locations that a thread simulates for one group of fields before progress is told.
STRIDE = 2500
# A level costs a group about 0.1 ms of Python, so groups are large where levels are short: about so many values.
GROUP_VALUES = 1 << 20
FEWEST_FIELDS, MOST_FIELDS = 100, 1024


class SweepInputs(NamedTuple):
    """What the regressions need besides values. Each has a row for each field, or one for all."""

    effects: np.ndarray | None = None
    low: np.ndarray | None = None
    """By rank: the limit below which a value is censored."""
    high: np.ndarray | None = None

    def tensors(self, rows: slice, engine: Engine) -> list[Tensor | None]:
        """For some of the fields, which become the last axis."""
        return [None if it is None else engine.tensor((it if len(it) == 1 else it[rows]).T) for it in self]


class MapResults(NamedTuple):
    """What the regressions make of some fields."""

    centre: np.ndarray
    scale: np.ndarray
    errors: np.ndarray
    log_slopes: np.ndarray
    """Of the errors by the latent values."""


def groups_of(count: int, factors: Factors) -> list[slice]:
    """Of the fields that are swept together."""
    return slices_of(count, min(max(GROUP_VALUES // factors.stop, FEWEST_FIELDS), MOST_FIELDS))


def forward(
    factors: Factors,
    inputs: np.ndarray,
    targets: np.ndarray,
    law: ErrorLaw,
    effects: np.ndarray | None,
    advance: Advance,
) -> MapResults:
    """For the `targets`, if the neighbours hold the `inputs`. Both may end after the first ranks."""
    engine = factors.design.engine
    count, size = inputs.shape
    results = np.zeros((4, factors.stop, count))
    wanted = engine.tensor(with_padding(targets, factors.stop))
    groups = [
        (
            rows,
            engine.tensor(with_padding(inputs[rows], factors.stop)),
            SweepInputs(effects).tensors(rows, engine)[0],
        )
        for rows in groups_of(count, factors)
    ]

    @torch.inference_mode()
    def work(locations: slice) -> int:
        ranks, index, predictor = factors.chunk(locations).whole
        for rows, fields, own_effects in groups:
            centre, scale = predictor.predict(fields, law, own_effects)
            errors = law.errors(wanted[index, None, rows], centre, scale, predictor.usual)
            results[:, ranks, rows] = torch.stack([centre, scale, *errors])[:, :, 0].cpu().numpy()
        return len(ranks)

    for done in engine.map(work, [rows for rows in factors.slices if factors.sequence[rows].min() < size]):
        advance(done)
    return MapResults(*results[:, :size].mT)


class Errors:
    """What becomes of a group's noise, level by level. For the map alone, it is the regressions' errors as it is."""

    def levels(self, chunk: Chunk) -> Iterator[Level]:
        """The other two methods are about the level that this gave last."""
        return iter(chunk.levels)

    def of(self, level: Level, noise: Tensor, centre: Tensor, scale: Tensor) -> Tensor:
        """Each is (B, 1, S)."""
        return noise

    def record(self, level: Level, values: Tensor) -> None:
        """The level's values are final."""


class _Simulation:
    """One group of fields, whose `state` turns from noise into values one level after another."""

    def __init__(
        self, state: Tensor, inputs: list[Tensor | None], law: ErrorLaw, errors: Errors, uncensored: bool
    ) -> None:
        self.state = state
        self.result = state.clone() if uncensored else state
        self.law = law
        self.errors = errors
        self.effects, *limits = inputs
        self.limits = [
            (side, it[:, None]) for side, it in zip((-1, 1), limits, strict=True) if it is not None
        ]

    @torch.inference_mode()
    def run(self, chunks: list[Chunk], pending: np.ndarray, known: int) -> None:
        rows, law = self.state[:, None], self.law
        for level in (level for chunk in chunks for level in self.errors.levels(chunk)):
            ranks, index, predictor = level
            has_known = ranks[0] < known
            if has_known and not pending[ranks].any():
                continue
            centre, scale = predictor.predict(self.state, law, self.effects)
            held = rows.index_select(0, index)
            values = law.values(self.errors.of(level, held, centre, scale), centre, scale, predictor.usual)
            if has_known:
                first = int(np.searchsorted(ranks, known))
                values[:first] = held[:first]
            if self.result is not self.state:
                self.result.index_copy_(0, index, values[:, 0])
            for side, limits in self.limits:
                limit = limits.index_select(0, index)
                is_beyond = values < limit if side < 0 else values > limit
                if is_beyond.any():
                    values = torch.where(is_beyond, law.beyond(limit, side, centre, scale), values)
            rows.index_copy_(0, index, values)
            self.errors.record(level, values)


def inverse(
    factors: Factors,
    noise: np.ndarray,
    law: ErrorLaw,
    inputs: SweepInputs,
    advance: Advance,
    known: int = 0,
    uncensored: bool = False,
    errors_for: Callable[[slice], Errors] = lambda rows: Errors(),
) -> np.ndarray:
    """Latent fields, or their first columns, with stand-ins for censored values unless `uncensored`.

    The first `known` columns of the `noise` hold values and stay, except that ∓∞ marks a censored one.
    """
    engine = factors.design.engine
    count, size = noise.shape
    pending = np.zeros(factors.stop, dtype=bool)
    pending[:known] = np.isinf(noise[:, :known]).any(axis=0)
    pending[known:size] = True
    groups = groups_of(count, factors)
    simulations = [
        _Simulation(
            engine.tensor(with_padding(noise[rows], factors.stop)),
            inputs.tensors(rows, engine),
            law,
            errors_for(rows),
            uncensored,
        )
        for rows in groups
    ]

    def run(chunks: list[Chunk]) -> None:
        """The groups are independent, so they go side by side."""
        for _ in engine.map(lambda simulation: simulation.run(chunks, pending, known), simulations):
            advance(sum(len(chunk.whole.ranks) for chunk in chunks) / len(groups))

    slices = [rows for rows in factors.slices if pending[factors.sequence[rows]].any()]
    stride = max(STRIDE // factors.slices[0].stop, 1) if factors.keeps_all and len(groups) > 1 else 1
    with single_threaded(), closing(factors.chunks(slices)) as source:
        while chunks := list(islice(source, stride)):
            run(chunks)
    fields = np.empty(noise.shape)
    for rows in groups:
        fields[rows] = simulations.pop(0).result[:size].T.cpu().numpy()
    return fields
