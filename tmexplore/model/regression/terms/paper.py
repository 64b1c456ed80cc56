"""The paper's priors (its Section 3): noise and nonlinearity that fade toward small scales."""

import math

import torch

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.terms.term import Columns, Draft, Parameter, Term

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
