"""Tables as people lay them out: merged cells, several header rows, months as columns, other quantities."""

import calendar
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tmexplore.errors import AmbiguityError, DataWarning, InputError
from tmexplore.fields import Grid, notes, open_fields
from tmexplore.fields.readers.table.columns import read_columns
from tmexplore.fields.readers.table.places import read_places
from tmexplore.fields.remarks import Remarks

pytestmark = pytest.mark.filterwarnings("error::tmexplore.errors.DataWarning")

FILES = Path(__file__).parent / "files"
NAMES = ["Alder", "Birch", "Cedar", "Dune", "Elm"]
PLACES = pd.DataFrame(
    {"Station": NAMES, "Lon": [5.5, 6.75, 8.25, 7.5, 8.6], "Lat": [44.25, 45.5, 46.75, 44.5, 45.1]}
)
HEIGHTS = [310, 820, 1450, 12, 95]
RAIN = np.random.default_rng(0).gamma(4, 20, (24, 5)).round(1)
MONTHS = pd.date_range("2001-01", periods=24, freq="MS")
ENGLISH = list(calendar.month_abbr)[1:]
GERMAN = [
    "Januar",
    "Februar",
    "März",
    "April",
    "Mai",
    "Juni",
    "Juli",
    "August",
    "September",
    "Oktober",
    "November",
    "Dezember",
]


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    """Rows of cells, or a DataFrame, as a file of each kind."""

    def save(rows):
        rows = [list(rows), *rows.values.tolist()] if isinstance(rows, pd.DataFrame) else rows
        path = tmp_path / f"table.{request.param}"
        if request.param == "csv":
            pd.DataFrame(rows, dtype=object).to_csv(path, index=False, header=False)
            return path
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return path

    return save


def wide(headings, values=RAIN, **more):
    return pd.concat(
        [PLACES, pd.DataFrame(values[: len(headings)].T, columns=headings), pd.DataFrame(more)], axis=1
    )


def by_year(months, year="Year"):
    table = PLACES.loc[PLACES.index.repeat(2)].reset_index(drop=True).assign(**{year: [2001, 2002] * 5})
    return pd.concat([table, pd.DataFrame(RAIN.T.reshape(10, 12), columns=months)], axis=1)


def assert_is_the_rain(fields, values=RAIN, times=MONTHS):
    np.testing.assert_array_equal(fields, values)
    np.testing.assert_array_equal(fields["date" if "date" in fields.coords else "time"], times)
    np.testing.assert_array_equal(Grid.of(fields).points, PLACES[["Lon", "Lat"]])
    assert fields["Station"].values.tolist() == NAMES


@pytest.mark.parametrize("name", ["year_rows.xlsx", "merged.xlsx"])
def test_two_years_at_five_stations(name):
    fields = open_fields(FILES / name)
    assert (fields.shape, fields.min(), fields.max()) == ((24, 5), 14.9, 241)
    assert fields["sample"].values[[0, -1]].tolist() == ["2001-01-01", "2002-12-01"]
    assert fields[:2, 0].values.tolist() == [78.3, 100.7]
    assert fields["Station"].values.tolist() == NAMES


def test_one_month_can_be_asked_for_by_its_heading():
    assert open_fields(FILES / "year_rows.xlsx", "Jan")[:, 0].values.tolist() == [78.3, 113.7]


@pytest.mark.parametrize(
    "table",
    [
        by_year(GERMAN, "Jahr"),
        by_year([month.upper() for month in ENGLISH], "Año de medida"),
        by_year(range(1, 13)),
        by_year([f"M{month:02d}" for month in range(1, 13)], "YR"),
        by_year([f"Rain {month} (mm)" for month in ENGLISH]),
        by_year(ENGLISH).assign(Annual=RAIN.T.reshape(10, 12).sum(axis=1)),
        by_year(ENGLISH).assign(Höhe=np.repeat(HEIGHTS, 2)).iloc[:, [0, 1, 2, 16, *range(3, 16)]],
    ],
    ids=range(7),
)
def test_a_column_for_each_month(saved, table):
    assert_is_the_rain(open_fields(saved(table)))


def test_months_at_places_without_names(saved):
    np.testing.assert_array_equal(open_fields(saved(by_year(ENGLISH).drop(columns="Station"))), RAIN)


def test_years_as_columns_for_each_of_several_members(saved):
    table = pd.concat([wide([2001, 2002], RAIN[2 * i :], member=[i] * 5) for i in (0, 1)])
    np.testing.assert_array_equal(open_fields(saved(table), sample_dims=["member", "year"]), RAIN[:4])


def test_months_of_one_year(saved):
    assert_is_the_rain(open_fields(saved(by_year(ENGLISH)[::2])), RAIN[:12], MONTHS[:12])
    assert open_fields(saved(wide(ENGLISH, Year=RAIN[:12].sum(axis=0))))["sample"].values.tolist() == ENGLISH


def test_a_column_for_each_day(saved):
    days = pd.date_range("2004-01-01", "2004-02-29")
    values = np.random.default_rng(1).gamma(2, 2, (60, 5)).round(1)
    rows = [[*PLACES, "Year", "Month", *range(1, 32)]]
    for place, own in zip(PLACES.values.tolist(), values.T.tolist(), strict=True):
        rows += [[*place, 2004, "Jan", *own[:31]], [*place, 2004, "Feb", *own[31:], -99.9, -99.9]]
    assert_is_the_rain(open_fields(saved(rows)), values, days)


YEARS = [2001, *[""] * 11, 2002, *[""] * 11]
BODY = wide(range(24)).values.tolist()


@pytest.mark.parametrize(
    "header",
    [
        [[*PLACES, *YEARS], ["", "", "", *ENGLISH * 2]],
        [["", "", "", *YEARS], [*PLACES, *GERMAN * 2]],
        [["Rain at our gauges"], [*PLACES, *MONTHS.year], ["", "deg", "deg", *MONTHS.month]],
        [["", "Position", "", *YEARS], [*PLACES, *ENGLISH * 2], ["", "°E", "°N", *["mm"] * 24]],
        [["year", "", "", *MONTHS.year], ["month", "", "", *MONTHS.month], [*PLACES, *[""] * 24]],
    ],
    ids=range(5),
)
def test_several_header_rows(saved, header):
    assert_is_the_rain(open_fields(saved(header + BODY)))


def test_years_and_months_down_the_side(saved):
    rows = [[*PLACES, *MONTHS.year], ["", "", "", *MONTHS.month], *BODY]
    assert_is_the_rain(open_fields(saved(list(zip(*rows, strict=True)))).rename(station="Station"))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_what_pandas_writes_for_two_levels_each_way(tmp_path, suffix):
    places = pd.MultiIndex.from_product([[40.0, 41], [5.0, 6, 7]], names=["lat", "lon"])
    columns = pd.MultiIndex.from_product([["pr", "tas"], [2001, 2002, 2003]], names=["variable", "year"])
    table, path = pd.DataFrame(RAIN.reshape(20, 6)[:6], places, columns), tmp_path / f"a.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path)
    fields = open_fields(path, "tas")
    np.testing.assert_array_equal(fields, table["tas"].T)
    assert fields["year"].values.tolist() == [2001, 2002, 2003]
    assert fields["lat"].values.tolist() == [40, 40, 40, 41, 41, 41]


def test_a_merged_range_holds_its_first_cells_value():
    fields = open_fields(FILES / "from_pandas.xlsx")
    assert fields.shape == (6, 12)
    assert fields["lat"].values.tolist() == [40] * 4 + [41] * 4 + [42] * 4


def test_a_few_merged_cells_among_many(tmp_path):
    table = wide([2001, 2002]).assign(Lat=[44, 44, 45, 46, 47]).set_index(["Lat", "Lon"])
    table.to_excel(tmp_path / "a.xlsx")
    assert open_fields(tmp_path / "a.xlsx")["Lat"].values.tolist() == [44, 44, 45, 46, 47]


def test_merged_titles_and_headings(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Rain"], [*PLACES, *YEARS], ["", "", "", *ENGLISH * 2], *BODY, ["From our gauges"]]:
        book.active.append([cell or None for cell in row])
    for span in ("A1:AA1", "A2:A3", "B2:B3", "C2:C3", "D2:O2", "P2:AA2", "A9:XFD99999"):
        book.active.merged_cells.add(span)
    book.save(tmp_path / "a.xlsx")
    assert_is_the_rain(open_fields(tmp_path / "a.xlsx"))


def test_merged_cells_that_were_saved_as_text(saved):
    rows = [[*PLACES, "Year", "Month", "Rain"]]
    for place, own in zip(PLACES.values.tolist(), RAIN.T.tolist(), strict=True):
        for i, (year, month) in enumerate(zip(YEARS, ENGLISH * 2, strict=True)):
            rows.append([*([""] * 3 if i else place), year, month, own[i]])
    assert_is_the_rain(fields := open_fields(saved(rows)))
    assert "repeat the one above" in " ".join(notes(fields))


def test_a_station_without_a_position_gets_none_from_above(saved):
    table = wide([2001, 2002, 2003]).astype(object)
    table.loc[1:3, "Lon"] = table.loc[1:3, "Lat"] = ""
    with pytest.warns(DataWarning, match="3 rows without coordinates"):
        assert open_fields(saved(table))["Station"].values.tolist() == ["Alder", "Elm"]


def test_formulas_without_values_are_named(tmp_path):
    with pytest.warns(DataWarning, match="no value for 4 formulas, in 'D2', 'D3'"):
        assert np.isnan(open_fields(FILES / "formulas.xlsx")).sum() == 4

    def with_results(result):
        with (
            zipfile.ZipFile(FILES / "formulas.xlsx") as old,
            zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, old.read(name).replace(b"<v />", result).replace(b"<v></v>", result))
        return open_fields(tmp_path / "a.xlsx")

    assert with_results(b"<v>0.5</v>")[1, :4].values.tolist() == [0.5] * 4
    with pytest.warns(DataWarning, match="4 formulas"):
        assert np.isnan(with_results(b"<v>0</v>")).sum() == 4


def test_formulas_explain_a_refusal(tmp_path):
    wide([2001, 2002]).assign(Lon="=1+1", Lat="=2+2").iloc[:, :3].to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(InputError, match="no value for 10 formulas"):
        open_fields(tmp_path / "a.xlsx")


def test_columns_beside_the_years_are_no_samples():
    fields = open_fields(FILES / "extra_columns.xlsx")
    assert fields["year"].values.tolist() == list(range(2001, 2009))
    assert (fields.min(), fields.max()) == (15.5, 241)
    assert fields["Höhe"].values.tolist() == HEIGHTS


@pytest.mark.parametrize(
    "headings",
    [
        [f"X{year}" for year in range(2001, 2009)],
        [f"pr_{year} (mm)" for year in range(2001, 2009)],
        list(MONTHS[:8].strftime("%Y-%m-%d")),
        list(MONTHS[:8].strftime("%b %Y")),
        list(MONTHS[:8].strftime("d%Y%m%d")),
        [f"r{member}" for member in range(1, 9)],
    ],
    ids=lambda headings: headings[0],
)
def test_other_quantities_are_told_from_any_series(saved, headings):
    others = {"Nr": range(1, 6), "Altura": HEIGHTS, "Mittel 1991-2020": RAIN[:8].mean(axis=0).round(1)}
    fields = open_fields(saved(wide(headings, **others, Streuung=RAIN[:8].std(axis=0).round(1))))
    np.testing.assert_array_equal(fields, RAIN[:8])
    assert "'Altura'" in " ".join(notes(fields))


@pytest.mark.parametrize(
    "headings",
    [
        ["control", "m1", "m2", "m3", "m4"],
        ["2001", "2002", "2003", "2004 (prov.)"],
        ["r1_2001", "r1_2002", "r2_2001", "r2_2002"],
        ["DJF 2001", "JJA 2001", "DJF 2002", "JJA 2002"],
        ["hist_2013", "hist_2014", "future_2015", "future_2016"],
        ["CanESM5", "MIROC6", "CESM2", "UKESM"],
        [str(year) for year in range(1490, 1510)],
        ["2001 1", "2001 2", "2002 1", "2002 2"],
    ],
    ids=lambda headings: headings[0],
)
def test_samples_with_unlike_headings_all_stay(saved, headings):
    fields = open_fields(saved(wide(headings)))
    np.testing.assert_array_equal(fields, RAIN[: len(headings)])
    assert "time" not in fields.coords


def test_a_stranger_among_words_is_pointed_out(saved):
    with pytest.warns(DataWarning, match="'Altura' are far from"):
        open_fields(saved(wide(list("abcde"), Altura=HEIGHTS)))


@pytest.mark.parametrize("form", ["{name}_{year}", "{year} {name}", "{name}.{year}-07-01", "{name}_{count}"])
def test_several_quantities_are_variables(saved, form):
    headings = [form.format(name=name, year=2000 + i, count=i) for i in (1, 2, 3) for name in ("pr", "t850")]
    path = saved(wide(headings))
    with pytest.raises(AmbiguityError) as caught:
        open_fields(path)
    assert caught.value.choices == ["pr", "t850"]
    np.testing.assert_array_equal(open_fields(path, "t850"), RAIN[1:6:2])
    assert len(open_fields(path, layout="wide")) == 6


def test_a_long_table_keeps_what_describes_its_stations(saved):
    table = wide(list(MONTHS.strftime("%Y%m%d")), Höhe=HEIGHTS, id=["007", "012", "100", "101", "102"])
    table = table.melt([*PLACES, "Höhe", "id"], var_name="date", value_name="rain").assign(Nr=range(1, 121))
    assert_is_the_rain(fields := open_fields(saved(table)))
    assert (fields["Höhe"].values.tolist(), fields["id"].values[0]) == (HEIGHTS, "007")
    assert_is_the_rain(open_fields(saved(table.assign(Year=table.date.str[:4]).iloc[:, [8, *range(8)]])))
    assert open_fields(saved(table[table.Station == "Elm"].drop(columns="Nr"))).shape == (24, 1)


@pytest.mark.parametrize(
    "text",
    [
        "year,warming\n2050,1\n2051,1.5",
        "A scenario\n\nYear;Warming (K)\n;K\n2050;1\n2051;1,5\nSource: us, mostly",
        "# year warming\n 2050  1\n# 2060 9\n 2051  1.5",
        "Model,Variable,Unit,2050,2051\nm,co2,ppm,500,510\nm,warming,K,1,1.5",
        "year,2050,2051\nwarming,1,1.5",
        ",2050,2051\nwarming,1,1.5",
    ],
)
def test_a_series_in_rows_or_columns(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    columns = {it.key: it for it in read_columns(tmp_path / "a.csv", Remarks(), names=["year", "warming"])}
    assert columns["year"].numbers.tolist() == [2050, 2051]
    assert columns["warming"].numbers.tolist() == [1, 1.5]


def test_a_series_in_a_frame_or_with_unknown_headings(saved):
    table = pd.read_csv(io.StringIO("Variable,2050,2051\nwarming,1,1.5"))
    for source in (table, saved(table)):
        assert [it.numbers[1] for it in read_columns(source, Remarks(), names=["warming"])] == [2051, 1.5]
    for header in (["Datum", "Anomalie"], ["", "warming"]):
        found = read_columns(saved([header, ["2050-07-01", 1.5]]), Remarks(), names=["time", "warming"])
        assert [it.cells.tolist() for it in found] == [["2050-07-01"], ["1.5"]]


@pytest.mark.parametrize(
    "above",
    [
        "# station: Old Elm\n# lon: -5.5\n# lat: 44.25",
        "Station,Old Elm\nLatitude (deg),44.25\nLongitude (deg),-5.5\nElevation,95",
        "Site name = Old Elm\nAt lat=44.25°N, lon=5.5°W",
    ],
)
def test_a_station_that_says_where_it_is(tmp_path, above):
    (tmp_path / "a.csv").write_text(
        f"{above}\ndate,rain\n2001-01-20,3.5\n2001-01-21,0\n2001-01-22,1", "utf-8"
    )
    fields = open_fields(tmp_path / "a.csv")
    assert (fields.name, fields.values.tolist()) == ("rain", [[3.5], [0], [1]])
    assert (Grid.of(fields).points.tolist(), fields["station"].item()) == ([[-5.5, 44.25]], "Old Elm")


def test_what_a_series_lacks_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("# lat: 44 15\n# lon: 5 30\ndate,rain\n2001-01-20,3.5\n2001-01-21,0")
    with pytest.raises(InputError, match="no coordinates"):
        open_fields(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text(" 1961-07-01 00:00:00 0.388\n 1962-07-01 00:00:00 0.4")
    with pytest.raises(InputError, match="no header"):
        read_columns(tmp_path / "a.csv", Remarks(), names=["warming"])


def test_decimal_commas_are_not_taken_for_row_names(tmp_path):
    (tmp_path / "a.csv").write_text("year,warming\n2050,1,5\n2051,2,5")
    with pytest.raises(InputError, match="Line 2 has 3 cells"):
        read_columns(tmp_path / "a.csv", Remarks(), names=["year", "warming"])


def test_places_get_the_grids_names(saved, globe):
    grid = Grid.of(open_fields(globe))
    for table in (PLACES, saved(PLACES)):
        places = read_places(table, grid, Remarks())
        assert (places["lon"].values[1], places["Station"].values[1]) == (6.75, "Birch")
    with pytest.warns(DataWarning, match="1 row without coordinates"):
        assert read_places({"lon": [1, 2], "lat": [3, None]}, grid, Remarks()).sizes == {"location": 1}
    with pytest.raises(InputError, match="no position"):
        read_places({"a": [1], "b": [2]}, grid, Remarks())
