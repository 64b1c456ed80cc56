"""Passes of fields through a map with texture. Arrays are (field, rank) outside, and (rank, field) as tensors.

The regressions see each location's standardised anomaly. A front is smooth in the values themselves, so the network
reads those: after the transforms that all locations share, such as a square root, and before any location's own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.data.training import Training
from tmexplore.model.margins.step import UNFORCED, Forcing, Margin, Rows
from tmexplore.model.runtime.engine import Engine, slices_of
from tmexplore.model.sweep.factors import Chunk, Level
from tmexplore.model.sweep.sweeps import Errors, MapResults
from tmexplore.model.texture.features import Prediction, describe
from tmexplore.model.texture.network import Texture, Warp
from tmexplore.model.texture.stencil import Stencil, Stencils
from tmexplore.progress import Advance

# Values crowd at their extreme, as logs of rain do at their floor, if this share of them lies within this share of
# their range from it. Of Gaussian values none but the extreme one does.
CROWD = 0.01
CROWDED_RANGE = 0.001
# The network learns in single precision.
LEAST_STEP = float(np.finfo(np.float32).eps)


@dataclass(frozen=True, eq=False)
class Readings:
    """From latent values (field, location) to readings, in which the training values lie between −1 and 1."""

    local: Margin
    """The steps that differ between locations or fields."""
    middle: float
    half_range: float
    bounds: tuple[float | None, float | None]
    """As readings."""
    edges: tuple[float, ...]
    """The readings at which values end abruptly: the bounds, and extremes at which they crowd."""
    forcing: Forcing = UNFORCED
    order: np.ndarray | None = None
    """The rank of each location, if they are in another order than the map's."""

    @classmethod
    def of(cls, margin: Margin, training: Training) -> "Readings":
        shared = Margin(tuple(takewhile(lambda step: not step.is_local, margin.steps)))

        def image(value: float) -> float:
            return shared.forward(np.array([[value]]))[0].item()

        least, most = map(image, training.extremes)
        middle = (least + most) / 2
        half_range = (most - least) / 2
        low, high = (
            None if bound is None else (image(bound) - middle) / half_range
            for bound in (margin.low, margin.high)
        )
        edges = []
        for bound, extreme, reading in zip((low, high), training.extremes, (-1.0, 1.0), strict=True):
            is_close = np.abs(training.values - extreme) <= CROWDED_RANGE * np.ptp(training.extremes)
            if bound is not None:
                edges.append(bound)
            elif is_close.sum() - 1 >= CROWD * is_close.size:
                edges.append(reading)
        return cls(Margin(margin.steps[len(shared.steps) :]), middle, half_range, (low, high), tuple(edges))

    def rows(self, rows: Rows) -> "Readings":
        return replace(self, forcing=self.forcing.rows(rows))

    def _unbounded(self, latent: np.ndarray, locations: Rows, forcing: Forcing) -> np.ndarray:
        ranks = locations if self.order is None else self.order[locations]
        for step in reversed(self.local.steps):
            latent = step.inverse(latent, ranks, forcing)
        return (latent - self.middle) / self.half_range

    def of_values(self, latent: np.ndarray, locations: Rows) -> np.ndarray:
        """A censored value reads as its bound, whatever latent value stands in for it."""
        return np.clip(self._unbounded(latent, locations, self.forcing), *self.bounds)

    def of_prediction(
        self, centre: np.ndarray, scale: np.ndarray, locations: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centre as a reading, and how much one `scale` adds to that."""
        both = np.hstack([centre.T, (centre + scale).T]).T
        readings = self._unbounded(both, locations, self._forcing_twice)
        reading = readings[: len(centre)]
        above = readings[len(centre) :]
        return reading, np.maximum(above - reading, LEAST_STEP)

    @cached_property
    def _forcing_twice(self) -> Forcing:
        """One pass over twice the fields halves the overhead, which a draw pays at every level."""
        return Forcing(*(it if it is None or len(it) == 1 else np.vstack([it, it]) for it in self.forcing))


# The network takes so many values at once: enough to hide Python's overhead, few enough to stay in the cache.
MOST_VALUES = 3072
FEWEST_VALUES = 256
# What one value needs on its way through the network, with a margin for several threads.
BYTES_PER_VALUE = 32_000


def blocks(n_locations: int, n_fields: int, engine: Engine) -> list[slice]:
    """Of locations, for the network."""
    values = np.clip(engine.cache_bytes // BYTES_PER_VALUE, FEWEST_VALUES, MOST_VALUES)
    return slices_of(n_locations, max(int(values) // n_fields, 1))


@dataclass(frozen=True, eq=False)
class Textured:
    """A texture, ready for some fields on one ordering."""

    texture: Texture
    stencils: Stencils
    readings: Readings

    @property
    def engine(self) -> Engine:
        return self.stencils.design.engine

    @cached_property
    def _network(self) -> Texture:
        # Single precision would spoil the round trip.
        return self.texture.copy(torch.float64, self.engine.device)

    def rows(self, rows: slice) -> "Textured":
        return Textured(self.texture, self.stencils, self.readings.rows(rows))

    def read(self, latent: np.ndarray, ranks: slice | np.ndarray) -> Tensor:
        return self.engine.tensor(self.readings.of_values(latent, ranks).T)

    def warp(
        self, stencil: Stencil, ranks: np.ndarray, read: Tensor, centre: np.ndarray, scale: np.ndarray
    ) -> Warp:
        """Of the values at `ranks`, for which the map predicts this centre and scale, after those that are `read`."""
        arrays = centre, scale, *self.readings.of_prediction(centre, scale, ranks)
        prediction = Prediction(*self.engine.tensor(np.array([array.T for array in arrays])).unbind())
        near = torch.embedding(read, stencil.neighbors.clamp(min=0))
        return self._network.warp(describe(stencil, near, prediction, self.readings.edges))

    def innovations(
        self, inputs: np.ndarray, results: MapResults, advance: Advance
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of the map's errors, and the log Jacobians from the latent values to them."""
        count, size = inputs.shape
        read = self.read(inputs, slice(size))
        warped = np.empty((2, size, count))

        @torch.inference_mode()
        def work(block: slice) -> int:
            ranks = np.arange(block.start, block.stop)
            stencil = self.stencils.at(self.engine.tensor(ranks))
            warp = self.warp(stencil, ranks, read, results.centre[:, block], results.scale[:, block])
            errors = self.engine.tensor(results.errors[:, block].T).flatten()
            warped[:, block] = torch.stack(warp.innovations(errors)).view(2, -1, count).cpu().numpy()
            return len(ranks)

        for done in self.engine.map(work, blocks(size, count, self.engine)):
            advance(done)
        return warped[0].T, warped[1].T + results.log_slopes

    def innovations_after(self, inputs: np.ndarray, results: MapResults) -> tuple[np.ndarray, np.ndarray]:
        """Like `innovations`, for several values at the one rank that follows the `inputs` of one field."""
        ranks = np.array([inputs.shape[1]])
        stencil = self.stencils.at(self.engine.tensor(ranks))
        # With one more column, since the first rank has no inputs.
        read = self.read(np.pad(inputs, ((0, 0), (0, 1))), slice(ranks[0] + 1))
        warp = self.warp(stencil, ranks, read, results.centre, results.scale)
        innovations, log_slopes = warp.innovations(self.engine.tensor(results.errors[:, 0]))
        return innovations.cpu().numpy()[:, None], log_slopes.cpu().numpy()[:, None] + results.log_slopes

    def errors_for(self, noise: np.ndarray, known: int) -> Callable[[slice], Errors]:
        """For an inverse sweep of this noise, whose first `known` columns hold latent values.

        The sweep's factors must be those of `Stencils.factors`.
        """
        return lambda rows: _TexturedErrors(self.rows(rows), noise[rows], known)


class _TexturedErrors(Errors):
    """The noise holds the innovations, and the network warps them into the map's errors."""

    def __init__(self, textured: Textured, noise: np.ndarray, known: int) -> None:
        self.textured = textured
        self.read = textured.engine.tensor(np.zeros(noise.shape[::-1]))
        if known:
            self.read[:known] = textured.read(noise[:, :known], slice(known))

    def levels(self, chunk: Chunk) -> Iterator[Level]:
        stencil = self.textured.stencils.at(chunk.whole.on_device)
        stop = 0
        for level in chunk.levels:
            start = stop
            stop = stop + len(level.ranks)
            self.stencil = stencil.part(slice(start, stop))
            yield level

    def of(self, level: Level, noise: Tensor, centre: Tensor, scale: Tensor) -> Tensor:
        textured, engine = self.textured, self.textured.engine
        centres, scales = (part[:, 0].cpu().numpy().T for part in (centre, scale))

        @torch.inference_mode()
        def work(block: slice) -> Tensor:
            own = centres[:, block], scales[:, block]
            warp = textured.warp(self.stencil.part(block), level.ranks[block], self.read, *own)
            return warp.errors(noise[block].flatten())

        parts = blocks(len(level.ranks), len(centres), engine)
        return (work(parts[0]) if len(parts) == 1 else torch.cat([*engine.map(work, parts)])).view_as(noise)

    def record(self, level: Level, values: Tensor) -> None:
        self.read[level.on_device] = self.textured.read(values[:, 0].cpu().numpy().T, level.ranks)
