"""Kriging against the dense textbook formulas, and triangular systems as every supported SciPy takes them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from tmexplore.model import spatial
from tmexplore.model.spatial import Matern


@pytest.mark.parametrize("ordinary", [False, True])
def test_kriging_is_the_dense_solution(ordinary, monkeypatch):
    monkeypatch.setattr(spatial, "BLOCK", 2)
    rng = np.random.default_rng(0)
    sources, targets = rng.random((8, 2)), rng.random((5, 2))
    neighbors = np.array([[*rng.permutation(8)[:4], -1] for _ in targets])
    weights, sd = Matern(0.3, 1.0, 0.01).krige_from(targets, sources, neighbors, ordinary)
    for row, target in enumerate(targets):
        points = np.vstack([sources[neighbors[row, :4]], target])
        h = cdist(points, points) / 0.3
        joint = 0.99 * (1 + h) * np.exp(-h) + 0.01 * np.eye(5)
        # An unknown mean is a constant of very large variance.
        precision = np.linalg.inv(joint + 1e7 * ordinary)
        np.testing.assert_allclose(weights[row], [*(-precision[4, :4] / precision[4, 4]), 0], atol=1e-5)
        assert sd[row] == pytest.approx(precision[4, 4] ** -0.5, rel=1e-5)


def test_triangular_systems_reach_scipy_with_32_bit_indices(monkeypatch):
    solve = spatial.spsolve_triangular

    def as_before_1_17(matrix, right, lower):
        assert matrix.indices.dtype == matrix.indptr.dtype == np.int32
        return solve(matrix, right, lower=lower)

    monkeypatch.setattr(spatial, "spsolve_triangular", as_before_1_17)
    dense = np.tril(np.random.default_rng(0).random((4, 4))) + np.eye(4)
    matrix = sparse.csr_array(dense)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    np.testing.assert_allclose(dense @ spatial.solve_triangular(matrix, np.ones(4)), 1)
