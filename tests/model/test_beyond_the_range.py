"""Every way of conditioning follows a field that is warmer or colder than all the training fields."""

import numpy as np
import pandas as pd
import pytest

import tmexplore as tmx

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")]


@pytest.fixture(scope="module")
def fields():
    return tmx.prepare(tmx.datasets.load("north-america-temperature"), coarsen=2)


@pytest.fixture(scope="module")
def tm(fields):
    return tmx.TransportMap().fit(fields[:30])


@pytest.fixture(params=[6, -6])
def field(request, fields):
    return fields[-1].copy(data=fields.values[-1] + request.param)


def bias_and_coverage(draws, truth, where):
    low, high = np.quantile(draws.values[:, where], [0.05, 0.95], axis=0)
    truth = truth.values[where]
    return (draws.values[:, where].mean(axis=0) - truth).mean(), ((low < truth) & (truth < high)).mean()


def test_fill(tm, field):
    is_gap = np.random.default_rng(0).uniform(size=field.shape) < 0.3
    bias, coverage = bias_and_coverage(tm.fill(field.where(~is_gap), 100, seed=0), field, is_gap)
    assert abs(bias) < 0.1
    assert 0.82 < coverage < 0.97


def test_a_large_gap_does_not_return_to_the_training_mean(tm, field):
    is_gap = np.zeros(field.shape, bool)
    is_gap[5:12, 8:16] = True
    assert abs(bias_and_coverage(tm.fill(field.where(~is_gap), 100, seed=0), field, is_gap)[0]) < 0.4


def test_a_field_that_varies_more_gets_wider_intervals(tm, fields):
    mean = fields[:30].mean("sample")
    wild = fields[40].copy(data=(mean + 3 * (fields[40] - mean)).values)
    is_gap = np.random.default_rng(0).uniform(size=wild.shape) < 0.3
    assert bias_and_coverage(tm.fill(wild.where(~is_gap), 100, seed=0), wild, is_gap)[1] > 0.8
    assert bias_and_coverage(tm.assimilate(stations_of(wild), 100, seed=0), wild, is_gap)[1] > 0.7


def test_observations_of_fields_that_vary_more_give_intervals_that_hold_on_average(tm, fields):
    """One field's coverage is uncertain by ten points, since its stations may lie where it is smooth."""
    mean, shares = fields[:30].mean("sample"), []
    for field in fields[40:44]:
        wild = field.copy(data=(mean + 3 * (field - mean)).values)
        draws = tm.assimilate(stations_of(wild), 100, seed=0)
        shares.append(bias_and_coverage(draws, wild, np.ones(wild.shape, bool))[1])
    assert 0.82 < np.mean(shares) < 0.97


def test_given(tm, field):
    draws = tm.sample(100, given=field, k=150, seed=0)
    bias, coverage = bias_and_coverage(draws, field, draws.std("sample").values > 1e-6)
    assert abs(bias) < 0.25
    assert coverage > 0.6


def stations_of(field):
    stations = field[1::3, 1::3].to_dataframe("value").reset_index()
    return pd.DataFrame(
        {"lon": stations.longitude, "lat": stations.latitude, "value": stations.value, "error": 0.05}
    )


def test_assimilate(tm, field):
    bias, coverage = bias_and_coverage(
        tm.assimilate(stations_of(field), 100, seed=0), field, np.ones(field.shape, bool)
    )
    assert abs(bias) < 0.1
    assert 0.82 < coverage < 0.97


def test_a_forecast_keeps_the_share_of_its_start_that_it_keeps_of_a_usual_one(fields):
    persistent = fields[:80, ::2, ::2].rolling(sample=3).mean()[2:]
    tm = tmx.TransportMap(memory=1).fit(persistent)
    usual, near, far = (
        float(tm.simulate(1, 100, start=persistent[-1] + warmer, seed=0).mean()) for warmer in (0, 0.3, 6)
    )
    assert (far - usual) / 6 == pytest.approx((near - usual) / 0.3, rel=0.15)
    assert far - usual > 2
