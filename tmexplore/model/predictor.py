"""A batch of regressions after training: the predictive distribution of each location given its neighbours."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.design import Design
from tmexplore.model.kernel import Solution, cholesky, matern32
from tmexplore.model.likelihood import log_evidence
from tmexplore.model.prior import Prior, degrees_used, input_width, noise_factor
from tmexplore.model.theta import PAPER_G, Structure, neighbor_count


class ErrorLaw(NamedTuple):
    """The distribution of a prediction error, in units of its predicted scale."""

    dof: float
    factor: float = 1.0
    spread: float | None = None
    simplified: bool = False
    """Ignore the uncertainty of f and d, as the paper's S-maps do."""

    @classmethod
    def of(
        cls, design: Design, structure: Structure, theta: Mapping[str, float], simplified: bool = False
    ) -> "ErrorLaw":
        if simplified:
            return cls(math.inf, simplified=True)
        g = math.exp(theta["g"]) if structure.matern else PAPER_G
        conjugate = 2 * (2 + g**-2) + degrees_used(design, structure)
        return cls(theta.get("tail_dof", conjugate), theta.get("tail_scale", 1.0), theta.get("spread"))

    def scale(self, variance: Tensor, marginal: Tensor) -> Tensor:
        """`spread` acts on predictions that are about as uncertain as the location's `marginal` variance."""
        if self.spread is not None:
            variance = torch.minimum(variance, 9 * marginal)
            if self.spread:
                variance = variance * (variance / marginal).mul_(4).add_(1).pow_(self.spread)
        return variance.sqrt() if self.factor == 1 else variance.sqrt().mul_(self.factor)


class Trained:
    """Everything that training tells about a batch of locations."""

    def __init__(self, design: Design, structure: Structure, theta: Mapping[str, float], ranks: Tensor, prior: Prior | None = None) -> None:
        self.design, self.structure, self.theta, self.ranks = design, structure, theta, ranks
        self.prior = prior = prior or Prior.at(design, structure, theta, ranks)
        factor = cholesky(prior.kernel.gram()[0], prior.noise)
        self.solution = Solution.of(factor, prior.response, structure.intercept)
        self.alpha = prior.alpha + degrees_used(design, structure) / 2
        self.beta = prior.beta + self.solution.misfit / 2

    @property
    def log_likelihood(self) -> Tensor:
        degrees = degrees_used(self.design, self.structure)
        return log_evidence(self.prior, self.solution.log_det, self.solution.misfit, degrees)

    @property
    def marginal_variance(self) -> Tensor:
        return self.design.values[self.ranks].square().mean(1).clamp(min=1)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The error of predicting each training field from the others, and its predicted variance."""
        inverse, rows = self.solution.unwhiten()
        precision = (inverse.square().sum(1) - rows[:, 1].square()).clamp(min=1e-14)
        error = rows[:, 0] / precision
        beta = torch.maximum(self.beta[:, None] - error * rows[:, 0] / 2, self.prior.beta[:, None])
        return error, beta / (self.alpha[:, None] - 0.5) / precision

    def predictor(self) -> "Predictor":
        prior, solution, kernel = self.prior, self.solution, self.prior.kernel
        size, m, n = kernel.inputs.shape
        width = input_width(self.design, self.structure, m)
        first = kernel.inputs.new_zeros(size, n + 2, width)
        first[:, :n, :m] = (kernel.inputs * prior.weights[:, :, None]).mT
        for row, weights in ((n, prior.kriging), (n + 1, prior.level_weights)):
            if weights is not None:
                first[:, row, : weights.shape[1]] = weights
        return Predictor(
            self.design.neighbors[self.ranks, :width].long(),
            first,
            torch.cat(solution.unwhiten(), dim=1),
            kernel.inputs.square().sum(1)[:, :, None],
            kernel.linear[:, None, None],
            None if kernel.nonlinear is None else kernel.nonlinear[:, None, None],
            solution.intercept[:, None, None],
            solution.intercept_sd[:, None, None],
            (self.beta / self.alpha)[:, None, None],
            self.marginal_variance[:, None, None],
            torch.nn.functional.pad(prior.weights[0].square(), (0, width - m))[:, None],
            kernel.rate[0],
            self.theta["noise_level"] if self.structure.adaptive else 0.0,
        )


class Predictor(NamedTuple):
    """Laid out so that a prediction is two matrix products and few other calls: a draw makes hundreds."""

    neighbors: Tensor
    first: Tensor
    """Times the neighbours' values: n kernel products, the kriging prediction and the neighbours' level."""
    second: Tensor
    """Times k*: L⁻¹k*, k*ᵀG⁻¹(y − b1) and aᵀk* / √s."""
    norms: Tensor
    linear: Tensor
    nonlinear: Tensor | None
    intercept: Tensor
    intercept_sd: Tensor
    noise: Tensor
    marginal: Tensor
    # The same for every location:
    squared_weights: Tensor
    rate: Tensor
    noise_level: float

    @staticmethod
    def entries(design: Design, structure: Structure, theta: Mapping[str, float]) -> int:
        width = input_width(design, structure, neighbor_count(theta["q"], design.max_neighbors))
        return (design.n_fields + 2) * (width + design.n_fields)

    def moved_to(self, storage: Tensor) -> "Predictor":
        """With its two large arrays in `storage`, which has `entries` numbers for each location."""
        first, second = storage.view(-1).split_with_sizes([self.first.numel(), self.second.numel()])
        return self._replace(
            first=first.view(self.first.shape).copy_(self.first),
            second=second.view(self.second.shape).copy_(self.second),
        )

    def part(self, rows: slice) -> "Predictor":
        return self._make([*(None if item is None else item[rows] for item in self[:-3]), *self[-3:]])  # type: ignore[index]

    def regress(self, near: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """f̂, v and the neighbours' level, each (B, 1, S), for the neighbours' values (B, width, S) in S fields."""
        n = self.norms.shape[1]
        products, kriged, level = torch.bmm(self.first, near).split_with_sizes([n, 1, 1], 1)
        norm = (near * near).mul_(self.squared_weights).sum(1, keepdim=True)
        cross, own = products * self.linear, norm * self.linear
        if self.nonlinear is not None:
            squared = (self.norms + norm).sub_(products, alpha=2).clamp_(min=0)
            cross.addcmul_(matern32(squared, self.rate)[0], self.nonlinear)
            own.add_(self.nonlinear)
        white, learned, share = torch.bmm(self.second, cross).split_with_sizes([n, 1, 1], 1)
        unexplained = share - self.intercept_sd
        variance = own.sub_((white * white).sum(1, keepdim=True)).clamp_(min=0).addcmul_(unexplained, unexplained)
        return (learned + kriged).add_(self.intercept), variance, level

    def predict(self, near: Tensor, law: ErrorLaw) -> tuple[Tensor, Tensor]:
        """The centre and scale of the predictive distribution."""
        centre, variance, level = self.regress(near)
        if law.simplified:
            return centre, self.noise.sqrt().expand_as(centre)
        variance.add_(noise_factor(level, self.noise_level) if self.noise_level else 1.0)
        return centre, law.scale(variance.mul_(self.noise), self.marginal)

    def errors(self, values: Tensor, ranks: Tensor, law: ErrorLaw) -> tuple[np.ndarray, np.ndarray]:
        """Standardised errors and log scales, (B, S), of complete fields (N + 1, S)."""
        centre, scale = self.predict(values[self.neighbors], law)
        errors = (values[ranks] - centre[:, 0]) / scale[:, 0]
        return errors.cpu().numpy(), scale[:, 0].log().cpu().numpy()
