"""Passes of fields through a map with texture. Arrays are (field, rank) outside, and (rank, field) as tensors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.execution.factors import Chunk, Level
from tmexplore.model.execution.sweeps import Errors, MapResults
from tmexplore.model.runtime.engine import Engine, slices_of
from tmexplore.model.texture.features import Prediction, describe
from tmexplore.model.texture.network import Texture
from tmexplore.model.texture.readings import Readings
from tmexplore.model.texture.stencil import Stencil, Stencils
from tmexplore.model.texture.warp import Warp
from tmexplore.progress import Advance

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
            start, stop = stop, stop + len(level.ranks)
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
