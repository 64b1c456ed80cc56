"""Which way a front runs through a neighbourhood, and what it would give the location itself.

Each of a few directions has a Gaussian field whose correlation reaches farther along it. The likelihood of the
nearest neighbours under each tells the direction, and kriging with each carries the front on to the location.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression.kernel import sqrt_
from tmexplore.model.spatial.kriging import Matern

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
