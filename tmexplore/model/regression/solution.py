"""Solving y = Xb + f + dε with G = K + diag(noise), and the gradient of its likelihood."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from tmexplore.model.regression.kernel import Kernel, pull_back_distances


def cholesky(gram: Tensor, noise: Tensor) -> Tensor:
    """The factor L of G = gram + diag(noise). Overwrites `gram`."""
    gram.diagonal(dim1=1, dim2=2).add_(noise)
    # The matrix is symmetric, and its transpose is already in LAPACK's order.
    return torch.linalg.cholesky_ex(gram.mT)[0]


def invert_triangle(factor: Tensor) -> Tensor:
    identity = torch.eye(factor.shape[1], dtype=factor.dtype, device=factor.device)
    return torch.linalg.solve_triangular(factor, identity, upper=False)


def log_determinant(factor: Tensor) -> Tensor:
    return 2 * factor.diagonal(dim1=1, dim2=2).log().sum(1)


class Solution(NamedTuple):
    """With S = XᵀG⁻¹X = CCᵀ and b = S⁻¹XᵀG⁻¹y, in coordinates whitened by L."""

    factor: Tensor
    residual: Tensor
    """L⁻¹(y − Xb)."""
    basis: Tensor
    """(B, p, n): C⁻¹XᵀL⁻ᵀ, which is orthonormal."""
    coefficients: Tensor
    """(B, 1, p): b."""
    effect_root: Tensor
    """(B, p, p): C⁻¹."""
    log_det: Tensor
    """log|G| + log|S|."""

    @classmethod
    def of(cls, factor: Tensor, response: Tensor, effects: Tensor) -> "Solution":
        sides = torch.cat([response[:, None], effects.expand(len(response), -1, -1)], dim=1)
        white = torch.linalg.solve_triangular(factor, sides.mT, upper=False).mT
        y, x = white[:, :1], white[:, 1:]
        information = x @ x.mT
        # One effect is the usual case, and LAPACK is slow on 1 × 1 matrices.
        is_scalar = len(effects) <= 1
        root = information.rsqrt() if is_scalar else invert_triangle(torch.linalg.cholesky_ex(information)[0])
        basis = root @ x
        along = y @ basis.mT
        log_det = log_determinant(factor) - log_determinant(root)
        return cls(factor, (y - along @ basis)[:, 0], basis, along @ root, root, log_det)

    @property
    def misfit(self) -> Tensor:
        """(y − Xb)ᵀG⁻¹(y − Xb)."""
        return self.residual.square().sum(1)

    def unwhiten(self) -> tuple[Tensor, Tensor]:
        """L⁻¹, and as rows G⁻¹(y − Xb) and then C⁻¹XᵀG⁻¹."""
        inverse = invert_triangle(self.factor)
        return inverse, torch.cat([self.residual[:, None], self.basis], dim=1) @ inverse


def data_fit(log_det: Tensor, misfit: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    """−½ log|G| − α̃ log β̃: the part of the log-likelihood that needs G. `alpha` is α̃ and `beta` the prior's β."""
    return -log_det / 2 - alpha * (beta + misfit / 2).log()


def _fit_and_gradients(
    kernel: Kernel, noise: Tensor, response: Tensor, alpha: Tensor, beta: Tensor, effects: Tensor
) -> tuple[Tensor, ...]:
    """Through G the gradient is Σ W ∘ ∂G, so the factorisation is never differentiated."""
    inputs, linear, nonlinear = kernel
    gram, rho, slope = kernel.gram()
    solution = Solution.of(cholesky(gram, noise), response, effects)
    inverse, rows = solution.unwhiten()
    misfit = solution.misfit
    posterior_beta = beta + misfit / 2
    precision = alpha / posterior_beta
    scaled = rows.clone()
    scaled[:, 0] *= precision[:, None]
    w = torch.bmm(inverse.mT, inverse, out=gram).baddbmm_(rows.mT, scaled, beta=-0.5, alpha=0.5)
    by_noise = w.diagonal(dim1=1, dim2=2).clone()
    by_inputs = inputs @ w
    by_linear = (by_inputs * inputs).sum((1, 2))
    by_inputs *= 2 * linear[:, None, None]
    by_nonlinear = torch.zeros_like(linear)
    if nonlinear is not None and rho is not None and slope is not None:
        by_nonlinear = rho.mul_(w).sum((1, 2))
        by_inputs.addcmul_(pull_back_distances(w.mul_(slope), inputs), -2 * nonlinear[:, None, None])
    value = data_fit(solution.log_det, misfit, alpha, beta)
    return (
        value,
        by_inputs,
        by_linear,
        by_nonlinear,
        by_noise,
        -scaled[:, 0],
        -posterior_beta.log(),
        -precision,
    )


class DataFit(torch.autograd.Function):
    """`data_fit` for autograd. Each slice's gradient is taken at once, while its matrices are in the cache."""

    @staticmethod
    def forward(ctx: Any, size: int, effects: Tensor, *arguments: Any) -> Tensor:
        parts = []
        for start in range(0, len(arguments[0]), size):
            part: list[Any] = [None if item is None else item[start : start + size] for item in arguments]
            parts.append(_fit_and_gradients(Kernel(*part[:3]), part[3], part[4], part[5], part[6], effects))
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
