"""Options and requests that cannot work are refused with their cause, and lesser faults are named."""

import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.truths import quick, run, weather
from tests.synthetic import THETA

FIELDS = run(weather(24, 0, 0.5))
OTHER = run(weather(24, 1), "pr", units="mm")
BOTH = xr.Dataset({"tas": FIELDS, "pr": OTHER})
UNPLACED = tmx.from_arrays(FIELDS.values.reshape(24, -1), None)

FITS = {
    "names of coordinates": lambda: tmx.TransportMap(covariates=[1]),
    "has constant noise": lambda: tmx.TransportMap(simplified=True, noise="adaptive"),
    "simplified map has no texture": lambda: tmx.TransportMap(simplified=True, texture=True),
    "a number of bytes": lambda: tmx.TransportMap(memory_limit="1 GB"),
    "is a mapping": lambda: tmx.TransportMap(theta=[1, 2]),
    "unknown keys": lambda: tmx.TransportMap(theta=THETA | {"rho": 1}),
    "must be positive": lambda: tmx.TransportMap(theta=THETA | {"tail_dof": 0}),
    "does not use": lambda: tmx.TransportMap(theta=THETA | {"range": 0}, shrinkage="none"),
    "paper's model has shrinkage": lambda: tmx.TransportMap.paper(shrinkage="matern"),
    "no covariates": lambda: tmx.TransportMap.paper(covariates=["heat"]),
    "no predictors": lambda: tmx.TransportMap.paper().fit(BOTH),
    "have no texture": lambda: next(tmx.TransportMap.paper(THETA).fit(FIELDS).texture_steps()),
    "paper's mixture has": lambda: tmx.MixtureMap.paper(shrinkage="matern"),
    "cannot have texture": lambda: tmx.BayesianMap(texture=True),
    "Use their names": lambda: quick(marginal={"rain": "log"}).fit(BOTH),
    "needs coordinates": lambda: tmx.TransportMap(shrinkage="matern", metric="correlation").fit(UNPLACED),
    "one for each field": lambda: quick().fit(FIELDS, predictors=OTHER[:5]),
    "at least 0": lambda: tmx.TransportMap.paper(marginal="log").fit(FIELDS),
    "There is no file": lambda: tmx.load("absent.nc"),
}


@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
@pytest.mark.parametrize("cause", FITS)
def test_a_fit_that_cannot_work_is_refused(cause):
    with pytest.raises(tmx.InputError, match=cause):
        FITS[cause]()


@pytest.fixture(scope="module")
def tm():
    return quick(memory=2).fit(BOTH)


REQUESTS = {
    "Pass them as a Dataset": lambda tm: tm.log_prob(FIELDS.values),
    "The fields lack": lambda tm: tm.log_prob(FIELDS),
    "selection is empty": lambda tm: tm.log_prob(BOTH.isel(sample=slice(0))),
    "at maps covariates": lambda tm: tm.sample(at=3),
    "season=True": lambda tm: tm.sample(at={"month": 7}),
    "with the latest last": lambda tm: tm.sample(previous=BOTH.isel(sample=[5, 4])),
    "as given=": lambda tm: tm.sample(k=3),
    "is missing at rank": lambda tm: tm.sample(given=BOTH.isel(sample=0).where(BOTH.lon < 1), k=20),
}


@pytest.mark.parametrize("cause", REQUESTS)
def test_a_request_that_cannot_work_is_refused(tm, cause):
    with pytest.raises(tmx.InputError, match=cause):
        REQUESTS[cause](tm)


def test_a_past_with_a_jump_counts_from_the_jump(tm):
    with pytest.warns(tmx.DataWarning, match="only the last 1"):
        broken = tm.sample(2, previous=BOTH.isel(sample=[2, 9]), seed=0)
    xr.testing.assert_allclose(broken, tm.sample(2, previous=BOTH.isel(sample=9), seed=0))


def test_auto_finds_no_memory_in_too_few_steps():
    assert "Found no memory" in " ".join(quick(memory="auto").fit(FIELDS[:5]).notes)


def test_the_papers_log_gives_zeros_back():
    amounts = np.maximum(FIELDS, 0)
    tm = tmx.TransportMap.paper(THETA, marginal="log")
    list(tm.fit_steps(amounts))
    assert "Zeros count as" in " ".join(tm.notes)
    np.testing.assert_allclose(tm.inverse_transform(tm.transform(amounts)), amounts, atol=1e-7)
