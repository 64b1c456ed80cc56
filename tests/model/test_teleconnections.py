"""The rest of a field follows the past of the coupled patterns."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import tmexplore as tmx
from tests.model.test_motion import companion_radius, swinging
from tests.model.truths import quick, run
from tmexplore.model.chain import drivers_of
from tmexplore.model.drivers.local import CrossValidation
from tmexplore.model.drivers.patterns import with_teleconnections

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
FIELDS = 600


@pytest.fixture(scope="module")
def model():
    return quick(memory=2).fit(run(swinging(150), freq="MS"))


@pytest.fixture(scope="module")
def drivers(model):
    fitted = drivers_of(model.internals.fitted.candidate.latent)
    own = fitted.pattern_weights[:, : fitted.patterns.shape[1]]
    return replace(fitted, pattern_weights=own, teleconnections=None)


def learned(model, drivers, strength):
    """With a true response to the first pattern's amplitude two steps back. Also that response, as a matrix."""
    rng = np.random.default_rng(0)
    size = len(drivers.scale)
    coupled = drivers.patterns[:, : drivers.coupled]
    remote = strength * rng.standard_normal(size)
    remote -= coupled @ (coupled.T @ remote)
    truth = np.outer(remote, np.r_[np.zeros(size), coupled[:, 0]])
    known = rng.standard_normal((drivers.columns, FIELDS))
    response = drivers.standard_shift(known) + truth @ known + rng.standard_normal((size, FIELDS))
    validation = CrossValidation(
        FIELDS, sparse.eye_array(size, format="csr"), model.internals.training.engine
    )
    return with_teleconnections(drivers, 2, known, response, validation), truth


def as_matrix(drivers):
    return drivers.standard_shift(np.eye(drivers.columns))


def test_a_delayed_response_is_found_and_noise_is_not(model, drivers):
    found, truth = learned(model, drivers, 1.0)
    added = as_matrix(found) - as_matrix(drivers)
    assert np.linalg.norm(added - truth) < 0.25 * np.linalg.norm(truth)
    spurious = as_matrix(learned(model, drivers, 0.0)[0]) - as_matrix(drivers)
    assert np.linalg.norm(spurious) < 0.3 * np.linalg.norm(added - truth)


def test_even_a_huge_response_leaves_the_run_as_stable_as_it_was(model, drivers):
    found = learned(model, drivers, 30.0)[0]
    assert np.abs(as_matrix(found)).max() > 5
    assert companion_radius(as_matrix(found)) == pytest.approx(companion_radius(as_matrix(drivers)), abs=1e-6)


def test_the_transpose_is_that_of_the_shift(model, drivers):
    found = learned(model, drivers, 1.0)[0]
    np.testing.assert_allclose(found.transposed(np.diag(1 / found.scale)), as_matrix(found).T, atol=1e-10)


def test_a_fit_learns_them_says_so_and_saves_them(tmp_path):
    values = swinging(300)
    # One cell holds too little of the variance to be a leading pattern.
    values[2:, 2, 2] += 0.15 * values[:-2, 0, 0]
    fields = run(values, freq="MS")
    model = quick(memory=2).fit(fields)
    assert any("follows their past" in note for note in model.notes)
    model.save(tmp_path / "model.nc")
    np.testing.assert_allclose(
        tmx.load(tmp_path / "model.nc").log_prob(fields[:6]), model.log_prob(fields[:6])
    )
