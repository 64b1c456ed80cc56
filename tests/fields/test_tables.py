import re

import numpy as np
import pandas as pd
import pytest

from tmexplore.errors import AmbiguityError, DataWarning, InputError
from tmexplore.fields import Grid, describe, from_arrays, is_time_ordered, open_fields

POINTS = np.array([(lon, lat) for lat in (40.5, 45.25, 50.5) for lon in (-10.5, 0.25, 10.5, 20.75)])
VALUES = np.random.default_rng(0).normal(1500, 200, (4, 12)).round(2)
DATES = ["2020-01-15", "2020-02-15", "2020-03-15", "2020-04-15"]

WIDE = pd.DataFrame({"lon": POINTS[:, 0], "lat": POINTS[:, 1], **{f"é{i}": v for i, v in enumerate(VALUES)}})
LONG = pd.DataFrame(
    [
        (*point, date, value)
        for date, row in zip(DATES, VALUES, strict=True)
        for point, value in zip(POINTS, row, strict=True)
    ],
    columns=["lon", "lat", "date", "rain"],
)
TABLES = {
    "wide": WIDE.to_csv(index=False),
    "bare": WIDE.to_csv(index=False, header=False),
    "transposed": WIDE.T.to_csv(header=False),
    "bare transposed": WIDE.T.to_csv(index=False, header=False),
    "long": LONG.to_csv(index=False),
    "bare long": LONG.assign(date=np.repeat([1, 2, 3, 4], 12)).to_csv(index=False, header=False),
}
SPELLINGS = {
    "clean": lambda text: text.encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "thousands": lambda text: re.sub(r"(\d)(\d{3}\.\d+)", r'"\1,\2"', text).encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "title": lambda text: f"Rain, 2020, by site\n\n{text}\nSource: our gauges\n".encode(),
    "empty rows": lambda text: text.replace("\n", "\n,,,\n\n").encode(),
    "capitals": lambda text: text.upper().encode(),
    "trailing commas": lambda text: text.replace("\n", ",\n").encode(),
    "excel hint": lambda text: ("sep=|\n" + text.replace(",", "|")).encode(),
}


@pytest.fixture
def read(tmp_path):
    def read_table(content, reader=open_fields, **options):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return reader(tmp_path / "table.csv", **options)

    return read_table


def assert_is_the_table(fields):
    np.testing.assert_array_equal(Grid.of(from_arrays(VALUES, POINTS)).flatten(fields), VALUES)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("table", TABLES)
def test_every_spelling_gives_the_same_numbers(read, table, spelling):
    fields = read(SPELLINGS[spelling](TABLES[table]))
    np.testing.assert_array_equal(fields, VALUES)
    np.testing.assert_array_equal(Grid.of(fields).points, POINTS)
    assert Grid.of(fields).geographic == ("bare" not in table)


@pytest.mark.parametrize(
    "content",
    [
        WIDE.sample(frac=1, random_state=0).to_csv(),
        LONG.sample(frac=1, random_state=0).to_csv(),
        WIDE.iloc[:, [2, 3, 1, 4, 5, 0]].to_csv(index=False),
        WIDE.assign(station_id=range(12), name="Oslo", elevation=5.5, Total=1).to_csv(index=False),
        WIDE.rename(columns={"lon": "Longitude (°E)", "lat": "Latitude (°N)"}).to_csv(index=False),
        WIDE.set_axis(range(6), axis=1).to_csv(),
        WIDE.to_csv(index_label=False),
        WIDE.T.to_csv(),
        "# made by hand\n# " + TABLES["wide"],
        TABLES["long"].replace("\n", "\ndegrees_east,degrees_north,UTC,mm\n", 1),
        LONG.assign(flag=["ok", "raw", "ok"] * 16).to_csv(index=False),
        LONG.assign(date=pd.to_datetime(LONG.date).dt.strftime("%d/%m/%Y")).to_csv(index=False),
        LONG.assign(year=2020, month=np.repeat([1, 2, 3, 4], 12)).drop(columns="date").to_csv(index=False),
    ],
    ids=range(13),
)
def test_other_arrangements(read, content):
    assert_is_the_table(read(content))


def test_dates_make_a_time_axis(read):
    for content in (TABLES["long"], WIDE.set_axis(["lon", "lat", *DATES], axis=1).to_csv(index=False)):
        assert read(content)["sample"].values.tolist() == DATES
    with pytest.warns(DataWarning, match="day or the month first"):
        assert (
            read(TABLES["long"].replace("2020-", "").replace("-15,", "/02/2020,"))["sample"][1]
            == "02/02/2020"
        )
    assert not is_time_ordered(read(TABLES["wide"]))


def test_long_tables_with_several_keys_and_variables(read):
    table = (
        pd.concat([LONG.assign(member=1), LONG.assign(member=2, rain=0)]).assign(wind=1.5).to_csv(index=False)
    )
    assert read(table, describe).variables == ["rain", "wind"]
    assert_is_the_table(read(table, variable="rain", select={"member": 1}))


def test_blanks_are_missing(read):
    content = TABLES["wide"].replace(str(VALUES[0, 0]), "NA").replace(str(VALUES[3, 1]), "")
    assert np.argwhere(np.isnan(read(content).values)).tolist() == [[0, 0], [3, 1]]
    assert np.isnan(read(LONG[1:].to_csv(index=False))).sum() == 1


def test_a_row_of_totals_is_left_out(read):
    with pytest.warns(DataWarning, match="line 14"):
        assert_is_the_table(read(TABLES["wide"] + "Total,,1,2,3,4\n"))


def test_an_unclear_decimal_mark_is_asked_for(read):
    content = "x;y;a;b\n0;0;1,234;2,500\n0;1;3,000;1,111\n"
    with pytest.raises(AmbiguityError, match="'1,234' on line 2"):
        read(content)
    assert (read(content, decimal=",")[0, 0], read(content, decimal=".")[0, 0]) == (1.234, 1234)


def test_unknown_column_names_are_asked_for(read):
    content = TABLES["wide"].replace("lon,lat", "Länge,Breite")
    with pytest.raises(AmbiguityError, match="coords=.'Länge', 'Breite'"):
        read(content)
    assert read(content, describe).coordinates[:2] == ["Länge", "Breite"]
    assert_is_the_table(read(content, coords=("länge", "breite"), geographic=True))


def test_values_are_not_mistaken_for_coordinates(read, noise):
    values = noise(40, 8)
    content = pd.DataFrame(values).to_csv(index=False, header=False)
    with pytest.raises(AmbiguityError, match="layout='wide'"):
        read(content)
    np.testing.assert_array_equal(read(content, layout="wide"), values.T[2:])
    np.testing.assert_array_equal(read(content, coords=()), values.T)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TABLES["wide"][:-20], {}, "Line 13 .*truncated"),
        (TABLES["wide"].replace(str(VALUES[1, 2]), "15o1"), {}, "'15o1' on line 4"),
        (TABLES["bare"].replace(str(VALUES[0, 0]), "15o1"), {}, "'15o1' on line 1"),
        (TABLES["wide"].replace(str(VALUES[1, 2]), '"1,5"'), {}, "decimal"),
        (TABLES["long"] + TABLES["long"].splitlines()[1], {}, "Lines 2 and 50"),
        (LONG[:12].to_csv(index=False), {}, "single field"),
        ("lon,lat,a,b\n", {}, "no rows of numbers"),
        ("lon,lat\n1,2\n3,4\n", {}, "no column of values"),
        (TABLES["wide"], {"layout": "tall"}, "Choose one of"),
        (TABLES["wide"], {"encoding": "ascii"}, "encoding="),
        (TABLES["wide"], {"group": "a"}, "does not apply"),
    ],
    ids=range(11),
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_mistyped_first_row_is_not_skipped_as_a_title(tmp_path):
    (path := tmp_path / "long.csv").write_text(TABLES["long"].replace("-10.5", "about -10.5", 1))
    with pytest.raises(InputError, match="'about -10.5' on line 2, under 'lon'"):
        open_fields(path)


def test_a_row_of_units_and_markup_in_a_name_are_read_past(tmp_path):
    header, rows = TABLES["long"].replace("\n", "\nA,").removesuffix("A,").split("\n", 1)
    (path := tmp_path / "long.csv").write_text(f"<b>source</b>,{header}\n,deg,deg,UTC,mm\n{rows}")
    np.testing.assert_array_equal(np.sort(open_fields(path).values), np.sort(VALUES))
