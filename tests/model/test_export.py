import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.synthetic import gridded
from tmexplore.fields import Grid
from tmexplore.fields.time.calendars import following_times
from tmexplore.output.files import write_draws
from tmexplore.output.provenance import Provenance

MADE = Provenance("TransportMap", {"memory": 1}, "12 fields", "simulate", seed=1)


def runs(times):
    field = tmx.open_fields(gridded(2)).isel(sample=0, drop=True)
    labels = {"member": np.arange(4), "time": times}
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(4, len(times))), labels)
    both = xr.Dataset({"tas": noise + field, "pr": noise * field})
    return both.assign_coords(
        warming=("time", np.arange(len(times)) / 2), name=("member", ["a", "bb", "c", "dddd"])
    )


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(("members", "steps"), [(4, 2), (1, 6), (3, 4)])
def test_runs_are_streamed_along_members_or_times(tmp_path, calendar, members, steps):
    whole = runs(xr.date_range("2000-01-01", periods=6, freq="MS", calendar=calendar).values)
    batches = (
        whole.isel(member=slice(i, i + members), time=slice(t, t + steps))
        for i in range(0, 4, members)
        for t in range(0, 6, steps)
    )
    write_draws(tmp_path / "runs.nc", batches, MADE, n_steps=6)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "runs.nc"), whole)
    assert len(tmx.open_fields(tmp_path / "runs.nc", "pr", ["member", "time"])) == 24


def test_a_run_may_outlast_datetime64(tmp_path):
    step, start = {"unit": "months", "size": 12}, np.datetime64("2257-07-01")
    early = following_times(start, step, 3)
    write_draws(tmp_path / "runs.nc", [runs(early), runs(following_times(early, step, 3))], MADE, n_steps=6)
    written = xr.load_dataset(tmp_path / "runs.nc", decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    assert written.time.dt.year.values.tolist() == list(range(2258, 2264))


def test_a_repeated_batch_of_runs_overwrites_nothing(tmp_path):
    with pytest.raises(ValueError, match="new members or new times"):
        write_draws(tmp_path / "runs.nc", [runs(np.arange(3))] * 2, MADE)
    assert not list(tmp_path.iterdir())


def test_cell_bounds_are_kept(tmp_path):
    raw = gridded(4).to_dataset()
    raw["lat_bnds"] = (("lat", "bnds"), raw.lat.values[:, None] + [-1, 2])
    raw["lat"].attrs["bounds"] = "lat_bnds"
    grid = Grid.of(tmx.open_fields(raw))
    write_draws(tmp_path / "draws.nc", [grid.wrap(np.ones((2, grid.size)))] * 2, MADE)
    written = xr.load_dataset(tmp_path / "draws.nc")
    np.testing.assert_array_equal(written[written.lat.bounds], raw["lat_bnds"])
    assert written["sample"].values.tolist() == [0, 1, 2, 3]


def test_a_label_makes_a_harmless_file_name():
    made = Provenance("TransportMap", {}, "", given="../run 1, 2001-06", k=50, seed=0)
    assert made.file_name() == "draws-given-run-1-2001-06-k50-seed0.nc"
    assert Provenance("TransportMap", {}, "", seed=0).file_name() == "draws-unconditional-seed0.nc"
