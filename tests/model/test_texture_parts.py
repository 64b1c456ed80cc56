"""The pieces of the texture, against plain geometry, finite differences and SciPy."""

import numpy as np
import pytest
import torch
from scipy import stats

import tmexplore as tmx
from tests.synthetic import THETA
from tmexplore.model.texture import stencil as stencils
from tmexplore.model.texture.examples import Batch
from tmexplore.model.texture.features import N_MIRRORED, Neighborhood, Prediction, describe
from tmexplore.model.texture.network import KNOTS, Texture, Warp
from tmexplore.model.texture.stencil import N_PLACE, RINGS, ROWS
from tmexplore.model.texture.training import orthogonalized

RANKS = torch.arange(300, 400)


def scattered(points):
    """The stencils of late ranks among these points, and the points by rank."""
    fields = tmx.from_arrays(np.random.default_rng(0).normal(size=(4, len(points))), points)
    fitted = tmx.TransportMap(theta=THETA, marginal="identity").fit(fields).internals.fitted
    return fitted.stencils.at(RANKS), fitted.training.points


@pytest.fixture(scope="module")
def points():
    return np.random.default_rng(0).uniform(-1, 1, size=(400, 2))


def features_of(stencil, values):
    ones = torch.ones(len(RANKS), 1, dtype=torch.float64)
    near = torch.tensor(values)[stencil.neighbors, None]
    return describe(stencil, near, Prediction(0 * ones, ones, 0 * ones, ones / 100), ()).features.numpy()


def test_a_stencil_of_scattered_points_finds_the_value_and_the_slope_of_a_plane(points):
    stencil, points = scattered(points)
    plane = points @ [3.0, -4.0] + 7
    rows = (stencil.weights.double() @ torch.tensor(plane)[stencil.neighbors, None])[..., 0]
    cosines, sines, _, centre = (part.numpy() for part in rows.split(list(ROWS), dim=1))
    spacing = np.linalg.norm(points[stencil.neighbors[:, :4]] - points[RANKS, None], axis=2).mean(axis=1)
    slopes = np.c_[cosines[:, 0], sines[:, 0]] / (RINGS[0][0] * spacing[:, None])
    np.testing.assert_allclose(np.median(slopes, axis=0), [3, -4], rtol=0.02)
    assert np.median(abs(centre[:, 0] - plane[RANKS])) < 0.01


def test_a_turned_front_looks_the_same_and_a_mirrored_one_changes_the_mirrored_features(points):
    def features(matrix):
        stencil, by_rank = scattered(points @ matrix)
        x, y = (by_rank @ matrix.T).T
        return features_of(stencil, np.tanh(5 * (x + 0.4 * y + y**2)))

    cos, sin = np.cos(np.pi / 3), np.sin(np.pi / 3)
    upright, turned, mirrored = map(
        features, (np.eye(2), np.array([[cos, sin], [-sin, cos]]), np.diag([1, -1]))
    )
    # Where the front is flat, it has no direction.
    is_steep = np.hypot(upright[N_MIRRORED - 3], upright[2 * N_MIRRORED - 4 + N_PLACE]) > 0.999
    differs = abs(upright - turned)[:, is_steep].max(axis=1) > 0.02
    assert is_steep.sum() > 30
    assert differs.sum() == 4  # the sines and cosines of the direction itself
    mirrored[: N_MIRRORED - 1] *= -1  # the last of them is the hemisphere, which a plane lacks
    np.testing.assert_allclose(mirrored, upright, atol=1e-3)


def test_the_directions_have_the_likelihoods_and_the_kriging_of_their_gaussian_fields():
    rng = np.random.default_rng(0)
    offsets, values = rng.normal(size=(stencils.READ, 2)), rng.normal(size=stencils.READ)
    filtered = stencils.direction_filters(offsets[None], np.ones((1, len(values)), dtype=bool))[0] @ values
    count = stencils.TESTED
    likelihoods = []
    for angle, rows in zip(stencils.ANGLES, filtered, strict=True):
        turned = np.r_[offsets @ [1, 1j], 0] * np.exp(-1j * angle)
        joint = stencils.ACROSS.covariance(np.c_[turned.real / stencils.STRETCH, turned.imag][None])[0] + 3
        assert rows[-1] == pytest.approx(joint[-1, :-1] @ np.linalg.solve(joint[:-1, :-1], values))
        slopes = np.linalg.solve(joint[count:-1, count:-1], joint[count:-1, :count]).T
        residuals = values[:count] - slopes @ values[count:]
        left = joint[:count, :count] - slopes @ joint[count:-1, :count]
        variance = residuals @ np.linalg.solve(left, residuals) / count
        likelihoods.append(stats.multivariate_normal(cov=variance * left).logpdf(residuals))
    from_misfits = -count / 2 * np.log((filtered[:, :-1] ** 2).mean(axis=1) * 2 * np.pi * np.e)
    np.testing.assert_allclose(from_misfits, likelihoods)


def test_a_warp_inverts_and_has_the_slope_that_it_reports():
    rng = np.random.default_rng(0)
    shift, log_scale, errors = torch.tensor(rng.normal(size=(3, 2000)) * [[2], [1], [8]])
    warp = Warp(shift, log_scale.exp(), torch.tensor(rng.lognormal(size=(len(KNOTS), 2000))))
    innovations, log_slopes = warp.innovations(errors)
    np.testing.assert_allclose(warp.errors(innovations), errors, atol=1e-10)
    slopes = (warp.innovations(errors + 1e-6)[0] - warp.innovations(errors - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(log_slopes.exp(), slopes, rtol=1e-5)


def test_examples_count_densities_and_probabilities_and_skip_guesses():
    errors = torch.tensor([0.3, -1.0, 2.0, 5.0], dtype=torch.float64, requires_grad=True)
    batch = Batch(None, errors, torch.tensor([0, -1, 1, np.nan]), 6.0)
    density, law = batch.log_density(None), stats.t(6)
    np.testing.assert_allclose(density.detach(), [law.logpdf(0.3), law.logcdf(-1), law.logsf(2)])
    assert torch.autograd.gradcheck(lambda x: batch._replace(errors=x).log_density(None), errors)


def test_a_feature_beyond_all_in_training_counts_as_the_most_extreme():
    rng = np.random.default_rng(0)
    texture = Texture.untrained(torch.tensor(rng.uniform(size=(5, 100))), rng)
    texture.weights[-1].add_(0.1)
    features = torch.tensor([[0.5, 2.0, 1e6]], dtype=torch.float64).expand(5, -1)
    usual, beyond, far = texture.warp(Neighborhood(features, *torch.ones(3, 3))).shift
    assert usual != beyond == far


def test_damaged_arrays_are_refused():
    rng = np.random.default_rng(0)
    arrays = Texture.untrained(torch.tensor(rng.uniform(size=(5, 100))), rng).arrays()
    for name, damaged in ("weights1", arrays["weights1"][1:]), ("biases0", arrays["biases0"] * np.nan):
        with pytest.raises(ValueError, match=name):
            Texture.from_arrays(arrays | {name: damaged})


def test_the_optimizer_evens_out_the_singular_values():
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=(8, 8)))
    evened = orthogonalized(torch.tensor(left * np.geomspace(1, 30, 8) @ right)).numpy()
    np.testing.assert_allclose(left.T @ evened @ right.T, np.eye(8), atol=0.35)
