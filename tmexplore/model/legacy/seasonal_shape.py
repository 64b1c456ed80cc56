"""Format 3 kept the response's skewness and tails in a step of their own, after each location's constant shape."""

from dataclasses import dataclass

import numpy as np

from tmexplore.model.margins.step import Forcing, MarginStep, Rows
from tmexplore.model.response.distribution import from_gaussian, shape_at, to_gaussian


@dataclass(frozen=True, eq=False)
class SeasonalShape(MarginStep, name="seasonal_shape"):
    mean: np.ndarray
    scale: np.ndarray
    effects: np.ndarray
    seen_range: np.ndarray

    def _shape(self, ranks: Rows, forcing: Forcing) -> np.ndarray:
        x = np.zeros_like(self.seen_range[:1]) if forcing.covariates is None else forcing.covariates
        return shape_at(self.effects[..., ranks], np.clip(x, *self.seen_range))

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        mean, scale = self.mean[ranks], self.scale[ranks]
        shaped, log_slope = to_gaussian((values - mean) / scale, *self._shape(ranks, forcing))
        return mean + scale * shaped, log_slope

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        mean, scale = self.mean[ranks], self.scale[ranks]
        return mean + scale * from_gaussian((values - mean) / scale, *self._shape(ranks, forcing))

    def describe(self) -> list[str]:
        return ["The skewness and the tails follow the seasons and covariates."]
