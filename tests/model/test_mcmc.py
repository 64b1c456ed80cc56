from collections import Counter
from itertools import product

import numpy as np
import pytest
import torch
import xarray as xr
from scipy import integrate, special, stats

import tmexplore as tmx
from tests.synthetic import THETA, gaussian
from tmexplore.datasets.scenarios import TriangularScenario
from tmexplore.estimators.sampled.clusters import ALPHA, BaseMeasure, Clusters, Gibbs
from tmexplore.estimators.sampled.metropolis import Metropolis
from tmexplore.estimators.sampled.shapes import (
    FLAT,
    KNOTS,
    SCORES,
    SHAPES,
    Shapes,
    ShapeSampler,
    standardized,
    tally,
)
from tmexplore.fields import Grid
from tmexplore.model.regression.design import Design
from tmexplore.model.regression.theta import MIXTURE, Structure
from tmexplore.model.runtime.engine import Engine


def partition(labels):
    return tuple(list(dict.fromkeys(labels)).index(label) for label in labels)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.slow
def test_the_sampler_finds_an_enumerated_posterior(intercept):
    """Four fields have 15 partitions. Copies of one location are so many independent chains."""
    x, y, copies = np.array([0.3, -1.0, 0.8, 0.1]), np.array([1.9, -1.4, 2.3, -1.1]), 3000
    theta = THETA | {"d1": -1.5, "zeta1": -0.3, "zeta2": 0, "eta1": -1.5, "eta2": 0}
    values = torch.tensor(np.array([x, *[y] * copies, 0 * x]))
    engine = Engine.plan(4, copies + 1, 1, None, torch.device("cpu"))
    design = Design(
        values,
        torch.tensor([[-1]] + [[0]] * copies),
        torch.zeros(copies + 1).double(),
        None,
        False,
        engine,
        torch.ones(int(intercept), 4).double(),
    )
    rng = np.random.default_rng(0)
    start = Clusters(np.zeros((4, copies + 1), dtype=int), values[:-1].T.numpy())
    gibbs, seen = Gibbs(design, Structure.of(nonlinear=True), theta, start, None, rng), Counter()
    for step in range(90):
        gibbs.step(tune=False)
        if step >= 40 and step % 5 == 0:
            seen.update(map(partition, gibbs.state.labels[:, 1:].T.tolist()))

    inputs = x * np.exp(theta["q"])
    h = np.sqrt(3) * abs(inputs[:, None] - inputs) / np.exp(theta["gamma"])
    kernel = np.outer(inputs, inputs) + np.exp(theta["sigma1"]) * (1 + h) * np.exp(-h) + 1e5 * intercept
    variances = stats.invgamma(ALPHA, scale=np.exp(theta["d1"]) * (ALPHA - 1)).rvs((100_000, 4), rng)
    posterior = {}
    for labels in set(map(partition, product(range(4), repeat=4))):
        together = np.equal.outer(labels, labels)
        covariance = kernel + variances[:, labels, None] * (np.eye(4) + together / np.exp(theta["eta1"]))
        density = np.exp(-(np.linalg.inv(covariance) @ y @ y) / 2) / np.sqrt(np.linalg.det(covariance))
        sizes = np.bincount(labels)
        posterior[labels] = density.mean() * np.exp(theta["zeta1"] * len(sizes)) * special.gamma(sizes).prod()
    for labels, mass in posterior.items():
        assert seen[labels] / seen.total() == pytest.approx(mass / sum(posterior.values()), abs=0.015)


def test_the_clusters_evidence_is_a_product_of_multivariate_ts():
    errors, labels = np.array([[0.3], [-1.2], [2.0], [0.7]]), np.array([[0], [1], [0], [0]])
    clusters = Clusters(labels, errors)

    def ours_less_scipys(beta, eta):
        groups = [errors[labels == k] for k in (0, 1)]
        shapes = [beta / ALPHA * (np.eye(len(group)) + 1 / eta) for group in groups]
        expected = sum(
            stats.multivariate_t.logpdf(g, shape=s, df=2 * ALPHA) for g, s in zip(groups, shapes, strict=True)
        )
        return clusters.log_evidence(BaseMeasure(*np.array([[beta], [eta], [1.0]]))) - expected

    assert ours_less_scipys(0.4, 2.0) == pytest.approx(ours_less_scipys(3.0, 0.1))


def test_metropolis_samples_a_known_distribution():
    target = stats.multivariate_normal([1, 2], [[0.04, 0.05], [0.05, 0.09]])
    walker = Metropolis(["d1", "d2"], np.eye(2), np.random.default_rng(0))
    theta, value, draws = {"d1": 0.0, "d2": 0.0}, target.logpdf([0, 0]), []
    for step in range(12_000):
        theta, value = walker.step(theta, value, lambda at: target.logpdf(list(at.values())), step < 2000)
        draws.append(list(theta.values()))
    np.testing.assert_allclose(np.mean(draws[2000:], axis=0), target.mean, atol=0.03)
    np.testing.assert_allclose(np.cov(np.transpose(draws[2000:])), target.cov, rtol=0.15)


@pytest.fixture(scope="module")
def fields():
    return gaussian(30, size=12)[0]


@pytest.fixture(scope="module", params=["mixture", "paper", "bayesian"])
def model(request, fields):
    models = {
        "mixture": tmx.MixtureMap(100, shrinkage="none"),
        "paper": tmx.MixtureMap.paper(60),
        "bayesian": tmx.BayesianMap(300, shrinkage="none"),
    }
    return models[request.param].fit(fields[:20])


def test_draws_follow_the_density(model, fields):
    rank, field = 7, model.internals.training.to_ranks(fields[25])[0]
    x = np.linspace(-25, 25, 5001)
    copies = np.tile(field, (len(x), 1))
    copies[:, rank] = x
    density = np.exp(model.log_density_by_rank(copies, lambda done: None)[:, rank])
    cdf = integrate.cumulative_trapezoid(density, x, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(model.density_at_rank(field, rank, x), density, atol=0.05)
    draws = model.internals.training.to_ranks(model.sample(3000, given=fields[25], k=rank, seed=0))
    assert (draws[:, :rank] == field[:rank]).all()
    assert stats.kstest(draws[:, rank], lambda at: np.interp(at, x, cdf)).pvalue > 0.01


def test_the_chain_is_summarised(model):
    assert model.trace.shape[0] == model.iterations
    assert 0 < model.acceptance_rate < 0.8
    lower, median, upper = model.intervals().T
    sampled = list(MIXTURE) if model.kind == "mixture" else model.trace["parameter"].values
    assert ((lower <= median) & (median <= upper) & (lower < upper)).sel(parameter=sampled).all()
    assert (lower.isnull() | (lower < upper)).all()


def test_a_stopped_chain_is_usable(fields):
    model = tmx.MixtureMap()
    for step in model.fit_steps(fields[:20]):
        if step.step == 3:
            break
    assert np.isfinite(model.log_prob(fields[20:])).all()
    assert len(model.history) == 3


def test_bayesian_predictions_are_the_average_over_theta(fields):
    model = tmx.BayesianMap(40, shrinkage="none").fit(fields[:20])
    each = [tmx.TransportMap(theta=theta).fit(fields[:20]).log_prob(fields[20:]) for theta in model._states]
    assert len({tuple(theta.values()) for theta in model._states}) > 1
    np.testing.assert_allclose(model.log_prob(fields[20:]), np.log(np.mean(np.exp(each), axis=0)))


def test_a_shape_is_the_line_through_its_knots():
    weights = np.random.default_rng(0).dirichlet(30 * FLAT + 0.1, size=1)
    shapes, u = Shapes(weights), np.unique(np.r_[KNOTS, np.linspace(0, 1, 501)])
    density = np.interp(u, KNOTS, weights[0] / FLAT)
    cdf = integrate.cumulative_trapezoid(density, u, initial=0)
    assert cdf[-1] == pytest.approx(1)
    np.testing.assert_allclose(shapes.quantile(cdf[:, None])[:, 0], u, atol=1e-8)
    inner, z = slice(1, -1), special.ndtri(u[1:-1, None])
    for side, expected in (
        (0, density[inner]),
        (-1, cdf[inner] / u[inner]),
        (1, (1 - cdf[inner]) / (1 - u[inner])),
    ):
        np.testing.assert_allclose(shapes.ratio(z, np.full(z.shape, side))[:, 0], expected, atol=1e-8)


def test_standardized_shapes_keep_the_mean_and_spread():
    weights = np.random.default_rng(0).dirichlet(40 * FLAT * np.linspace(1, 4, len(FLAT)) + 0.05, size=3)
    shares = np.tile((np.arange(100_000)[:, None] + 0.5) / 100_000, 3)
    before, after = (special.ndtri(Shapes(it).quantile(shares)) for it in (weights, standardized(weights)))
    assert before.mean() > 0.1
    assert (after.mean(), after.std()) == pytest.approx((0, 1), abs=2e-3)


@pytest.mark.slow
def test_the_shape_sampler_finds_a_posterior_by_weighing_prior_draws():
    """Each band is a copy of two locations, one with a censored value, and so a chain of its own."""
    scores, side = SCORES[[[40, 42], [41, 80], [78, 45]]], np.array([[0, 0], [0, 0], [0, -1]])
    copies, rng, zeta, eta = 100, np.random.default_rng(0), 2.0, 4.0
    counts = tally(np.tile(scores, copies), np.tile(side, copies))
    sampler = ShapeSampler(counts, np.arange(2 * copies) // 2, np.zeros(2 * copies), rng)
    sampler.walkers, sampler.theta = [], sampler.theta | {"zeta1": np.log(zeta), "eta1": np.log(eta)}
    states = [sampler.step(tune=False)[0] for _ in range(70)][20:]

    prior, u = rng.dirichlet(eta * FLAT, 200_000), np.linspace(0, 1, 20_001)
    triangles = np.array([np.interp(u, KNOTS, row) for row in np.diag(1 / FLAT)])
    tables = triangles, integrate.cumulative_trapezoid(triangles, u, initial=0)
    at = np.rint(special.ndtr(scores) * 20_000).astype(int)
    one, other = (
        np.prod([prior @ tables[-side[i, j]][:, at[i, j]] for i in range(3)], axis=0) for j in (0, 1)
    )
    same = (1 + zeta / SHAPES) / (1 + zeta)
    together, apart = same * one * other, (1 - same) * one * other.mean()
    shared = np.mean([state.choices[::2] == state.choices[1::2] for state in states])
    assert shared == pytest.approx(together.sum() / (together + apart).sum(), abs=0.04)
    first = np.mean([state.shapes[state.choices[::2]] for state in states], axis=(0, 1))
    np.testing.assert_allclose(first, np.average(prior, axis=0, weights=together + apart), atol=0.01)


@pytest.mark.slow
def test_the_mixture_gains_on_bimodal_errors_and_loses_nothing_on_gaussian_ones():
    grid = Grid.of(gaussian(2, size=80)[0])
    for bimodal, least in ((True, 0.1), (False, -0.01)):
        fields = TriangularScenario(grid, 2, bimodal).with_amplitude(0).sample(120, seed=0)
        model = tmx.MixtureMap(40, nonlinear=False, shrinkage="matern").fit(fields[:20])
        assert model.start.log_score(fields[20:]) - model.log_score(fields[20:]) > least


@pytest.mark.parametrize("make", [tmx.MixtureMap, tmx.BayesianMap])
def test_rain_has_a_mass_at_zero(make):
    smooth = gaussian(41, size=30)[0]
    rain = smooth.copy(data=np.maximum(smooth.values + 0.3, 0) ** 2)
    model = make(20, nonlinear=False, shrinkage="matern").fit(rain[:40])
    assert model.check().ok
    ranked = model.internals.training.to_ranks(rain)
    given = int(np.flatnonzero((ranked[:, :8] == 0).sum(axis=1) == 3)[0])
    x, copies = np.r_[0, np.geomspace(1e-12, 60, 1500)], np.tile(ranked[given], (1501, 1))
    copies[:, 8] = x
    density = np.exp(model.log_density_by_rank(copies, lambda done: None)[:, 8])
    assert density[0] + integrate.trapezoid(density[1:], x[1:]) == pytest.approx(1, abs=2e-3)
    draws = model.internals.training.to_ranks(model.sample(3000, given=rain[given], k=8, seed=0))
    assert (draws[:, :8] == ranked[given, :8]).all()
    assert 0.02 < density[0] == pytest.approx(np.mean(draws[:, 8] == 0), abs=0.03)


@pytest.mark.parametrize("make", [tmx.MixtureMap, tmx.BayesianMap])
def test_what_a_chain_cannot_do_is_refused(make, fields):
    for name, value in {"covariates": ["warming"], "season": True, "memory": 1, "gaps": "learn"}.items():
        with pytest.raises(tmx.InputError, match=f"cannot have .*{name}.*TransportMap"):
            make(**{name: value})
    with pytest.raises(tmx.InputError, match=r"several variables \(tas, pr\)"):
        make().fit(xr.Dataset({"tas": fields, "pr": fields}))
    with pytest.raises(tmx.InputError, match="predictors"):
        make().fit(fields, predictors=fields)
    with pytest.raises(tmx.InputError, match="samples θ"):
        make(theta=THETA)
