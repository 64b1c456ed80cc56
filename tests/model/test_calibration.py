"""The dials of calibration do what they say, and the fit turns them where they are needed."""

import numpy as np
import pytest
from scipy import stats

import tmexplore as tmx
from tests.model.truths import CALIBRATED
from tests.synthetic import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")


def test_lean_undoes_the_skewness_of_noise_that_follows_the_level():
    fields = gaussian(30, 150)[0]
    theta = CALIBRATED | {"noise_level": 1.5, "tail_dof": 30, "reach": 8}
    skewed, mended = (tmx.TransportMap(theta=theta | {"lean": lean}).fit(fields) for lean in (0, 0.6))
    before, after = (np.median(stats.skew(tm.sample(3000, seed=0).values)) for tm in (skewed, mended))
    assert before > 0.3
    assert abs(after) < before / 2
    np.testing.assert_allclose(mended.inverse_transform(mended.transform(fields[:3])), fields[:3], atol=1e-8)


def test_the_domain_dial_works_with_fewer_fields_than_neighbours():
    fields = gaussian(20, 250)[0]
    theta = CALIBRATED | {"sigma1": 1.0, "gamma": -1.0, "q": -0.1, "range": -4.0}
    plain, narrowed = (
        tmx.TransportMap(theta=theta | {"domain": domain}).fit(fields).sample(1500, seed=0).values
        for domain in (0, -2)
    )
    assert narrowed.mean(axis=1).std() < 0.6 * plain.mean(axis=1).std()


@pytest.mark.slow
def test_a_seesaw_between_hemispheres_keeps_its_size():
    noise = gaussian(20, 600)[0]
    local = np.random.default_rng(1).standard_normal(noise.shape)
    seesaw = np.sign(noise.y.values - 0.5) * (np.random.default_rng(2).uniform(size=600) < 0.4)
    fields = 0.3 * noise + 0.5 * local + 1.5 * np.sin(np.arange(20) * np.pi / 6)[:, None] * seesaw
    draws = tmx.TransportMap().fit(fields).sample(600, seed=0).values
    assert (draws @ seesaw).std() / (fields.values @ seesaw).std() == pytest.approx(1, abs=0.25)
