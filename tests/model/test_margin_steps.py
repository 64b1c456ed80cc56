"""Every step of a margin inverts, and reports its own derivative."""

from dataclasses import dataclass, fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import tmexplore as tmx
from tests.model.truths import TAILS
from tests.synthetic import THETA, gaussian
from tmexplore import registry
from tmexplore.cli import main
from tmexplore.model.drivers.shift import Drivers
from tmexplore.model.legacy import RangeTails, SeasonalShape
from tmexplore.model.margins.fixed import FixedTransform
from tmexplore.model.margins.shape import KNOTS, Shape
from tmexplore.model.margins.spline import Spline, basis
from tmexplore.model.margins.step import Forcing, Margin, MarginStep, Scaling
from tmexplore.model.margins.tails import Tails, spline_of
from tmexplore.model.margins.transforms import Log, Root, Warp
from tmexplore.model.regression.theta import Calibration
from tmexplore.model.response.distribution import Response

RNG = np.random.default_rng(0)
VALUES = RNG.uniform(0.05, 4.95, (50, 4))
SETTING = Forcing(RNG.normal(size=(50, 2)), RNG.normal(size=(50, 4)))
STEPS = [
    Root(0.0, None),
    Root(None, 5.0),
    Root(0.0, 5.0),
    Log(0.1),
    FixedTransform("log"),
    FixedTransform("sqrt"),
    FixedTransform("yeo-johnson", power=0.4, centre=2.0, width=0.7),
    Warp(np.array([1, 1.5, 3, 4]), np.array([3, 1, 0.2, 0.6])),
    Shape(np.full(4, 2.5), RNG.uniform(0.5, 1, 4), RNG.uniform(0.3, 3, (1 + len(KNOTS), 4))),
    Scaling(RNG.normal(size=4), RNG.uniform(0.5, 2, 4)),
    RangeTails(1.5, 3.0, True, True, 1.5),
    RangeTails(1.5, 3.0, False, True, 1.5),
    Response(
        mean=RNG.normal(size=(3, 4)),
        log_scale=RNG.normal(size=(2, 4)) / 3,
        seen_range=np.array([[-1, -1], [1, 1]]),
        scale=np.full(4, 2.0),
        shape=np.linspace(-0.2, 0.2, 24).reshape(2, 3, 4),
        linear_in=[0, 0],
        slope_doubt=[0.5],
    ),
    Drivers(**dict.fromkeys(it.name for it in fields(Drivers))),  # its shift comes with the forcing
    SeasonalShape(np.full(4, 2.5), np.ones(4), RNG.normal(size=(2, 3, 4)) / 5, np.array([[-1, -1], [1, 1]])),
    Log(0.1, 2.0),
    Tails(
        Scaling(RNG.normal(2.5, size=4), RNG.uniform(0.3, 1, 4)),
        RNG.uniform(0.5, 2, 4),
        spline_of(Calibration(**TAILS)),
    ),
]


def test_no_step_is_left_out():
    ours = {name for name, step in MarginStep.known.items() if step.__module__.startswith("tmexplore")}
    assert ours - {"drivers"} == {step.name for step in STEPS}  # format 2's is a `Drivers`


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.name)
def test_inverse_and_jacobian(step):
    values = VALUES.copy()
    latent, log_slope = step.forward(values, slice(None), SETTING)
    up, down = (step.forward(VALUES + h, slice(None), SETTING)[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(np.broadcast_to(np.exp(log_slope), up.shape), (up - down) / 2e-6, rtol=1e-5)
    np.testing.assert_allclose(step.inverse(latent, slice(None), SETTING), VALUES, rtol=1e-10)
    np.testing.assert_allclose(step.forward(VALUES[:, 1:3], slice(1, 3), SETTING)[0], latent[:, 1:3])
    np.testing.assert_array_equal(values, VALUES)


def test_a_chain_of_steps_between_bounds():
    margin = Margin((STEPS[2], STEPS[7], STEPS[12], STEPS[9]), 0.0, 5.0)
    up, down = (margin.forward(VALUES + h, SETTING)[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(margin.forward(VALUES, SETTING)[1], np.log((up - down) / 2e-6), atol=1e-5)
    low, high = margin.limits(4, SETTING)
    assert (margin.inverse(low - 0.01, SETTING) == 0).all()
    assert (margin.inverse(high + 100, SETTING) == 5).all()
    assert (margin.inverse(low + 0.01, SETTING) > 0).all()


@given(st.integers(0, 1000), st.integers(2, 9))
def test_a_spline_is_the_integral_of_its_slopes(seed, count):
    rng = np.random.default_rng(seed)
    knots, slopes = np.cumsum(rng.uniform(0.1, 1, count)), np.exp(rng.uniform(-2, 2, count))
    x = np.unique(np.r_[knots, rng.uniform(-3, 12, 30)])
    expected = np.interp(x, knots, slopes)
    integral = integrate.cumulative_trapezoid(expected, x, initial=0)
    integral -= integral[x == knots[0]]
    spline = Spline(knots, slopes[:, None], 0.7)
    values, slope = spline.forward(x[:, None])
    np.testing.assert_allclose(np.c_[values, slope], np.c_[0.7 + integral, expected], atol=1e-10)
    np.testing.assert_allclose(spline.inverse(values)[:, 0], x, atol=1e-9)
    np.testing.assert_allclose(np.array(basis(x, knots)) @ slopes, [integral, expected], atol=1e-10)


@dataclass(frozen=True)
class Arcsinh(MarginStep, name="arcsinh"):
    width: float

    def forward(self, values, ranks, forcing):
        return np.arcsinh(values / self.width), -np.log(np.hypot(values, self.width))

    def inverse(self, values, ranks, forcing):
        return self.width * np.sinh(values)


def learn_arcsinh(margin, observed):
    return margin.then(Arcsinh(float(np.median(abs(observed.values)))))


def test_a_new_margin_is_one_file_and_one_line(monkeypatch, tmp_path):
    entry = registry.Entry("arcsinh", f"{__name__}:learn_arcsinh")
    monkeypatch.setitem(registry.MARGINALS, "arcsinh", entry)
    # In the source, the option's choices are made from that line.
    monkeypatch.setitem(registry.OPTIONS["marginal"].choices, "arcsinh", entry.label)
    data = np.sinh(2 * gaussian(30, 12)[0])
    data[:20].to_netcdf(tmp_path / "in.nc")
    assert main(f"fit {tmp_path}/in.nc -o {tmp_path}/map.nc --marginal arcsinh --linear -q".split()) == 0
    loaded = tmx.load(tmp_path / "map.nc")
    assert Arcsinh(float(np.median(abs(data[:20])))) in loaded.internals.fitted.margin.steps
    plain = tmx.TransportMap(theta=THETA, marginal="identity").fit(data[:20])
    assert loaded.log_score(data[20:]) < plain.log_score(data[20:]) - 0.3
