"""The shared network, and the spline flow (Durkan et al. 2019) that it chooses for each value's error.

    innovation = h((error − shift) / scale)

h is a spline through zero that gives skewness and tails. Its slope is linear between the knots and constant beyond
them, so it inverts in closed form. It scored as well as a mixture of three distributions, which needs a root finder.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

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
        left = self.slopes[:-1]
        right = self.slopes[1:]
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


# Layers of 64 gain at most 0.005 more of log-score, and take one and a half times as long.
HIDDEN = (48, 48, 48)


@dataclass(frozen=True, eq=False)
class Texture:
    """A perceptron whose later hidden layers add to the one before."""

    inputs: Tensor
    """(4, feature, 1): each feature's mean, standard deviation, least and greatest value in training."""
    weights: tuple[Tensor, ...]
    """Each layer's, (output, input)."""
    biases: tuple[Tensor, ...]
    """Each layer's, (output, 1)."""

    @classmethod
    def untrained(cls, features: Tensor, rng: np.random.Generator) -> "Texture":
        """For features like these, (feature, value)."""
        # The floor is for features that never vary, such as the latitude along a parallel.
        inputs = [features.mean(1), features.std(1) + 1e-3, features.amin(1), features.amax(1)]
        sizes = (len(features), *HIDDEN)
        weights = [rng.normal(0, before**-0.5, (after, before)) for before, after in pairwise(sizes)]
        weights.append(np.zeros((N_OUTPUTS, sizes[-1])))
        return cls(
            torch.stack(inputs)[..., None],
            tuple(features.new_tensor(matrix) for matrix in weights),
            tuple(features.new_zeros(len(matrix), 1) for matrix in weights),
        )

    @property
    def parameters(self) -> tuple[Tensor, ...]:
        return *self.weights, *self.biases

    def copy(self, dtype: torch.dtype | None = None, device: torch.device | None = None) -> "Texture":
        def copied(array: Tensor) -> Tensor:
            return array.detach().to(device=device, dtype=dtype, copy=True)

        return Texture(copied(self.inputs), tuple(map(copied, self.weights)), tuple(map(copied, self.biases)))

    def warp(self, around: Neighborhood) -> Warp:
        mean, sd, least, greatest = self.inputs.unbind()
        # A network extrapolates wildly, so a feature beyond all in training counts as the most extreme of those.
        features = around.features.clamp(least, greatest)
        # The first layer reads (features − mean) / sd.
        first = self.weights[0] / sd.T
        hidden = silu(torch.addmm(self.biases[0] - first @ mean, first, features), inplace=True)
        for weight, bias in zip(self.weights[1:-1], self.biases[1:-1], strict=True):
            hidden = silu(torch.addmm(bias, weight, hidden), inplace=True).add_(hidden)
        return Warp.of(torch.addmm(self.biases[-1], self.weights[-1], hidden), around)

    def arrays(self) -> dict[str, np.ndarray]:
        """All of it, to be saved. It was trained in single precision."""
        named = {"inputs": self.inputs[..., 0]}
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            named |= {f"weights{layer}": weight, f"biases{layer}": bias[:, 0]}
        return {name: array.cpu().numpy().astype(np.float32) for name, array in named.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Texture":
        """The inverse of `arrays`. Raises a ValueError if they are not those of a network."""
        width = np.size(arrays.get("biases0", ()))
        sizes = (np.size(arrays.get("inputs", ())) // 4, *[width] * len(HIDDEN), N_OUTPUTS)
        shapes: dict[str, tuple[int, ...]] = {"inputs": (4, sizes[0])}
        for layer, (before, after) in enumerate(pairwise(sizes)):
            shapes |= {f"weights{layer}": (after, before), f"biases{layer}": (after,)}
        for name, shape in shapes.items():
            if name not in arrays or arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
                raise ValueError(f"the texture's {name} are not finite numbers of the shape {shape}")
        inputs, *layers = (torch.tensor(arrays[name], dtype=torch.float32, device="cpu") for name in shapes)
        return cls(inputs[..., None], tuple(layers[::2]), tuple(bias[:, None] for bias in layers[1::2]))
