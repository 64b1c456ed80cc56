import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tmexplore.fields.time.calendars import following_times, times_from_json, times_to_json
from tmexplore.fields.time.patterns import patterns
from tmexplore.fields.time.runs import predecessors, shared_steps, time_step, times_of, year_fraction

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")

CALENDARS = ["standard", "noleap", "360_day", "julian"]
LATITUDES = np.array([0.0, 30.0, 60.0])


def dates(count, freq, calendar="standard", start="1999-01-01"):
    return xr.date_range(start, periods=count, freq=freq, calendar=calendar).values


def run(times, signal=0.0, noise=1.0, members=None, seed=0):
    shape = (members or 1, len(times), 3, 4)
    values = noise * np.random.default_rng(seed).normal(size=shape) + np.reshape(signal, (-1, 1, 1))
    coords = {"time": times, "lat": LATITUDES, "lon": [0.0, 10, 20, 30]}
    array = xr.DataArray(values, coords, ("member", "time", "lat", "lon"), "tas", {"units": "K"})
    return tmx.open_fields(array, sample_dims=["member", "time"]) if members else tmx.open_fields(array[0])


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize(
    ("freq", "step"),
    [
        ("6h", ("seconds", 21600)),
        ("D", ("seconds", 86400)),
        ("MS", ("months", 1)),
        ("ME", ("months", 1)),
        ("YS", ("months", 12)),
    ],
)
def test_steps_are_found_continued_and_saved_in_any_calendar(calendar, freq, step):
    times = dates(70, freq, calendar)
    fields = run(times[:30])
    found = json.loads(json.dumps(time_step(fields)))
    assert (found["unit"], found["size"]) == step
    assert predecessors(fields).tolist() == list(range(-1, 29))
    last = times_from_json(json.loads(json.dumps(times_to_json(times_of(fields)))))[-1]
    assert (following_times(last, found, 40) == times[30:]).all()


def test_members_and_jumps_start_runs_in_any_order():
    times = dates(36, "MS")
    fields = run(times[np.isin(pd.DatetimeIndex(times).month, [12, 1, 2])], members=3)
    fields = fields[np.random.default_rng(0).permutation(len(fields))]
    before = predecessors(fields)
    month = fields.time.dt.month.values + 12 * fields.time.dt.year.values
    assert ((before < 0) == ((month % 12 == 0) | (month == month.min()))).all()
    linked = before >= 0
    assert (month[linked] - month[before[linked]] == 1).all()
    assert (fields.member.values[linked] == fields.member.values[before[linked]]).all()


def test_held_out_fields_are_linked_by_the_training_step():
    fields = run(dates(30, "D"))
    assert (predecessors(fields[::2], time_step(fields)) == -1).all()
    assert (predecessors(fields[::2])[1:] >= 0).all()
    with pytest.raises(tmx.InputError, match="time step is 1 day"):
        predecessors(tmx.from_arrays(np.eye(4), None), time_step(fields))


def test_numbers_serve_as_times():
    assert predecessors(tmx.from_arrays(np.eye(6), None)[[0, 1, 3, 5, 4]]).tolist() == [-1, 0, -1, 4, 2]
    assert predecessors(run(np.array([0.0, 31, 59, 90, 151, 181]))).tolist() == [-1, 0, 1, 2, -1, 4]
    assert (predecessors(run(dates(2, "D"), members=5)[::2]) == -1).all()


def test_a_run_continues_past_the_range_of_nanoseconds():
    times = following_times(np.datetime64("2100-07-01", "ns"), {"unit": "months", "size": 12}, 1000)
    assert (times[-1].year, times[-1].month) == (3100, 7)
    assert (predecessors(run(dates(500, "YS", start="1700-01-01")))[1:] >= 0).all()


@pytest.mark.parametrize("labelled", [False, True])
def test_joined_scenarios_share_their_history(labelled):
    first, second = (run(dates(10, "YS"), seed=seed) for seed in (1, 2))
    second[:4] = first[:4]
    first[7] = second[7] = 0.0
    if labelled:
        first, second = first.assign_coords(scenario="high"), second.assign_coords(scenario="low")
    both = xr.concat([first, second], "sample", coords="different", compat="equals")
    both = both.assign_coords(warming=tmx.forced_signal(both))
    assert shared_steps(both).tolist() == [*range(10), *range(4), *range(14, 20)]
    assert predecessors(both).tolist() == [*range(-1, 9), -1, *range(10, 19)]
    np.testing.assert_allclose(both.warming[10:], tmx.forced_signal(second))
    assert (
        shared_steps(xr.Dataset({"a": both, "b": both + np.arange(20)[:, None, None]})) == range(20)
    ).all()
    if labelled:
        assert (predecessors(both[::-1]) >= 0).sum() == 18


def test_the_time_of_year():
    for freq in ("MS", "ME"):
        np.testing.assert_allclose(year_fraction(run(dates(12, freq))), (np.arange(12) + 0.5) / 12)
    for calendar, days in [("standard", 366), ("noleap", 365), ("360_day", 360)]:
        times = dates(days, "D", calendar, "2000-01-01")
        np.testing.assert_allclose(year_fraction(times), (np.arange(days) + 0.5) / days)
    assert year_fraction("2001-07-01", {"unit": "months", "size": 1}) == 6.5 / 12
    with pytest.raises(tmx.InputError, match="days since"):
        year_fraction(run(np.arange(5.0)))


@pytest.mark.parametrize(("freq", "count"), [("MS", 127), ("D", 1300)])
def test_the_forced_signal_is_the_trend_up_to_the_ends(freq, count):
    times = dates(count, freq, "360_day")
    years = np.arange(count) / (12 if freq == "MS" else 360)
    fields = run(times, 280 + 0.1 * years + 9 * np.cos(2 * np.pi * years + 1), noise=0)
    fields += xr.DataArray(-LATITUDES, dims="lat")
    truth = 280 + 0.1 * years - np.average(LATITUDES, weights=np.cos(np.deg2rad(LATITUDES)))
    np.testing.assert_allclose(tmx.forced_signal(fields), truth, atol=1e-6)
    fields.values[:, :, 0] = np.nan
    fields.values[: count // 2, 2, 1] = np.nan
    np.testing.assert_allclose(tmx.forced_signal(fields), truth, atol=0.06)


def test_the_forced_signal_follows_a_curve_from_a_baseline():
    truth = 4 * np.linspace(0, 1, 240) ** 3
    fields = run(dates(240, "YS", start="1860-01-01"), 280 + truth, noise=0.5)
    warming = tmx.forced_signal(fields.to_dataset(), baseline=(1860, 1900))
    assert np.abs(warming - truth).max() < 0.2
    np.testing.assert_allclose(tmx.forced_signal(fields, baseline=warming.baseline), warming)
    with pytest.raises(tmx.InputError, match="1860-01-01 to 2099-01-01"):
        tmx.forced_signal(fields, baseline=(1700, 1750))


@pytest.mark.parametrize("kind", ["trend", "season", "memory"])
def test_each_pattern_is_told_from_the_others(kind):
    steps = np.arange(240)
    fields = run(dates(240, "MS"), {"trend": steps / 50, "season": np.sin(steps * np.pi / 6)}.get(kind, 0))
    for i in steps[1:] if kind == "memory" else []:
        fields.values[i] += 0.7 * fields.values[i - 1]
    fields.values[np.random.default_rng(0).random(fields.shape) < 0.1] = np.nan
    found = vars(patterns(fields))
    assert [name for name, pattern in found.items() if pattern] == [kind]
    assert found[kind].figure == pytest.approx({"trend": 0.66, "season": 0.33, "memory": 0.7}[kind], abs=0.06)


def test_few_independent_fields_seldom_show_a_pattern():
    rng = np.random.default_rng(0)
    fields = run(dates(20, "2MS"), noise=0.01)
    # The worst case: all cells move together.
    trials = [fields[:n] + rng.normal(size=(n, 1, 1)) for n in rng.integers(10, 21, 100)]
    assert sum(any(vars(patterns(trial)).values()) for trial in trials) <= 4


@pytest.mark.parametrize("tilt", [0, 1e-3])
def test_the_forced_signal_weighs_regular_and_curvilinear_grids_by_area(tilt):
    lat, lon = np.meshgrid(np.arange(1.0, 90, 2), np.arange(20.0), indexing="ij")
    coords = {"time": dates(9, "YS"), "lat": (("j", "i"), lat + tilt * lon), "lon": (("j", "i"), lon)}
    fields = xr.DataArray(np.tile(np.sin(np.deg2rad(lat)), (9, 1, 1)), coords, ("time", "j", "i"))
    np.testing.assert_allclose(tmx.forced_signal(fields), 0.5, atol=1e-3)
