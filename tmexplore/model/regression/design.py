"""The inputs of the N regressions, as tensors in maximin order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from tmexplore.model.runtime.engine import Engine

# A neighbour that does not exist is put this far away, where every correlation is zero.
FAR_AWAY = 1e6


def with_padding(values: np.ndarray, size: int | None = None) -> np.ndarray:
    """(n, N) or its first columns, as (N + 1, n). The last row is zero, and is what the neighbour −1 reads."""
    padded = np.zeros(((size or values.shape[1]) + 1, len(values)))
    padded[: values.shape[1]] = values.T
    return padded


@dataclass(frozen=True, eq=False)
class Design:
    values: torch.Tensor
    """(N + 1, n) standardised training values."""
    neighbors: torch.Tensor
    log_scales: torch.Tensor
    points: torch.Tensor | None
    """(N, d) by rank, and not centred. On the globe: three Cartesian coordinates, not longitude and latitude.

    In units of ℓ₁, or of the domain's diagonal if the order is by correlation.
    """
    geographic: bool
    engine: Engine
    effects: torch.Tensor
    """(p, n): Xᵀ, whose coefficients have a flat prior. The paper has none, and the default a row of ones."""
    inducing: int = 0
    """The rank of the nonlinear kernel, or 0 for the exact one."""
    coarse_scale: float = 0.0
    """The log ℓ above which a location counts as coarse."""
    known_roughness: torch.Tensor | None = None

    @property
    def n_fields(self) -> int:
        return self.values.shape[1]

    @property
    def degrees(self) -> int:
        """n − p: each fixed effect costs one field."""
        return self.n_fields - len(self.effects)

    @property
    def n_locations(self) -> int:
        return len(self.neighbors)

    @property
    def max_neighbors(self) -> int:
        return self.neighbors.shape[1]

    def coarseness(self, ranks: torch.Tensor) -> torch.Tensor:
        """From 1 at the first ranks to 0 at the fine ones."""
        return torch.sigmoid(4 * (self.log_scales[ranks] - self.coarse_scale))

    def steps(self, count: int) -> torch.Tensor:
        """The neighbour numbers 1..count."""
        return torch.arange(1, count + 1, dtype=torch.float64, device=self.engine.device)

    def fading_weights(self, ranks: torch.Tensor | slice, count: int, rate: float) -> torch.Tensor:
        """Weights that sum to one over the first `count` neighbours, where there are any."""
        exists = self.neighbors[ranks, :count] >= 0
        weights = exists * torch.exp(-rate * self.steps(exists.shape[1]))
        return weights / weights.sum(1, keepdim=True).clamp(min=1e-12)

    def offsets(self, ranks: torch.Tensor) -> torch.Tensor:
        """From each location to its neighbours and last to itself; on the globe as east, north and up."""
        assert self.points is not None
        own = self.points[ranks]
        neighbors = self.neighbors[ranks]
        offsets = self.points[torch.cat([neighbors, ranks[:, None]], dim=1)] - own[:, None]
        if self.geographic:
            up = own / own.norm(dim=1, keepdim=True)
            lon = torch.atan2(up[:, 1], up[:, 0])
            east = torch.stack([-lon.sin(), lon.cos(), torch.zeros_like(lon)], dim=1)
            offsets = offsets @ torch.stack([east, torch.linalg.cross(up, east), up], dim=2)
        elif offsets.shape[2] == 1:
            offsets = torch.cat([offsets, torch.zeros_like(offsets)], dim=2)
        offsets[:, :-1, 0] += (neighbors < 0) * FAR_AWAY * self.steps(self.max_neighbors)
        return offsets

    def handedness(self, ranks: torch.Tensor) -> torch.Tensor | float:
        """Weather systems tilt in opposite ways in the two hemispheres: the sine of the latitude."""
        if self.points is None or not self.geographic:
            return 1.0
        return self.points[ranks, 2] / self.points[ranks].norm(dim=1)

    @cached_property
    def log_roughness(self) -> torch.Tensor:
        """The log variance of each location about a weighted mean of its four nearest neighbours."""
        parts = []
        for start in range(0, self.n_locations, 2048):
            block = slice(start, min(start + 2048, self.n_locations))
            near = self.values[self.neighbors[block, :4]]
            misfit = self.values[block] - (self.fading_weights(block, 4, 0.4)[:, None] @ near)[:, 0]
            parts.append(misfit.square().mean(1))
        variance = torch.cat(parts)
        return (variance + 1e-9 * variance.mean()).log()

    def roughness_trend(self, degree: int) -> np.ndarray:
        """A polynomial in log ℓ through `log_roughness`, highest power first."""
        powers = np.vander(self.log_scales.cpu().numpy(), degree + 1)
        # The ridge settles it when there are few distinct scales.
        return np.linalg.solve(
            powers.T @ powers + 1e-3 * np.eye(degree + 1), powers.T @ self.log_roughness.cpu().numpy()
        )

    @cached_property
    def excess_roughness(self) -> torch.Tensor:
        """How much rougher each location is than is usual at its scale, padded like `values`."""
        if self.known_roughness is not None:
            return self.known_roughness
        trend = np.polyval(self.roughness_trend(2), self.log_scales.cpu().numpy())
        excess = (self.log_roughness - self.engine.tensor(trend)).clamp(-4, 4)
        return torch.cat([excess, excess.new_zeros(1)])
