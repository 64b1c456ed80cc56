"""The kernel of the regressions, C = linear · x̃ᵀx̃′ + σ² ρ(‖x̃ − x̃′‖ / γ), and what follows from G."""

from typing import Any, NamedTuple

import torch
from torch import Tensor


def squared_distances(columns: Tensor, products: Tensor | None = None) -> Tensor:
    """Between the columns of each matrix in a batch. `products` is their Gram matrix, if already known."""
    products = columns.mT @ columns if products is None else products
    norms = products.diagonal(dim1=1, dim2=2).contiguous()
    return (norms[:, :, None] + norms[:, None]).sub_(products, alpha=2).clamp_(min=0)


def pull_back_distances(weights: Tensor, columns: Tensor) -> Tensor:
    """The gradient of ¼ Σ W ∘ `squared_distances` with respect to the columns, for a symmetric W."""
    return torch.baddbmm(columns * weights.sum(1, keepdim=True), columns, weights, alpha=-1)


def matern32(squared: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
    """ρ = (1 + h) e^−h and e^−h, for h = rate · √squared. Overwrites `squared`."""
    minus_h = squared.sqrt_().mul_(-rate).clamp_(min=-200)
    decay = minus_h.exp()
    return torch.addcmul(decay, decay, minus_h, value=-1, out=minus_h), decay


class Kernel(NamedTuple):
    inputs: Tensor
    """(B, m, n): the neighbours' training values times their weights."""
    linear: Tensor
    nonlinear: Tensor | None
    rate: Tensor
    """√3 / γ."""

    def trace(self) -> Tensor:
        linear = self.linear * self.inputs.square().sum((1, 2))
        return linear if self.nonlinear is None else linear + self.inputs.shape[2] * self.nonlinear

    def gram(self) -> tuple[Tensor, Tensor | None, Tensor | None]:
        """The kernel between the training fields, and the two terms of `matern32`."""
        products = self.inputs.mT @ self.inputs
        if self.nonlinear is None:
            return products.mul_(self.linear[:, None, None]), None, None
        rho, decay = matern32(squared_distances(self.inputs, products), self.rate[:, None, None])
        gram = products.mul_(self.linear[:, None, None]).addcmul_(rho, self.nonlinear[:, None, None])
        return gram, rho, decay


def cholesky(gram: Tensor, noise: Tensor) -> Tensor:
    """The factor of G = gram + diag(noise). Overwrites `gram`."""
    gram.diagonal(dim1=1, dim2=2).add_(noise)
    # The matrix is symmetric, and its transpose is already in LAPACK's order.
    return torch.linalg.cholesky_ex(gram.mT)[0]


def invert_triangle(factor: Tensor) -> Tensor:
    identity = torch.eye(factor.shape[1], dtype=factor.dtype, device=factor.device)
    return torch.linalg.solve_triangular(factor, identity, upper=False)


class Solution(NamedTuple):
    """One regression solved, in coordinates whitened by G's factor L."""

    factor: Tensor
    residual: Tensor
    """L⁻¹(y − b1)."""
    ones: Tensor
    """L⁻¹1 / √s, or zero without an intercept."""
    intercept: Tensor
    intercept_sd: Tensor
    """1 / √s, in units of d."""
    log_det: Tensor
    """log|G| + log s."""

    @classmethod
    def of(cls, factor: Tensor, response: Tensor, intercept: bool) -> "Solution":
        sides = torch.stack([response, torch.ones_like(response)] if intercept else [response], dim=1)
        white = torch.linalg.solve_triangular(factor, sides.mT, upper=False).mT
        log_det = 2 * factor.diagonal(dim1=1, dim2=2).log().sum(1)
        if not intercept:
            zero = torch.zeros_like(log_det)
            return cls(factor, white[:, 0], torch.zeros_like(response), zero, zero, log_det)
        sd = white[:, 1].square().sum(1).rsqrt()
        ones = white[:, 1] * sd[:, None]
        along = (ones * white[:, 0]).sum(1)
        return cls(factor, white[:, 0] - along[:, None] * ones, ones, along * sd, sd, log_det - 2 * sd.log())

    @property
    def misfit(self) -> Tensor:
        """yᵀG⁻¹y − s b²."""
        return self.residual.square().sum(1)

    def unwhiten(self) -> tuple[Tensor, Tensor]:
        """L⁻¹, and as two rows G⁻¹(y − b1) and G⁻¹1 / √s."""
        inverse = invert_triangle(self.factor)
        return inverse, torch.stack([self.residual, self.ones], dim=1) @ inverse


class Evidence(torch.autograd.Function):
    """log|G| and the misfit. Their gradient is Σ W ∘ ∂G, so the factorisation is never differentiated."""

    @staticmethod
    def forward(
        ctx: Any,
        inputs: Tensor,
        linear: Tensor,
        nonlinear: Tensor | None,
        rate: Tensor,
        noise: Tensor,
        response: Tensor,
        intercept: bool,
    ) -> tuple[Tensor, Tensor]:
        ctx.kernel = Kernel(inputs.detach(), linear.detach(), _detach(nonlinear), rate.detach())
        gram, ctx.rho, ctx.decay = ctx.kernel.gram()
        ctx.solution = Solution.of(cholesky(gram, noise), response, intercept)
        return ctx.solution.log_det.clone(), ctx.solution.misfit

    @staticmethod
    def backward(ctx: Any, by_log_det: Tensor, by_misfit: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        inputs, linear, nonlinear, rate = ctx.kernel
        inverse, rows = ctx.solution.unwhiten()
        signs = torch.stack([by_misfit, by_log_det], dim=1)[:, :, None]
        w = (inverse.mT @ inverse).mul_(by_log_det[:, None, None]).baddbmm_(rows.mT, rows * signs, alpha=-1)
        by_noise = w.diagonal(dim1=1, dim2=2).clone()
        by_inputs = inputs @ w
        by_linear = (by_inputs * inputs).sum((1, 2))
        by_inputs *= 2 * linear[:, None, None]
        by_nonlinear, by_rate = None, torch.zeros_like(rate)
        if nonlinear is not None:
            by_nonlinear = ctx.rho.mul_(w).sum((1, 2))
            # dρ/d(h²) = −e^−h / 2, and h² is rate² times a squared distance.
            pulled = pull_back_distances(w.mul_(ctx.decay), inputs)
            by_rate = -2 * nonlinear * rate * (pulled * inputs).sum((1, 2))
            by_inputs.addcmul_(pulled, (-2 * nonlinear * rate * rate)[:, None, None])
        return by_inputs, by_linear, by_nonlinear, by_rate, by_noise, 2 * by_misfit[:, None] * rows[:, 0], None


def _detach(tensor: Tensor | None) -> Tensor | None:
    return None if tensor is None else tensor.detach()
