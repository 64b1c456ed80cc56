"""The predictive distribution of each location of a batch, given its neighbours."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from tmexplore.model.regression.kernel import correlation
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.model.regression.prior import noise_factor


class Predictor(NamedTuple):
    """With the neighbours' values y_c, their kernel k* with the training fields, and the covariates x*:

        centre = ξᵀy_c + x*ᵀb + k*ᵀG⁻¹(y − Xb)
        v      = K(y_c, y_c) − ‖L⁻¹k*‖² + ‖C⁻¹(XᵀG⁻¹k* − x*)‖²
        value  = centre + √(β̃ / α̃ · (v + noise)) · t

    A draw makes hundreds of predictions, so all that multiplies one vector is stacked into one matrix.
    """

    neighbors: Tensor
    on_neighbors: Tensor
    """Times y_c: its n products with the training inputs, then ξᵀy_c, then the level that the noise follows."""
    on_kernel: Tensor
    """Times k*: L⁻¹k*, then k*ᵀG⁻¹(y − Xb), then C⁻¹XᵀG⁻¹k*."""
    on_covariates: Tensor
    """Times x*, to add to those: nothing, then x*ᵀb, then −C⁻¹x*."""
    in_variance: Tensor
    """How the squares of the three sums enter v: −1, 0 and 1."""
    training_norms: Tensor
    squared_weights: Tensor
    linear: Tensor
    nonlinear: Tensor | None
    """Relative to `linear`, which `on_kernel` includes."""
    level_slope: Tensor | None
    noise: Tensor
    """β̃ / α̃."""
    marginal: Tensor
    """The variance of the location itself."""

    def near(self, values: Tensor) -> Tensor:
        """The neighbours' values (B, width, S) in fields (N + 1, S)."""
        return torch.embedding(values, self.neighbors)

    def regress(self, near: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The centre, v and the neighbours' level, each (B, 1, S)."""
        n = self.training_norms.shape[1]
        kernel, prior_mean, level = torch.bmm(self.on_neighbors, near).split_with_sizes([n, 1, 1], 1)
        own_kernel = torch.bmm(self.squared_weights, near * near)
        if self.nonlinear is not None:
            rho = correlation(kernel, self.training_norms, own_kernel)[0]
            kernel = torch.addcmul(kernel, rho, self.nonlinear)
            own_kernel.add_(self.nonlinear)
        sums = torch.baddbmm(self.on_covariates, self.on_kernel, kernel)
        centre = sums.narrow(1, n, 1) + prior_mean
        return centre, own_kernel.mul_(self.linear).baddbmm_(self.in_variance, sums.mul_(sums)).relu_(), level

    def predict(self, near: Tensor, law: ErrorLaw) -> tuple[Tensor, Tensor]:
        """The centre and scale of the predictive distribution."""
        centre, v, level = self.regress(near)
        if law.simplified:
            return centre, self.noise.sqrt().expand_as(centre)
        v.add_(1.0 if self.level_slope is None else noise_factor(level, self.level_slope))
        return centre, law.scale(v.mul_(self.noise), self.marginal)

    def errors(self, values: Tensor, ranks: Tensor, law: ErrorLaw) -> tuple[Any, Any]:
        """Standardised errors and log scales, (B, S), of complete fields (N + 1, S)."""
        centre, scale = self.predict(self.near(values), law)
        errors = (values[ranks] - centre[:, 0]) / scale[:, 0]
        return errors.cpu().numpy(), scale[:, 0].log().cpu().numpy()

    def part(self, rows: slice) -> "Predictor":
        return Predictor._make(None if item is None else item[rows] for item in self)

    def moved_to(self, storage: Tensor) -> "Predictor":
        """With its two large arrays in `storage`."""
        large = {"on_neighbors": self.on_neighbors, "on_kernel": self.on_kernel}
        places = storage.view(-1).split_with_sizes([array.numel() for array in large.values()])
        moved = zip(large.items(), places, strict=True)
        return self._replace(**{name: place.view(array.shape).copy_(array) for (name, array), place in moved})
