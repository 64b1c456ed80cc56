"""A member's values depend on the seed and its number, however the work is split."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.truths import quick, rain, raw, weather
from tmexplore.answers.simulation import Simulation

FINE = raw(weather(70), heat=np.linspace(0, 1, 70))
COARSE = FINE.coarsen(lat=2, lon=2, boundary="trim").mean()
WARM = {"heat": 1}


@pytest.fixture(scope="module")
def tm():
    return quick(covariates="heat", memory=1).fit(
        xr.Dataset({"tas": FINE, "pr": raw(rain(weather(70, 1)), "pr")})
    )


def test_draws_in_parts_are_the_whole(tm):
    whole = tm.sample(7, seed=1, first_member=0)
    parts = [tm.sample(n, seed=1, first_member=first) for first, n in ((0, 1), (1, 4), (5, 2))]
    xr.testing.assert_allclose(xr.concat(parts, "sample"), whole, atol=1e-9)
    # Seeds that follow each other must not give the same members under other numbers.
    assert not np.isin(tm.sample(7, seed=2, first_member=0).tas, whole.tas).any()


@pytest.mark.parametrize("most_fields", [1, 3, 11])
def test_runs_in_pieces_are_the_whole(tm, most_fields):
    simulation = Simulation.of(tm.internals.chain, tm.internals.reader, 4, None, WARM, None)
    pieces = list(simulation.pieces(3, 1, 2, False, most_fields))
    assert max(piece.sizes["member"] * piece.sizes["time"] for piece in pieces) <= most_fields
    whole = tm.simulate(4, 5, seed=1, at=WARM, first_member=0)
    xr.testing.assert_allclose(xr.combine_by_coords(pieces), whole.sel(member=[2, 3, 4]), atol=1e-9)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: ThreadPoolExecutor(2), id="threads"),
        pytest.param(
            lambda: ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
            id="process",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_executor_changes_nothing(tm, make):
    with make() as executor:
        draws, runs = (
            tm.sample(70, seed=1, executor=executor),
            tm.simulate(3, 6, seed=1, at=WARM, executor=executor),
        )
    xr.testing.assert_allclose(draws, tm.sample(70, seed=1, first_member=0), atol=1e-9)
    xr.testing.assert_allclose(runs, tm.simulate(3, 6, seed=1, at=WARM, first_member=0), atol=1e-9)


def test_an_executor_takes_one_climate_and_one_field_of_predictors():
    tm = quick(covariates="heat").fit(FINE, predictors=COARSE)
    with ThreadPoolExecutor(2) as executor:
        draws = tm.sample(70, seed=1, predictors=COARSE[3], executor=executor)
        for request in ({"predictors": COARSE}, {"predictors": COARSE[3], "at": {"heat": FINE.heat}}):
            with pytest.raises(tmx.InputError, match="With an executor"):
                tm.sample(70, executor=executor, **request)
    xr.testing.assert_allclose(draws, tm.sample(70, seed=1, predictors=COARSE[3], first_member=0), atol=1e-9)


def test_sampled_models_number_their_members_too():
    model = tmx.BayesianMap(8, shrinkage="none", max_neighbors=5).fit(FINE[:10])
    xr.testing.assert_allclose(
        model.sample(1, seed=1, first_member=2), model.sample(3, seed=1, first_member=0)[2:]
    )


def test_members_need_a_seed(tm):
    with pytest.raises(tmx.InputError, match="the same in every job"):
        tm.sample(first_member=3)
