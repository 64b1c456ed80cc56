import io
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.synthetic import THETA, gridded
from tmexplore.answers import batching
from tmexplore.cli import main, wording


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = gridded(12)
    raw[:, 2, 2] = np.nan
    raw.to_netcdf("a.nc")
    # After opening, which would remove the range itself.
    fields = tmx.open_fields("a.nc").assign_attrs(valid_range=[279.9, 280.1], GRIB_dataDate=1, source="A GCM")
    tmx.TransportMap(theta=THETA).fit(fields).save("map.nc")


def test_fit_is_the_librarys(capsys):
    assert (
        main(
            [
                "fit",
                "a.nc",
                "-o",
                "new.nc",
                "--shrinkage",
                "none",
                "--linear",
                "--fields",
                ":8",
                "--region",
                "-90",
                "90",
                "-60",
                "60",
            ]
        )
        == 0
    )
    train = tmx.prepare(tmx.open_fields("a.nc"), region=(-90, 90, -60, 60))[:8]
    assert tmx.load("new.nc").theta == tmx.TransportMap(False, "none").fit(train).theta
    assert "Left out 1 cell" in capsys.readouterr().err


def test_draws_are_streamed_as_cf_netcdf(monkeypatch):
    monkeypatch.setattr(batching, "BATCH_BYTES", 84 * 8 * 3)
    assert main(["sample", "map.nc", "-n", "10", "-o", "draws.nc", "--seed", "4"]) == 0
    written = xr.load_dataset("draws.nc")
    np.testing.assert_allclose(written["tas"], tmx.load("map.nc").sample(10, seed=4))
    assert (written["tas"].units, written.lat.units, written.Conventions[:2]) == ("K", "degrees_north", "CF")
    assert not {"valid_range", "GRIB_dataDate", "source"} & set(written["tas"].attrs)
    assert written.tmexplore_training == "12 fields of tas from a.nc (A GCM)"
    assert (written.tmexplore_seed, written.tmexplore_conditioning) == (4, "none")
    assert (written.tmexplore_model, json.loads(written.tmexplore_options)["nonlinear"]) == (
        "TransportMap",
        True,
    )
    assert tmx.open_fields("draws.nc")["sample"].values.tolist() == list(range(10))


def test_draws_without_a_seed_record_the_one_they_got():
    assert main(["sample", "map.nc", "-n", "2", "-o", "draws.nc"]) == 0
    written = xr.load_dataset("draws.nc")
    np.testing.assert_allclose(written["tas"], tmx.load("map.nc").sample(2, seed=written.tmexplore_seed))


def test_fit_and_score_take_the_two_sides_of_a_split(capsys):
    choice = "a.nc --every 2 --split random --held-out 2"
    assert main(f"fit {choice} -o new.nc --linear --shrinkage none".split()) == 0
    assert main(f"score new.nc {choice}".split()) == 0
    train, test = tmx.split(tmx.open_fields("a.nc")[::2], "random", 2)
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(table["log_prob"], tmx.TransportMap(False, "none").fit(train).log_prob(test))


@pytest.mark.parametrize("count", [1, 12])
def test_scores_are_csv(capsys, count):
    xr.load_dataset("a.nc").isel(time=slice(count)).to_netcdf("test.nc")
    assert main(["score", "map.nc", "test.nc"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(
        table["log_prob"], tmx.load("map.nc").log_prob(tmx.open_fields("a.nc")[:count])
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit nothing.nc -o m.nc", "No file matches"),
        ("fit a.nc -o a.nc", "also an input"),
        ("fit a.nc -o nowhere/m.nc", "folder does not exist"),
        ("fit two.nc -o m.nc", "--variable tas"),
        ("fit a.nc -o m.nc --iterations 5", "does not apply"),
        ("fit a.nc -o m.nc --period 9000 -", "holds none of the samples"),
        ("sample a.nc -o d.nc", "not a saved map"),
        ("sample map.nc -n 1000000000000 -o d.nc", "on disk"),
        ("score map.nc LR900", "another grid"),
        ("nothing.nc --no-browser", "no file or example"),
        ("fitt a.nc -o m.nc", "Did you mean tmexplore fit?"),
        ("sample a.nc -o d.nc --memory 1000", "Write --memory-limit 1000"),
        ("fit nothing.nc -o m.nc --memory 999", "999 earlier steps. For a size, write --memory-limit"),
        ("--root nowhere", "not a folder"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(capsys, words, message):
    xr.load_dataset("a.nc").assign(other=lambda data: data.tas).to_netcdf("two.nc")
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


def test_a_taken_port_is_named(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["--no-browser", "--port", str(taken.getsockname()[1])]) == 2
    assert "another --port" in capsys.readouterr().err


def test_ctrl_c_ends_a_fit_and_writes_nothing(tmp_path):
    command = [
        sys.executable,
        "-m",
        "tmexplore",
        "fit",
        "NR900",
        "-o",
        "slow.nc",
        "--model",
        "mixture",
        "--iterations",
        "100000",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert any("Fitting" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert not list(tmp_path.glob("*slow*"))


CASES = Path(__file__).parent / "fields" / "files" / "cases"


def test_an_input_is_safe_under_any_other_name(capsys):
    os.link("a.nc", "other.nc")
    assert main(["fit", "a.nc", "-o", "other.nc"]) == 2
    assert "also an input" in capsys.readouterr().err


def test_windows_names_an_open_output_before_the_work(capsys, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    monkeypatch.setattr(wording, "ON_WINDOWS", True)
    monkeypatch.setattr(Path, "open", refuse)
    assert main(["fit", "a.nc", "-o", "map.nc"]) == 2
    assert "open in another program" in capsys.readouterr().err


def test_stations_get_their_positions_from_a_second_table(capsys):
    words = [f"{CASES}/archive/*.txt", "--variable", "TX", "--stations", f"{CASES}/archive/stations.txt"]
    assert main(["fit", *words, "-o", "tx.nc", "-q", "--linear", "--no-calibrate"]) == 0
    assert tmx.load("tx.nc").sample(1).LON.values.tolist() == [10.75, -0.5, 5.2]
    assert main(["score", "tx.nc", *words]) == 0
    assert len(pd.read_csv(io.StringIO(capsys.readouterr().out))) == 20


def test_all_pathways_are_run_unless_one_is_chosen():
    annual = tmx.open_fields(CASES / "annual_with_warming.nc")
    tmx.TransportMap(covariates=["warming"], nonlinear=False).fit(annual).save("annual.nc")
    words = ["simulate", "annual.nc", f"{CASES}/iamc_two_scenarios.csv", "-o", "runs.nc"]
    assert main(words) == 0
    assert xr.load_dataset("runs.nc").warming.size == 2 * 3
    assert main([*words, "--select", "Scenario=high"]) == 0
    np.testing.assert_allclose(xr.load_dataset("runs.nc").warming, [1.2, 1.25, 1.3])
