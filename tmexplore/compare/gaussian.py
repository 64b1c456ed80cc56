"""Gaussian fields in rank order, as a map to independent errors: dense, or by Vecchia's approximation."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from tmexplore.progress import Advance

Covariance = Callable[[np.ndarray], np.ndarray]
"""From sets of ranks (B, k) to their covariance matrices (B, k, k)."""

BLOCK = 512


class Triangular(Protocol):
    sd: np.ndarray
    """The conditional standard deviation of each rank."""

    def whiten(self, values: np.ndarray) -> np.ndarray: ...

    def colour(self, errors: np.ndarray) -> np.ndarray: ...


class Dense:
    def __init__(self, covariance: np.ndarray) -> None:
        self._factor = torch.linalg.cholesky_ex(torch.from_numpy(covariance))[0]
        self.sd = self._factor.diagonal().numpy()

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return torch.linalg.solve_triangular(self._factor, torch.from_numpy(values).T, upper=False).T.numpy()

    def colour(self, errors: np.ndarray) -> np.ndarray:
        return (torch.from_numpy(errors) @ self._factor.T).numpy()


def conditioning_sets(neighbors: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Each rank's neighbours, and last itself."""
    return np.c_[neighbors[ranks], ranks]


def contrasts(sets: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """For each set, the weights that turn its values into the last one's standardised error."""
    exists = sets >= 0
    joint = np.where(exists[:, :, None] & exists[:, None], covariance, np.eye(sets.shape[1]))
    factor = torch.linalg.cholesky_ex(torch.from_numpy(joint))[0]
    last = torch.zeros(*sets.shape, 1, dtype=torch.float64)
    last[:, -1] = 1
    return torch.linalg.solve_triangular(factor.mT, last, upper=True)[..., 0].numpy()


class Vecchia:
    """Each location is conditioned on its neighbours alone."""

    def __init__(self, neighbors: np.ndarray, covariance: Covariance, advance: Advance) -> None:
        size = len(neighbors)
        sets = conditioning_sets(neighbors, np.arange(size))
        weights = np.empty(sets.shape)
        for start in range(0, size, BLOCK):
            block = sets[start : start + BLOCK]
            weights[start : start + BLOCK] = contrasts(block, covariance(block))
            advance(0)
        rows, slots = np.nonzero(sets >= 0)
        index = (rows.astype(np.int32), sets[rows, slots].astype(np.int32))
        self._inverse = sparse.csr_array((weights[rows, slots], index), (size, size))
        self.sd = 1 / weights[:, -1]

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return (self._inverse @ values.T).T

    def colour(self, errors: np.ndarray) -> np.ndarray:
        return spsolve_triangular(self._inverse, errors.T).T
