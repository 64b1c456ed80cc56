"""The kernel of the regressions, C = linear · x̃ᵀx̃′ + σ² ρ(‖x̃ − x̃′‖ / γ), and what follows from G."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

# Correlations are cut off at this distance, beyond which e^−h would slow down into subnormal numbers.
FAR = 200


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
    minus_h = squared.sqrt_().mul_(-rate).clamp_(min=-FAR)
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


def data_fit(solution: Solution, alpha: Tensor, beta: Tensor) -> Tensor:
    """−½ log|G| − α̃ log β̃: the part of the log-likelihood that needs G. `alpha` is α̃ and `beta` the prior's β."""
    return -solution.log_det / 2 - alpha * (beta + solution.misfit / 2).log()


def _fit_and_gradients(
    kernel: Kernel, noise: Tensor, response: Tensor, alpha: Tensor, beta: Tensor, intercept: bool
) -> tuple[Tensor, ...]:
    """Through G the gradient is Σ W ∘ ∂G, so the factorisation is never differentiated."""
    inputs, linear, nonlinear, rate = kernel
    gram, rho, decay = kernel.gram()
    solution = Solution.of(cholesky(gram, noise), response, intercept)
    inverse, rows = solution.unwhiten()
    posterior_beta = beta + solution.misfit / 2
    precision = alpha / posterior_beta
    scaled = rows * torch.stack([precision, torch.ones_like(precision)], dim=1)[:, :, None]
    w = torch.bmm(inverse.mT, inverse, out=gram).baddbmm_(rows.mT, scaled, beta=-0.5, alpha=0.5)
    by_noise = w.diagonal(dim1=1, dim2=2).clone()
    by_inputs = inputs @ w
    by_linear = (by_inputs * inputs).sum((1, 2))
    by_inputs *= 2 * linear[:, None, None]
    by_nonlinear = by_rate = torch.zeros_like(rate)
    if nonlinear is not None and rho is not None and decay is not None:
        by_nonlinear = rho.mul_(w).sum((1, 2))
        # dρ/d(h²) = −e^−h / 2, and h² is rate² times a squared distance.
        pulled = pull_back_distances(w.mul_(decay), inputs)
        by_rate = -2 * nonlinear * rate * (pulled * inputs).sum((1, 2))
        by_inputs.addcmul_(pulled, (-2 * nonlinear * rate * rate)[:, None, None])
    by_kernel = by_inputs, by_linear, by_nonlinear, by_rate
    return (
        data_fit(solution, alpha, beta),
        *by_kernel,
        by_noise,
        -scaled[:, 0],
        -posterior_beta.log(),
        -precision,
    )


class DataFit(torch.autograd.Function):
    """`data_fit` for autograd. Each slice's gradient is taken at once, while its matrices are in the cache."""

    @staticmethod
    def forward(ctx: Any, size: int, intercept: bool, *arguments: Any) -> Tensor:
        parts = []
        for start in range(0, len(arguments[0]), size):
            part: list[Any] = [None if item is None else item[start : start + size] for item in arguments]
            parts.append(_fit_and_gradients(Kernel(*part[:4]), part[4], part[5], part[6], part[7], intercept))
        value, *ctx.gradients = (torch.cat(pieces) for pieces in zip(*parts, strict=True))
        return value

    @staticmethod
    def backward(ctx: Any, by_value: Tensor) -> tuple[Tensor | None, ...]:
        wanted = zip(ctx.gradients, ctx.needs_input_grad[2:], strict=True)
        return (
            None,
            None,
            *(
                item.mul_(by_value.view(-1, *[1] * (item.ndim - 1))) if needed else None
                for item, needed in wanted
            ),
        )
