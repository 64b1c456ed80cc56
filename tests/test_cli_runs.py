"""The commands for margins, runs and gaps, against the library."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.truths import quick, rain, raw, weather, with_gaps
from tmexplore import registry
from tmexplore.answers import batching
from tmexplore.cli import main
from tmexplore.cli.arguments import batch_parser
from tmexplore.cli.flags import flag_of

pytestmark = pytest.mark.filterwarnings("ignore:.*Successive samples")
QUICK = "--linear --shrinkage none --max-neighbors 8"
TREND = np.linspace(0, 3, 48)


def command(words):
    assert main(words.split()) == 0


def written(words):
    command(f"{words} -o out.nc")
    return xr.load_dataset("out.nc")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    tas = raw(280 + TREND[:, None, None] + weather(48, persistence=0.7), co2=TREND)
    both = xr.Dataset({"tas": tas, "pr": raw(rain(weather(48, 1)), "pr", units="mm")})
    files = {
        "run": tas,
        "both": both,
        "monthly": raw(weather(48), freq="MS", calendar="360_day"),
        "coarse": tas.coarsen(lat=2, lon=2, boundary="trim").mean().drop_vars("co2"),
        "cloudy": raw(with_gaps(weather(48, 2, 0.95))),
    }
    for name, data in files.items():
        data.to_netcdf(folder / f"{name}.nc")
    quick(covariates=["co2"], memory=1).fit(tas).save(folder / "map.nc")
    quick().fit(tas, predictors=files["coarse"]).save(folder / "down.nc")
    quick(season=True, memory=1).fit(files["monthly"]).save(folder / "seasons.nc")
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_a_new_option_gets_its_flag(monkeypatch):
    monkeypatch.setitem(registry.OPTIONS, "dry_share", registry.Option("Dry", "At most 50%", 0.5))
    assert batch_parser().parse_args(["fit", "a.nc", "-o", "m.nc", "--dry-share", "0.25"]).dry_share == 0.25


@pytest.mark.parametrize("name", ["fit", "sample", "simulate", "fill", "score"])
def test_help_loads_no_large_library(name):
    code = "import sys, atexit, tmexplore.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    words = subprocess.check_output([sys.executable, "-c", code, name, "--help"], text=True).split()
    assert not {"numpy", "torch.nn", "xarray"} & set(words)
    assert name != "fit" or set(map(flag_of, registry.OPTIONS)) <= {word.rstrip(",") for word in words}


@pytest.mark.parametrize(
    ("words", "bounds"),
    [
        ("0 1", (0, 1)),
        ("-1.5 none", (-1.5, None)),
        ("none 100", (None, 100)),
        ("none", None),
        ("auto", "auto"),
        ("pr 0 - --bounds tas none", {"pr": (0, None), "tas": None}),
    ],
)
def test_bounds_are_read(words, bounds):
    assert batch_parser().parse_args(f"fit a.nc -o m.nc --bounds {words}".split()).bounds == bounds


@pytest.mark.parametrize("words", ["0", "0 1 2 3", "low high", "0 1 --bounds pr 0 1"])
def test_other_bounds_are_refused(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        batch_parser().parse_args(f"fit a.nc -o m.nc --bounds {words}".split())
    assert "--bounds" in capsys.readouterr().err


def test_everything_at_once_is_the_librarys(capsys):
    reading = "both.nc --variable tas --variable pr --warming --baseline 1901 1910"
    command(f"fit {reading} -o all.nc {QUICK} --memory 1 --bounds pr 0 none --marginal pr=sqrt")
    said = capsys.readouterr().err
    assert "The draws " in said
    assert "takes them as independent" not in said
    fields = tmx.open_fields("both.nc", ["tas", "pr"])
    fields = fields.assign_coords(warming=tmx.forced_signal(fields, baseline=(1901, 1910)))
    tm = quick(covariates=["warming"], memory=1, bounds={"pr": (0, None)}, marginal={"pr": "sqrt"}).fit(
        fields
    )
    command(f"score all.nc {reading}")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out)).log_prob, tm.log_prob(fields)
    )
    runs = written("simulate all.nc both.nc --warming --baseline 1901 1910 -n 2 --seed 1")
    expected = tm.simulate(fields, 2, seed=1, first_member=0)
    xr.testing.assert_allclose(runs, expected)
    command("score all.nc out.nc")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out)).log_prob, tm.log_prob(expected)
    )


def test_one_field_of_several_variables_is_enough_to_start_and_to_score(capsys):
    cut = "--region 0 25 30 45 --coarsen 2"
    command(f"fit both.nc --variable tas --variable pr {cut} --memory 1 -o new.nc {QUICK} -q")
    xr.load_dataset("both.nc").isel(time=-1).to_netcdf("last.nc")
    one, whole = (
        written(f"simulate new.nc 2 --start {name} {cut} --seed 1") for name in ("last.nc", "both.nc")
    )
    xr.testing.assert_equal(one, whole)
    command(f"score new.nc last.nc {cut}")
    assert len(pd.read_csv(io.StringIO(capsys.readouterr().out))) == 1


def test_the_warming_is_the_whole_runs():
    command(f"fit run.nc --warming --coarsen 2 --period 1911 1940 -o new.nc {QUICK} -q")
    expected = tmx.forced_signal(tmx.open_fields("run.nc"))[10:40]
    np.testing.assert_allclose(tmx.load("new.nc").training_fields.warming, expected)


def test_a_covariate_may_be_a_variable_of_the_file():
    xr.load_dataset("run.nc").reset_coords("co2").drop_encoding().to_netcdf("plain.nc")
    command(f"fit plain.nc --covariates co2 --memory 1 -o new.nc {QUICK} -q")
    assert tmx.load("new.nc").theta == tmx.load("map.nc").theta
    np.testing.assert_allclose(written("simulate new.nc plain.nc --fields 40:").co2, TREND[40:])


def test_fit_says_when_the_draws_are_off(capsys):
    command(f"fit both.nc --variable pr -o bad.nc {QUICK} --bounds none --marginal identity")
    said = capsys.readouterr().err
    assert "warning: The draws are far from the data" in said
    assert "The draws fail" in said
    assert "--bounds" in said


@pytest.mark.parametrize(
    "words",
    ["sample map.nc", "sample down.nc --predictors coarse.nc --fields :7", "simulate map.nc 4 --at co2=1"],
)
def test_members_do_not_depend_on_the_jobs(words, monkeypatch):
    dim = "member" if "simulate" in words else "sample"
    whole = written(f"{words} -n 7 --seed 3 --first-member 10")
    monkeypatch.setattr(batching, "BATCH_BYTES", 2 * 30 * 8)
    jobs = [written(f"{words} -n 7 --seed 3 --first-member 10 --job {job}/3") for job in (1, 2, 3)]
    xr.testing.assert_allclose(xr.concat(jobs, dim), whole)
    assert whole[dim].values.tolist() == list(range(10, 17))
    assert len(np.unique(whole.tas)) == whole.tas.size
    assert json.loads(jobs[2].tmexplore_details)["first_member"] == 14


def test_draws_of_a_climate_carry_it_and_can_be_scored(capsys, monkeypatch):
    monkeypatch.setattr(batching, "BATCH_BYTES", 2 * 30 * 8)
    draws, tm = written("sample map.nc -n 5 --at co2=2.5 --seed 1 --job 1/1"), tmx.load("map.nc")
    expected = tm.sample(5, seed=1, at={"co2": 2.5}, first_member=0)
    np.testing.assert_allclose(draws.tas, expected)
    assert json.loads(draws.tmexplore_details)["at"] == {"co2": 2.5}
    command("score map.nc out.nc")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out)).log_prob, tm.log_prob(expected)
    )
    assert written("sample map.nc -n 5").member.values.tolist() == list(range(5))
    assert set(written("sample seasons.nc -n 3 --at month=2").time.dt.month.values) == {2}


def test_downscaling(capsys):
    split = "run.nc --predictors coarse.nc --split last --held-out 8"
    command(f"fit {split} -o new.nc {QUICK} -q")
    command(f"score new.nc {split}")
    fine, coarse = tmx.open_fields("run.nc"), tmx.open_fields("coarse.nc")
    tm = quick().fit(fine[:40], predictors=coarse[:40])
    scores = pd.read_csv(io.StringIO(capsys.readouterr().out)).log_prob
    np.testing.assert_allclose(scores, tm.log_prob(fine[40:], predictors=coarse[40:]))
    draws = written("sample new.nc --predictors coarse.nc --fields 47: -n 3 --seed 1")
    np.testing.assert_allclose(draws.tas, tm.sample(3, predictors=coarse[47], seed=1))
    runs = written("simulate new.nc coarse.nc --predictors coarse.nc --fields 40: -n 2 --seed 1")
    np.testing.assert_allclose(runs.tas, tm.simulate(8, 2, seed=1, predictors=coarse[40:], first_member=0))
    np.testing.assert_array_equal(runs.time, fine.time[40:])


def test_each_member_can_have_a_file_of_its_own(capsys):
    words = "simulate map.nc 3 --at co2=1 -n 4 --seed 1 --first-member 8"
    whole = written(words)
    command(f"{words} --job 2/2 -o run_{{member}}.nc")
    assert sorted(map(str, Path().glob("run_*"))) == ["run_10.nc", "run_11.nc"]
    xr.testing.assert_allclose(xr.load_dataset("run_11.nc"), whole.sel(member=11))
    assert main([*words.split(), "--start", "run_10.nc", "-o", "run_{member}.nc"]) == 2
    assert "run_10.nc is also an input" in capsys.readouterr().err


def test_a_forecast_follows_its_start():
    runs, last = (
        written("simulate map.nc 3 --start run.nc --at co2=3 -n 2 --seed 1"),
        tmx.open_fields("run.nc")[-1],
    )
    expected = tmx.load("map.nc").simulate(3, 2, last, 1, at={"co2": 3}, first_member=0)
    xr.testing.assert_allclose(runs.tas, expected)
    assert runs.time.dt.year.values.tolist() == [1949, 1950, 1951]
    assert (runs.tmexplore_method, runs.tmexplore_seed) == ("simulate", 1)
    assert "1948" in runs.tmexplore_given


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,co2\n2001-01-01,1.5\n2002-01-01,2\n2003-01-01,2.25\n", "utf-8"),
        ("year,co2\n2001,1.5\n2002,2\n2003,2.25", "utf-8-sig"),
        (
            "Szenario Süd\r\n\r\nYear;CO2 (%);Anmerkung\r\n2001;1,5;\r\n2002;2;\r\n2003;2,25;ü\r\nQuelle: x",
            "cp1252",
        ),
        ("co2\tDate\nppm\t\n1.5\t01.01.2001\n2\t01.01.2002\n2.25\t01.01.2003\n", "utf-16"),
        ("# made in 2020\n# year co2\n2.001e3   1.5e0\n2002  2\n2003  2.25\n", "utf-8"),
        ('"year","co2"\n"1",2001,1.5\n"2",2002,2\n"3",2003,2.25\n', "utf-8"),
        (",time,co2\n0,2001-01,1.5\n1,2002-01,2\n2,2003-01,2.25\n", "utf-8"),
    ],
)
def test_a_scenario_is_read_as_people_write_it(text, encoding):
    Path("scenario.csv").write_bytes(text.encode(encoding))
    runs = written("simulate map.nc scenario.csv --seed 1")
    expected = tmx.load("map.nc").simulate(3, seed=1, at={"co2": [1.5, 2, 2.25]}, first_member=0)
    np.testing.assert_allclose(runs.tas, expected)
    assert runs.time.dt.year.values.tolist() == [2001, 2002, 2003]


def test_other_scenarios():
    xr.load_dataset("run.nc").co2.reset_coords(drop=True).to_netcdf("series.nc")
    runs = written("simulate map.nc series.nc --period 1910 1912 --seed 1")
    xr.testing.assert_equal(runs, written("simulate map.nc run.nc --period 1910 1912 --seed 1"))
    np.testing.assert_allclose(runs.co2, TREND[9:12])
    Path("scenario.csv").write_text("time\n2400-01-30\n2400-02-30\n2400-03-30\n")
    assert str(written("simulate seasons.nc scenario.csv").time.values[1]).startswith("2400-02-30")
    Path("scenario.csv").write_text("year,month\n2000,12\n2001,1\n")
    assert written("simulate seasons.nc scenario.csv").time.dt.month.values.tolist() == [12, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2001,1.5\n2002,2\n", "no header"),
        ("year,co2\n", "no data"),
        ("year,co2\n2001,1\n2002,\n2003,2\n", "Line 3 has no co2"),
        ("year,co2\n2001,1\n2002,two\n2003,2\n", "'two' on line 3"),
        ("year,co2\n2001,1\n2002\n", "Line 3"),
        ("year,co2,CO2\n2001,1,2\n", "several columns"),
        ("year,ch4,n2o\n2001,1,2\n2002,1,3\n", "lacks the covariate 'co2'"),
        ("year,co2\n2002,1\n2001,2\n", "not sorted"),
        ("time,co2\n2001-02-30,1\n", "not a date"),
    ],
)
def test_a_bad_scenario_is_refused(text, message, capsys):
    Path("scenario.csv").write_text(text)
    assert main(["simulate", "map.nc", "scenario.csv", "-o", "never.nc"]) == 2
    assert message in capsys.readouterr().err
    assert not Path("never.nc").exists()


def test_fill_keeps_what_was_seen_and_is_honest_about_the_rest():
    seen = xr.load_dataarray("cloudy.nc")
    gaps, filled = (
        np.isnan(seen.values),
        written(f"fill cloudy.nc {QUICK} --memory 1 -n 20 --members 2 --seed 1"),
    )
    xr.testing.assert_equal(filled.tas.where(~gaps), seen)
    np.testing.assert_array_equal(filled.tas_spread > 0, gaps)
    assert filled.tas_members.dims == ("time", "completion", "lat", "lon")
    assert 0.7 < ((filled.tas - weather(48, 2, 0.95)) / filled.tas_spread).values[gaps].std() < 1.5
    assert (filled.tmexplore_method, json.loads(filled.tmexplore_options)["gaps"]) == ("fill", "learn")


def test_yesterday_helps_to_fill_today():
    gaps, errors = np.isnan(xr.load_dataarray("cloudy.nc").values), []
    for memory in (0, 1):
        quick(memory=memory).fit(raw(weather(150, 3, 0.95))).save("new.nc")
        filled = written("fill cloudy.nc --map new.nc --fields :20 -n 20 --seed 1")
        errors.append((filled.tas.values - weather(48, 2, 0.95)[:20])[gaps[:20]].std())
    assert errors[1] < 0.7 * errors[0]


def test_fill_with_a_saved_map_completes_empty_steps_and_several_runs():
    runs = tmx.load("map.nc").simulate(3, 2, seed=0, at={"co2": 1})
    runs[0, 1], runs[1, 2, :2] = np.nan, np.nan
    runs.to_netcdf("holes.nc")
    filled = written("fill holes.nc --map map.nc -n 5")
    assert filled.member.values.tolist() == [0, 0, 0, 1, 1, 1]
    assert np.isfinite(filled.tas).all()
    assert (filled.tas_spread > 0).sum(["lat", "lon"]).values.tolist() == [0, 30, 0, 0, 0, 12]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sample map.nc --job 1/2", "Pass --seed"),
        ("sample map.nc -n 2 --job 1/3 --seed 1", "cannot share"),
        ("sample map.nc --at heat=1", "no covariate 'heat'"),
        ("sample map.nc --at co2=nan", "finite"),
        ("sample down.nc", "--predictors FILE"),
        ("sample down.nc --predictors coarse.nc -n 5", "--fields"),
        ("fit run.nc --predictors both.nc", "--predictor-variable"),
        ("fit run.nc --covariates warming", "--warming"),
        ("fit run.nc --warming --detrend", "--detrend"),
        ("fit run.nc --model paper --season", "--season does not apply"),
        ("fit run.nc --model mixture --predictors coarse.nc", "--predictors does not apply"),
        ("fit run.nc --marginal cube", "not known"),
        ("simulate map.nc 5", "--at NAME=VALUE"),
        ("simulate map.nc 0 --at co2=1", "at least 1"),
        ("simulate map.nc nothing.csv", "No file matches"),
        ("simulate map.nc 1000 --at co2=1 -n 1000000000000", "on disk"),
        ("simulate map.nc 1000000000000 --at co2=1", "on disk"),
        ("fill cloudy.nc --map map.nc", "'co2'"),
        ("fill cloudy.nc --map map.nc --season", "does not apply"),
        ("score seasons.nc cloudy.nc", "tmexplore fill"),
    ],
)
def test_bad_requests_say_why(words, message, capsys):
    assert main([*words.split(), "-o", "never.nc"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "words", ["simulate map.nc 2 --start run.nc", "sample down.nc --predictors run.nc", "fill run.nc"]
)
def test_no_input_is_overwritten(words, capsys):
    assert main([*words.split(), "-o", "run.nc"]) == 2
    assert "also an input" in capsys.readouterr().err
