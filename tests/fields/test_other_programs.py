"""Files from GIS programs, spreadsheets, MATLAB, NumPy and CPT."""

import sys
from datetime import datetime

import numpy as np
import openpyxl
import pyproj
import pytest
import rasterio
import scipy.io
import xarray as xr
from rasterio.transform import Affine

from tmexplore.errors import AmbiguityError, DataWarning, InputError
from tmexplore.fields import Grid, open_fields


def write_tiff(path, values, crs, transform, **more):
    count, height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, values.dtype) as raster:
        raster.write(values)
        for name, value in more.items():
            setattr(raster, name, value)
    return path


def test_a_stack_of_packed_and_dated_bands(globe, tmp_path):
    codes = np.round((globe.values[:, ::-1] - 280) * 100).astype("i2")
    codes[1, 0, 0], codes[2, 0, 0] = -9999, 9000
    more = {"nodata": -9999, "scales": [0.01] * 6, "offsets": [280] * 6, "units": ["K"] * 6}
    dates = [f"X2001.0{month}.01" for month in range(1, 7)]
    path = write_tiff(
        tmp_path / "a.tif", codes, "EPSG:4326", Affine(30, 0, -15, 0, -30, 75), descriptions=dates, **more
    )
    fields = open_fields(path, missing=9000)
    globe[1:3, -1, 0] = np.nan
    xr.testing.assert_allclose(fields.drop_vars("crs").sortby("lat"), open_fields(globe), atol=0.006)
    assert fields.attrs["units"] == "K"


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:2263"])
@pytest.mark.parametrize("turn", [0, 20])
def test_one_projected_band_in_each_file(noise, tmp_path, crs, turn):
    values = noise(3, 1, 4, 5)
    transform = Affine(1000, 30 * turn, 9e5, 30 * turn, -1000, 2e5)
    for i, band in enumerate(values):
        write_tiff(tmp_path / f"day{i}.tif", band, crs, transform)
    fields = open_fields(tmp_path / "*.tif")
    np.testing.assert_array_equal(fields, values[:, 0])
    expected = pyproj.Proj(crs)(*rasterio.transform.xy(transform, 2, 3), inverse=True)
    np.testing.assert_allclose(Grid.of(fields).points[2 * 5 + 3], expected, atol=1e-7)


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


TABLE = [
    [None, "Rain, by station"],
    [],
    [None, "name", "lon", "lat", datetime(2001, 1, 1), datetime(2001, 2, 1)],
    [None, "Ulm, Donau", 9.987, 48.401, 1.234, "2,5"],
    [None, "Kiel", 10.139, 54.323, 3, None],
    [None, "Bonn", 7.099, 50.737, 4.125, 6],
    [None, "Mean", 9.075, 51.154, 2.786, 4.25],
]


def test_a_sheet_as_people_lay_it_out(tmp_path):
    with pytest.warns(DataWarning, match="line 7"):
        fields = open_fields(write_workbook(tmp_path / "a.xlsx", About=[["By me"]], Rain=TABLE))
    np.testing.assert_array_equal(fields, [[1.234, 3, 4.125], [2.5, np.nan, 6]])
    assert fields["sample"].values.tolist() == ["2001-01-01", "2001-02-01"]
    assert fields["lon"].values.tolist() == [9.987, 10.139, 7.099]


def test_only_sheets_with_tables_are_offered(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", About=[["By me"]], A=TABLE[:5], B=TABLE[:6])
    with pytest.raises(AmbiguityError) as caught:
        open_fields(path)
    assert [open_fields(path, sheet=name).shape for name in caught.value.choices] == [(2, 2), (2, 3)]
    with pytest.raises(InputError, match="no sheet 'C'.*'A', 'B'"):
        open_fields(path, sheet="C")


def test_the_message_names_the_extra(noise, tmp_path, monkeypatch):
    paths = {
        "excel": write_workbook(tmp_path / "a.xlsx", A=TABLE),
        "geotiff": write_tiff(tmp_path / "a.tif", noise(2, 2, 2), "EPSG:4326", Affine(1, 0, 5, 0, -1, 5)),
    }
    for module in ("openpyxl", "rasterio"):
        monkeypatch.setitem(sys.modules, module, None)
    for extra, path in paths.items():
        with pytest.raises(InputError, match=rf"tmexplore\[{extra}\]"):
            open_fields(path)


def test_a_matlab_struct_with_serial_dates(globe, tmp_path):
    days = [when.toordinal() + 366 for when in globe.indexes["time"]]
    content = {
        "tas": globe.values.T,
        "lon": globe.lon.values,
        "lat": globe.lat.values,
        "time": days,
        "by": "me",
    }
    scipy.io.savemat(tmp_path / "a.mat", {"run": content}, do_compression=True)
    xr.testing.assert_equal(open_fields(tmp_path / "a.mat").transpose(..., "lat", "lon"), open_fields(globe))


def test_positions_in_other_npy_files(globe, tmp_path):
    grid, flat = Grid.of(open_fields(globe)), globe.values.reshape(6, -1)
    for arrays in (
        {"tas": globe.values, "lons": globe.lon.values, "lats": globe.lat.values},
        {"S": grid.points, "Y": flat},
        {"run1": flat[:3], "run2": flat[3:], "station_coords": grid.points.T},
    ):
        for name, array in arrays.items():
            np.save(tmp_path / name, array)
        fields = open_fields([tmp_path / f"{name}.npy" for name in arrays], geographic=True)
        np.testing.assert_array_equal(grid.flatten(fields), flat)


CPT = """xmlns:cpt=http://iri.columbia.edu/CPT/v10/
cpt:nfields=2
cpt:field=ssta, cpt:M=1, cpt:T=1999-12/2000-02, cpt:nrow=1, cpt:ncol=2, cpt:row=Y, cpt:col=X, cpt:missing=-9.0
\t10\t20
5\t1\t2
cpt:M=2
\t10\t20
5\t3\t-9.
cpt:field=rain, cpt:nrow=2, cpt:ncol=3, cpt:row=T, cpt:col=index, cpt:units=mm
\ta\tb\tc
2000-01\t1\t2\t3
2000-02\t4\t6\t5
"""


def test_cpt_tags_hold_until_they_change(tmp_path):
    (tmp_path / "a.txt").write_text(CPT)
    np.testing.assert_array_equal(open_fields(tmp_path / "a.txt", "ssta"), [[[1, 2]], [[3, np.nan]]])
    assert open_fields(tmp_path / "a.txt", "rain")["sample"].values.tolist() == ["2000-01-01", "2000-02-01"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2000-02\t4\t6\t5\n", "", "1 row where cpt:nrow says 2"),
        ("\t6\t5", "\t6", "Line 12 has 2"),
        ("M=2", "M=1", "2 fields for"),
    ],
)
def test_damaged_cpt_files(tmp_path, old, new, message):
    (tmp_path / "a.txt").write_text(CPT.replace(old, new))
    with pytest.raises(InputError, match=message):
        open_fields(tmp_path / "a.txt", "rain")


@pytest.mark.parametrize(
    "text",
    [
        "name,lon,lat,a,b\nA,1,5,2,7\nB,2,6,3,1\nC,4,4,9,2\nGesamt,7,15,14,10\n",
        "lon,lat,a,b\n1,5,2,7\n2,6,3,1\n4,4,9,2\nTotal,15,14,10\n",
        "name,lon,lat,a,b\nA,1,5,2,7\nB,2,6,3,1\nC,4,4,9,2\nAverage,2.3,5,4.7,3.3\nMax,4,6,9,7\n",
        "name,lon,lat,a,b\nA,1,5,2,7\nB,2,6,3,1\nC,4,4,9,2\nTotal,7,15,14,10\nTotal,14,30,28,20\n",
        "lon,1,2,4,7\nlat,5,6,4,15\na,2,3,9,14\nb,7,1,2,10\n",
    ],
)
def test_summaries_are_no_locations(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    with pytest.warns(DataWarning, match="totals"):
        np.testing.assert_array_equal(open_fields(tmp_path / "a.csv"), [[2, 3, 9], [7, 1, 2]])


def test_a_season_in_a_header_is_not_a_day(tmp_path):
    (tmp_path / "a.csv").write_text("lon,lat,2001-06/09,2002-06/09\n1,5,2,7\n2,6,3,1\n")
    assert open_fields(tmp_path / "a.csv")["sample"].values.tolist() == ["2001-06/09", "2002-06/09"]


@pytest.mark.parametrize("shape", [(3, 9), (9, 3), (9, 9)])
def test_every_layout_on_offer_opens(noise, tmp_path, shape):
    np.savetxt(
        tmp_path / "a.csv", np.add.outer(*map(np.arange, shape)) / 1e3 + noise(*shape) / 1e9, delimiter=","
    )
    with pytest.raises(AmbiguityError) as caught:
        open_fields(tmp_path / "a.csv")
    for layout in caught.value.choices:
        assert open_fields(tmp_path / "a.csv", layout=layout).size >= 7
