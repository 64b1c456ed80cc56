"""A request is refused at once, with its size and a way out, or is cut into batches that change no answer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model import posteriors
from tests.model.truths import LAT, LON, quick, run, weather
from tmexplore.answers import batching
from tmexplore.answers.interpolation import interpolation
from tmexplore.answers.observing.network import Network
from tmexplore.answers.observing.table import read_observations
from tmexplore.fields.remarks import Remarks

BOX = (4, 16, 34, 46)


@pytest.fixture(scope="module")
def fields():
    values = weather(72)
    values[:, 0, 0] = np.nan
    return run(values, freq="MS", warming=np.linspace(0, 1, 72))


@pytest.fixture(scope="module")
def tm(fields):
    return quick(covariates=["warming"], season=True, memory_limit=30_000_000).fit(fields)


def stations(count):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(LON[1], LON[-1], count), rng.uniform(LAT[0], LAT[-1], count)
    return pd.DataFrame({"lon": lon, "lat": lat, "error": rng.uniform(0.5, 2, count)})


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda tm, it: tm.sample(10**6), "240 MB, and memory_limit is 30 MB.*tmexplore sample"),
        (lambda tm, it: tm.fill(it, 10**6), "240 MB.*tmexplore fill"),
        (lambda tm, it: tm.simulate(10**6), "240 MB.*tmexplore simulate"),
        (lambda tm, it: tm.simulate(1000, 10**9, at={"warming": 0}, region=BOX), "8.0 TB.*fewer"),
        (
            lambda tm, it: tm.assimilate(stations(1).assign(value=0), 10**6),
            "GB, and memory_limit.*fewer draws",
        ),
        (
            lambda tm, it: tm.assimilate(stations(900).assign(value=0, error=0)),
            "900 observations.*over boxes",
        ),
        (lambda tm, it: tm.interpolate(it, stations(2), 10**12), "16.0 TB.*fewer draws"),
        (lambda tm, it: tm.interpolate(it, 0.013), "GB, and memory_limit.*larger spacing"),
        (lambda tm, it: tm.exceedance(0, n=10**9), r"3e\+10 values.*fewer draws"),
        (lambda tm, it: tm.exceedance(np.arange(10**5), n=10**6), "100,000 answers.*fewer answers"),
        (lambda tm, it: tm.attribute(it, against={"warming": 0}, n=10**9), "fewer draws"),
        (lambda tm, it: tm.return_level(2e6, at={"warming": 0}, per="year"), "of 348 values.*milder periods"),
        (lambda tm, it: tm.return_level(1e308), "milder periods"),
        (lambda tm, it: tm.return_level(1e308, n=100), "cannot show"),
    ],
)
def test_too_large_a_request_is_refused(tm, fields, ask, message):
    with pytest.raises(tmx.InputError, match=message):
        ask(tm, fields[0])


@pytest.mark.parametrize(
    "ask",
    [
        lambda tm: tm.exceedance([0, 1, 9], at={"warming": [0, 1]}, below=False, n=100, seed=0),
        lambda tm: tm.return_level([2, 5, 9], at={"warming": 1}, per="year", below=True, n=40, seed=0),
        lambda tm: tm.return_level(5, BOX, {"warming": 1}, over=[1, 2, 3], n=40, seed=0),
        lambda tm: tm.simulate(7, 3, seed=0, at={"warming": 1}, region={"one": BOX}),
    ],
)
def test_small_batches_change_no_answer(tm, ask, monkeypatch):
    whole = ask(tm)
    monkeypatch.setattr(batching, "BATCH_BYTES", 8 * 4 * tm.n_locations)
    xr.testing.assert_allclose(ask(tm), whole, atol=1e-4)


def test_a_new_place_keeps_its_climate_from_one_batch_to_the_next(tm, fields, monkeypatch):
    # Without the anomalies' noise, all that differs between equal fields is the place's mean and scale.
    places = stations(3)[["lon", "lat"]]
    interpolator = interpolation.Interpolator(tm.internals.chain, tm.internals.batching, places)
    monkeypatch.setattr(interpolator._anomaly_noise, "_root", np.zeros((1, 1)))
    for values in (100, 1000):
        monkeypatch.setattr(interpolation, "BATCH_VALUES", values)
        draws = interpolator.draws(fields[[0] * 7], 9, 0, False)
        assert draws.std("sample").max() < 1e-9 < draws.std("draw").min()


def test_superobservations_keep_what_equal_places_say(tm):
    table = pd.concat([stations(20)] * 3, ignore_index=True)
    table = table.assign(value=np.random.default_rng(1).normal(size=60), error=np.linspace(0.5, 2, 60))
    table = table[table.lon.sub(table.lon[0]).abs().lt(1e-9) | table.lat.eq(table.lat[1])]
    table = pd.concat([table, table[:1].assign(error=0)], ignore_index=True)
    space, remarks = tm.internals.space, Remarks()
    network = Network.of(read_observations(table, space, remarks), space, remarks)
    merged, prior = network.superobservations(), (np.zeros(29), np.eye(29))
    assert (len(network), len(merged)) == (7, 3)
    for ours, exact in zip(
        *(
            posteriors.gaussian_posterior(*prior, it.weights.toarray(), it.values, it.errors)
            for it in (merged, network)
        ),
        strict=True,
    ):
        np.testing.assert_allclose(ours, exact, atol=1e-9)


def test_thousands_of_observations_on_few_cells_have_their_posterior_and_name_a_wild_one(tm, fields):
    table, at = stations(2000), {"warming": 0.5, "month": 1}
    prior = tm.sample(4000, at=at, seed=0).fillna(0)
    places = table[["lon", "lat"]].to_xarray()
    operator = prior[:30].copy(data=np.eye(30).reshape(30, 5, 6)).interp(places).values.T
    prior = prior.values.reshape(4000, 30)
    table["value"] = operator @ prior[0] + table.error * np.random.default_rng(1).normal(size=2000)
    mean, covariance = posteriors.gaussian_posterior(
        prior.mean(0), np.cov(prior.T), operator, table.value, table.error
    )
    draws = tm.assimilate(table, 200, seed=0, at=at).values.reshape(200, 30)[:, 1:]
    sd = np.sqrt(covariance.diagonal()[1:])
    # Averaging loses a little. The variance that it adds is that of the distance from the exact mean.
    added = np.mean((draws.std(axis=0) / sd) ** 2) - 1
    assert 0 < added < 0.35
    assert np.mean(((draws.mean(axis=0) - mean[1:]) / sd) ** 2) == pytest.approx(added, abs=0.12)
    table.loc[1234, "value"] += 273
    with pytest.warns(tmx.DataWarning, match=r"1 observation .* wildly unlikely.*\(row 1234\)"):
        tm.assimilate(table, 5, seed=0, at=at)
