"""The shared network: from a neighbourhood's features to the warp of its value."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from tmexplore.model.texture.features import Neighborhood
from tmexplore.model.texture.warp import N_OUTPUTS, Warp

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
