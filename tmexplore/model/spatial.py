"""Helpers on points alone: kriging, averages over neighbours, the levels of the neighbour graph, and subsamples.

The regressions need gradients of the Matérn formulas, so `regression/shrinkage.py` has those in torch.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

# So many systems are solved at once, which bounds the memory at some tens of megabytes.
BLOCK = 4000


class Kriged(NamedTuple):
    weights: np.ndarray
    """(target, neighbour)."""
    sd: np.ndarray
    """(target,): of the prediction's error, for a field of unit variance."""


@dataclass(frozen=True)
class Matern:
    """The correlation at the distance d > 0 is (1 − nugget) (1 + a h + b h²) e^−h, for h = d / range."""

    range: float
    smoothness: float
    """From 0 to 2: Matérn's ½, 3/2 and 5/2, and blends of them."""
    nugget: float

    def correlation(self, distance: np.ndarray) -> np.ndarray:
        h = distance / self.range
        a = min(self.smoothness, 1)
        b = max(self.smoothness - 1, 0) / 3
        return (1 - self.nugget) * (1 + h * (a + b * h)) * np.exp(-h)

    def covariance(self, offsets: np.ndarray) -> np.ndarray:
        """(B, k, k), between points (B, k, d). They must lie near the origin, or their distances lose digits."""
        norms = (offsets**2).sum(axis=2)
        squares = norms[:, :, None] + norms[:, None] - 2 * offsets @ offsets.mT
        matrix = self.correlation(np.sqrt(np.maximum(squares, 0)))
        np.einsum("bii->bi", matrix)[:] = 1
        return matrix

    def krige(self, offsets: np.ndarray, exists: np.ndarray, ordinary: bool = False) -> Kriged:
        """Each of B targets from the neighbours at these offsets from it, (B, k, d), of which some `exists`."""
        weights, sd = self.krige_onto(np.zeros((1, offsets.shape[2])), offsets, exists, ordinary)
        return Kriged(weights[..., 0], sd[..., 0])

    def krige_onto(
        self, targets: np.ndarray, offsets: np.ndarray, exists: np.ndarray, ordinary: bool = False
    ) -> Kriged:
        """Like `krige`, onto the same T offsets (T, d) in each of the B systems. The results gain a last axis, T.

        Simple kriging takes the mean as zero: w = C⁻¹c. Ordinary kriging takes it as unknown, so the weights sum
        to one: w = C⁻¹(c + λ1), which adds λ (1 − 1ᵀC⁻¹c) to the variance 1 − cᵀC⁻¹c.
        """
        both_exist = exists[:, :, None] & exists[:, None]
        matrix = np.where(both_exist, self.covariance(offsets), np.eye(exists.shape[1]))
        distance = cdist(offsets.reshape(-1, offsets.shape[2]), targets).reshape(*exists.shape, len(targets))
        ones = exists[..., None]
        toward = self.correlation(distance) * ones
        solved = np.linalg.solve(matrix, np.concatenate([toward, ones], axis=2) if ordinary else toward)
        weights = solved[..., : len(targets)]
        variance = 1 - (weights * toward).sum(axis=1)
        if ordinary:
            shortfall = 1 - weights.sum(axis=1)
            multiplier = shortfall / np.maximum(solved[..., -1:].sum(axis=1), 1e-300)
            weights = weights + multiplier[:, None] * solved[..., -1:]
            variance = variance + multiplier * shortfall
        return Kriged(weights, np.sqrt(np.maximum(variance, self.nugget)))

    def krige_from(
        self, targets: np.ndarray, sources: np.ndarray, neighbors: np.ndarray, ordinary: bool = False
    ) -> Kriged:
        """Any number of `targets`, each from its `neighbors` among the `sources`. −1 pads."""
        weights = np.empty(neighbors.shape)
        sd = np.empty(len(neighbors))
        for start in range(0, len(neighbors), BLOCK):
            rows = slice(start, start + BLOCK)
            offsets = sources[neighbors[rows]] - targets[rows, None]
            weights[rows], sd[rows] = self.krige(offsets, neighbors[rows] >= 0, ordinary)
        return Kriged(weights, sd)


NEAR, WIDE = 10, 50


class Pooling(NamedTuple):
    """Averages over so many neighbours, so many times, and the share of the whole domain's average that is mixed in."""

    neighbors: int
    passes: int
    share: float


class Surroundings:
    """The nearest `sources` of each point, by default the points themselves.

    Without coordinates all locations are equally near.
    """

    def __init__(
        self, points: np.ndarray | None, sources: np.ndarray | None = None, workers: int = 1
    ) -> None:
        self.points = points
        self.sources = points if sources is None else sources
        self._averages: dict[int, sparse.csr_array] = {}
        if self.sources is not None:
            nearest = list(range(1, min(WIDE, len(self.sources)) + 1))
            self.distance, index = KDTree(self.sources).query(points, nearest, workers=workers)
            self.index = index.astype(np.int32)

    def weights(self, count: int) -> np.ndarray:
        """On the nearest `count`, summing to one. They reach zero at the last, so ties there do not matter."""
        distance = self.distance[:, :count]
        bandwidth = np.maximum(distance[:, -1:], 1.2 * distance[:, :1] + 1e-300)
        weights = (1 - (distance / bandwidth) ** 2) ** 2
        return weights / weights.sum(axis=1, keepdims=True)

    def average(self, values: np.ndarray, count: int = WIDE) -> np.ndarray:
        """Of `values`, (source, ...), around each point."""
        if self.sources is None:
            return np.broadcast_to(values.mean(axis=0), values.shape)
        if count not in self._averages:
            self._averages[count] = as_matrix(self.index, self.weights(count), len(self.sources))
        return (self._averages[count] @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def pooled(self, values: np.ndarray, pooling: Pooling) -> np.ndarray:
        nearby = values
        for _ in range(pooling.passes):
            nearby = self.average(nearby, pooling.neighbors)
        return pooling.share * values.mean(axis=0) + (1 - pooling.share) * nearby

    def weighted_average(self, values: np.ndarray, weights: np.ndarray, count: int = WIDE) -> np.ndarray:
        """Where nothing nearby has weight, the average of all."""
        weights = weights + 1e-300
        prior = 1e-3 * weights.mean()
        total = self.average(weights * values, count) + prior * np.average(values, weights=weights)
        return total / (self.average(weights, count) + prior)


def as_matrix(index: np.ndarray, weights: np.ndarray, columns: int) -> sparse.csr_array:
    """Row i has `weights[i]` in the first of the columns `index[i]`."""
    rows, width = weights.shape
    starts = np.arange(0, rows * width + 1, width)
    return sparse.csr_array((weights.ravel(), index[:, :width].ravel(), starts), (rows, columns))


def contrast_matrix(neighbors: np.ndarray, slopes: np.ndarray) -> sparse.csr_array:
    """Times a field by rank: each value less these slopes times its earlier neighbours. −1 pads."""
    size = len(neighbors)
    predicted = as_matrix(np.maximum(neighbors, 0), slopes * (neighbors[:, : slopes.shape[1]] >= 0), size)
    return sparse.eye_array(size, format="csr") - predicted


def solve_triangular(matrix: sparse.sparray, right: np.ndarray, lower: bool = True) -> np.ndarray:
    """SciPy before 1.17.1 takes only 32-bit indices here, and its own products can give it 64-bit ones."""
    rows = sparse.csr_array(matrix)
    indices = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return spsolve_triangular(sparse.csr_array((rows.data, *indices), rows.shape), right, lower=lower)


def depths(neighbors: np.ndarray, first: int = 0) -> np.ndarray:
    """The longest chain of neighbours behind each rank from `first` on. Earlier ranks are known: depth 0."""
    depth = np.zeros(len(neighbors) + 1, dtype=np.int32)
    start = first
    while start < len(neighbors):
        # Within a short run of ranks chains are short, so a few sweeps settle it.
        stop = min(start + 16 + (start - first) // 16, len(neighbors))
        rows = np.arange(start, stop)
        while len(rows):
            near = neighbors[rows]
            unsettled = ((depth[near] == 0) & (near >= start)).any(axis=1)
            depth[rows[~unsettled]] = depth[near[~unsettled]].max(axis=1) + 1
            rows = rows[unsettled]
        start = stop
    return depth[first:-1]


def by_level(neighbors: np.ndarray, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The ranks from `first` on, sorted by depth and then by rank, and their depths."""
    depth = depths(neighbors, first)
    sequence = np.argsort(depth, kind="stable")
    return sequence + first, depth[sequence]


def runs(depth: np.ndarray) -> list[slice]:
    """The stretches of equal depth in a sorted array."""
    edges = np.r_[0, np.flatnonzero(np.diff(depth)) + 1, len(depth)].tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise(edges)]


class Subsample(NamedTuple):
    ranks: np.ndarray
    weights: np.ndarray
    """How many locations each stands for."""

    @classmethod
    def first(cls, size: int) -> "Subsample":
        return cls(np.arange(size), np.ones(size))

    @classmethod
    def draw(cls, n_locations: int, size: int, seed: int) -> "Subsample":
        """Every early rank, since they alone show the large scales, and one from each stretch of the rest."""
        if 2 * n_locations <= 3 * size:
            return cls.first(n_locations)
        early = size // 8
        stretches = size - early
        # Stretches start short and grow, so that the middle scales of a large grid are not passed over.
        growth = np.linspace(0, 1, stretches + 1) ** 1.5 * (n_locations - size)
        edges = np.r_[np.arange(early), early + np.arange(stretches + 1) + np.rint(growth).astype(int)]
        ranks = np.random.default_rng([seed, size]).integers(edges[:-1], edges[1:])
        return cls(ranks, np.diff(edges).astype(float))
