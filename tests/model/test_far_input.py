"""Input that is far from what the model knows gets one warning, and does no harm elsewhere."""

import warnings

import numpy as np
import pandas as pd
import pytest

import tmexplore as tmx
from tests.model.truths import quick, rain, run, weather


def warnings_of(call):
    with warnings.catch_warnings(record=True, action="always") as heard:
        call()
    return [str(it.message) for it in heard if it.category is tmx.DataWarning]


@pytest.fixture(scope="module")
def remembering():
    fields = run(weather(30, 0, 0.4))
    return quick(memory=1).fit(fields), fields[-1]


TOWN = pd.DataFrame({"lon": [12.0], "lat": [41.0]})
CALLS = {
    "log_score": lambda tm, field: tm.log_score(field),
    "transform": lambda tm, field: tm.transform(field),
    "sample": lambda tm, field: tm.sample(2, given=field, k=5, seed=0),
    "fill": lambda tm, field: tm.fill(field.where(field.lat < 42), 2, seed=0),
    "interpolate": lambda tm, field: tm.interpolate(field, TOWN, 2, seed=0),
    "simulate": lambda tm, field: tm.simulate(2, start=field, seed=0),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_field_in_other_units_gets_one_warning(remembering, call):
    tm, field = remembering
    assert warnings_of(lambda: call(tm, field)) == []
    for converted in (field + 273, field / 86400):
        (message,) = warnings_of(lambda: call(tm, converted))  # noqa: B023
        assert "Check their units" in message


@pytest.mark.parametrize("call", [*CALLS.values(), lambda tm, field: tm.check(field)], ids=[*CALLS, "check"])
def test_values_that_would_overflow_are_refused(remembering, call):
    tm, field = remembering
    with pytest.raises(tmx.InputError, match=r"reach 1e\+200"):
        call(tm, field.where(field.lon > 0, 1e200))


@pytest.fixture(scope="module")
def twins():
    rng = np.random.default_rng(0)
    first = np.linspace(-1, 1, 40)
    fields = run(weather(40) + first[:, None, None], a=first, b=first + 0.01 * rng.standard_normal(40))
    return quick(covariates=["a", "b"]).fit(fields), fields


def test_a_covariate_that_is_left_out_follows_the_one_that_is_given(twins):
    tm, _ = twins
    assert warnings_of(lambda: tm.sample(50, at={"a": 0.8}, seed=0)) == []
    draws = tm.sample(300, at={"a": 0.8}, seed=0)
    np.testing.assert_allclose(draws.b, 0.8, atol=0.04)
    assert float(draws.mean()) == pytest.approx(0.8, abs=0.3)
    assert float(draws.std("sample").mean()) == pytest.approx(1, abs=0.2)
    assert float(tm.exceedance(4.0, at={"a": 0.8}, n=300, seed=0).mean()) < 0.02


def test_covariates_that_were_never_seen_together_are_named(twins):
    tm, fields = twins
    assert warnings_of(lambda: tm.log_prob(fields)) == []
    (message,) = warnings_of(lambda: tm.sample(1, at={"a": 0.5, "b": -0.5}, seed=0))
    assert "near a = 0.5, b = -0.5 together" in message


@pytest.mark.parametrize("error", [1e6, -1e20])
def test_a_gross_error_is_named_and_leaves_the_draws_as_they_were(error):
    values = 1 + 0.2 * weather(20)
    clean = quick().fit(run(values)).sample(300, seed=0)
    values[7, 1, 2] = error
    fields = run(values)
    with pytest.warns(tmx.DataWarning, match="field '1908.*' at lon = 10, lat = 35 is over 1,000 times"):
        draws = quick().fit(fields).sample(300, seed=0)
    assert fields.values[7, 1, 2] == error
    assert float(abs(draws - 1).max()) == pytest.approx(float(abs(clean - 1).max()), rel=0.2)


def test_heavy_tails_and_a_great_river_are_no_errors():
    river = np.exp(weather(20))
    river[:, 0, 0] *= 1e5
    for values in (river, np.exp(2.5 * weather(60)), rain(weather(20), 1.8)):
        fields = run(values)
        assert not [it for it in warnings_of(lambda: next(quick().fit_steps(fields))) if "far out" in it]  # noqa: B023


def test_a_memory_too_long_for_the_record_is_shortened_and_runs_do_not_drift():
    fields = run(weather(20, 3, 0.5))
    with pytest.warns(tmx.DataWarning, match="Only 8 fields have a past of 12 steps.*remembers 5 steps"):
        tm = quick(memory=12).fit(fields)
    late = tm.simulate(150, 20, seed=0)[:, 100:]
    assert float(abs(late.mean(["member", "time"]) - fields.mean("sample")).max()) < 1
