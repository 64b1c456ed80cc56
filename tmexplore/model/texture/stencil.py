"""Every neighbourhood in one form, whatever the grid, mesh or rank.

The earlier neighbours are kriged onto the location itself and onto three rings around it. Each ring is then summed
up by its mean and its first Fourier coefficients. All of that is one fixed matrix for each location.

Fronts: each of a few directions has a Gaussian field whose correlation reaches farther along it. The likelihood of the
nearest neighbours under each tells the direction, and kriging with each carries the front on to the location.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.kernel import sqrt_
from tmexplore.model.regression.theta import Structure
from tmexplore.model.spatial import Matern
from tmexplore.model.sweep.factors import Factors

ANGLES = np.arange(6) * (np.pi / 6)
# In spacings across the front. Along it the correlation reaches so many times as far; 4.5 did as well as 3.
ACROSS = Matern(range=1.0, smoothness=1.0, nugget=0.003)
STRETCH = 3.0
# The variance of the unknown mean, relative to the field's.
MEAN_VARIANCE = 3.0
# The likelihood is that of so many nearest neighbours, given the farther ones up to so many in all.
TESTED = 8
READ = 16
# The likelihood's power of the misfit would be `TESTED`. It is a little lower, since no field is such a Gaussian one.
SHARPNESS = 6.0
# A function of the direction is summed up by its Fourier coefficients with so many waves around the full circle.
WAVES = (2, 4)

_FOURIER = np.vstack([wave(np.outer(WAVES, ANGLES)) for wave in (np.cos, np.sin)])


def direction_filters(offsets: np.ndarray, exists: np.ndarray) -> np.ndarray:
    """(B, direction, row, neighbour). Times the neighbours' values, the last row is the kriged value.

    The others are the tested neighbours' residuals, times the geometric mean of their standard deviations. With an
    unknown variance, the likelihood is then a power of their root mean square alone.
    """
    # From the farthest to the nearest, and last the location: the rows of L⁻¹ predict each from those before it.
    points = np.pad(offsets[:, :READ, :2][:, ::-1], ((0, 0), (0, 1), (0, 0)))
    is_there = np.pad(exists[:, :READ][:, ::-1], ((0, 0), (0, 1)), constant_values=True)
    both_there = is_there[:, :, None] & is_there[:, None]
    identity = np.eye(is_there.shape[1])
    filters = []
    for cos, sin in zip(np.cos(ANGLES), np.sin(ANGLES), strict=True):
        squeezed = points @ np.array([[cos / STRETCH, -sin], [sin / STRETCH, cos]])
        factor = np.linalg.cholesky(
            np.where(both_there, ACROSS.covariance(squeezed) + MEAN_VARIANCE, identity)
        )
        rows = np.linalg.solve(factor.mT, identity[:, -TESTED - 1 :]).mT * is_there[:, None]
        sd = factor.diagonal(axis1=1, axis2=2)[:, -TESTED - 1 :]
        rows[:, :-1] *= np.exp(np.log(sd[:, :-1]).mean(axis=1))[:, None, None]
        rows[:, -1] *= -sd[:, -1:]
        filters.append(rows[:, :, -2::-1])
    return np.stack(filters, axis=1)


class Directions(NamedTuple):
    """Of B · S values. The means and spreads are over the directions, weighted by their likelihoods."""

    kriged: Tensor
    """The mean of the kriged values."""
    disagreement: Tensor
    """Their standard deviation."""
    log_misfit: Tensor
    clarity: Tensor
    """How far the least log misfit lies below their plain mean."""
    cosines: Tensor
    """(4, B, S): the Fourier coefficients of the log misfit, and then of the kriged value over `unit`."""
    sines: Tensor

    @classmethod
    def of(cls, filters: Tensor, near: Tensor, unit: Tensor, flat: float) -> "Directions":
        """From the neighbours' values about their local mean, (B, READ, S). A smaller misfit counts as `flat`."""
        filtered = filters.flatten(1, 2).to(near.dtype) @ near
        filtered = filtered.unflatten(1, filters.shape[1:3])
        kriged = filtered[:, :, -1].transpose(0, 1).clone(memory_format=torch.contiguous_format)
        squares = filtered.mul_(filtered)[:, :, :-1].mean(2).transpose(0, 1).contiguous()
        log_misfits = torch.log(squares + flat**2) / 2
        weights = torch.softmax(-SHARPNESS * log_misfits, dim=0)
        mean = (weights * kriged).sum(0)
        waves = torch.as_tensor(_FOURIER, dtype=near.dtype, device=near.device)
        curves = torch.stack([log_misfits, kriged / unit])
        coefficients = (waves @ curves.flatten(2)).view(2, 2, len(WAVES), *unit.shape)
        cosines, sines = coefficients.transpose(0, 1).flatten(1, 2)
        return cls(
            mean,
            sqrt_((weights * (kriged - mean) ** 2).sum(0).add_(flat**2)),
            (weights * log_misfits).sum(0),
            log_misfits.mean(0) - log_misfits.amin(0),
            cosines,
            sines,
        )


# Lengths are in spacings: the mean distance to so many nearest neighbours.
NEAREST = 4
# Each ring's radius and its number of harmonics. 30 neighbours reach about two spacings. A fourth ring, read from
# 48 neighbours, gained nothing on daily rain.
RINGS = ((0.7, 3), (1.3, 4), (2.0, 2))
POINTS_ON_RING = 12
MOST_NEIGHBORS = 30
# A smooth interpolator and no model of the data, so that the same picture gives the same stencil at every rank.
INTERPOLATOR = Matern(range=2.0, smoothness=1.0, nugget=1e-4)

# For each Fourier coefficient: its ring, and its number of waves around it.
RING_OF, WAVES_OF = zip(
    *((ring, waves) for ring, (_, count) in enumerate(RINGS) for waves in range(1, count + 1)), strict=True
)
# The rows of a stencil: cosine coefficients, sine coefficients, the rings' means less the centre, and the centre.
ROWS = (len(WAVES_OF), len(WAVES_OF), len(RINGS), 1)
N_PLACE = 7

_RING_ANGLES = np.arange(POINTS_ON_RING) * (2 * np.pi / POINTS_ON_RING)


def _targets(dimensions: int) -> np.ndarray:
    """The centre, and then the points of each ring."""
    circle = np.c_[np.cos(_RING_ANGLES), np.sin(_RING_ANGLES)]
    plane = np.vstack([np.zeros((1, 2)), *(radius * circle for radius, _ in RINGS)])
    return np.pad(plane, ((0, 0), (0, dimensions - 2)))


def _summaries() -> np.ndarray:
    """(row, target): from the values at `_targets` to the `ROWS` of a stencil."""
    centre, *points = np.eye(1 + len(RINGS) * POINTS_ON_RING)
    rings = np.reshape(points, (len(RINGS), POINTS_ON_RING, -1))
    coefficients = [
        wave(waves * _RING_ANGLES) @ rings[ring] * (2 / POINTS_ON_RING)
        for wave in (np.cos, np.sin)
        for ring, waves in zip(RING_OF, WAVES_OF, strict=True)
    ]
    return np.vstack([*coefficients, rings.mean(axis=1) - centre, centre])


def with_spare_memory(design: Design, spare: int) -> Design:
    """The same regressions, which may keep only so many bytes of factors."""
    engine = replace(design.engine, cache_bytes=spare)
    return replace(design, engine=engine, known_roughness=design.excess_roughness)


class Stencil(NamedTuple):
    """Of B locations."""

    neighbors: Tensor
    """(B, K). −1 pads."""
    weights: Tensor
    """(B, row, K)."""
    filters: Tensor
    """Those of `directions`."""
    place: Tensor
    """(B, N_PLACE): the sine of the latitude, the log length scale, how early the rank is, the log number of
    neighbours, the distance to the nearest, and the log kriging errors at the centre and on the rings."""

    def part(self, rows: slice) -> "Stencil":
        return Stencil(*(array[rows] for array in self))


class Stencils:
    """Of all locations: kept if they fit in a quarter of the spare memory, and recomputed otherwise."""

    def __init__(self, design: Design, neighbors: np.ndarray, keep: bool = True) -> None:
        """`neighbors` are all that the ordering knows. The regressions of `design` may read fewer."""
        self._regressions = design
        self.design = design = replace(design, neighbors=design.engine.tensor(neighbors))
        self.width = min(design.max_neighbors, MOST_NEIGHBORS)
        singles = self.width * sum(ROWS) + len(ANGLES) * (TESTED + 1) * READ + N_PLACE
        needed = design.n_locations * (8 * self.width + 4 * singles)
        self.kept_bytes = needed if keep and needed <= design.engine.cache_bytes // 4 else 0

    def factors(self, structure: Structure, theta: Mapping[str, float], first: int = 0) -> Factors:
        """The regressions' factors, in levels that wait for all neighbours, and in the memory that is left."""
        design = with_spare_memory(self._regressions, self.design.engine.cache_bytes - self.kept_bytes)
        return Factors(design, structure, theta, first, waits_for=self.design.neighbors)

    def at(self, ranks: Tensor) -> Stencil:
        if self.kept_bytes:
            return Stencil(*(array.index_select(0, ranks) for array in self._kept))
        return self._computed(ranks)

    @cached_property
    def _kept(self) -> Stencil:
        return self._computed(self.design.engine.tensor(np.arange(self.design.n_locations)))

    @torch.inference_mode(False)
    def _computed(self, ranks: Tensor) -> Stencil:
        whole = None
        for rows in self.design.engine.chunks(len(ranks)):
            part = self._kriged(ranks[rows])
            whole = whole or Stencil(*(array.new_empty(len(ranks), *array.shape[1:]) for array in part))
            for array, own in zip(whole, part, strict=True):
                array[rows] = own
        assert whole is not None
        return whole

    def _kriged(self, ranks: Tensor) -> Stencil:
        design = self.design
        neighbors = design.neighbors[ranks, : self.width].long()
        exists = (neighbors >= 0).cpu().numpy()
        offsets = design.offsets(ranks)[:, : self.width].cpu().numpy() * exists[..., None]
        distance = np.linalg.norm(offsets[:, :NEAREST], axis=2)
        spacing = distance.sum(axis=1) / np.maximum(exists[:, :NEAREST].sum(axis=1), 1)
        spacing[spacing == 0] = 1.0
        offsets /= spacing[:, None, None]
        weights, error = INTERPOLATOR.krige_onto(_targets(offsets.shape[2]), offsets, exists, ordinary=True)
        log_error = np.log(np.minimum(error, 1.0))
        log_scale = design.log_scales[ranks]
        place = [
            (torch.ones_like(log_scale) * design.handedness(ranks)).cpu().numpy(),
            log_scale.cpu().numpy(),
            (design.coarse_scale - log_scale).clamp(max=0).cpu().numpy(),
            np.log1p(exists.sum(axis=1)),
            distance[:, 0] / spacing,
            log_error[:, 0],
            log_error.mean(axis=1),
        ]
        arrays = _summaries() @ weights.mT, direction_filters(offsets, exists), np.stack(place, axis=1)
        return Stencil(neighbors, *(design.engine.tensor(array.astype(np.float32)) for array in arrays))
