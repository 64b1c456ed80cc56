"""What stamps, units, codes and flags mean."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tmexplore.fields import Grid, notes, read_scenario
from tmexplore.fields.readers import table

CASES = Path(__file__).parent / "files" / "cases"
pytestmark = pytest.mark.filterwarnings("ignore:.*Successive samples")


@pytest.mark.parametrize("options", [None, {}, {"decode_times": False}, {"decode_coords": "all"}])
@pytest.mark.parametrize(
    ("name", "first", "is_moved"),
    [
        ("means_stamped_at_end.nc", "2000-01-16T12", True),
        ("daily_means_stamped_at_end.nc", "2000-01-01T12", True),
        ("snapshots_with_bounds.nc", "2000-02-01T00", False),
    ],
)
def test_bounds_and_methods_count_in_memory_as_on_disk(name, first, is_moved, options):
    fields = tmx.open_fields(CASES / name if options is None else xr.load_dataset(CASES / name, **options))
    assert str(fields.time.values[0]).replace(" ", "T").startswith(first)
    assert any("end of each mean" in note for note in notes(fields)) == is_moved


def test_a_month_has_all_its_days():
    assert len(tmx.prepare(tmx.open_fields(CASES / "daily_means_stamped_at_end.nc"), months=[1])) == 31


def test_each_variable_has_its_own_method_and_absent_bounds_are_named():
    dataset = xr.load_dataset(CASES / "means_stamped_at_end.nc")
    dataset["tas"].attrs["cell_methods"] = "area: time: mean"
    dataset["snapshot"] = dataset.tas.assign_attrs(cell_methods="area: mean time: point")
    assert [int(tmx.open_fields(dataset, name).time.dt.month[0]) for name in ("tas", "snapshot")] == [1, 2]
    with pytest.warns(tmx.DataWarning, match="bounds of 'time' are absent"):
        tmx.open_fields(dataset.tas)


@pytest.mark.parametrize(
    ("origin", "first"),
    [
        ("15-12-1950", "1950-12-15T00:00"),
        ("12/15/1950", "1950-12-15T00:00"),
        ("1-JAN-1950 06:30", "1950-01-01T06:30"),
        ("2000-01-01 12", "2000-01-01T12:00"),
        ("2000-01-01T12Z", "2000-01-01T12:00"),
        ("2000-1-1 0:0:0.0 -6:00", "2000-01-01T06:00"),
        ("2000-01-01 00:00:00 0:00", "2000-01-01T00:00"),
        ("01-02-1950", "0"),
        ("2000-01-01 1 pm", "0"),
    ],
)
def test_origins(globe, origin, first):
    fields = tmx.open_fields(globe.assign_coords(time=("time", range(6), {"units": f"days since {origin}"})))
    assert str(fields.time.values[0])[:16] == first
    assert any("could not be decoded" in note for note in notes(fields)) == (first == "0")


def test_files_with_such_origins():
    firsts = [tmx.open_fields(CASES / f"origin_{it}.nc").time.values[0] for it in ("day_first", "hour_only")]
    assert [str(it)[:13] for it in firsts] == ["1950-12-15T00", "2000-01-01T12"]


def test_winters_are_no_months():
    labels = tmx.open_fields(CASES / "winters.csv")["sample"].values.tolist()
    assert labels == [f"{year}-{year - 1999:02d}" for year in range(2001, 2011)]


def test_a_year_is_a_time_axis_to_every_function(noise):
    years = np.array([2000, 2001, 2005, 2006, 2020])
    fields = tmx.from_arrays(years[:, None] * noise(3), None).assign_coords(year=("sample", years))
    assert tmx.fields.is_time_ordered(fields)
    assert not tmx.prepare(fields, detrend=True).any()


def test_units_in_headings_are_compared():
    train = tmx.open_fields(CASES / "train_celsius.csv")
    with pytest.warns(tmx.DataWarning, match="'°F'.*'°C'"):
        Grid.of(train).flatten(tmx.open_fields(CASES / "test_fahrenheit.csv"))
    with pytest.raises(tmx.InputError, match="'degC' and 'degF'"):
        tmx.open_fields(CASES / "unit_column.csv")


@pytest.mark.parametrize(
    ("text", "options", "units"),
    [
        ("x,y,2001 [mm],2002 [mm]\n0,0,1,2\n0,1,3,5", {}, "mm"),
        ("x,y,2001,2002,unit\n0,0,1,2,K\n0,1,3,5,Kelvin", {}, "K"),
        ("x,y,a (daily),b (daily)\n0,0,1,2\n0,1,3,5", {}, None),
        ("x,y,year,rain\nm,m,,0.1 mm\n0,0,2001,2\n0,1,2001,5\n0,0,2002,3\n0,1,2002,7", {}, "0.1 mm"),
        (
            "x,y,year,kind,value,unit\n"
            + "".join(
                f"0,{y},{2000 + i},{kind},{i + y / 3},{unit}\n"
                for y in (0, 1)
                for i in (1, 2)
                for kind, unit in ("tK", "hm")
            ),
            {"select": {"kind": "h"}},
            "m",
        ),
    ],
    ids=range(5),
)
def test_other_places_for_units(tmp_path, text, options, units):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    assert tmx.open_fields(tmp_path / "a.csv", **options).attrs.get("units") == units


@pytest.fixture(scope="module")
def annual():
    return tmx.open_fields(CASES / "annual_with_warming.nc")


def test_a_scenarios_units_are_compared_as_differences(annual):
    with pytest.warns(tmx.DataWarning, match="'degF'.*'K'"):
        read_scenario(CASES / "scenario_fahrenheit.csv", "warming", like=annual)
    assert not notes(read_scenario({"year": [2030, 2031], "warming (°C)": [1, 1.1]}, "warming", like=annual))


@pytest.mark.parametrize(
    ("name", "series", "values"),
    [
        ("iamc_one_row.csv", "Surface Air Temperature Change", [1.2, 1.22, 1.24, 1.26]),
        ("year_and_gmst.csv", "gmst", [1.2, 1.22, 1.24]),
    ],
)
@pytest.mark.parametrize("read", [Path, pd.read_csv])
def test_a_tables_only_series_is_taken(annual, name, series, values, read):
    with pytest.warns(tmx.DataWarning, match=f"its only series, '{series}'"):
        scenario = read_scenario(read(CASES / name), "warming", like=annual)
    assert (scenario.warming.values.tolist(), int(scenario.time.dt.year[0])) == (values, 2020)


@pytest.mark.parametrize("is_long", [False, True])
def test_pathways_are_named_and_can_be_chosen(annual, tmp_path, is_long):
    path = CASES / "iamc_two_scenarios.csv"
    if is_long:
        rows = pd.read_csv(path).melt(["Scenario"], ["2020", "2021", "2022"], "year", "warming")
        rows.to_csv(path := tmp_path / "long.csv", index=False)
    with pytest.raises(tmx.AmbiguityError, match="'low', 'high'") as caught:
        read_scenario(path, "warming", like=annual)
    chosen = read_scenario(path, "warming", like=annual, select=caught.value.choices[1])
    assert chosen.warming.values.tolist() == [1.2, 1.25, 1.3]


def test_days_are_no_scenario_for_monthly_means():
    with pytest.raises(tmx.InputError, match="learned steps of 1 month"):
        read_scenario(
            pd.read_csv(CASES / "ninety_days.csv"), like=tmx.open_fields(CASES / "monthly_means.nc")
        )


def test_a_repeated_negative_code_is_named(noise):
    with pytest.warns(tmx.DataWarning, match="12 values equal -9.99.*missing=-9.99"):
        tmx.open_fields(CASES / "rain_with_short_code.csv")
    degrees = np.round(5 + 3 * noise(50, 8)).clip(-1)
    assert not notes(tmx.from_arrays(degrees, None))


@pytest.mark.parametrize("as_bits", [False, True])
def test_status_flags_are_honoured(as_bits):
    source = CASES / "status_flags.nc"
    if as_bits:
        source = xr.load_dataset(source)
        bits = 4 * (source.tas_qc == source.tas_qc.max()) + 1
        source["tas_qc"] = bits.drop_attrs().assign_attrs(
            flag_masks=[1, 4], flag_meanings="not_bad sensor_failed"
        )
    fields = tmx.open_fields(source)
    assert np.argwhere(np.isnan(fields.values)).tolist() == [[3, 1, 1], [7, 0, 2]]
    assert any("'tas_qc' flags" in note for note in notes(fields))


def test_attributes_follow_the_preparation():
    fields = tmx.open_fields(CASES / "on_scale.nc").assign_attrs(cell_methods="area: point time: mean")
    attrs = tmx.prepare(fields, deseasonalize=True, coarsen=2).attrs
    assert (attrs["units_metadata"], attrs["cell_methods"]) == (
        "temperature: difference",
        "area: mean time: mean",
    )
    assert (fields.units_metadata, fields.cell_methods[:11]) == ("temperature: on_scale", "area: point")


def test_written_fields_keep_their_bounds(globe, tmp_path):
    edges = np.c_[globe.lat - 10, globe.lat + 20]
    dataset = globe.to_dataset().assign(lat_bnds=(("lat", "nv"), edges))
    dataset.lat.attrs["bounds"] = "lat_bnds"
    tmx.fields.to_netcdf(tmx.prepare(tmx.open_fields(dataset), region=(0, 90, 0, 90)), tmp_path / "a.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "a.nc").lat_bnds, edges[2:])
    assert len(tmx.open_fields(tmp_path / "a.nc").time) == 6


def test_our_own_mistakes_are_not_blamed_on_the_file(monkeypatch):
    monkeypatch.setattr(table, "find_sheet", lambda *arguments: np.zeros(2).reshape(3))
    with pytest.raises(ValueError, match="^cannot reshape"):
        tmx.open_fields(CASES / "winters.csv")


@pytest.mark.parametrize("cell", ["", "#DIV/0!"])
def test_a_fault_in_the_only_series_is_named_with_its_line(annual, tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"year,gmst\n2020,1.2\n2021,{cell}\n2022,1.3\n2023,1.4", "utf-8")
    with pytest.raises(tmx.InputError, match="ine 3.*'gmst'"):
        read_scenario(tmp_path / "a.csv", "warming", like=annual)
