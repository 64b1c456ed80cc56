"""What the network is told about a value: the shape of the field around it, and the map's prediction."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression.kernel import sqrt_
from tmexplore.model.texture.stencil import (
    NEAREST,
    READ,
    RING_OF,
    RINGS,
    ROWS,
    WAVES,
    WAVES_OF,
    Directions,
    Stencil,
)

# In units of the map's scale: a smaller spread counts as flat.
FLAT = 0.01
# Relative to the size of the stencil: a smaller slope has no direction.
LEVEL = 0.001
# The spread of neighbours that are too few to tell it.
UNKNOWN = 10.0
# Besides those of the `NEAREST`, the lowest and highest of so many neighbours are features.
NEARBY = 10

_INNER = RING_OF.count(0)
_IS_INNER = np.r_[RING_OF, RING_OF, : len(RINGS)] == 0
_SIZE_WEIGHTS = np.array([np.full(len(_IS_INNER), 1 / len(_IS_INNER)), _IS_INNER / _IS_INNER.sum()])
# Those of all Fourier coefficients: the rings', and the directions'.
_WAVES = (*WAVES_OF, *WAVES, *WAVES)
# So many features come first, and change their sign in a mirror image that swaps north and south.
N_MIRRORED = len(_WAVES) + 3


class Prediction(NamedTuple):
    """The map's, (location, field)."""

    centre: Tensor
    scale: Tensor
    reading: Tensor
    """The centre as a reading."""
    unit: Tensor
    """The scale as a difference of readings."""


class Neighborhood(NamedTuple):
    """Each has a last axis of B · S values. Lengths are in units of the map's scale, and from its centre."""

    features: Tensor
    interpolated: Tensor
    """What the neighbours alone suggest: the value kriged along the front, kept within the range of the nearest."""
    spread: Tensor
    """Half of that range."""
    toward_mean: Tensor
    """The direction of the location's mean, times the map's uncertainty."""


def _turned_uphill(cosines: Tensor, sines: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The Fourier coefficients, after turning the stencil until its slope points east; and cos kφ and sin kφ.

    The network then learns one front, and not one for each direction φ. Turning by φ multiplies the coefficient
    a + ib of k waves by exp(−ikφ).
    """
    # The slope is the coefficient of one wave, on the two inner rings.
    east = cosines[0] + cosines[_INNER]
    north = sines[0] + sines[_INNER]
    length = torch.hypot(east, north) + LEVEL
    cos = [east / length]
    sin = [north / length]
    for _ in range(max(_WAVES) - 1):
        next_cos = cos[-1] * cos[0] - sin[-1] * sin[0]
        sin.append(sin[-1] * cos[0] + cos[-1] * sin[0])
        cos.append(next_cos)
    own_cos, own_sin = (torch.stack([wave[waves - 1] for waves in _WAVES]) for wave in (cos, sin))
    turned_cosines = (cosines * own_cos).addcmul_(sines, own_sin)
    turned_sines = (sines * own_cos).addcmul_(cosines, own_sin, value=-1)
    return turned_cosines, turned_sines, own_cos[:2], own_sin[:2]


def _sizes(rings: Tensor) -> tuple[Tensor, ...]:
    """The root mean squares of all the rings' rows, and of the inner ring's."""
    weights = torch.as_tensor(_SIZE_WEIGHTS, dtype=rings.dtype, device=rings.device)
    return sqrt_(weights @ rings.square().flatten(1) + FLAT**2).view(2, *rings.shape[1:]).unbind()


def _compressed(values: Tensor) -> Tensor:
    """Linear near zero, and logarithmic far from it."""
    return values.abs().log1p_().copysign_(values)


def describe(
    stencil: Stencil, near: Tensor, prediction: Prediction, edges: tuple[float, ...]
) -> Neighborhood:
    """From the neighbours' readings, (B, K, S)."""
    centre, scale, reading, unit = prediction
    near = (near - reading[:, None]).div_(unit[:, None])
    is_absent = stencil.neighbors < 0
    lacks_some = bool(is_absent.any())
    if lacks_some:
        # At the first ranks. Such a neighbour reads as the map's centre.
        near[is_absent] = 0.0
    rows = (stencil.weights.to(near.dtype) @ near).transpose(0, 1).contiguous()
    rings = rows[:-1]
    kriged = rows[-1]
    size, inner_size = _sizes(rings)
    cosines, sines, means = (rings / size).split_with_sizes(ROWS[:-1])
    front = Directions.of(stencil.filters, near[:, :READ] - kriged[:, None], inner_size, FLAT)
    cosines, sines, cos_direction, sin_direction = _turned_uphill(
        torch.cat([cosines, front.cosines]), torch.cat([sines, front.sines])
    )
    lowest = near[:, :NEAREST].amin(1)
    highest = near[:, :NEAREST].amax(1)
    spread = (highest - lowest) / 2 + FLAT

    landmarks = [
        torch.zeros_like(kriged),
        kriged + front.kriged,
        lowest,
        highest,
        near[:, :NEARBY].amin(1),
        near[:, :NEARBY].amax(1),
    ]
    distances = [centre, kriged]
    shares = []
    for edge in edges:
        limit = (edge - reading) / unit
        landmarks.append(limit)
        distances.append(limit)
        is_on_edge = (near[:, :NEARBY] - limit[:, None]).abs_().lt_(FLAT / 10)
        shares += [is_on_edge[:, :NEAREST].mean(1), is_on_edge.mean(1)]
    place = stencil.place.to(near.dtype).T[..., None].expand(-1, -1, near.shape[2])
    features = [
        sines,
        sin_direction,
        place,
        cosines,
        cos_direction,
        means,
        torch.stack([size, inner_size, spread, scale, unit, front.disagreement / inner_size]).log(),
        _compressed((torch.stack(landmarks) - kriged) / inner_size),
        _compressed(torch.stack(distances)),
        torch.stack([reading, front.log_misfit, front.clarity, *shares]),
    ]
    if lacks_some:
        spread = torch.where(is_absent[:, :NEAREST].any(1, keepdim=True), UNKNOWN, spread)
    return Neighborhood(
        torch.cat(features).flatten(1),
        (kriged + front.kriged).clamp(lowest, highest).flatten(),
        spread.flatten(),
        (-centre * scale.clamp(max=1)).flatten(),
    )
