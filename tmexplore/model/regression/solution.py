"""Solving y = Xb + f + dε with G = K + diag(noise)."""

from typing import NamedTuple

import torch
from torch import Tensor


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
