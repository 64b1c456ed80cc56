"""Tobin's model, against SciPy and against a known truth."""

import numpy as np
import pytest
from scipy import optimize, stats

from tmexplore.model.margins.censored import CellPrior, Observed, fit_cells, improved, plain_moments
from tmexplore.model.spatial import Surroundings


def censored(latent, low, high, effects=None, seen=None):
    seen = np.ones(latent.shape, dtype=bool) if seen is None else seen
    side = ((latent >= high).astype(np.int8) - (latent <= low)) * seen
    effects = np.ones((len(latent), 1)) if effects is None else effects
    return Observed(np.where(seen, latent.clip(low, high), 0.5), side, seen, effects)


def most_likely(observed):
    start = plain_moments(observed)
    return improved(start, observed, CellPrior(start.scale, 1e9, start.coefficients[0], 0.0), 12)


@pytest.mark.parametrize(("low", "high"), [(0, np.inf), (-np.inf, 0), (0, 1), (2.5, np.inf)])
def test_it_is_scipys_censored_fit(low, high):
    rng = np.random.default_rng(0)
    latent, seen = rng.normal(0.4, 1.7, (1000, 1)), rng.uniform(size=(1000, 1)) < 0.8
    observed = censored(latent, low, high, seen=seen)
    left, right, exact = (observed.values[seen & (observed.side == side)] for side in (-1, 1, 0))
    cells = most_likely(observed)
    np.testing.assert_allclose(
        [cells.coefficients[0, 0], cells.scale[0]],
        stats.norm.fit(stats.CensoredData(exact, left=left, right=right)),
        atol=0.005,
    )


def test_covariates_get_their_most_likely_slopes():
    rng = np.random.default_rng(1)
    x = np.c_[np.ones(1500), rng.normal(size=1500)]
    y = x @ [-0.3, 0.8] + 1.5 * rng.normal(size=1500)

    def loss(at):
        law = stats.norm(x @ at[:2], at[2])
        return -np.where(y <= 0, law.logcdf(0), law.logpdf(y)).sum()

    cells = most_likely(censored(y[:, None], 0, np.inf, x))
    best = optimize.minimize(loss, [0, 0, 1], bounds=[(None, None)] * 2 + [(0.1, None)]).x
    np.testing.assert_allclose([*cells.coefficients[:, 0], *cells.scale], best, atol=0.005)


def test_the_derivatives_of_the_likelihood():
    z = np.tile(np.linspace(-8, 8, 33), (3, 1))
    observed = Observed(
        z, np.repeat([[-1], [0], [1]], 33, axis=1), np.ones(z.shape, dtype=bool), np.ones((3, 1))
    )
    (terms, pull, curvature), up, down = (observed.normal_terms(z + step) for step in (0, 1e-5, -1e-5))
    np.testing.assert_allclose(terms[[0, 2]], [stats.norm.logcdf(z[0]), stats.norm.logsf(z[0])])
    np.testing.assert_allclose(pull, (up[0] - down[0]) / 2e-5, atol=1e-6)
    np.testing.assert_allclose(curvature, (down[1] - up[1]) / 2e-5, atol=1e-6)


def test_neighbours_help_cells_that_are_mostly_dry():
    rng = np.random.default_rng(2)
    points = rng.uniform(size=(300, 2))
    mean, scale = 1 - 3.5 * points[:, 0], 1 + points[:, 1]
    observed = censored(mean + scale * rng.normal(size=(30, 300)), 0, np.inf)
    assert not observed.exact.any(axis=0).all()
    cells = fit_cells(observed, Surroundings(points))[0]
    assert abs(np.median(cells.coefficients[0] - mean)) < 0.15
    assert abs(np.log(cells.scale / scale)).mean() < 0.3
    chances = stats.norm.cdf(cells.coefficients[0] / cells.scale), observed.exact.mean(axis=0)
    ours, counted = (np.std(chance - stats.norm.cdf(mean / scale)) for chance in chances)
    assert ours < counted
