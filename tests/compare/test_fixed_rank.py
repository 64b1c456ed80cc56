import numpy as np
import pytest
from scipy import interpolate, optimize, stats

from tests.synthetic import gaussian
from tmexplore.compare import FixedRankKriging
from tmexplore.compare.baselines.fixed_rank import spline_basis


def test_the_basis_is_of_thin_plate_splines_from_coarse_to_fine(monkeypatch):
    monkeypatch.setattr("tmexplore.compare.baselines.fixed_rank.MOST_KNOTS", 60)
    points = np.random.default_rng(0).uniform(size=(200, 2))
    basis = spline_basis(points, 20, 2)
    np.testing.assert_allclose(basis.T @ basis, np.eye(20), atol=1e-9)
    np.testing.assert_allclose(interpolate.RBFInterpolator(points[:60], basis[:60])(points), basis, atol=1e-7)
    nearby = interpolate.RBFInterpolator(points[:60], basis[:60])(points + 0.01)
    steepness = ((nearby - basis) ** 2).sum(axis=0)
    assert steepness[:3].mean() < steepness[3:10].mean() < steepness[10:].mean()


@pytest.mark.parametrize("n", [4, 30])
def test_the_fit_is_the_maximum_that_a_general_optimiser_finds(n):
    fields = gaussian(n, size=25)[0]
    basis = spline_basis(np.c_[fields.x, fields.y], 5, 2)

    def loss(x):
        loadings = basis @ x[1:].reshape(5, 5)
        covariance = loadings @ loadings.T + np.exp(x[0]) * np.eye(25)
        return -stats.multivariate_normal.logpdf(fields.values, cov=covariance).mean() / 25

    best = optimize.minimize(loss, np.r_[0, np.eye(5).ravel()], method="L-BFGS-B")
    model = FixedRankKriging(zero_mean=True).fit(fields)
    assert model.log_score(fields) == pytest.approx(best.fun, abs=1e-5)
    assert model.parameters["noise"] == pytest.approx(np.exp(best.x[0]), rel=0.01)
