"""What fields that are known beforehand predict: the previous step, another variable, or a coarser field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from tmexplore.model.margins.step import Setting, Step
from tmexplore.model.surroundings import as_matrix


@dataclass(frozen=True, eq=False)
class Drivers(Step, name="drivers"):
    """A linear function of the known fields' anomalies near each location. It travels in `Setting.shift`."""

    index: np.ndarray
    """(N, K): columns of the known fields, which are laid side by side."""
    weights: np.ndarray
    columns: int

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return as_matrix(self.index, self.weights, self.columns)

    def shift(self, anomalies: list[np.ndarray]) -> np.ndarray:
        """Each has a row for each field, or one for all."""
        count = max(map(len, anomalies))
        stacked = np.vstack([np.broadcast_to(known.T, (known.shape[1], count)) for known in anomalies])
        return np.ascontiguousarray((self._matrix @ stacked).T)

    def forward(self, values: np.ndarray, ranks: slice, setting: Setting) -> tuple[np.ndarray, float]:
        return values if setting.shift is None else values - setting.shift[:, ranks], 0.0

    def inverse(self, values: np.ndarray, ranks: slice, setting: Setting) -> np.ndarray:
        return values if setting.shift is None else values + setting.shift[:, ranks]
