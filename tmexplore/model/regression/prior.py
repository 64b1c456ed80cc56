"""From θ to the prior of a batch of regressions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.kernel import Kernel
from tmexplore.model.regression.terms.kriging import krige
from tmexplore.model.regression.theta import PAPER_G, Structure, neighbor_count

# Tied values can drive the noise to zero. Smooth fields need it tiny, so G's condition is what we bound.
LARGEST_CONDITION = 1e10
LEVEL_NEIGHBORS = 6


def noise_factor(level: Tensor, slope: Tensor | float) -> Tensor:
    """The noise variance, relative to d², at half the neighbours' mean `level`. Bounded, so draws are too."""
    return torch.exp(torch.tanh(level) * (2 * slope))


def columns_of(theta: Mapping[str, float], names: list[str], design: Design, size: int) -> Tensor:
    """θ once for each location, which makes autograd return each location's own gradient."""
    values = torch.tensor([theta[name] for name in names], dtype=torch.float64, device=design.engine.device)
    return values[:, None].expand(-1, size)


@dataclass(frozen=True, eq=False)
class Prior:
    kernel: Kernel
    """K = C / E(d²)."""
    weights: Tensor
    """(B, m): exp(θ_q k)."""
    response: Tensor
    noise: Tensor
    """(B, n): the diagonal that G adds to K."""
    alpha: Tensor
    beta: Tensor
    kriging: Tensor | None
    level_weights: Tensor | None

    @property
    def noise_mean(self) -> Tensor:
        """E(d²)."""
        return self.beta / (self.alpha - 1)

    @classmethod
    def of(cls, design: Design, structure: Structure, theta: Mapping[str, Tensor], ranks: Tensor) -> "Prior":
        m = neighbor_count(theta["q"][0].item(), design.max_neighbors)
        neighbors = design.neighbors[ranks, : input_width(design, structure, m)]
        near, response = design.values[neighbors], design.values[ranks]
        log_scale = design.log_scales[ranks]
        log_mean = theta["d1"] + theta["d2"] * log_scale

        kriging, linear, log_size = None, torch.ones_like(log_scale), log_scale
        inverse_g2 = torch.full_like(log_scale, PAPER_G**-2)
        if structure.matern:
            kriging, variance = krige(design, theta, ranks)
            response = response - (kriging[:, None] @ near)[:, 0]
            # Amplitudes follow v, not ℓ: v stops growing at large scales, and a power of ℓ does not.
            log_size = variance.log()
            log_mean = log_mean + log_size
            linear = torch.exp(theta["linear1"] + theta["linear2"] * log_size)
            inverse_g2 = torch.exp(-2 * theta["g"])

        level_weights, noise = None, torch.ones_like(response)
        if structure.adaptive:
            level_weights = design.fading_weights(ranks, LEVEL_NEIGHBORS, 0.4) / 2
            level = (level_weights[:, None] @ near[:, :LEVEL_NEIGHBORS])[:, 0]
            noise = noise_factor(level, theta["noise_level"][:, None])
            around = design.excess_roughness[design.neighbors[ranks]]
            roughness = (design.fading_weights(ranks, design.max_neighbors, 0.2) * around).sum(1)
            log_mean = log_mean + theta["noise_local"] * roughness

        weights = torch.exp(theta["q"][:, None] * design.steps(m))
        trace = linear * (weights.square() * near[:, :m].square().sum(2)).sum(1)
        nonlinear, rate = None, torch.ones_like(log_scale)
        if structure.nonlinear:
            nonlinear = torch.exp(theta["sigma1"] + theta["sigma2"] * log_size) * (neighbors[:, 0] >= 0)
            rate = math.sqrt(3) * torch.exp(-theta["gamma"])
            trace = trace + design.n_fields * nonlinear
        mean = torch.maximum(log_mean.exp(), trace / LARGEST_CONDITION + 1e-100)
        inputs = near[:, :m] * weights[:, :, None]
        kernel = Kernel(inputs, linear / mean, None if nonlinear is None else nonlinear / mean, rate)
        return cls(
            kernel, weights, response, noise, 2 + inverse_g2, mean * (1 + inverse_g2), kriging, level_weights
        )

    @classmethod
    def at(cls, design: Design, structure: Structure, theta: Mapping[str, float], ranks: Tensor) -> "Prior":
        columns = columns_of(theta, structure.names, design, len(ranks))
        return cls.of(design, structure, dict(zip(structure.names, columns, strict=True)), ranks)


def input_width(design: Design, structure: Structure, m: int) -> int:
    """How many neighbours a prediction reads."""
    if structure.matern:
        return design.max_neighbors
    return min(max(m, LEVEL_NEIGHBORS), design.max_neighbors) if structure.adaptive else m


def degrees_used(design: Design, structure: Structure) -> int:
    """An intercept costs one field."""
    return design.n_fields - structure.intercept
