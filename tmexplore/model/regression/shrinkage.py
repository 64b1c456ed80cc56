"""Shrinkage toward a Matérn field (Chakraborty and Katzfuss 2024): regressions learn the departure from kriging.

    y = ξᵀy_c + f(y_c) + d √noise ε,    E(d²) ∝ v

ξ and v are the weights and the variance of kriging from the neighbours' values y_c. Two more terms go with it: noise
that follows the neighbours, and other values of θ at the largest scales.
"""

from typing import Any

import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.kernel import FAR, LOG2_E, pull_back_distances, sqrt_, squared_distances
from tmexplore.model.regression.paper import Columns, Draft, Parameter, Term

MATERN = {
    "linear1": Parameter("Log of the amplitude of the linear kernel", -2.0, -20, 4),
    "linear2": Parameter("How fast that amplitude fades toward small scales", 1.0, -1, 5),
    "g": Parameter("Log of the prior spread of the noise, relative to its mean", 0.5, -2.5, 1.5),
    "range": Parameter("Log of the Matérn range, in units of ℓ₁", -2.0, -16, 3),
    "nugget": Parameter("Log of the Matérn nugget", -7.0, -20, 3),
    "smoothness": Parameter(
        "Blends Matérn smoothness ½ (below 0), 3/2 (near 3) and 5/2 (above 6)", 3.0, -6, 12
    ),
    "aspect": Parameter("Log of how much farther correlation reaches along x than along y", 0.0, -3, 3),
    "shear": Parameter("Tilt of the Matérn correlation", 0.0, -3, 3),
}


class MaternShrinkage(Term):
    """The prior mean is ξᵀy_c. Noise and amplitudes follow the kriging variance v, not ℓ: v stops growing at
    large scales, and a power of ℓ does not."""

    parameters = MATERN

    def width(self, design: Design) -> int:
        return design.max_neighbors

    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        draft.mean_weights, variance = krige(design, theta, draft.ranks)
        draft.log_size = variance.log()
        draft.log_noise = draft.log_noise + draft.log_size
        draft.linear = torch.exp(theta["linear1"] + theta["linear2"] * draft.log_size)
        draft.inverse_g2 = torch.exp(-2 * theta["g"])


class _Kriging(torch.autograd.Function):
    """ξ = (R_cc + τ²I)⁻¹ R_ci and v = 1 + τ² − R_ic ξ, for R(d) = (1 + a d + b d²) e^−d.

    The last of the offsets is the location itself. With c = (−ξ, 1) and J the joint matrix, both
    outputs move as pᵀ dJ c for one vector p, so the gradient needs a single further solve.
    """

    @staticmethod
    def forward(ctx: Any, offsets: Tensor, a: Tensor, b: Tensor, nugget: Tensor) -> tuple[Tensor, Tensor]:
        distance = sqrt_(squared_distances(offsets.mT))
        distance.diagonal(dim1=1, dim2=2).fill_(1.0)
        decay = distance.clamp(max=FAR).mul_(-LOG2_E).exp2_()
        decay.diagonal(dim1=1, dim2=2).zero_()
        first = decay * distance
        second = first * distance
        joint = torch.addcmul(decay, first, a[:, None, None]).addcmul_(second, b[:, None, None])
        joint.diagonal(dim1=1, dim2=2).add_(1 + nugget[:, None])
        factor = torch.linalg.cholesky_ex(joint.mT)[0]
        # The last row of the joint factor holds L⁻¹R_ci and √v.
        root = factor[:, -1, -1]
        unit = torch.zeros_like(joint[:, :, :1])
        unit[:, -1, 0] = root
        contrast = torch.linalg.solve_triangular(factor.mT, unit, upper=True)
        ctx.save_for_backward(offsets, a, b, distance, decay, first, second, factor, contrast)
        return -contrast[:, :-1, 0], root * root

    @staticmethod
    def backward(ctx: Any, by_weights: Tensor, by_variance: Tensor) -> tuple[Tensor, ...]:
        offsets, a, b, distance, decay, first, second, factor, c = ctx.saved_tensors
        half = torch.linalg.solve_triangular(
            factor, torch.nn.functional.pad(by_weights, (0, 1))[..., None], upper=False
        )
        half[:, -1] = 0
        p = torch.linalg.solve_triangular(factor.mT, half, upper=True) + by_variance[:, None, None] * c
        by_a, by_b = ((p * (term @ c)).sum((1, 2)) for term in (first, second))
        a = a[:, None, None]
        b = b[:, None, None]
        # Twice dR/d(d²).
        slope = (decay / distance).mul_(a - 1).addcmul_(decay, 2 * b - a).addcmul_(first, -b)
        outer = p * c.mT
        by_offsets = pull_back_distances(slope.mul_(outer.addcmul_(c, p.mT)), offsets.mT).mT
        return by_offsets, by_a, by_b, (p * c).sum((1, 2))


def krige(design: Design, theta: Columns, ranks: Tensor) -> tuple[Tensor, Tensor]:
    """Weights ξ on the neighbours, and the variance v they leave, for a field of unit variance."""
    offsets = design.offsets(ranks)
    x = offsets[..., 0]
    y = offsets[..., 1]
    tilt = theta["shear"] * design.handedness(ranks)
    stretched = torch.stack([x + tilt[:, None] * y, theta["aspect"].exp()[:, None] * y], dim=2)
    scaled = torch.cat([stretched, offsets[..., 2:]], dim=2) * torch.exp(-theta["range"])[:, None, None]
    # A mixture of the three closed-form Matérn correlations, so it is positive definite for every value.
    smooth = torch.sigmoid(theta["smoothness"])
    smoother = smooth * torch.sigmoid(theta["smoothness"] - 4) / 3
    return _Kriging.apply(scaled, smooth, smoother, theta["nugget"].exp() + 1e-10)


LEVEL_NEIGHBORS = 6
ADAPTIVE = {
    "noise_level": Parameter("How the log noise follows the neighbours' mean", 0.0, -1.5, 1.5),
    "noise_local": Parameter("How the prior noise follows the roughness of the neighbours", 0.0, 0, 2),
}


class AdaptiveNoise(Term):
    parameters = ADAPTIVE

    def width(self, design: Design) -> int:
        return LEVEL_NEIGHBORS

    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        draft.level_weights = design.fading_weights(draft.ranks, LEVEL_NEIGHBORS, 0.4) / 2
        draft.level_slope = theta["noise_level"]
        around = design.excess_roughness[design.neighbors[draft.ranks]]
        roughness = (design.fading_weights(draft.ranks, design.max_neighbors, 0.2) * around).sum(1)
        draft.log_noise = draft.log_noise + theta["noise_local"] * roughness


COARSE = {
    "coarse_range": Parameter("At the largest scales: added to the log of the Matérn range", 0.0, -5, 4),
    "coarse_nugget": Parameter("At the largest scales: added to the log of the nugget", 0.0, -4, 12),
    "coarse_d1": Parameter("At the largest scales: added to the log of the noise", 0.0, -6, 6),
    "coarse_linear1": Parameter(
        "At the largest scales: added to the log of the linear amplitude", 0.0, -6, 6
    ),
}


class CoarseScales(Term):
    parameters = COARSE

    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        coarseness = design.coarseness(draft.ranks)
        for name in COARSE:
            if (target := name.removeprefix("coarse_")) in theta:
                theta[target] = theta[target] + coarseness * theta[name]
