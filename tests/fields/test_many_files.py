"""Files that hold parts of runs, members, forecasts, single times or single stations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tmexplore.fields import notes
from tmexplore.fields.time.runs import lineages, predecessors, time_step, times_of
from tmexplore.fields.units import same_units

pytestmark = pytest.mark.filterwarnings("ignore:.*Successive samples")
FILES = Path(__file__).parent / "files" / "times"
STACK = {"sample_dims": ["member", "time"]}
DAY, MONTH = {"unit": "seconds", "size": 86400}, {"unit": "months", "size": 1}


def record(start, count, freq="YS", run=0, calendar="standard", **attrs):
    """Each field's first cell is its run's number, and the second is its position in time since `start`."""
    times = xr.date_range(str(start), periods=count, freq=freq, calendar=calendar)
    values = np.random.default_rng([run, times[0].year, count]).normal(size=(count, 2, 3))
    values[:, 0, 0], values[:, 0, 1] = run, np.arange(count)
    coords = {"time": times, "lat": [10.0, 20], "lon": [0.0, 10, 20]}
    return xr.DataArray(values, coords, name="tas").to_dataset().assign_attrs(attrs)


@pytest.fixture
def files(tmp_path):
    def write(datasets):
        for name, dataset in datasets.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            dataset.to_netcdf(tmp_path / f"{name}.nc")
        return [tmp_path / f"{name}.nc" for name in sorted(datasets)]

    return write


def links(fields):
    """The pairs of runs in which a field of the first is followed by one of the second."""
    before, run = predecessors(fields), fields.values[:, 0, 0].astype(int)
    return {(a, b) for a, b in zip(run[before][before >= 0], run[before >= 0], strict=True) if a != b}


def starts(fields):
    return int((predecessors(fields) < 0).sum())


def days(fields):
    return times_of(fields).astype("M8[D]").astype(str).tolist()


def test_scenarios_branch_off_one_history():
    fields = tmx.open_fields(FILES / "branch_*.nc")
    assert pd.Series(fields.member).value_counts(sort=False).to_dict() == {
        "branch_historical": 65,
        "branch_ssp126": 46,
        "branch_ssp585": 46,
    }
    assert predecessors(fields)[[0, 65, 111]].tolist() == [-1, 64, 64]
    assert predecessors(fields[::-1])[45] == 92
    high = tmx.open_fields([FILES / "branch_historical.nc", FILES / "branch_ssp585.nc"])
    chosen = tmx.open_fields(FILES / "branch_*.nc", select={"member": ["branch_historical", "branch_ssp585"]})
    np.testing.assert_array_equal(chosen, high)
    np.testing.assert_allclose(tmx.forced_signal(fields)[111:], tmx.forced_signal(high)[65:])
    assert len(tmx.open_fields(FILES / "branch_*.nc", select={"time": 2050})) == 2


def test_an_archive_of_members_and_scenarios_in_chunks(files):
    chunks = {
        1: ("historical_r1i1p1f1", 2000, 8),
        2: ("historical_r1i1p1f1", 2008, 7),
        3: ("historical_r10i1p1f1", 2000, 15),
        4: ("ssp126_r1i1p1f1", 2015, 10),
        5: ("ssp585_r1i1p1f1", 2015, 5),
        6: ("ssp585_r1i1p1f1", 2020, 9),
        7: ("ssp585_r10i1p1f1", 2015, 5),
        8: ("ssp585_r2i1p1f1", 2015, 5),
    }
    datasets = {
        f"tas_Amon_M_{name}_gn_{start}01-{start + count - 1}12": record(start, count, run=run)
        for run, (name, start, count) in chunks.items()
    }
    fields = tmx.open_fields(files(datasets))
    assert (len(fields), starts(fields)) == (64, 3)
    assert links(fields) == {(1, 2), (2, 4), (2, 5), (5, 6), (3, 7)}
    assert sorted(map(len, lineages(fields))) == [5, 20, 25, 29]


def test_attributes_tell_which_history_is_whose(files):
    models = {"a": "X", "b": "Y", "c": "Y", "d": "X", "e": "Y"}
    datasets = {
        name: record(2000 if name < "c" else 2005, 5, run=run, source_id=model)
        for run, (name, model) in enumerate(models.items())
    }
    assert links(tmx.open_fields(files(datasets), **STACK)) == {(0, 3), (1, 2), (1, 4)}


def test_branches_of_several_variables_in_folders(files):
    runs = {"hist": (2000, 0), "low": (2005, 1), "high": (2005, 2)}
    datasets = {
        f"{name}/{variable}_{name}": record(start, 5, run=run).rename(tas=variable)
        for name, (start, run) in runs.items()
        for variable in ("tas", "pr")
    }
    both = tmx.open_fields(files(datasets), ["tas", "pr"])
    assert links(both.pr) == {(0, 1), (0, 2)}


def test_members_of_unequal_length_keep_all_their_fields():
    fields = tmx.open_fields(FILES / "uneven_r*.nc", **STACK)
    expected = [xr.load_dataarray(FILES / f"uneven_r{i}.nc") for i in (1, 2, 3)]
    np.testing.assert_array_equal(fields, np.concatenate(expected))
    assert (len(fields), starts(fields)) == (150, 3)
    assert len(tmx.open_fields(FILES / "uneven_r*.nc", select={"time": 2000})) == 2
    with pytest.raises(tmx.InputError, match="None of the selected members"):
        tmx.open_fields(FILES / "uneven_r*.nc", select={"member": "uneven_r2", "time": [2000, 2001]})


@pytest.mark.parametrize("how", ["scalar", "dimension"])
def test_members_that_carry_their_own_numbers(files, how):
    runs = {f"run_{i}": record(2000, 6 + i % 2, run=i).assign_coords(member=i) for i in (3, 10)}
    runs = {name: run.expand_dims("member") for name, run in runs.items()} if how == "dimension" else runs
    fields = tmx.open_fields(files(runs), **STACK)
    assert fields.member.values.tolist() == fields.values[:, 0, 0].tolist() == [3] * 7 + [10] * 6


@pytest.mark.parametrize("start", [2007, 2010, None])
def test_files_are_members_for_whoever_asks(files, start):
    runs = {"r1": record(2000, 10), "r2": record(start or 2000, 6, run=1)}
    paths = files(runs if start else {name: run.drop_vars("time") for name, run in runs.items()})
    fields = tmx.open_fields(paths, **STACK)
    assert (len(fields), starts(fields), links(fields)) == (16, 2, set())
    if start == 2010:
        with pytest.warns(tmx.DataWarning, match="different members"):
            tmx.open_fields(paths)


def test_scenarios_that_start_with_the_last_time_of_their_history(files):
    paths = files({"hist": record(2000, 6), "rcp26": record(2005, 5, run=1), "rcp85": record(2005, 5, run=2)})
    with pytest.warns(tmx.DataWarning, match="first field of 'rcp26.nc', 'rcp85.nc'"):
        assert links(tmx.open_fields(paths)) == {(0, 1), (0, 2)}


def test_overlapping_forecasts_keep_all_their_fields(files):
    paths = files({f"fc_2000010{day}": record(f"2000-01-0{day}", 3, "D", day) for day in (1, 2, 3)})
    fields = tmx.open_fields(paths, **STACK)
    assert (len(fields), starts(fields)) == (9, 3)


def test_files_with_other_names_or_steps_for_time(files):
    paths = files({"a": record(2000, 3), "b": record(2003, 4, "MS").rename(time="valid_time")})
    with pytest.warns(tmx.DataWarning, match="a.nc by year, b.nc by month"):
        assert len(tmx.open_fields(paths)) == 7


def test_a_member_that_lacks_a_file_has_a_gap(files):
    names = [
        (member, year) for member in "ab" for year in (2000, 2003, 2006) if (member, year) != ("a", 2003)
    ]
    paths = files({f"{m}_{year}": record(year, 3, run=ord(m)) for m, year in names})
    fields = tmx.open_fields(paths, **STACK)
    assert (len(fields), starts(fields), links(fields)) == (15, 3, set())


@pytest.mark.parametrize(
    "cuts", [[(0, 20), (5, 9)], [(0, 12), (11, 20)], [(0, 10), (10, 20), (8, 14), (0, 10)]]
)
def test_fields_in_two_files_count_once(files, cuts):
    whole = record(2000, 20)
    parts = {f"part{i}": whole.isel(time=slice(*cut)) for i, cut in enumerate(cuts)}
    parts["part1"] = parts["part1"].astype("float32")
    fields = tmx.open_fields(files(parts))
    np.testing.assert_allclose(fields, whole.tas, rtol=1e-6)
    assert "Counted once" in notes(fields)[0]


def test_a_file_inside_anothers_period_with_other_values(files):
    paths = files({"tas_2000-2019": record(2000, 20), "tas_2005-2008": record(2005, 4, run=1)})
    with pytest.warns(tmx.DataWarning, match="Left out tas_2005-2008.nc"):
        np.testing.assert_array_equal(tmx.open_fields(paths), record(2000, 20).tas)


def test_members_stamped_on_different_days():
    with pytest.raises(tmx.AmbiguityError, match="'member' .2., 'time' .120."):
        tmx.open_fields(FILES / "stamps_r*.nc")
    fields = tmx.open_fields(FILES / "stamps_r*.nc", **STACK)
    assert (len(fields), starts(fields), time_step(fields)) == (240, 2, MONTH)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("2000", "MS"), ("2000", "ME")),
        (("2000", "YS"), ("2000", "YE")),
        (("2000", "D"), ("2000-01-01T12", "D")),
    ],
)
def test_other_stamps_of_the_same_periods(files, first, second, calendar):
    runs = [record(start, 14, freq, run, calendar) for run, (start, freq) in enumerate([first, second])]
    fields = tmx.open_fields(files(dict(zip("ab", runs, strict=True))), **STACK)
    np.testing.assert_array_equal(fields.time, np.tile(runs[0].time, 2))


@pytest.mark.parametrize(
    ("freq", "count", "name"), [("MS", 12, "tas{:%m}"), ("MS", 12, "{:%b}"), ("12h", 2, "t_{:%H}z")]
)
def test_a_record_that_was_split_by_month_or_hour_is_one_series(files, freq, count, name):
    whole = record(2000, 36, freq)
    parts = {
        name.format(whole.indexes["time"][i]): whole.isel(time=slice(i, None, count)) for i in range(count)
    }
    xr.testing.assert_equal(tmx.open_fields(files(parts)), tmx.open_fields(whole))


def test_one_unit_in_two_spellings():
    fields = tmx.open_fields(FILES / "units_*.nc")
    assert (len(fields), days(fields)[::60], fields.units) == (61, ["1950-07-01", "2010-07-01"], "K")


def test_spellings_of_units():
    kinds = [
        ["K", "Kelvin", "degK", "degrees Kelvin"],
        ["degC", "°C", "Celsius", "degrees_C", "deg C", "C"],
        ["kg m-2 s-1", "kg/m2/s", "kg m**-2 s**-1", "kg.m^-2.s^-1"],
        ["mm/day", "mm d-1", "mm day**-1"],
        ["hPa", "mb", "millibars"],
        ["Pa"],
        ["%", "percent"],
        ["1"],
        ["PSU", "psu"],
        ["m**9**9**9"],
    ]
    numbered = [(kind, units) for kind, spellings in enumerate(kinds) for units in spellings]
    assert [(a, b) for i, a in numbered for j, b in numbered if same_units(a, b) != (i == j)] == []


def test_images_dated_by_their_names():
    pytest.importorskip("rasterio")
    fields = tmx.open_fields(FILES / "daily_tif" / "*.tif")
    assert (days(fields)[::11], starts(fields), time_step(fields)) == (["2001-01-26", "2001-02-06"], 1, DAY)
    assert days(tmx.fields.Grid.of(fields).read(FILES / "daily_tif" / "ndvi_2001-02-01.tif")) == [
        "2001-02-01"
    ]
    assert len(tmx.open_fields(FILES / "daily_tif" / "*.tif", sample_dims="member").member) == 12


@pytest.mark.parametrize(
    ("name", "freq"),
    [
        ("chirps-v2.0.{:%Y.%m.%d}", "D"),
        ("MOD13.A{:%Y%j}.h18v04.061.2020123456789", "D"),
        ("{:%Y/%m/%d}/rain", "D"),
        ("rain_{:%d%b%Y}", "D"),
        ("v20190101/sst_{:%Y%m}_c20200101", "MS"),
        ("pr_{:%B_%Y}", "MS"),
        ("wrfout_d01_{:%Y-%m-%d_%H_%M_%S}", "h"),
        ("an_{:%Y%m%d_%H}", "6h"),
        ("radar.{:%Y%m%dT%H%M}Z", "30min"),
    ],
)
def test_dates_in_the_names_of_files(files, name, freq):
    whole = record("2000-12-30", 5, freq)
    parts = {name.format(when): whole.sel(time=when, drop=True) for when in whole.indexes["time"]}
    xr.testing.assert_equal(tmx.open_fields(files(parts)), tmx.open_fields(whole))


def test_years_and_members_in_the_names_of_files(files):
    one = record(2000, 6).drop_vars("time")
    fields = tmx.open_fields(files({f"years/pr_{1999 + i}": one.isel(time=i) for i in range(3)}))
    assert times_of(fields).tolist() == [1999, 2000, 2001]
    names = [f"mem{member}_2001010{day}" for member in (1, 2) for day in (1, 2, 3)]
    fields = tmx.open_fields(files({name: one.isel(time=[i]) for i, name in enumerate(names)}), **STACK)
    assert (fields.values[:, 0, 1].tolist(), starts(fields)) == (list(range(6)), 2)
    fields = tmx.open_fields(files({f"seeds/run_{i + 1001}": one.isel(time=i) for i in range(3)}))
    assert times_of(fields) is None


@pytest.mark.parametrize("early", [0, 2.5])
def test_dates_in_the_attributes_of_files(files, early):
    whole, parts = record(2001, 3, "MS"), {}
    for name, when in zip("cab", whole.indexes["time"], strict=True):
        start = when - pd.Timedelta(hours=early)
        parts[name] = whole.sel(time=when, drop=True).assign_attrs(
            time_coverage_start=f"{start:%Y%m%dT%H%M%SZ}", time_coverage_end=f"{when + pd.Timedelta(days=28)}"
        )
    xr.testing.assert_equal(tmx.open_fields(files(parts)), tmx.open_fields(whole))


def test_one_table_for_each_station():
    fields = tmx.open_fields(FILES / "per_station" / "*.csv")
    assert (fields.shape, days(fields)[::23]) == ((24, 5), ["2001-01-20", "2001-02-12"])
    assert (fields.min(), fields.max()) == (14.9, 241.0)
    for i, name in enumerate(fields.station.values):
        table = pd.read_csv(FILES / "per_station" / f"{name}.csv")
        np.testing.assert_array_equal(fields[:, i], table.rain)
        assert (fields.lon[i], fields.lat[i]) == (table.lon[0], table.lat[0])


@pytest.mark.parametrize("how", ["scalars", "cell", "attributes"])
def test_one_series_for_each_station(files, how):
    whole = record(2001, 8, "D")

    def station(i, times):
        one = whole.isel(lat=[1], lon=[i], time=times)
        one = one if how == "cell" else one.squeeze(["lat", "lon"], drop=how == "attributes")
        one = one.assign_coords(time=one.time + pd.Timedelta(hours=i))
        return one.assign_attrs(latitude=20, longitude=10.0 * i) if how == "attributes" else one

    parts = {"a_1": station(0, slice(4)), "a_2": station(0, slice(4, 8)), "b": station(1, slice(2, 8))}
    fields = tmx.open_fields(files(parts | {"c": station(2, slice(8))}))
    expected = whole.tas.values[:, 1].copy()
    expected[:2, 1] = np.nan
    np.testing.assert_array_equal(fields, expected)
    assert fields.station.values.tolist() == ["a", "b", "c"]
    assert tmx.fields.Grid.of(fields).points.tolist() == [[0, 20], [10, 20], [20, 20]]
    parts["a_1"].tas.attrs["units"], parts["b"].tas.attrs["units"] = "K", "degC"
    with pytest.raises(tmx.InputError, match="units of 'tas'"):
        tmx.open_fields(files(parts))


def test_select_applies_to_the_variables_that_have_the_dimension():
    both = tmx.open_fields(FILES / "surface_and_level.nc", ["tas", "zg"], select={"level": 500})
    assert both.sizes["sample"] == 20
    np.testing.assert_allclose([both.tas.mean(), both.zg.mean()], [285, 5600], rtol=0.005)
    with pytest.raises(tmx.InputError, match="select names 'depth'"):
        tmx.open_fields(FILES / "surface_and_level.nc", ["tas", "zg"], select={"level": 500, "depth": 0})


def test_a_suggested_select_has_values():
    with pytest.raises(tmx.AmbiguityError) as caught:
        tmx.open_fields(FILES / "lagged.nc")
    assert caught.value.remedies[0].value == {"time": "2015-12-25", "step": 912}
    assert len(tmx.open_fields(FILES / "lagged.nc", select=caught.value.remedies[0].value)) == 6
    levels = xr.concat([np.nan * record(2000, 4), 0 * record(2000, 4), record(2000, 4)], "level")
    with pytest.raises(tmx.AmbiguityError) as caught:
        tmx.open_fields(levels)
    assert caught.value.choices == [{"level": 2}, {"level": 0}, {"level": 1}]
