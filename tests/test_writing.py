"""What the commands leave on disk when it is full, when they are interrupted, and when names clash."""

import os
import stat
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.truths import quick, run, weather
from tmexplore.cli import main
from tmexplore.output import files

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and permissions")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, fields = tmp_path_factory.mktemp("inputs"), run(weather(20))
    quick().fit(fields).save(folder / "map.nc")
    tmx.load(folder / "map.nc").sample(4, seed=0).to_netcdf(folder / "draws.nc")
    return folder


@pytest.fixture(autouse=True)
def command(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda words: main(words.replace("@", f"{folder}/").split())


@only_linux
@pytest.mark.parametrize("room", [0, 12_000])
@pytest.mark.parametrize(
    "words",
    [
        "sample @map.nc -o out.nc",
        "sample @map.nc -o out.csv",
        "simulate @map.nc 90 -n 2 -o out{member}.nc",
        "exceedance @map.nc 0 1 2 3 4 5 6 7 8 9 -n 50 -o out.nc",
        "fit @draws.nc --linear --shrinkage none -o out.nc",
    ],
)
def test_a_disk_without_room_is_named_as_the_cause(command, words, room, capsys):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        code = command(words)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"Cannot write {words.split()[-1]}: File too large. Make room" in capsys.readouterr().err
    assert (code, os.listdir()) == (1, [])


def test_more_than_the_disk_holds_is_refused(command, capsys):
    assert command(f"sample @map.nc -n {10**15} -o out.nc") == 2
    assert "240,000.0 TB, and the free space on disk" in capsys.readouterr().err


def test_an_interrupt_among_the_renames_leaves_all_files_and_says_so(command, monkeypatch, capsys):
    replace, calls = Path.replace, []

    def interrupted(draft, target):
        calls.append(target)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    assert command("simulate @map.nc 2 -n 3 -o r{member}.nc") == 130
    assert sorted(os.listdir()) == ["r0.nc", "r1.nc", "r2.nc"]
    assert "was written" in (said := capsys.readouterr().err)
    assert "nothing" not in said


@only_linux
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_that_is_overwritten_keeps_its_permissions(command, mode):
    Path("out.nc").touch()
    os.chmod("out.nc", mode)
    assert command("sample @map.nc -n 2 -o out.nc") == 0
    assert stat.S_IMODE(os.stat("out.nc").st_mode) == mode


@pytest.mark.parametrize(
    "words", ["sample @map.nc -n 3", "simulate @map.nc 2 -n 2", "fill @draws.nc --map @map.nc"]
)
def test_a_name_that_ends_in_csv_gets_the_same_values_as_a_table(command, words, monkeypatch):
    monkeypatch.setattr(files, "ROWS_AT_ONCE", 7)
    assert command(f"{words} --seed 1 -o out.csv") == command(f"{words} --seed 1 -o out.nc") == 0
    table, expected = pd.read_csv("out.csv"), xr.load_dataset("out.nc").tas
    np.testing.assert_array_equal(table.lat, expected.lat.broadcast_like(expected).values.ravel())
    np.testing.assert_allclose(table.tas, expected.values.ravel())


@pytest.mark.parametrize("output", ["out.csv", "out.nc"])
def test_the_columns_of_places_survive_whatever_their_names(command, output):
    towns = pd.DataFrame(
        {"label": ["Aix", "Bern"], "lon": [5.4, 7.4], "lat": [43.5, 46.9], "tas": [14.5, 9.5]}
    )
    towns.to_csv("towns.csv", index=False)
    assert command(f"interpolate @map.nc @draws.nc --to towns.csv -n 5 -o {output}") == 0
    table = pd.read_csv(output) if output == "out.csv" else files.as_table(xr.load_dataset(output))
    assert table[["label", "tas_label"]][:2].values.tolist() == [["Aix", 14.5], ["Bern", 9.5]]
    assert table.field_label.nunique() == 4
    assert table.tas.abs().max() < 5
