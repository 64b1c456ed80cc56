"""Fields with the predictions of a map that has not seen them: what the network learns from, and is judged on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression import student
from tmexplore.model.sweep.sweeps import MapResults
from tmexplore.model.texture.features import Neighborhood, Prediction, describe
from tmexplore.model.texture.network import Texture
from tmexplore.model.texture.stencil import Stencils
from tmexplore.model.texture.sweeps import Readings, blocks

# The columns of `Examples.table`: the value's reading, its error, its side of the bounds, and the map's prediction.
N_COLUMNS = 3 + len(Prediction._fields)
# A gain is measured on about so many values, which makes its standard error a few thousandths.
SCORED_VALUES = 40_000


class _LogCdf(torch.autograd.Function):
    """Of the t distribution, which torch lacks. Its derivative is the density over the probability."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, dof: float) -> Tensor:
        points = x.double().cpu().numpy()
        log_cdf = student.log_cdf(points, dof)
        ctx.slope = x.new_tensor(np.exp(student.log_density(points, dof) - log_cdf))
        return x.new_tensor(log_cdf)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * ctx.slope, None


class Batch(NamedTuple):
    around: Neighborhood
    errors: Tensor
    """The map's. For a value on a bound, the error that reaches it."""
    side: Tensor
    """−1 or 1 on a bound, 0 between them, and NaN for a value that is missing and was guessed."""
    dof: float

    def log_density(self, texture: Texture | None) -> Tensor:
        """Of the errors that were observed, with the texture or under the map alone."""
        innovations, log_slope = (
            (self.errors, 0.0) if texture is None else texture.warp(self.around).innovations(self.errors)
        )
        at_zero = float(student.log_density(np.zeros(()), self.dof))
        density = at_zero - (self.dof + 1) / 2 * torch.log1p(innovations**2 / self.dof) + log_slope
        if (is_censored := self.side.abs() == 1).any():
            beyond = -self.side[is_censored] * innovations[is_censored]
            density = density.masked_scatter(is_censored, _LogCdf.apply(beyond, self.dof))
        is_missing = self.side.isnan()
        return density[~is_missing] if is_missing.any() else density


class Gain(NamedTuple):
    """In log-score, over the map alone."""

    mean: float
    standard_error: float

    @classmethod
    def of(cls, gains: np.ndarray, fields: np.ndarray) -> "Gain":
        """The values of one field gain or lose together, so the error is clustered by field.

        Few fields can agree by chance, and so it is at least that of independent values.
        """
        if len(gains) < 2:
            return cls(0.0, math.inf)
        departures = gains - gains.mean()
        count = len(np.unique(fields))
        clustered = np.sum(np.bincount(fields, departures) ** 2) * count / max(count - 1, 1)
        return cls(float(gains.mean()), math.sqrt(max(clustered, departures @ departures)) / len(gains))


@dataclass(frozen=True, eq=False)
class Examples:
    table: Tensor
    """(rank, field, column), in single precision."""
    stencils: Stencils
    n_locations: int
    """So many ranks are those of the map's own order. Any further ones are of other orders."""
    edges: tuple[float, ...]
    dof: float

    @staticmethod
    def tabulate(readings: Readings, inputs: np.ndarray, results: MapResults, side: np.ndarray) -> np.ndarray:
        """The table of some fields, from the arguments and results of a forward sweep."""
        ranks = slice(inputs.shape[1])
        prediction = (
            results.centre,
            results.scale,
            *readings.of_prediction(results.centre, results.scale, ranks),
        )
        columns = readings.of_values(inputs, ranks), results.errors, side, *prediction
        return np.stack([column.T for column in columns], axis=2, dtype=np.float32)

    @property
    def n_ranks(self) -> int:
        return self.table.shape[0]

    @property
    def n_fields(self) -> int:
        return self.table.shape[1]

    @cached_property
    def _areas(self) -> np.ndarray:
        return torch.exp(2 * self.stencils.design.log_scales).cumsum(0).cpu().numpy()

    def ranks_by_area(self, shares: np.ndarray) -> np.ndarray:
        """From uniform numbers to ranks whose chance is ℓ², so that each halving of the spacing is as likely."""
        return np.searchsorted(self._areas, shares * self._areas[-1])

    def batch(self, ranks: np.ndarray, fields: np.ndarray) -> Batch:
        """At B ranks, each in its own S fields, (B, S)."""
        tensor = self.stencils.design.engine.tensor
        stencil = self.stencils.at(tensor(ranks))
        own = self.table.flatten(0, 1).index_select(
            0, tensor((ranks[:, None] * self.n_fields + fields).ravel())
        )
        _, errors, side, *prediction = own.T.contiguous()
        near = self.table.take(
            (stencil.neighbors[..., None] * self.n_fields + tensor(fields)[:, None]) * N_COLUMNS
        )
        around = describe(
            stencil, near, Prediction(*(part.view(fields.shape) for part in prediction)), self.edges
        )
        return Batch(around, errors, side, self.dof)

    @torch.no_grad()
    def gain(self, texture: Texture, first_field: int = 0) -> Gain:
        """On evenly spaced ranks of the map's own order, in evenly spaced fields: always the same."""
        fields = first_field + _evenly(
            self.n_fields - first_field, max(SCORED_VALUES // self.n_locations, 16)
        )
        ranks = _evenly(self.n_locations, SCORED_VALUES // len(fields))
        parts = []
        owners = []
        for block in blocks(len(ranks), len(fields), self.stencils.design.engine):
            own = np.tile(fields, (len(ranks[block]), 1))
            batch = self.batch(ranks[block], own)
            parts.append((batch.log_density(texture) - batch.log_density(None)).cpu().numpy())
            owners.append(own.ravel()[~batch.side.isnan().cpu().numpy()])
        return Gain.of(np.concatenate(parts).astype(float), np.concatenate(owners))


def _evenly(size: int, count: int) -> np.ndarray:
    return np.unique(((np.arange(count) + 0.5) * (size / count)).astype(int))
