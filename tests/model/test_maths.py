import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import tmexplore as tmx
from tests.model.dense import log_marginals
from tests.model.differences import assert_gradients
from tests.model.truths import ADAPTIVE, CALIBRATED, MATERN
from tests.synthetic import THETA, gaussian
from tmexplore.model.candidate import Candidate
from tmexplore.model.data.latent import Latent
from tmexplore.model.data.training import Training
from tmexplore.model.regression import student
from tmexplore.model.regression.likelihood import train
from tmexplore.model.regression.shrinkage import COARSE
from tmexplore.model.regression.theta import TERMS, Structure, neighbor_count
from tmexplore.model.spatial import Subsample, depths


def test_the_reference_values_of_algorithm_1():
    reference = json.loads((Path(__file__).parents[1] / "algorithm1.json").read_text())
    train, test = (tmx.from_arrays(reference[name], reference["coords"]) for name in ("train", "test"))
    tm = tmx.TransportMap.paper(reference["theta"]).fit(train)
    assert (tm.m, tm.theta) == (reference["m"], reference["theta"])
    np.testing.assert_array_equal(tm.ordering.neighbors[:, : tm.m], reference["neighbors"])
    np.testing.assert_allclose(tm.log_likelihood, reference["log_likelihood"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(tm.log_prob(test), reference["log_prob"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(tm.transform(test), reference["coefficients"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("nonlinear", [True, False])
@pytest.mark.parametrize("kind", ["paper", "intercept", "matern"])
def test_likelihood_and_prediction_agree_with_a_dense_version(kind, nonlinear):
    fields = gaussian(9)[0] * 2 + (kind != "paper") * 50
    theta = MATERN if kind == "matern" else THETA
    make = tmx.TransportMap.paper if kind == "paper" else tmx.TransportMap
    tm = make(theta=theta, nonlinear=nonlinear, marginal="identity").fit(fields[:8])
    mean, scale = tm.internals.fitted.candidate.scaling.mean, tm.internals.fitted.candidate.scaling.scale
    values = (fields.values[:, tm.ordering.order] - mean) / scale
    points = np.c_[fields.x, fields.y][tm.ordering.order] if kind == "matern" else None
    without, with_it = (
        log_marginals(
            values[:n], tm.ordering, theta, None if kind == "paper" else np.ones((n, 1)), nonlinear, points
        ).sum()
        - (n - (kind != "paper")) * np.log(scale).sum()
        for n in (8, 9)
    )
    assert tm.log_likelihood == pytest.approx(without, abs=1e-6)
    assert float(tm.log_prob(fields[8])) == pytest.approx(with_it - without, abs=1e-6)


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize(
    "structure",
    [
        Structure.of(nonlinear=True),
        Structure.of("own"),
        Structure(frozenset(TERMS), "pooled"),
    ],
)
def test_gradients_match_finite_differences(structure, geographic):
    fields = gaussian(7)[0]
    fields = tmx.from_arrays(fields.values, np.c_[fields.x, fields.y] * 60, geographic)
    design, ranks, theta = (
        Candidate.of(Latent.plain(Training.of(fields)), structure).design,
        np.arange(40),
        structure.complete(MATERN | ADAPTIVE | dict.fromkeys(COARSE, 0.3)),
    )
    assert_gradients(design, structure, theta, ranks)


def test_leave_one_out_is_a_refit_without_that_field():
    fields = gaussian(8)[0]
    fitted = tmx.TransportMap.paper(THETA).fit(fields).internals.fitted
    error, variance = train(
        fitted.design, fitted.structure, THETA, fitted.design.engine.tensor(np.arange(40))
    ).leave_one_out()
    refit = tmx.TransportMap.paper(THETA).fit(fields[1:]).internals.fitted
    expected = refit.errors(fitted.training.values[:1], lambda done: None)[0][0]
    np.testing.assert_allclose((error / variance.sqrt())[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize("marginal", ["identity", "log", "yeo-johnson"])
def test_the_density_is_the_normal_density_of_the_coefficients_times_their_jacobian(marginal):
    fields = np.exp(gaussian(13, size=8)[0])
    tm = tmx.TransportMap(theta=CALIBRATED, marginal=marginal).fit(fields[:12])
    field = fields[12].values
    steps = 1e-6 * np.eye(8)
    jacobian = (tm.transform(field + steps).values - tm.transform(field - steps).values) / 2e-6
    expected = stats.norm.logpdf(tm.transform(field)).sum() + np.linalg.slogdet(jacobian)[1]
    assert float(tm.log_prob(field)) == pytest.approx(expected, abs=1e-5)


def test_a_conditional_density_integrates_to_one():
    fields = gaussian(12)[0]
    tm = tmx.TransportMap(theta=CALIBRATED).fit(fields)
    x = np.linspace(-60, 60, 20001)
    assert integrate.trapezoid(
        tm.density_at_rank(tm.internals.training.values[0], 17, x), x
    ) == pytest.approx(1, abs=1e-5)


@given(st.floats(-35, 35), st.floats(4, 300))
def test_t_quantiles_invert_their_cdf(z, dof):
    x = student.from_normal(np.array([z]), dof)
    assert student.to_normal(x, dof)[0] == pytest.approx(z, abs=1e-9)
    if abs(z) < 6:
        assert stats.t.cdf(-abs(x[0]), dof) == pytest.approx(stats.norm.cdf(-abs(z)), rel=1e-8)


@given(st.floats(-6, 1))
def test_m_is_the_last_weight_of_a_hundredth(q):
    heavy = [k for k in range(1, 31) if np.exp(q * k) >= 0.01]
    assert neighbor_count(q, 30) == max(heavy, default=1)


@given(st.integers(0, 1000), st.integers(0, 50))
def test_depths_follow_their_definition(seed, first):
    rng = np.random.default_rng(seed)
    neighbors = np.array([rng.integers(-1, rank, 3) for rank in range(200)])
    expected = np.zeros(201, dtype=int)
    for rank in range(first, 200):
        expected[rank] = 1 + expected[neighbors[rank]].max()
    np.testing.assert_array_equal(depths(neighbors, first), expected[first:-1])


@given(st.integers(2, 100_000), st.integers(16, 3000))
def test_a_subsample_stands_for_every_location_once(size, wanted):
    ranks, weights = Subsample.draw(size, wanted, 0)
    assert weights.sum() == size
    assert (np.diff(ranks) > 0).all()
    assert ranks[-1] < size
