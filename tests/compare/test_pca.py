import numpy as np
import pytest
from scipy import stats

import tmexplore as tmx
from tests.synthetic import THETA, gaussian
from tmexplore.compare import PCA, against_pca, reconstruct
from tmexplore.compare.pca import against_pca_steps


def by_svd(train, test, k):
    axes = np.linalg.svd(train - train.mean(axis=0), full_matrices=False)[2][: min(k, len(train) - 1)]
    return train.mean(axis=0) + (test - train.mean(axis=0)) @ axes.T @ axes


@pytest.mark.parametrize("k", [0, 3, 9, 25])
def test_pca_and_its_error_variance_agree_with_refitting(k):
    fields = gaussian(13)[0] + 7
    train, pca = fields[:10].values, PCA().fit(fields[:10])
    np.testing.assert_allclose(pca.reconstruct(fields[10:], k), by_svd(train, fields[10:].values, k))
    left = [train[j] - by_svd(np.delete(train, j, axis=0), train[j], k) for j in range(10)]
    assert pca.error_variance(k) == pytest.approx(np.mean(np.square(left)))


def test_both_methods_are_scored_on_the_same_locations():
    fields = gaussian(15)[0]
    tm, test = tmx.TransportMap(theta=THETA).fit(fields[:10]), fields[10:]
    result, pca = against_pca(tm, test, [0, 4, 20]), PCA().fit(fields[:10])
    assert result["components"].values.tolist() == [0, 4, 9]
    assert result.log_score.sel(model="map", k=0) == pytest.approx(tm.log_score(test))
    rest = tm.ordering.order[4:]
    errors = (pca.reconstruct(test, 4) - test).values[:, rest]
    assert result.log_score.sel(model="PCA", k=4) == pytest.approx(
        -stats.norm.logpdf(errors, 0, pca.error_variance(4) ** 0.5).mean()
    )
    assert result.rmse.sel(model="map", k=4) == pytest.approx(
        np.sqrt(np.mean((reconstruct(tm, test, 4) - test).values[:, rest] ** 2))
    )


def test_the_curves_fill_in_with_the_cheap_points_first():
    fields = gaussian(15)[0]
    tm = tmx.TransportMap(theta=THETA).fit(fields[:10])
    steps = list(against_pca_steps(tm, fields[10:], [4, 20, 0]))
    known = [(int(step.log_score.count()), int(step.rmse.count())) for step in steps]
    assert known == [(3, 3), (6, 3), (6, 4), (6, 5), (6, 6)]
    assert steps[0].sel(model="PCA").equals(steps[-1].sel(model="PCA"))
    assert steps[2].rmse.sel(model="map", k=20) == steps[-1].rmse.sel(model="map", k=20)


def test_a_reconstruction_is_the_mean_of_the_draws():
    fields = gaussian(43)[0]
    tm = tmx.TransportMap(shrinkage="none").fit(fields[:40])
    mean = tm.sample(3000, given=fields[42], k=10, seed=0).mean("sample")
    assert abs(reconstruct(tm, fields[40:], 10)[2] - mean).mean() < 0.05
    assert (reconstruct(tm, fields[42], 40) == fields[42]).all()
