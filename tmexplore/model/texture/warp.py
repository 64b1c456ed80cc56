"""An increasing function between the map's error and a t-distributed innovation, for each value its own.

    innovation = h((error − shift) / scale)

h is a spline through zero that gives skewness and tails. Its slope is linear between the knots and constant beyond
them, so it inverts in closed form. It scored as well as a mixture of three distributions, which needs a root finder.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression.kernel import sqrt_
from tmexplore.model.texture.features import Neighborhood

KNOTS = (-4.0, -2.0, -0.8, 0.0, 0.8, 2.0, 4.0)
N_OUTPUTS = 5 + len(KNOTS)
# Limits on the logs of the scales and of the slopes, which keep the inverse well conditioned.
LOG_SCALES, LOG_SLOPES = 4.0, 2.5
# An untrained network trusts the neighbours alone this little, as a log scale, so that it starts near the map.
DISTRUST = 1.5

_PIECES = np.array([KNOTS[:-1], np.diff(KNOTS)])[..., None]


def _limited(values: Tensor, limit: float) -> Tensor:
    """A smooth function that is about the values near zero, and stays within ±limit."""
    return values * limit * torch.rsqrt(values * values + limit**2)


class Warp(NamedTuple):
    shift: Tensor
    scale: Tensor
    slopes: Tensor
    """(knot, value)."""

    @classmethod
    def of(cls, outputs: Tensor, around: Neighborhood) -> "Warp":
        """The network adjusts two forecasts, the map's and the neighbours' own, and their precisions weigh them.

        So where the neighbours agree closely, as in a dry patch, the value can follow them as closely. The map's
        forecast can also be drawn toward the location's mean, since regressions on few fields overreach.
        """
        shrinkage, map_shift, own_shift, map_log_scale, own_log_scale = outputs[:5].unbind()
        map_centre = map_shift + shrinkage * around.toward_mean
        map_precision = torch.exp(-2 * _limited(map_log_scale, LOG_SCALES))
        own_centre = around.interpolated + around.spread * own_shift
        own_precision = (
            torch.exp(-2 * _limited(own_log_scale + DISTRUST, LOG_SCALES)) / around.spread.square()
        )
        precision = map_precision + own_precision
        return cls(
            (map_precision * map_centre + own_precision * own_centre) / precision,
            precision.rsqrt(),
            torch.exp(_limited(outputs[5:], LOG_SLOPES)),
        )

    def _pieces(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each (piece, value or 1): where it starts, its width, its change of slope, and how much h rises on it."""
        starts, widths = torch.as_tensor(_PIECES, dtype=self.slopes.dtype, device=self.slopes.device).unbind()
        left, right = self.slopes[:-1], self.slopes[1:]
        return starts, widths, right - left, (left + right).mul_(widths / 2)

    def innovations(self, errors: Tensor) -> tuple[Tensor, Tensor]:
        """And the log of their derivative."""
        starts, widths, changes, rises = self._pieces()
        x = (errors - self.shift) / self.scale
        covered = ((x - starts) / widths).clamp(0, 1)
        slope = self.slopes[0] + (covered * changes).sum(0)
        from_first_knot = (widths * covered * (self.slopes[:-1] + covered * changes / 2)).sum(0)
        beyond = (x - x.clamp(KNOTS[0], KNOTS[-1])) * slope
        return from_first_knot - rises[: KNOTS.index(0)].sum(0) + beyond, torch.log(slope / self.scale)

    def errors(self, innovations: Tensor) -> Tensor:
        """The inverse of `innovations`: a quadratic equation on each piece."""
        _, widths, changes, rises = self._pieces()
        height = innovations + rises[: KNOTS.index(0)].sum(0)
        ends = rises.cumsum(0)
        climbed = (height - (ends - rises)).clamp(min=0).minimum(rises)
        left = self.slopes[:-1]
        half_runs = climbed / (left + sqrt_(torch.addcmul(left * left, changes * (2 / widths), climbed)))
        beyond = height.clamp(max=0) / self.slopes[0] + (height - ends[-1]).clamp(min=0) / self.slopes[-1]
        return self.shift + self.scale * (KNOTS[0] + 2 * half_runs.sum(0) + beyond)
