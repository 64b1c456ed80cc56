"""The distribution of a prediction error."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.terms.paper import PAPER_G

_ONE = torch.ones((), dtype=torch.float64, device="cpu")


class ErrorLaw(NamedTuple):
    """A t distribution, in units of the predicted scale."""

    dof: float
    factor: float = 1.0
    spread: float | None = None
    simplified: bool = False
    """Ignore the uncertainty of f and d, as the paper's S-maps do."""

    @classmethod
    def of(cls, design: Design, theta: Mapping[str, float], simplified: bool = False) -> "ErrorLaw":
        """With 2α̃ degrees of freedom, unless θ has been calibrated."""
        if simplified:
            return cls(math.inf, simplified=True)
        g = math.exp(theta["g"]) if "g" in theta else PAPER_G
        conjugate = 2 * (2 + g**-2) + design.degrees
        return cls(theta.get("tail_dof", conjugate), theta.get("tail_scale", 1.0), theta.get("spread"))

    def scale(self, variance: Tensor, marginal: Tensor) -> Tensor:
        """`spread` acts on predictions that are about as uncertain as the location's `marginal` variance."""
        if self.spread is not None:
            share = (variance / marginal).clamp_(max=9)
            variance = share * marginal
            if self.spread:
                variance.mul_(torch.add(_ONE, share, alpha=4).pow_(self.spread))
        return variance.sqrt() if self.factor == 1 else variance.sqrt().mul_(self.factor)
