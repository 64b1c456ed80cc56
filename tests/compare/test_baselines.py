import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import tmexplore as tmx
from tests.synthetic import gaussian
from tmexplore.compare import MaternField, TaperedCovariance
from tmexplore.compare.baselines import matern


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
            TaperedCovariance(zero_mean).fit(fields[:10]).log_prob(fields[10:]), expected, rtol=1e-5
        )


def test_baselines_need_a_fit():
    with pytest.raises(tmx.InputError, match="not been fitted"):
        MaternField().sample()
