"""The last step of a margin: each location's mean and scale."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from tmexplore.model.execution.engine import Engine
from tmexplore.model.margins.step import Setting, Step

POOLED_LOCATIONS = 50


@dataclass(frozen=True, eq=False)
class Scaling(Step):
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def none(cls, size: int) -> "Scaling":
        return cls(np.zeros(size), np.ones(size))

    @classmethod
    def own(cls, values: np.ndarray) -> "Scaling":
        scale = values.std(axis=0, ddof=1)
        return cls(values.mean(axis=0), np.maximum(scale, 1e-12 * scale.max()))

    def pooled(self, points: np.ndarray, engine: Engine) -> "Scaling":
        """With a smooth geometric mean of the scales nearby. Noise in them would make a smooth field rough."""
        tree, count = KDTree(points), min(POOLED_LOCATIONS, len(points))
        log_scale = np.log(self.scale)

        def work(start: int) -> np.ndarray:
            distance, near = tree.query(tree.data[start : start + 4096], count)
            # The weights reach zero at the last neighbour, so ties there do not matter.
            weights = (1 - (distance / distance[:, -1:]) ** 2) ** 2
            return (weights * log_scale[near]).sum(axis=1) / weights.sum(axis=1)

        return Scaling(self.mean, np.exp(np.concatenate(list(engine.map(work, range(0, len(points), 4096))))))

    def forward(self, values: np.ndarray, setting: Setting) -> tuple[np.ndarray, np.ndarray]:
        standard = values - self.mean[setting.ranks]
        standard /= self.scale[setting.ranks]
        return standard, -np.log(self.scale[setting.ranks])

    def inverse(self, values: np.ndarray, setting: Setting) -> np.ndarray:
        result = values * self.scale[setting.ranks]
        result += self.mean[setting.ranks]
        return result
