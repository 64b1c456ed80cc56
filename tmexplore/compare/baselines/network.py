"""The autoencoder's network: four convolutions down to a code and four back up, on a raster over the locations."""

import copy
from itertools import pairwise

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor
from torch.nn import functional

from tmexplore.progress import Advance

CHANNELS = (1, 8, 16, 32, 32)
SHRINKING = 2 ** (len(CHANNELS) - 1)
MOST_PIXELS = 4096
BATCH, RATE, REVIEW_EVERY, PATIENCE = 24, 4e-3, 20, 8


def single(values: np.ndarray) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, dtype=np.float32))


def flattened(points: np.ndarray, geographic: bool) -> np.ndarray:
    """Two coordinates for each of the embedded points."""
    if geographic:
        lon = np.arctan2(points[:, 1], points[:, 0])
        around = np.sort(lon)
        west = around[np.argmax(np.diff(around, prepend=around[-1] - 2 * np.pi))]
        return np.c_[(lon - west) % (2 * np.pi), np.arcsin(points[:, 2].clip(-1, 1))]
    if points.shape[1] > 2:
        return points @ np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][:2].T
    return np.c_[points, np.zeros(len(points))][:, :2]


class Raster:
    """About a pixel for each location. A pixel reads the nearest location, and a location interpolates four pixels."""

    def __init__(self, plane: np.ndarray) -> None:
        extent = np.maximum(np.ptp(plane, axis=0), 1e-6 * np.ptp(plane))
        tiles = max(min(len(plane), MOST_PIXELS) / SHRINKING**2, 1)
        sides = SHRINKING * np.rint(np.sqrt(tiles * extent / extent[::-1]).clip(1, tiles)).astype(int)
        self.shape = int(sides[0]), int(sides[1])
        places = (plane - plane.min(axis=0)) / extent * (sides - 1)
        self._nearest = torch.from_numpy(KDTree(places).query(np.indices(self.shape).reshape(2, -1).T)[1])
        corner = np.minimum(places.astype(int), sides - 2)
        corners = corner + np.indices((2, 2)).reshape(2, 4, 1).transpose(1, 2, 0)
        self._pixels = torch.from_numpy(corners @ [sides[1], 1]).flatten()
        self._weights = single((1 - abs(places - corners)).prod(axis=2))

    def images(self, values: Tensor) -> Tensor:
        return values.index_select(1, self._nearest).view(-1, 1, *self.shape)

    def values(self, images: Tensor) -> Tensor:
        corners = images.flatten(1).index_select(1, self._pixels).view(len(images), 4, -1)
        return (corners * self._weights).sum(dim=1)


class Network:
    """Its weights come from `rng`: torch's own layers would draw on the user's global random state."""

    def __init__(self, raster: Raster, code_size: int, rng: np.random.Generator) -> None:
        def layer(shape: tuple[int, ...], inputs: float, outputs: int) -> list[Tensor]:
            return [single(rng.normal(0, inputs**-0.5, shape)), single(np.zeros(outputs))]

        self.raster, self.code_size = raster, code_size
        self._core = CHANNELS[-1], raster.shape[0] // SHRINKING, raster.shape[1] // SHRINKING
        core, pairs = int(np.prod(self._core)), list(pairwise(CHANNELS))
        self._down = [layer((many, few, 4, 4), 8 * few, many) for few, many in pairs]
        self._down.append(layer((2 * code_size, core), 4 * core, 2 * code_size))
        self._up = [layer((core, code_size), code_size, core)]
        self._up += [layer((many, few, 4, 4), 3 * many, few) for few, many in reversed(pairs)]

    @property
    def weights(self) -> list[Tensor]:
        return [part for layer in (*self._down, *self._up) for part in layer]

    def encode(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the log standard deviation of each field's code."""
        hidden = self.raster.images(values)
        for weight, bias in self._down[:-1]:
            hidden = functional.silu(functional.conv2d(hidden, weight, bias, 2, 1))
        mean, log_sd = functional.linear(hidden.flatten(1), *self._down[-1]).chunk(2, dim=1)
        return mean, functional.logsigmoid(log_sd - 1)

    def decode(self, codes: Tensor) -> Tensor:
        hidden = functional.linear(codes, *self._up[0]).view(-1, *self._core)
        for weight, bias in self._up[1:]:
            hidden = functional.conv_transpose2d(functional.silu(hidden), weight, bias, 2, 1)
        return self.raster.values(hidden)

    def losses(self, values: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Per value: the squared error of a reconstruction, and the codes' divergence from their prior."""
        mean, log_sd = self.encode(values)
        codes = mean + log_sd.exp() * single(rng.standard_normal(mean.shape))
        divergence = ((mean**2 + (2 * log_sd).exp() - 1) / 2 - log_sd).sum() / values.numel()
        return (self.decode(codes) - values).square().mean(), divergence


def train(
    network: Network, values: np.ndarray, steps: int, rng: np.random.Generator, advance: Advance
) -> tuple[Network, float]:
    """Adam with cosine annealing on the evidence lower bound. Gives the best network, and its noise variance.

    The last fifth of the fields chooses both: a network that has learned its own fields by heart sees no noise.
    """
    spare = max(len(values) // 5, 1)
    taught, reviewed = single(values[:-spare]), single(values[-spare:])
    optimizer = torch.optim.Adam([weight.requires_grad_() for weight in network.weights], RATE, fused=True)
    best, best_step, least, noise = (network, 1.0), 0, np.inf, 1.0
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = RATE * (1 + np.cos(np.pi * step / steps)) / 2
        with torch.enable_grad():
            error, divergence = network.losses(taught[rng.permutation(len(taught))[:BATCH].tolist()], rng)
            optimizer.zero_grad()
            (error / noise / 2 + divergence).backward()
        torch.nn.utils.clip_grad_norm_(network.weights, 1.0)
        optimizer.step()
        advance(1)
        if (steps - 1 - step) % REVIEW_EVERY == 0:
            with torch.no_grad():
                noise, cost = map(float, network.losses(reviewed, rng))
            if (loss := np.log(noise) / 2 + cost) < least:
                best, best_step, least = (copy.deepcopy(network), noise), step, loss
            elif step - best_step >= PATIENCE * REVIEW_EVERY:
                break
    for weight in best[0].weights:
        weight.requires_grad_(False).grad = None
    return best
