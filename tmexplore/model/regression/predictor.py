"""A batch of regressions after training: the predictive distribution of each location given its neighbours."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.kernel import FAR, Solution, cholesky, data_fit
from tmexplore.model.regression.likelihood import log_constant
from tmexplore.model.regression.prior import Prior, degrees_used, input_width, noise_factor
from tmexplore.model.regression.theta import PAPER_G, Structure, neighbor_count

_ONE = torch.ones((), dtype=torch.float64, device="cpu")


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
            share = (variance / marginal).clamp_(max=9)
            variance = share * marginal
            if self.spread:
                variance.mul_(torch.add(_ONE, share, alpha=4).pow_(self.spread))
        return variance.sqrt() if self.factor == 1 else variance.sqrt().mul_(self.factor)


class Trained:
    """Everything that training tells about a batch of locations."""

    def __init__(
        self,
        design: Design,
        structure: Structure,
        theta: Mapping[str, float],
        ranks: Tensor,
        prior: Prior | None = None,
    ) -> None:
        self.design, self.structure, self.theta, self.ranks = design, structure, theta, ranks
        self.prior = prior = prior or Prior.at(design, structure, theta, ranks)
        factor = cholesky(prior.kernel.gram()[0], prior.noise)
        self.solution = Solution.of(factor, prior.response, structure.intercept)
        self.alpha = prior.alpha + degrees_used(design, structure) / 2
        self.beta = prior.beta + self.solution.misfit / 2

    @property
    def log_likelihood(self) -> Tensor:
        degrees = degrees_used(self.design, self.structure)
        return data_fit(self.solution, self.alpha, self.prior.beta) + log_constant(self.prior, degrees)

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
        # Inputs are measured in units of 1 / rate, and kernels in units of the linear one's amplitude.
        inputs, weights = kernel.inputs * kernel.rate[0], prior.weights * kernel.rate[0]
        amplitude = (kernel.linear / kernel.rate**2)[:, None, None]
        first = inputs.new_zeros(size, n + 2, width)
        first[:, :n, :m] = (inputs * weights[:, :, None]).mT
        for row, near in ((n, prior.kriging), (n + 1, prior.level_weights)):
            if near is not None:
                first[:, row, : near.shape[1]] = near
        offsets, signs = inputs.new_zeros(size, n + 2, 1), inputs.new_full((n + 2,), -1)
        offsets[:, n, 0], offsets[:, n + 1, 0] = solution.intercept, -solution.intercept_sd
        signs[n], signs[n + 1] = 0, 1
        return Predictor(
            self.design.neighbors[self.ranks, :width].long() % len(self.design.values),
            first,
            torch.cat(solution.unwhiten(), dim=1).mul_(amplitude),
            offsets,
            inputs.square().sum(1)[:, :, None],
            amplitude,
            None if kernel.nonlinear is None else kernel.nonlinear[:, None, None] / amplitude,
            (self.beta / self.alpha)[:, None, None],
            self.marginal_variance[:, None, None],
            torch.nn.functional.pad(weights[0].square(), (0, width - m)).expand(size, 1, -1),
            signs.expand(size, 1, -1),
            self.theta["noise_level"] if self.structure.adaptive else 0.0,
        )


class Predictor(NamedTuple):
    """Laid out so that a prediction is a few matrix products and few other calls: a draw makes hundreds."""

    neighbors: Tensor
    first: Tensor
    """Times the neighbours' values: n kernel products, the kriging prediction and the neighbours' level."""
    second: Tensor
    """Times k*, plus `offsets`: L⁻¹k*, b + k*ᵀG⁻¹(y − b1) and (aᵀk* − 1) / √s."""
    offsets: Tensor
    norms: Tensor
    amplitude: Tensor
    nonlinear: Tensor | None
    noise: Tensor
    marginal: Tensor
    squared_weights: Tensor
    signs: Tensor
    """With which the squares of those three enter v."""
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
        return Predictor._make(item[rows] if isinstance(item, Tensor) else item for item in self)

    def near(self, values: Tensor) -> Tensor:
        """The neighbours' values (B, width, S) in fields (N + 1, S)."""
        return torch.embedding(values, self.neighbors)

    def regress(self, near: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """f̂, v and the neighbours' level, each (B, 1, S)."""
        n = self.norms.shape[1]
        cross, kriged, level = torch.bmm(self.first, near).split_with_sizes([n, 1, 1], 1)
        own = torch.bmm(self.squared_weights, near * near)
        if self.nonlinear is not None:
            h = torch.add(self.norms, cross, alpha=-2).add_(own).clamp_(0, FAR**2).sqrt_()
            decay = h.neg().exp_()
            cross = torch.addcmul(cross, decay.addcmul_(decay, h), self.nonlinear)
            own.add_(self.nonlinear)
        terms = torch.baddbmm(self.offsets, self.second, cross)
        centre = terms.narrow(1, n, 1) + kriged
        return centre, own.mul_(self.amplitude).baddbmm_(self.signs, terms.mul_(terms)).relu_(), level

    def predict(self, near: Tensor, law: ErrorLaw) -> tuple[Tensor, Tensor]:
        """The centre and scale of the predictive distribution."""
        centre, variance, level = self.regress(near)
        if law.simplified:
            return centre, self.noise.sqrt().expand_as(centre)
        variance.add_(noise_factor(level, self.noise_level) if self.noise_level else 1.0)
        return centre, law.scale(variance.mul_(self.noise), self.marginal)

    def errors(self, values: Tensor, ranks: Tensor, law: ErrorLaw) -> tuple[np.ndarray, np.ndarray]:
        """Standardised errors and log scales, (B, S), of complete fields (N + 1, S)."""
        centre, scale = self.predict(self.near(values), law)
        errors = (values[ranks] - centre[:, 0]) / scale[:, 0]
        return errors.cpu().numpy(), scale[:, 0].log().cpu().numpy()
