"""The terms of a regression's prior, and those of the paper (its Section 3).

    E(d²) = exp(d1) ℓ^d2,    K(x, x′) = (xᵀx′ + exp(sigma1) ℓ^sigma2 · ρ(‖x − x′‖ / exp(gamma))) / E(d²)

x holds the neighbours' values, the k-th of them weighted by exp(q k), and ρ is Matérn's correlation of smoothness 3/2.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from tmexplore.model.regression.design import Design

Columns = dict[str, Tensor]
"""θ, with one value for each location of a batch. A term may change it for those that follow."""


class Parameter(NamedTuple):
    meaning: str
    default: float
    low: float
    high: float
    """The optimiser stays between `low` and `high`. A θ that the user gives is not held to them."""


@dataclass
class Draft:
    """A batch of B regressions while its terms are added. It starts as the paper's linear one."""

    ranks: Tensor
    near: Tensor
    """(B, width, n): the neighbours' training values."""
    log_size: Tensor
    """What the kernels' amplitudes are powers of: log ℓ, unless a term knows better."""
    log_noise: Tensor
    """log E(d²)."""
    inverse_g2: Tensor
    """1 / g², for the prior spread g of d² relative to its mean."""
    linear: Tensor
    """The linear kernel's amplitude."""
    nonlinear: Tensor | None = None
    """σ², the variance of the nonlinear kernel."""
    rate: Tensor | None = None
    """√3 / γ."""
    mean_weights: Tensor | None = None
    """(B, width): the prior mean is these times the neighbours' values."""
    level_weights: Tensor | None = None
    """(B, few): the noise follows these times the neighbours' values, with `level_slope`."""
    level_slope: Tensor | None = None


class Term(ABC):
    """One thing that enters the regressions."""

    parameters: Mapping[str, Parameter]

    @abstractmethod
    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        """Changes the draft, whose rows are the locations `draft.ranks`. Each entry of θ is (B,).

        Use torch and assign new tensors: autograd then gives the gradient.
        """

    def width(self, design: Design) -> int:
        """How many neighbours it reads, if that can be more than the kernel's m."""
        return 0


PAPER_G = 4.0
PAPER = {
    "sigma1": Parameter("Nonlinearity: log of its variance at the largest scale", 0.0, -80, 80),
    "sigma2": Parameter("Nonlinearity: how fast it fades toward small scales", 0.0, -4, 16),
    "d1": Parameter("Noise: log of its prior variance at the largest scale", 0.0, -80, 80),
    "d2": Parameter("Noise: how fast it fades toward small scales", 0.0, -4, 16),
    "gamma": Parameter("Log of the range of the nonlinear kernel", 0.0, -40, 40),
    "q": Parameter("Log of the decay of the neighbour weights; sets m", -0.5, -4.6, -0.02),
}


class Linear(Term):
    """E(d²) = exp(d1) ℓ^d2. Every map has it, and with it the neighbour weights exp(q k)."""

    parameters = {name: PAPER[name] for name in ("d1", "d2", "q")}  # noqa: RUF012

    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        draft.log_noise = draft.log_noise + theta["d1"] + theta["d2"] * design.log_scales[draft.ranks]


class Nonlinear(Term):
    """A Matérn-3/2 kernel with the variance σ² = exp(sigma1) ℓ^sigma2 and the range γ = exp(gamma)."""

    parameters = {name: PAPER[name] for name in ("sigma1", "sigma2", "gamma")}  # noqa: RUF012

    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        has_neighbors = design.neighbors[draft.ranks, 0] >= 0
        draft.nonlinear = torch.exp(theta["sigma1"] + theta["sigma2"] * draft.log_size) * has_neighbors
        draft.rate = math.sqrt(3) * torch.exp(-theta["gamma"])
