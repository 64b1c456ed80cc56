from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import tmexplore as tmx
from tests.synthetic import THETA, gaussian
from tmexplore.compare import study, study_steps

PLAN = {"sizes": [5, 20], "methods": ["linear", "Matérn", "tapered"], "splits": 2}


@pytest.fixture(scope="module")
def fields():
    return gaussian(40)[0]


@pytest.fixture(scope="module")
def serial(fields):
    return study(fields, **PLAN)


def test_scores_are_labelled_and_improve_with_n(serial):
    assert serial.sizes == {"model": 3, "n": 2, "split": 2}
    assert (serial.sel(n=20) < serial.sel(n=5)).all()
    assert (serial.sel(split=0) != serial.sel(split=1)).all()


def test_a_cell_is_a_plain_fit_and_score(fields):
    shuffled = fields[np.random.default_rng(3).permutation(40)]
    result = study(fields, [8], {"mine": tmx.TransportMap(theta=THETA)}, n_test=5, seed=3)
    assert result.item() == pytest.approx(
        tmx.TransportMap(theta=THETA).fit(shuffled[:8]).log_score(shuffled[-5:])
    )


def test_a_dask_cluster_gives_the_same(fields, serial):
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        xr.testing.assert_allclose(study(fields, **PLAN, executor=client.get_executor()), serial)


def test_leaving_early_cancels_the_rest(fields):
    started = []

    class Counted(tmx.TransportMap):
        def fit(self, fields):
            started.append(1)
            return super().fit(fields)

    with ThreadPoolExecutor(1) as pool:
        steps = study_steps(fields, range(5, 25), {"map": Counted(shrinkage="none")}, executor=pool)
        assert next(steps).count() == 1
        steps.close()
    assert len(started) < 10


def test_with_the_truth_it_is_the_kl_divergence():
    result = study(
        tmx.datasets.load("LR900"),
        [20],
        ["Matérn", "linear"],
        truth=tmx.datasets.truth("LR900"),
        zero_mean=True,
    )
    assert result.name == "kl_divergence"
    assert abs(result[0]) < 0.002 < result[1]


def test_a_method_that_cannot_run_is_reported_and_the_rest_go_on(fields):
    methods = {"log": tmx.TransportMap(marginal="log"), "plain": tmx.TransportMap(theta=THETA)}
    with pytest.warns(tmx.DataWarning, match="log has no score at n = 5.*negative"):
        assert study(fields, [5], methods).notnull().values.ravel().tolist() == [False, True]
    with pytest.raises(tmx.InputError, match="between 3 and 39"):
        study(fields, [40])
