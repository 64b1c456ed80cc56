import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.spatial.distance import cdist

import tmexplore as tmx
from tests.synthetic import gaussian, gridded, rainy
from tmexplore.compare import MaternField, TaperedCovariance
from tmexplore.compare.baselines import BASELINES, matern
from tmexplore.compare.baselines.gaussian_field import tail_moments
from tmexplore.compare.baselines.tapered import gaspari_cohn
from tmexplore.compare.baselines.triangular import Dense, LowRank, Vecchia


def test_the_correlation_is_materns():
    d = np.linspace(0.01, 3, 50)
    np.testing.assert_allclose(matern(d, 0.5, 1.5), (1 + 2 * d) * np.exp(-2 * d), atol=1e-9)
    np.testing.assert_allclose(matern(d, 1, 1), d * special.k1(d), atol=1e-9)


@pytest.mark.parametrize("most_dense", [1000, 100])
def test_matern_recovers_the_truth_dense_and_by_vecchia(most_dense, monkeypatch):
    monkeypatch.setattr(MaternField, "most_dense", most_dense)
    fields, covariance = gaussian(80, size=300)
    model = MaternField(zero_mean=True).fit(fields[:60])
    assert model.parameters == pytest.approx({"variance": 1, "range": 0.3, "smoothness": 0.5}, rel=0.2)
    exact = -stats.multivariate_normal.logpdf(fields[60:], cov=covariance).mean() / 300
    assert model.log_score(fields[60:]) == pytest.approx(exact, abs=0.005)
    draws = model.sample(1500, seed=0).values
    assert np.sqrt(np.mean((np.cov(draws.T) - covariance) ** 2)) < 0.07
    first = model.ordering.order[:20]
    given = model.sample(2, given=fields[70], k=299, seed=0).values
    assert (given[:, first] == fields[70].values[first]).all()
    assert abs(given - fields[70].values).max() < 0.5


def test_the_tapered_covariance_is_its_formula():
    fields = gaussian(14)[0]
    train, points = fields[:10].values, np.c_[fields.x, fields.y]
    taper = np.exp(-cdist(points, points) / cdist(points, points).max())
    for zero_mean, mean, covariance in [
        (True, None, train.T @ train / 10),
        (False, train.mean(0), np.cov(train.T) * 1.1),
    ]:
        expected = stats.multivariate_normal.logpdf(fields[10:], mean, covariance * taper)
        np.testing.assert_allclose(
            TaperedCovariance(zero_mean, marginal="identity").fit(fields[:10]).log_prob(fields[10:]),
            expected,
            rtol=1e-5,
        )


def test_baselines_need_a_fit():
    with pytest.raises(tmx.InputError, match="not been fitted"):
        MaternField().sample()


def test_the_taper_is_the_overlap_of_two_cones_in_space():
    def overlap(apart):
        def integrand(r, z):
            return r * max(1 - np.hypot(r, z), 0) * max(1 - np.hypot(r, z - apart), 0)

        return integrate.dblquad(integrand, -1, 1, 0, 1, epsabs=1e-5)[0]

    apart = np.array([0, 0.4, 1.0, 1.4, 2.5])
    expected = np.array([overlap(each) for each in apart])
    np.testing.assert_allclose(gaspari_cohn(apart, 2.0), expected / expected[0], atol=1e-3)


@pytest.mark.parametrize("most_dense", [4000, 50])
def test_the_validated_radius_is_about_the_best_for_new_fields(most_dense, monkeypatch):
    monkeypatch.setattr(TaperedCovariance, "most_dense", most_dense)
    fields = gaussian(220, size=100)[0]
    train, test, points = fields[:20], fields[20:], np.c_[fields.x, fields.y]

    def score(radius):
        covariance = np.cov(train.values.T) * 1.05 * gaspari_cohn(cdist(points, points), radius)
        return -stats.multivariate_normal.logpdf(test, train.values.mean(0), covariance).mean() / 100

    model = TaperedCovariance(taper="gaspari-cohn", marginal="identity").fit(train)
    assert model.log_score(test) == pytest.approx(score(model.parameters["radius"]), abs=0.005)
    assert model.log_score(test) < min(map(score, np.geomspace(0.05, 5, 15))) + 0.02
    assert model.log_score(test) < TaperedCovariance().fit(train).log_score(test) - 0.2


def test_the_tail_moments_are_a_truncated_normals():
    limits = np.array([-50, -2, 0, 3, 20.0])
    tail = stats.truncnorm(limits, np.inf)
    np.testing.assert_allclose(tail_moments(limits), [tail.mean(), tail.std()], rtol=1e-4, atol=1e-12)


def test_every_factor_whitens_colours_and_sweeps_as_the_cholesky_factor_does():
    rng, size = np.random.default_rng(0), 90
    loadings, errors = rng.standard_normal((size, 4)), rng.standard_normal((3, size))
    covariance = loadings @ loadings.T + 0.3 * np.eye(size)
    values = errors @ np.linalg.cholesky(covariance).T
    earlier = np.where(np.tri(size, k=-1), np.arange(size), -1)
    vecchia = Vecchia(earlier, lambda sets: covariance[sets[:, :, None], sets[:, None]], lambda done: None)
    for factor in (Dense(covariance), LowRank(loadings, 0.3), vecchia):
        centres = np.empty((size, 3))

        def visit(ranks, predicted, centres=centres):
            centres[ranks] = predicted
            return values.T[ranks]

        factor.sweep(visit, 3)
        np.testing.assert_allclose(centres.T + factor.sd * errors, values, atol=1e-9)
        np.testing.assert_allclose(factor.whiten(values), errors, atol=1e-9)
        np.testing.assert_allclose(factor.colour(errors), values, atol=1e-9)


def test_a_bounded_density_adds_up_to_one_and_is_that_of_the_draws():
    fields = gaussian(20, size=3)[0]
    model = MaternField(marginal="identity", bounds=(0, 1)).fit(
        fields.copy(data=(0.5 + fields.values / 2).clip(0, 1))
    )
    nodes, weights = np.polynomial.legendre.leggauss(16)
    nodes, weights = np.r_[0, (nodes + 1) / 2, 1], np.r_[1, weights / 2, 1]
    index = np.indices((18, 18, 18)).reshape(3, -1).T
    grid = nodes[index]
    masses = np.exp(model.log_prob(grid).values) * weights[index].prod(axis=1)
    assert masses.sum() == pytest.approx(1, abs=1e-6)
    draws = model.sample(40_000, seed=0).values
    for event in (
        lambda v: (v == 0).all(axis=1),
        lambda v: (v[:, 0] == 1) & (v[:, 1] > 0),
        lambda v: v.prod(axis=1),
    ):
        assert event(draws).mean() == pytest.approx(masses @ event(grid), abs=0.008)


@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_draws_rain_with_zeros_and_keeps_the_given_ones(name):
    fields = rainy(50)
    model = BASELINES[name](**{"steps": 60, "code_size": 4} if name == "VAE" else {}).fit(fields[:40])
    draws = model.sample(200, seed=0).values
    assert draws.min() == 0
    assert (draws == 0).mean() == pytest.approx((fields.values[:40] == 0).mean(), abs=0.06)
    assert np.isfinite(model.log_prob(fields[40:])).all()
    assert "no value lies below 0" in " ".join(model.notes)
    assert model.check(fields[40:]).to_frame().ok["share on the bounds, less the data's"]
    field, first, rest = (
        fields[(fields == 0).sum("location").values.argmax()],
        *np.split(model.ordering.order, [20]),
    )
    given = model.sample(100, given=field, k=20, seed=0).values
    assert (given[:, first] == field.values[first]).all()
    assert (given[:, rest] == 0).mean() > (draws[:, rest] == 0).mean()


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("where", ["globe", "line", "cube", "few"])
def test_every_baseline_takes_three_fields_anywhere(name, where):
    rng = np.random.default_rng(0)
    size, dimension = {"line": (30, 1), "cube": (30, 3)}.get(where, (3, 2))
    scattered = tmx.from_arrays(rng.standard_normal((5, size)), rng.uniform(size=(size, dimension)))
    fields = gridded(5) if where == "globe" else scattered
    model = BASELINES[name](**{"steps": 3, "code_size": 2} if name == "VAE" else {}).fit(fields[:3])
    assert np.isfinite(model.log_prob(fields[3:])).all()
    assert np.isfinite(model.sample(2, seed=0)).all()


def test_the_papers_versions_have_no_margins():
    assert MaternField(zero_mean=True).fit(rainy(20)).sample(5, seed=0).min() < 0
    for options in ({"zero_mean": True, "bounds": (0, None)}, {"taper": "box"}, {"marginal": "cube"}):
        with pytest.raises(tmx.InputError, match=list(options)[-1]):
            TaperedCovariance(**options)
