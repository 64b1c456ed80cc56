"""Station tables as archives and people write them."""

import ntpath
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tmexplore.fields import Grid, describe, notes
from tmexplore.fields.opening import lineage
from tmexplore.fields.readers.table.text import parse_angle

CASES = Path(__file__).parent / "files" / "cases"
DAYS = [f"2020-01-{day:02d}" for day in range(1, 21)]
WIDE = pd.read_csv(CASES / "stations_as_columns.csv", index_col=0)
LONG = WIDE.reset_index().melt("date", var_name="station", value_name="tmax")
PLACES = pd.DataFrame(
    {"name": ["Delta", "Gamma", "Beta", "Alpha"], "lat": [53, 52, 51, 50], "lon": [4, 3, 2, 1]}
)
POINTS = [[1, 50], [2, 51], [3, 52], [4, 53]]


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write_file


def assert_is_the_record(fields):
    assert fields["sample"].values.tolist() == DAYS
    np.testing.assert_array_equal(fields, WIDE)


@pytest.mark.parametrize("options", [{}, {"coords": ()}, {"coords": ""}, {"layout": "transposed"}])
def test_stations_as_columns(options):
    fields = tmx.open_fields(CASES / "stations_as_columns.csv", **options)
    assert_is_the_record(fields)
    assert fields.station.values.tolist() == ["Alpha", "Beta", "Gamma", "Delta"]


TABLES = {
    "long": LONG.to_csv(index=False),
    "another name for stations": LONG.rename(columns={"station": "Ort"}).to_csv(index=False),
    "numbers under an unknown name": LONG.assign(
        station=LONG.station.map(dict(zip(WIDE, range(11, 15), strict=True)))
    )
    .rename(columns={"station": "Messstelle"})
    .to_csv(index=False),
    "dates as columns": WIDE.T.to_csv(index_label="station"),
    "no heading for dates": WIDE.to_csv(index_label=""),
    "dates in parts": WIDE.assign(year=2020, month=1, day=range(1, 21))
    .iloc[:, [4, 5, 6, 0, 1, 2, 3]]
    .to_csv(index=False),
    "units and a mean": WIDE.add_suffix(" (°C)").assign(Mean=WIDE.mean(axis=1)).to_csv(),
}


@pytest.mark.parametrize("name", TABLES)
def test_other_arrangements_with_and_without_a_table_of_positions(write, name):
    assert_is_the_record(tmx.open_fields(write(TABLES[name])))
    fields = tmx.open_fields(write(TABLES[name]), stations=PLACES.assign(id=[14, 13, 12, 11]))
    assert_is_the_record(fields)
    assert (Grid.of(fields).points.tolist(), Grid.of(fields).geographic) == (POINTS, True)


def test_numbers_head_the_columns_and_the_first_row_has_gaps(write):
    table = WIDE.set_axis(["0101", "0102", "0103", "0104"], axis=1)
    table.iloc[0, :3] = np.nan
    fields = tmx.open_fields(write(table.to_csv()), stations=PLACES.assign(name=[104, 103, 102, 101]))
    np.testing.assert_array_equal(fields, table)
    assert Grid.of(fields).points.tolist() == POINTS


@pytest.mark.parametrize("options", [{}, {"coords": ()}])
def test_several_quantities_without_positions(options):
    path = CASES / "daily_summaries_no_positions.csv"
    fields = tmx.open_fields(path, variable="TMAX", **options)
    assert (fields["sample"].values.tolist(), fields[0].values.tolist()) == (DAYS, [6.0, 4.9, 3.5, 5.6])
    assert describe(path, **options).variables == ["PRCP", "TMAX"]


def test_stations_without_positions_are_matched_by_name(write):
    grid = Grid.of(tmx.open_fields(write(WIDE.to_csv())))
    np.testing.assert_array_equal(grid.flatten(write(LONG[::-1].to_csv(index=False), "other.csv")), WIDE)
    years = [write(WIDE[:10].to_csv(), "a.csv"), write(WIDE.iloc[10:, ::-1].to_csv(), "b.csv")]
    assert_is_the_record(tmx.open_fields(years))


@pytest.mark.parametrize("pattern", ["TX_*.txt", "*.txt"])
def test_an_archive_with_its_table_of_stations(pattern):
    fields = tmx.open_fields(
        CASES / "archive" / pattern, variable="TX", stations=CASES / "archive/stations.txt"
    )
    assert (fields.shape, fields[0].values.tolist()) == ((20, 3), [44, 64, 76])
    np.testing.assert_allclose(Grid.of(fields).points.T, [[10.75, -0.5, 5.2], [50.5, 51.25, 52.1]])


def test_an_archive_without_it():
    assert tmx.open_fields(CASES / "archive/TX_*.txt", variable="TX").shape == (20, 3)
    with pytest.raises(tmx.InputError) as caught:
        tmx.open_fields(CASES / "archive/*.txt", variable="TX")
    assert [remedy.option for remedy in caught.value.remedies] == ["stations"]


def test_files_that_only_their_names_tell_apart(write):
    paths = [
        write(WIDE[[name]].set_axis(["tmax"], axis=1).assign(tmin=0).to_csv(), f"daily_{name}.csv")
        for name in WIDE
    ]
    fields = tmx.open_fields(paths, "tmax", stations=PLACES)
    assert_is_the_record(fields)
    assert Grid.of(fields).points.tolist() == POINTS


def test_stations_that_the_table_lacks_are_named():
    path = CASES / "stations_as_columns.csv"
    with pytest.warns(tmx.DataWarning, match="Left out 'Delta'"):
        assert tmx.open_fields(path, stations=PLACES[1:]).shape == (20, 3)
    with pytest.raises(tmx.InputError, match="lists none of 'Alpha'"):
        tmx.open_fields(path, stations=PLACES.assign(name=list("wxyz")))
    with pytest.raises(tmx.InputError, match="no position among.*coords="):
        tmx.open_fields(path, stations=PLACES.set_axis(["name", "Breite", "Länge"], axis=1))


@pytest.mark.parametrize(
    ("name", "lon", "lat", "first"),
    [
        ("positions_block_then_values.csv", [10.2, 9.1, 8.3], [40.1, 41.3, 39.4], [3.8, 6.4, 5.2]),
        ("positions_in_comments.txt", [5.08, 5.18, 5.28, 5.38], [52.0, 52.1, 52.2, 52.3], [50, 43, -1, 57]),
    ],
)
def test_positions_above_the_values(name, lon, lat, first):
    fields = tmx.open_fields(CASES / name)
    assert (len(fields), Grid.of(fields).points.T.tolist(), fields[0].values.tolist()) == (
        20,
        [lon, lat],
        first,
    )


@pytest.mark.parametrize("values", [WIDE.to_csv(), LONG.to_csv(index=False)], ids=["wide", "long"])
@pytest.mark.parametrize("mark", ["", "# "])
def test_any_record_under_its_positions(write, values, mark):
    above = "".join(f"{mark}{line}\n" for line in PLACES.to_csv(index=False).splitlines())
    fields = tmx.open_fields(write(f"{above}\n{values}"))
    assert_is_the_record(fields)
    assert Grid.of(fields).points.tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "angle"),
    [
        ("-000:30:00", -0.5),
        ("50°30′36″N", 50.51),
        ("10 15 W", -10.25),
        ("S 33,5", -33.5),
        ("50:61:00", None),
        ("5o", None),
    ],
)
def test_angles(text, angle):
    assert parse_angle(text) == pytest.approx(angle)


@pytest.mark.parametrize("latitude", [None, "", "41.37"])
def test_a_station_that_moves_stays_one(write, latitude):
    lines = (CASES / "station_moved.csv").read_text("utf-8").splitlines()
    if latitude is not None:
        lines[3] = lines[3].replace("40.00", latitude)
    with pytest.warns(tmx.DataWarning, match="'S1' changes or is blank"):
        fields = tmx.open_fields(write("\n".join(lines)))
    assert (fields.station.values.tolist(), float(fields.lat[0])) == (["S0", "S1", "S2", "S3"], 40)
    assert np.isfinite(fields).all()


def test_a_station_that_moves_between_its_files(write):
    parts = [("Alpha", 1, WIDE[:10]), ("Alpha", 1.1, WIDE[10:]), ("Beta", 2, WIDE)]
    paths = [
        write(f"# station: {name}\n# lon: {lon}\n# lat: 50\n{rows[name].rename('tmax').to_csv()}", f"{i}.csv")
        for i, (name, lon, rows) in enumerate(parts)
    ]
    with pytest.warns(tmx.DataWarning, match="'Alpha' changes"):
        np.testing.assert_array_equal(tmx.open_fields(paths), WIDE.iloc[:, :2])


@pytest.mark.parametrize("typed", ["400.0", "4000"])
def test_a_mistyped_latitude_is_named_with_its_line(write, typed):
    text = (
        (CASES / "station_moved.csv")
        .read_text("utf-8")
        .replace("40.00,0,2020-01-03", f"{typed},0,2020-01-03")
    )
    with pytest.raises(tmx.InputError, match=f"latitude '{typed}' on line 4"):
        tmx.open_fields(write(text))


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_every_remedy_leads_to_the_right_reading(write, layout):
    places = PLACES.set_axis(["station", "Breite", "Länge"], axis=1).set_index("station").loc[WIDE.columns]
    table = (
        LONG.join(places, "station")[["date", "Länge", "Breite", "tmax"]]
        if layout == "long"
        else places.join(WIDE.T)
    )
    path = write(table.to_csv(index=False))
    with pytest.raises(tmx.InputError) as caught:
        tmx.open_fields(path)
    assert caught.value.remedies
    for remedy in caught.value.remedies:
        assert_is_the_record(tmx.open_fields(path, **{remedy.option: remedy.value}))


def test_a_variable_for_each_place(tmp_path):
    dataset = xr.Dataset(WIDE.set_axis(pd.to_datetime(WIDE.index).rename("time")))
    for name, (lon, lat) in zip(WIDE, POINTS, strict=True):
        dataset[name].attrs = {"units": "degC", "latitude": lat, "longitude": lon}
    dataset.to_netcdf(tmp_path / "a.nc")
    for fields in (tmx.open_fields(tmp_path / "a.nc"), tmx.fields.as_joint_fields(dataset)):
        assert_is_the_record(fields)
        assert (Grid.of(fields).points.tolist(), fields.units) == (POINTS, "degC")
        assert "Each column or variable is taken as one station." in notes(fields)


def test_files_on_two_drives(monkeypatch):
    monkeypatch.setattr(lineage, "Path", PureWindowsPath)
    monkeypatch.setattr(lineage, "os", SimpleNamespace(path=ntpath))
    assert len(set(lineage.names_of([[r"C:\runs\tas.nc"], [r"D:\runs\tas.nc"]]))) == 2


@pytest.mark.parametrize("options", [{}, {"coords": ()}])
def test_a_repeated_day_is_named(write, options):
    with pytest.raises(tmx.InputError, match="Lines 21 and 22"):
        tmx.open_fields(write(WIDE.iloc[[*range(20), 19]].to_csv()), **options)


def test_winters_as_rows(write):
    winters = pd.Index([f"{year}-{year - 1999:02d}" for year in range(2001, 2009)], name="winter")
    fields = tmx.open_fields(write(WIDE[:8].set_axis(winters).to_csv()))
    assert (fields["sample"].values.tolist(), fields.shape) == (winters.tolist(), (8, 4))
