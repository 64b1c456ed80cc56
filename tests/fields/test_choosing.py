import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tmexplore.fields import notes, usable_samples


def ensemble(calendar="standard", dims=("member", "time")):
    times = xr.date_range("2000-01-01", periods=25, freq="MS", calendar=calendar)
    values = np.random.default_rng(0).normal(size=(3, 25, 2, 2))
    coords = {"member": ["a", "b", "c"], "time": times, "lat": [0.0, 1], "lon": [0.0, 1]}
    return tmx.open_fields(xr.DataArray(values, coords, name="tas"), sample_dims=dims)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    ("period", "count"), [((2000, 2000), 12), (("2001-06", None), 8), (slice(None, "2000-03-01"), 3)]
)
def test_a_period_includes_both_ends(calendar, period, count):
    assert len(tmx.prepare(ensemble(calendar), period=period)) == 3 * count


@pytest.mark.parametrize("dims", [("member", "time"), ("time", "member")])
def test_every_nth_counts_within_each_member(dims):
    thinned = tmx.prepare(ensemble(dims=dims), every=12, deseasonalize=True)
    assert (len(thinned), set(thinned.time.dt.month.values)) == (9, {1})


def test_every_nth_of_members_or_bare_fields():
    assert tmx.prepare(ensemble()[::25], every=2).member.values.tolist() == ["a", "c"]
    assert tmx.prepare(tmx.from_arrays(np.eye(7), None), every=3)["sample"].values.tolist() == [0, 3, 6]


def test_a_split_by_member_keeps_members_whole():
    fields = ensemble(dims=("time", "member"))
    train, test = tmx.split(fields, "member")
    assert (set(train.member.values), test.member.values.tolist()) == ({"a", "b"}, ["c"] * 25)
    xr.testing.assert_identical(tmx.prepare(fields, split="member")[50:], test)
    assert len(tmx.split(fields, "member", 2)[0]) == 25


def test_a_random_split_is_seeded_and_the_same_for_all_variables():
    fields = ensemble()
    train, test = tmx.split(fields, "random", seed=1)
    assert (len(train), len(test), len({*train["sample"].values, *test["sample"].values})) == (60, 15, 75)
    assert set(test["sample"].values) != set(tmx.split(fields, "random")[1]["sample"].values)
    both = tmx.prepare(xr.Dataset({"a": fields, "b": -fields}), split="random", seed=1)
    assert set(both["sample"].values[60:]) == set(test["sample"].values)
    assert (both["a"].values == -both["b"].values).all()


def test_shared_years_are_not_held_out_and_repeats_are_reported():
    fields = ensemble()
    fields.values[50:60] = fields.values[:10]
    fields.values[[20, 21]] = 0
    with pytest.warns(tmx.DataWarning, match="Left out 10 held-out"):
        train, test = tmx.split(fields, "member")
    assert len(test) == 15
    assert usable_samples(train) is train
    with pytest.warns(tmx.DataWarning, match="10 of the 75 repeat.*'c, 2000-01-01' does 'a, 2000-01-01'"):
        assert "identical" in notes(usable_samples(fields))[-1]
    assert not any("identical" in note for note in notes(fields))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fields: tmx.prepare(fields, period=2000), "a first and a last"),
        (lambda fields: tmx.prepare(fields, period=("June", None)), "2000-01-01 to 2002-01-01"),
        (lambda fields: tmx.prepare(fields, period=(2002, None)), "a single field"),
        (lambda fields: tmx.prepare(fields, every=0), "at least 1"),
        (lambda fields: tmx.prepare(fields, every=30), "smaller number"),
        (lambda fields: tmx.prepare(fields, split="member"), "name only one"),
        (lambda fields: tmx.split(fields, "odd"), "'random'"),
        (lambda fields: tmx.split(fields, held_out=25), "below the 25 fields"),
        (lambda fields: tmx.split(fields, held_out=24), "single field to train"),
    ],
)
def test_bad_choices_name_the_way_out(call, message):
    with pytest.raises(tmx.InputError, match=message):
        call(ensemble()[:25])
