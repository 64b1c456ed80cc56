"""Gaussian fields in rank order, as a map to independent errors: dense, of low rank, or by Vecchia's method."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import torch
from scipy import linalg, sparse

from tmexplore.model.spatial import Subsample, by_level, runs, solve_triangular
from tmexplore.progress import Advance

Covariance = Callable[[np.ndarray], np.ndarray]
"""From sets of ranks (B, k) to their covariance matrices (B, k, k)."""

Visit = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some ranks and their predictions (rank, column) to the values that later ranks are to read."""

BLOCK = 512
LOW_RANK_BLOCK = 64


class Triangular(Protocol):
    sd: np.ndarray
    """The conditional standard deviation of each rank."""

    def whiten(self, values: np.ndarray) -> np.ndarray: ...

    def colour(self, errors: np.ndarray) -> np.ndarray: ...

    def sweep(self, visit: Visit, columns: int) -> None:
        """Visit every rank after those that predict it."""


class Dense:
    def __init__(self, covariance: np.ndarray) -> None:
        self._factor = torch.linalg.cholesky_ex(torch.from_numpy(covariance))[0]
        self.sd = self._factor.diagonal().numpy()

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return torch.linalg.solve_triangular(self._factor, torch.from_numpy(values).T, upper=False).T.numpy()

    def colour(self, errors: np.ndarray) -> np.ndarray:
        return (torch.from_numpy(errors) @ self._factor.T).numpy()

    def sweep(self, visit: Visit, columns: int) -> None:
        factor, errors = self._factor.numpy(), np.empty((len(self.sd), columns))
        for rank, sd in enumerate(self.sd):
            centre = factor[rank : rank + 1, :rank] @ errors[:rank]
            errors[rank] = (visit(np.array([rank]), centre) - centre)[0] / sd


class LowRank:
    """The covariance L Lᵀ + noise · I, exactly: below its diagonal blocks, its Cholesky factor is L Gᵀ."""

    def __init__(self, loadings: np.ndarray, noise: float) -> None:
        self._loadings, self._gains = loadings, np.empty_like(loadings)
        self._blocks: list[tuple[slice, np.ndarray]] = []
        unknown = np.eye(loadings.shape[1])
        for start in range(0, len(loadings), LOW_RANK_BLOCK):
            rows = slice(start, start + LOW_RANK_BLOCK)
            shared = loadings[rows] @ unknown
            factor = np.linalg.cholesky(shared @ loadings[rows].T + noise * np.eye(len(shared)))
            self._gains[rows] = gains = np.linalg.solve(factor, shared)
            unknown -= gains.T @ gains
            self._blocks.append((rows, factor))
        self.sd = np.concatenate([factor.diagonal() for _, factor in self._blocks])

    def whiten(self, values: np.ndarray) -> np.ndarray:
        errors, state = np.empty(values.shape), np.zeros((len(values), self._gains.shape[1]))
        for rows, factor in self._blocks:
            residuals = values[:, rows] - state @ self._loadings[rows].T
            errors[:, rows] = linalg.solve_triangular(factor, residuals.T, lower=True).T
            state += errors[:, rows] @ self._gains[rows]
        return errors

    def colour(self, errors: np.ndarray) -> np.ndarray:
        values, state = np.empty(errors.shape), np.zeros((len(errors), self._gains.shape[1]))
        for rows, factor in self._blocks:
            values[:, rows] = state @ self._loadings[rows].T + errors[:, rows] @ factor.T
            state += errors[:, rows] @ self._gains[rows]
        return values

    def sweep(self, visit: Visit, columns: int) -> None:
        state = np.zeros((self._gains.shape[1], columns))
        for rank, sd in enumerate(self.sd):
            centre = self._loadings[rank : rank + 1] @ state
            state += self._gains[rank, :, None] * (visit(np.array([rank]), centre) - centre) / sd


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


class Rehearsal:
    """The likelihood of a covariance as a fitted field would have it: dense, or by Vecchia at some of the ranks."""

    def __init__(self, neighbors: np.ndarray, most_dense: int) -> None:
        ranks, self._weights = Subsample.draw(len(neighbors), most_dense, 0)
        self._is_dense = len(neighbors) <= most_dense
        self.sets = ranks[None] if self._is_dense else conditioning_sets(neighbors, ranks)

    def terms(self, covariance: np.ndarray, values: np.ndarray) -> tuple[float, float]:
        """The mean square of the errors, and the mean log of their scales. `covariance` is that of `sets`."""
        if self._is_dense:
            field = Dense(covariance[0])
            errors, sd = field.whiten(values), field.sd
        else:
            rows = contrasts(self.sets, covariance)
            errors, sd = np.einsum("sbk,bk->sb", values[:, self.sets], rows), 1 / rows[:, -1]
        with np.errstate(all="ignore"):
            square, log_sd = np.average([np.mean(errors**2, axis=0), np.log(sd)], 1, self._weights)
        return float(square), float(log_sd)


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
        index = rows, sets[rows, slots]
        self._inverse = sparse.csr_array((weights[rows, slots], index), (size, size))
        self.sd, self._neighbors = 1 / weights[:, -1], neighbors

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return (self._inverse @ values.T).T

    def colour(self, errors: np.ndarray) -> np.ndarray:
        return solve_triangular(self._inverse, errors.T).T

    @cached_property
    def _levels(self) -> list[tuple[np.ndarray, sparse.csr_array]]:
        sequence, depth = by_level(self._neighbors)
        return [(sequence[run], self._inverse[sequence[run]]) for run in runs(depth)]

    def sweep(self, visit: Visit, columns: int) -> None:
        values = np.zeros((len(self.sd), columns))
        for ranks, rows in self._levels:
            values[ranks] = visit(ranks, -self.sd[ranks, None] * (rows @ values))
