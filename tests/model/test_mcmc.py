from collections import Counter
from itertools import product

import numpy as np
import pytest
import torch
from scipy import integrate, special, stats

import tmexplore as tmx
from tests.synthetic import THETA, gaussian
from tmexplore.model.execution.engine import Engine
from tmexplore.model.mcmc.metropolis import Metropolis
from tmexplore.model.mcmc.paper.clusters import ALPHA, BaseMeasure, Clusters
from tmexplore.model.mcmc.paper.gibbs import Gibbs
from tmexplore.model.regression.design import Design
from tmexplore.model.regression.theta import Structure


def partition(labels):
    return tuple(list(dict.fromkeys(labels)).index(label) for label in labels)


@pytest.mark.parametrize("intercept", [False, True])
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


@pytest.fixture(scope="module", params=["mixture", "bayesian"])
def model(request, fields):
    make = tmx.MixtureMap(60) if request.param == "mixture" else tmx.BayesianMap(300, shrinkage="none")
    return make.fit(fields[:20])


def test_draws_follow_the_density(model, fields):
    rank, field = 7, model.training.to_ranks(fields[25])[0]
    x = np.linspace(-25, 25, 5001)
    copies = np.tile(field, (len(x), 1))
    copies[:, rank] = x
    density = np.exp(model.log_density_by_rank(copies, lambda done: None)[:, rank])
    cdf = integrate.cumulative_trapezoid(density, x, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(model.density_at_rank(field, rank, x), density, atol=0.05)
    draws = model.training.to_ranks(model.sample(3000, given=fields[25], k=rank, seed=0))
    assert (draws[:, :rank] == field[:rank]).all()
    assert stats.kstest(draws[:, rank], lambda at: np.interp(at, x, cdf)).pvalue > 0.01


def test_the_chain_is_summarised(model):
    assert model.trace.shape[0] == model.iterations
    assert 0 < model.acceptance_rate < 0.8
    lower, median, upper = model.intervals().T
    assert ((lower <= median) & (median <= upper) & (lower < upper)).all()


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
