import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.app.looking import find, run_code, text
from tests.synthetic import gridded
from tmexplore.app.session import splitting


def split_of(explorer):
    explorer.wait()
    return explorer.n_train, explorer.n_test


@pytest.fixture
def ensemble(tmp_path):
    """Three members of 30 months, opened at their first month."""
    rng, run = np.random.default_rng(0), gridded(30)
    members = [run + rng.normal(size=run.shape) for _ in range(3)]
    xr.concat(members, "member").assign_coords(member=list("abc")).transpose("time", ...).to_netcdf(
        tmp_path / "e.nc"
    )
    return tmx.explore(
        tmp_path / "e.nc", root=tmp_path, sample_dims=["member"], select={"time": "2001-01-01"}
    )


@pytest.mark.parametrize(
    ("count", "split"), [(3, (3, 0)), (4, (3, 1)), (16, (12, 4)), (30, (24, 6)), (200, (160, 40))]
)
def test_the_usual_split(count, split):
    assert split_of(tmx.explore(gridded(count))) == split


@pytest.mark.parametrize(("example", "n_train"), [("LR900", 20), ("simulated-stations", 1168)])
def test_an_example_says_whether_it_needs_many_fields(example, n_train):
    assert split_of(tmx.explore(example))[0] == n_train


def test_a_long_record_trains_on_what_is_quick_and_says_so(monkeypatch):
    monkeypatch.setattr(splitting, "QUICK_VALUES", 62 * 50)
    explorer = tmx.explore(gridded(200))
    assert split_of(explorer) == (50, 20)
    assert "Of 200 fields, the model learns from the first 50 and is tested on the last 20. More" in text(
        explorer
    )


def test_the_split_follows_the_data_and_the_users_own_stays_while_it_fits(ensemble):
    assert split_of(ensemble) == (3, 0)
    find(ensemble, "Variable and dimensions").value = True
    find(ensemble, "time").value = "as samples"
    assert split_of(ensemble) == (72, 18)
    ensemble.n_train, ensemble.n_test, ensemble.every = 9, 6, 2
    assert split_of(ensemble) == (9, 6)
    ensemble.every = 10
    assert split_of(ensemble) == (7, 2)
    ensemble.every = 1
    assert split_of(ensemble) == (72, 18)


def test_a_split_by_member_keeps_members_apart_or_says_so(ensemble, tmp_path):
    ensemble.open(tmp_path / "e.nc", sample_dims=["time", "member"])
    find(ensemble, "Choose samples").value = True
    find(ensemble, "Hold out").label = "whole members"
    assert split_of(ensemble) == (60, 30)
    assert [set(part["member"].values) for part in (ensemble.state.train, ensemble.state.test)] == [
        {"a", "b"},
        {"c"},
    ]
    assert "One member" not in text(ensemble)
    ensemble.n_train = 65
    assert "train on at most 60 fields and hold out at most 30" in text(ensemble)


def test_dates_every_nth_and_a_random_split_and_their_code(explorer, tmp_path, monkeypatch):
    find(explorer, "Choose samples").value = True
    assert find(explorer, "Last date").placeholder == "2002-04-01"
    assert "whole members" not in dict(find(explorer, "Hold out").options)
    find(explorer, "First date").value = "2001-03"
    find(explorer, "Last date").value = "2001"
    find(explorer, "Every nth field").value = 2
    explorer.wait()
    assert explorer.fields["time"].dt.month.values.tolist() == [3, 5, 7, 9, 11]
    find(explorer, "First date").value = "someday"
    assert find(explorer, "First date").value == "2001-03"
    assert "2001-01-01 to 2002-04-01" in explorer.status
    find(explorer, "Hold out").label = "fields at random"
    find(explorer, "Shuffle again").click()
    months = run_code(explorer, tmp_path, monkeypatch)["fields"]["time"].dt.month.values.tolist()
    assert explorer.fields["time"].dt.month.values.tolist() == months != sorted(months)


def test_identical_fields_get_a_warning_where_they_matter():
    raw = gridded(10)
    raw[6], raw[9] = raw[1].values, raw[2].values
    explorer = tmx.explore(raw)
    for explorer.tab in ("Data", "Fit"):
        assert "identical, such as 2 (2001-02-01) and 7 (2001-07-01)" in text(explorer)
        assert "Training has 1 of the held-out fields too" in text(explorer)
    explorer.n_train, explorer.n_test = 6, 0
    assert "identical" not in text(explorer)
    assert "held-out fields too" not in text(explorer)
