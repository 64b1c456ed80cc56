"""What we write, through CDO and NCO, where those are installed. CI must have them."""

import os
import shutil
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.synthetic import gridded
from tmexplore.fields import Grid, open_fields
from tmexplore.output.files import write_draws
from tmexplore.output.provenance import Provenance

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
needs_operators = pytest.mark.skipif(
    not os.environ.get("CI") and not all(map(shutil.which, ["cdo", "ncrcat", "ncwa"])),
    reason="cdo and nco are not installed",
)

FILES = Path(__file__).parent / "fields" / "files"
MADE = Provenance("TransportMap", {}, "12 fields")
HOURS = pd.date_range("2050-12-31 22:00", periods=4, freq="h")
GRIDS = {
    "with a height": gridded(2).assign_coords(height=((), 2.0, {"units": "m", "axis": "Z"})),
    "stations": FILES / "stations.csv",
    "curvilinear": FILES / "mom6_tripolar.nc",
    "projected": FILES / "lambert_km.nc",
    "mesh": FILES / "mpas_whole.nc",
}


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def runs(source):
    """Four members of four hours. Each field has one value, and its first cell is missing."""
    grid = Grid.of(open_fields(source))
    field = grid.wrap(np.r_[np.nan, np.zeros(grid.size - 1)])
    levels = xr.DataArray(np.arange(16.0).reshape(4, 4), {"member": range(4), "time": HOURS})
    return (levels + field).rename("v").assign_coords(warming=("time", [1.0, 2, 3, 4]))


def result(command):
    subprocess.run([*command.split(), "result.nc"], check=True, capture_output=True)
    is_joined = command.startswith("ncrcat")  # a mean of times or of labels means nothing
    return xr.load_dataset("result.nc", decode_times=is_joined, concat_characters=is_joined)


def assert_operators_agree(first, second, along, name="v"):
    """On the files a.nc and b.nc, which hold `first` and `second`."""
    np.testing.assert_allclose(
        result("cdo -O ensmean a.nc b.nc")[name].values.ravel(), ((first.values + second.values) / 2).ravel()
    )
    space = [dim for dim in first.dims if dim not in ("member", "time", "sample", "completion")]
    np.testing.assert_allclose(
        result("cdo -O fldmean a.nc")[name].values.ravel(), first.mean(space).values.ravel()
    )
    xr.testing.assert_equal(
        result("ncrcat -O a.nc b.nc")[name].reset_coords(drop=True),
        xr.concat([first, second], along, coords="minimal", compat="override").reset_coords(drop=True),
    )
    np.testing.assert_allclose(result(f"ncwa -O -a {','.join(space)} a.nc")[name], first.mean(space))


@needs_operators
@pytest.mark.slow
@pytest.mark.parametrize("grid", GRIDS)
def test_every_kind_of_output(grid):
    whole = runs(GRIDS[grid])

    write_draws("a.nc", [whole[:2]], MADE)
    write_draws("b.nc", [whole[2:]], MADE)
    assert_operators_agree(whole[:2], whole[2:], "member")
    xr.testing.assert_equal(xr.load_dataset("a.nc")["v"].drop_attrs(), whole[:2])

    for name, hours in (("a", slice(2)), ("b", slice(2, 4))):
        write_draws(name + "{member}.nc", [whole[:, hours]], MADE)
        Path(f"{name}1.nc").replace(f"{name}.nc")
    assert_operators_agree(whole[1, :2], whole[1, 2:], "time")
    stamps = subprocess.run(["cdo", "showtimestamp", "b.nc"], capture_output=True, text=True).stdout
    assert stamps.split() == ["2051-01-01T00:00:00", "2051-01-01T01:00:00"]

    draws = whole[0].drop_vars("member").assign_coords(sample=("time", range(4))).swap_dims(time="sample")
    draws = draws.assign_coords(label=("sample", ["a", "Zürich", "", "a longer one"]))
    write_draws("a.nc", [draws[:2]], MADE)
    write_draws("b.nc", [draws[2:]], MADE, first_number=2)
    assert_operators_agree(draws[:2], draws[2:], "sample")
    joined = result("ncrcat -O a.nc b.nc")
    np.testing.assert_array_equal(joined["time"], HOURS)
    np.testing.assert_array_equal(joined["label"], draws["label"])
    np.testing.assert_array_equal(result("ncwa -O -a sample a.nc")["v"], draws[:2].mean("sample"))

    completions = whole.rename(member="completion").drop_vars("completion").transpose("time", ...)
    filled = xr.Dataset({"v": completions.mean("completion"), "v_members": completions})
    write_draws("a.nc", [filled.isel(time=[0, 1])], MADE)
    write_draws("b.nc", [filled.isel(time=[2, 3])], MADE)
    assert_operators_agree(completions[:2], completions[2:], "time", "v_members")


def test_only_the_first_dimension_is_unlimited_and_missing_values_are_a_number():
    whole = runs(GRIDS["stations"])
    write_draws("all.nc", [whole[:, :3], whole[:, 3:]], MADE, n_steps=4)
    write_draws("run_{member:02d}.nc", [whole[:, :3], whole[:, 3:]], MADE, n_steps=4)
    for name, expected in {"all.nc": whole, "run_03.nc": whole[3]}.items():
        with netCDF4.Dataset(name) as file:
            assert [dim for dim, it in file.dimensions.items() if it.isunlimited()] == [expected.dims[0]]
            assert file["v"].getncattr("_FillValue") == file["v"][:].data.flat[0] == 1e20
        xr.testing.assert_equal(xr.load_dataarray(name), expected)


def test_the_names_of_stations_stay_coordinates():
    write_draws("a.nc", [runs(GRIDS["stations"]).rename(station="Station name")], MADE)
    assert xr.load_dataarray("a.nc")["Station_name"].values.tolist() == [
        "Alder",
        "Birch",
        "Cedar",
        "Dune",
        "Elm",
    ]


@pytest.mark.parametrize("start", ["1700-03-01 00:10", "2049-12-31 23:00:07", "2250-01-01"])
def test_times_come_back_exactly(start):
    times = pd.date_range(start, periods=4, freq="70min")
    write_draws("a.nc", [runs(GRIDS["stations"]).assign_coords(time=times)], MADE)
    np.testing.assert_array_equal(xr.load_dataset("a.nc")["time"], times)


def test_no_member_is_written_unless_all_are():
    def batches():
        yield runs(GRIDS["stations"])[:2]
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_draws("run_{member}.nc", batches(), MADE)
    assert not list(Path().iterdir())
