import numpy as np
import pytest
from scipy import linalg, stats
from scipy.spatial.distance import cdist

import tmexplore as tmx
from tmexplore.compare import LocalMatern, MaternField
from tmexplore.compare.baselines import matern
from tmexplore.compare.baselines.local import CORRELATIONS, Local, fit_window, joined


def test_the_quick_correlations_are_materns():
    distance = np.linspace(0, 4, 30)
    for smoothness, correlation in CORRELATIONS.items():
        np.testing.assert_allclose(correlation(distance), matern(distance, 1, smoothness), atol=1e-8)


def test_a_window_recovers_its_ellipse_on_a_tilted_plane():
    rng = np.random.default_rng(0)
    flat, shape = rng.uniform(size=(70, 2)), np.array([[0.1, 0.06], [0.06, 0.05]])
    covariance = 2 * np.exp(-cdist(flat, flat, "mahalanobis", VI=np.linalg.inv(shape))) + 0.2 * np.eye(70)
    frame = stats.ortho_group.rvs(3, random_state=0)[:2]
    local = fit_window(flat @ frame, rng.multivariate_normal(np.zeros(70), covariance, 1000), 2, 0.5, 10)[1]
    np.testing.assert_allclose(frame @ linalg.expm(local.log_shape) @ frame.T, shape, rtol=0.15)
    np.testing.assert_allclose(np.exp(local[:2]), [2, 0.2], rtol=0.15)


def test_the_joined_covariance_is_the_overlap_of_the_local_kernels(monkeypatch):
    # With a Gaussian correlation, that overlap is a normal density of the offset.
    monkeypatch.setitem(CORRELATIONS, np.inf, lambda h: np.exp(-(h**2)))
    rng = np.random.default_rng(0)
    points, logs = rng.uniform(size=(6, 3)), rng.normal(0, 0.5, (6, 3, 3))
    local = Local(rng.normal(size=6), np.full(6, np.log(0.1)), logs + logs.transpose(0, 2, 1))
    kernels = list(zip(points, linalg.expm(local.log_shape) / 4, strict=True))
    overlap = np.array([[stats.multivariate_normal.pdf(x, y, a + b) for x, a in kernels] for y, b in kernels])
    scale = np.sqrt(np.exp(local.log_variance) / overlap.diagonal())
    expected = overlap * np.outer(scale, scale) + 0.1 * np.eye(6)
    np.testing.assert_allclose(joined(local, points, np.inf)(np.arange(6)[None])[0], expected)


@pytest.mark.parametrize("most_dense", [1000, 100])
def test_it_nears_the_truth_on_a_stretched_domain_where_one_matern_cannot(most_dense, monkeypatch):
    monkeypatch.setattr(LocalMatern, "most_dense", most_dense)
    rng = np.random.default_rng(0)
    points = rng.uniform(size=(300, 2))
    stretched = np.c_[np.exp(3 * points[:, 0]) / 3, points[:, 1]]
    truth = stats.multivariate_normal(cov=np.exp(-cdist(stretched, stretched) / 0.6))
    fields = tmx.from_arrays(truth.rvs(80, rng), points)
    best = -truth.logpdf(fields[30:]).mean() / 300
    local, one = (
        kind(True).fit(fields[:30]).log_score(fields[30:]) - best for kind in (LocalMatern, MaternField)
    )
    assert 0 < local < one / 4
