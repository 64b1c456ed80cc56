"""Draws are skewed as the data are, and do not explode."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tmexplore as tmx
from tests.model.truths import quick
from tests.synthetic import gaussian

SMOOTH = Path(__file__).parent / "smooth"


def smooth(name):
    return tmx.open_fields(SMOOTH / f"smooth_{name}.nc")


@pytest.mark.slow
def test_skewness_may_change_sign_over_space():
    latent = gaussian(100, 150)[0]
    bend = 0.5 * np.tanh(6 * (latent.x.values - 0.5))
    draws = quick(nonlinear=True).fit(np.expm1(bend * latent) / bend).sample(1500, seed=0).values
    truth = np.sign(bend) * stats.lognorm.stats(abs(bend), moments="s")
    skewness = stats.skew(draws)
    for side in (bend < -0.4, bend > 0.4):
        assert np.median(skewness[side] / truth[side]) == pytest.approx(1, abs=0.5)
    assert np.corrcoef(skewness, truth)[0, 1] > 0.85


def test_gaussian_fields_stay_gaussian():
    draws = quick().fit(gaussian(100, 60)[0]).sample(2000, seed=0).values
    assert abs(stats.skew(draws)).mean() < 0.12
    assert abs(stats.kurtosis(draws)).mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gaussian", {"shrinkage": "none"}),
        ("rain", {"shrinkage": "none"}),
        ("rain", {"marginal": "log"}),
        ("rain", {"marginal": "sqrt"}),
        ("rain", {"marginal": "yeo-johnson"}),
        ("ice", {"marginal": "log"}),
        ("ice", {}),
    ],
)
def test_smooth_fields_do_not_explode(name, options):
    fields = smooth(name)
    draws, (least, most) = (
        tmx.TransportMap(**options).fit(fields).sample(200, seed=0),
        fields.quantile([0, 1]).values,
    )
    assert least - (most - least) * (name == "gaussian") <= draws.min()
    largest = np.sort(draws.values.reshape(200, -1).max(axis=1))[-2:]
    assert (largest <= most + np.array([2, 3]) * (most - least) * (name != "ice")).all()
    assert float(draws.std()) == pytest.approx(float(fields.std()), rel=0.3)


@pytest.mark.slow
def test_the_papers_map_warns_when_it_diverges():
    with pytest.warns(tmx.DataWarning, match="far from the data: .*reach"):
        tm = tmx.TransportMap.paper().fit(fields := smooth("gaussian"))
    assert abs(tm.sample(50, seed=0)).max() > 5 * abs(fields).max()
