import numpy as np
import pytest
import torch
from scipy import special, stats

import tmexplore as tmx
from tmexplore.compare import VariationalAutoencoder
from tmexplore.compare.baselines.importance import Posterior
from tmexplore.compare.baselines.network import Raster, flattened, single
from tmexplore.ordering import embed


def test_importance_sampling_gives_a_linear_decoders_density_and_posterior():
    rng = np.random.default_rng(0)
    loadings, values = rng.standard_normal((5, 40)), rng.standard_normal(30)
    posterior = Posterior(lambda codes: codes @ loadings, 0.7, values, np.zeros(30, dtype=int))
    covariance = loadings[:, :30].T @ loadings[:, :30] + 0.49 * np.eye(30)
    expected = stats.multivariate_normal.logpdf(values, cov=covariance)
    assert posterior.log_density(np.ones(5), 1000, rng).sum() == pytest.approx(expected, abs=0.03)
    codes, log_weights = posterior.weighted_codes(np.ones(5), 4000, rng)
    mean = loadings[:, :30] @ np.linalg.solve(covariance, values)
    np.testing.assert_allclose(special.softmax(log_weights) @ codes, mean, atol=0.01)


def test_importance_sampling_matches_quadrature_with_a_bent_decoder_and_censoring():
    rng = np.random.default_rng(1)
    loadings, side = rng.standard_normal((2, 12)), np.array([-1, 0, 0, 1] * 3)

    def decode(codes):
        return np.arcsinh(codes @ loadings)

    values = decode(np.array([0.8, -0.5])) + rng.normal(0, 0.4, 12)
    grid = (np.indices((201, 201)).reshape(2, -1).T - 100) * 0.05
    law = stats.norm(decode(grid), 0.4)
    likelihood = np.choose(side + 1, [law.cdf(values), law.pdf(values), law.sf(values)]).prod(axis=1)
    expected = np.log(likelihood @ stats.norm.pdf(grid).prod(axis=1) * 0.05**2)
    found = Posterior(decode, 0.4, values, side).log_density(np.zeros(2), 2000, rng).sum()
    assert found == pytest.approx(expected, abs=0.03)


def test_the_raster_keeps_a_smooth_field_that_crosses_the_date_line():
    lon, lat = np.random.default_rng(0).uniform([150, -10], [230, 10], (1000, 2)).T
    raster, field = Raster(flattened(embed(np.c_[lon, lat], True), True)), single((lon / 80 + lat / 20)[None])
    assert raster.shape == (64, 16)
    assert (raster.values(raster.images(field)) - field).abs().mean() < 0.02


@pytest.mark.slow
def test_it_learns_two_patterns_and_leaves_torchs_state_alone():
    rng = np.random.default_rng(0)
    points = np.indices((12, 12)).reshape(2, -1).T / 11
    patterns = np.cos(np.pi * points.T)
    truth = stats.multivariate_normal(cov=patterns.T @ patterns + 0.09 * np.eye(144))
    fields, state = tmx.from_arrays(truth.rvs(120, rng), points), torch.get_rng_state()
    with torch.no_grad():
        model = VariationalAutoencoder(zero_mean=True, code_size=3, steps=200).fit(fields[:100])
    assert torch.equal(state, torch.get_rng_state())
    scores = model.log_prob(fields[100:])
    assert 0 < (truth.logpdf(fields[100:]) - scores.values).mean() / 144 < 0.1
    assert model.log_prob(fields[105]) == pytest.approx(scores[5].item())
    decoded, draws = model.sample_decoded(500, seed=0).values, model.sample(500, seed=0).values
    assert (draws - decoded).std() == pytest.approx(0.3, rel=0.15)
    assert np.corrcoef(np.cov(draws.T).ravel(), truth.cov.ravel())[0, 1] > 0.9
