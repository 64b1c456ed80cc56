"""A batch of regressions after training."""

import math
from collections.abc import Mapping

import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.predictor import Predictor
from tmexplore.model.regression.prior import Prior
from tmexplore.model.regression.solution import Solution, cholesky, data_fit
from tmexplore.model.regression.theta import Structure


def log_constant(prior: Prior, degrees: int) -> Tensor:
    """log of (2π)^(−n/2) β^α Γ(α̃) / Γ(α). With `data_fit` it makes the log-likelihood."""
    gammas = torch.lgamma(prior.alpha + degrees / 2) - torch.lgamma(prior.alpha)
    return gammas + prior.alpha * prior.beta.log() - degrees * math.log(math.tau) / 2


class Trained:
    """The posterior of d² is IG(α̃, β̃), with α̃ = α + (n − p) / 2 and β̃ = β + (y − Xb)ᵀG⁻¹(y − Xb) / 2."""

    def __init__(self, design: Design, prior: Prior) -> None:
        self.design, self.prior, self.ranks = design, prior, prior.draft.ranks
        self.solution = Solution.of(
            cholesky(prior.kernel.gram()[0], prior.noise), prior.response, design.effects
        )
        self.alpha = prior.alpha + design.degrees / 2
        self.beta = prior.beta + self.solution.misfit / 2

    @classmethod
    def at(cls, design: Design, structure: Structure, theta: Mapping[str, float], ranks: Tensor) -> "Trained":
        return cls(design, Prior.at(design, structure, theta, ranks))

    @staticmethod
    def entries(design: Design, width: int) -> int:
        """Of a predictor's two large arrays, for each location."""
        n = design.n_fields
        return (n + 2) * width + (n + 1 + len(design.effects)) * n

    @property
    def log_likelihood(self) -> Tensor:
        fit = data_fit(self.solution.log_det, self.solution.misfit, self.alpha, self.prior.beta)
        return fit + log_constant(self.prior, self.design.degrees)

    @property
    def marginal_variance(self) -> Tensor:
        return self.design.values[self.ranks].square().mean(1).clamp(min=1)

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """The error of predicting each training field from the others, and its predicted variance."""
        inverse, rows = self.solution.unwhiten()
        precision = (inverse.square().sum(1) - rows[:, 1:].square().sum(1)).clamp(min=1e-14)
        error = rows[:, 0] / precision
        beta = torch.maximum(self.beta[:, None] - error * rows[:, 0] / 2, self.prior.beta[:, None])
        return error, beta / (self.alpha[:, None] - 0.5) / precision

    def predictor(self) -> Predictor:
        prior, draft, solution, kernel = self.prior, self.prior.draft, self.solution, self.prior.kernel
        (size, m, n), width, p = kernel.inputs.shape, draft.near.shape[1], len(self.design.effects)
        on_neighbors = kernel.inputs.new_zeros(size, n + 2, width)
        on_neighbors[:, :n, :m] = (kernel.inputs * prior.weights[:, :, None]).mT
        for row, weights in ((n, draft.mean_weights), (n + 1, draft.level_weights)):
            if weights is not None:
                on_neighbors[:, row, : weights.shape[1]] = weights
        on_covariates = on_neighbors.new_zeros(size, n + 1 + p, max(p, 1))
        on_covariates[:, n:, :p] = torch.cat([solution.coefficients, -solution.effect_root], dim=1)
        linear = kernel.linear[:, None, None]
        return Predictor(
            neighbors=self.design.neighbors[self.ranks, :width].long() % len(self.design.values),
            on_neighbors=on_neighbors,
            on_kernel=torch.cat(solution.unwhiten(), dim=1).mul_(linear),
            on_covariates=on_covariates,
            in_variance=linear.new_tensor([-1] * n + [0] + [1] * p).expand(size, 1, -1),
            training_norms=kernel.inputs.square().sum(1)[:, :, None],
            squared_weights=torch.nn.functional.pad(prior.weights.square(), (0, width - m))[:, None],
            linear=linear,
            nonlinear=None if kernel.nonlinear is None else kernel.nonlinear[:, None, None] / linear,
            level_slope=None if draft.level_slope is None else draft.level_slope[:, None, None],
            noise=(self.beta / self.alpha)[:, None, None],
            marginal=self.marginal_variance[:, None, None],
        )
