import numpy as np
import pytest
import xarray as xr

from tmexplore.errors import AmbiguityError, DataWarning, InputError
from tmexplore.fields import Grid, Layout, describe, notes, open_fields

LON, LAT = np.meshgrid([10.0, 11, 12], [50.0, 51])
POINTS = np.column_stack([LON.ravel(), LAT.ravel()])


def assert_on_globe(fields, points=POINTS, tolerance=1e-9):
    grid = Grid.of(fields[1:] * 2)
    assert grid.geographic
    np.testing.assert_allclose(grid.points, points, atol=tolerance)


@pytest.mark.parametrize(
    "names",
    [
        ("nav_lon", "nav_lat"),
        ("LONGITUDE", "Latitude"),
        ("lon_rho", "lat_rho"),
        ("glamt", "gphit"),
        ("LONGXY", "LATIXY"),
    ],
)
def test_usual_names_among_the_data_variables(noise, names):
    dataset = xr.Dataset({"v": (("time_counter", "y", "x"), noise(4, 2, 3))})
    dataset = dataset.assign({names[0]: (("y", "x"), LON), names[1]: (("x", "y"), LAT.T)})
    assert_on_globe(open_fields(dataset))


def test_metadata_beats_names(noise):
    coords = {
        "a": (("lat", "lon"), LON, {"units": "degree_E"}),
        "b": (("lat", "lon"), LAT, {"standard_name": "latitude"}),
    }
    assert_on_globe(
        open_fields(
            xr.DataArray(noise(4, 2, 3), {"lat": [0, 1], "lon": [0, 1, 2], **coords}, ("run", "lat", "lon"))
        )
    )


@pytest.fixture
def wrf(noise):
    dims = ("Time", "south_north", "west_east")
    return xr.Dataset(
        {
            "T2": (dims, noise(3, 2, 3)),
            "XLONG": (dims, np.tile(LON, (3, 1, 1)), {"units": "degree_east"}),
            "XLAT": (dims, np.tile(LAT, (3, 1, 1)), {"units": "degree_north"}),
            "Times": ("Time", [f"2005-08-2{day}_06:00:00".encode() for day in range(3)]),
        }
    )


def test_coordinates_repeated_along_time(wrf, tmp_path):
    wrf.to_netcdf(tmp_path / "wrfout_d01")
    fields = open_fields(tmp_path / "wrfout_d01")
    assert_on_globe(fields)
    assert fields["sample"].values[2] == "2005-08-22"


def test_a_moving_grid_is_refused(wrf):
    wrf["XLAT"][2] += 1
    with pytest.raises(InputError, match="change along 'Time'"):
        open_fields(wrf)


@pytest.mark.parametrize(
    ("names", "attrs"), [(("lonCell", "latCell"), {}), (("lon", "lat"), {"units": "radians"})]
)
def test_radians(noise, names, attrs):
    dataset = xr.Dataset(
        {
            "v": (("Time", "nCells"), noise(4, 6)),
            "cellsOnCell": (("nCells", "maxEdges"), np.ones((6, 3), int)),
        }
    )
    dataset = dataset.assign(
        {name: ("nCells", np.radians(c), attrs) for name, c in zip(names, POINTS.T, strict=True)}
    )
    assert_on_globe(open_fields(dataset))


def test_stations_first(noise):
    dataset = xr.Dataset(
        {
            "v": (("station", "time"), noise(6, 4)),
            "lon": ("station", POINTS[:, 0]),
            "lat": ("station", POINTS[:, 1]),
        },
        {"station": list("abcdef")},
    )
    fields = open_fields(dataset)
    assert_on_globe(fields)
    np.testing.assert_array_equal(fields, dataset["v"].T)


def mapped(noise, mapping, x, y):
    coords = {"x": ("x", *x), "y": ("y", *y)}
    values = noise(3, len(y[0]), len(x[0]))
    return xr.Dataset(
        {"v": (("time", "y", "x"), values, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)}, coords
    )


def test_rotated_pole(noise):
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40,
        "grid_north_pole_longitude": -170,
    }
    x, y = ([0.0], {"standard_name": "grid_longitude"}), ([0.0, 5], {"standard_name": "grid_latitude"})
    assert_on_globe(open_fields(mapped(noise, mapping, x, y)), [[10, 50], [10, 55]], 1e-6)


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000)])
def test_projected_grid(noise, units, metres):
    mapping = {
        "grid_mapping_name": "azimuthal_equidistant",
        "longitude_of_projection_origin": 20,
        "latitude_of_projection_origin": 45,
        "earth_radius": 6371000.0,
    }
    degree = 6371000 * np.pi / 180 / metres
    fields = open_fields(mapped(noise, mapping, ([0.0], {"units": units}), ([0, degree], {"units": units})))
    assert_on_globe(fields, [[20, 45], [20, 46]], 1e-6)
    layout = Layout.from_dataset(Layout.of(fields).to_dataset())
    drawn = layout.to_fields(np.zeros((1, 2)))
    assert drawn[drawn.attrs["grid_mapping"]].attrs == mapping


def test_an_unknown_mapping_leaves_plain_axes(noise):
    dataset = mapped(noise, {"grid_mapping_name": "home_made"}, ([0.0, 1], {"units": "km"}), ([5.0], {}))
    with pytest.warns(DataWarning, match="could not be used"):
        grid = Grid.of(open_fields(dataset))
    assert (grid.geographic, grid.axis_labels) == (False, ("x (km)", "y"))


def test_override(noise):
    dataset = xr.Dataset(
        {"v": (("time", "cell"), noise(4, 6)), "p": ("cell", POINTS[:, 0]), "q": ("cell", POINTS[:, 1])}
    )
    unplaced = open_fields(dataset)
    assert Grid.of(unplaced).points is None
    assert "No coordinates" in notes(unplaced)[0]
    assert (describe(dataset).coordinates, describe(dataset).guessed_coords) == (["p", "q"], ())
    fields = open_fields(dataset, coords=("p", "q"), geographic=True)
    assert_on_globe(fields)
    np.testing.assert_array_equal(Grid.of(fields).flatten(dataset.isel(cell=slice(None, None, -1))), fields)
    assert not Grid.of(open_fields(fields, geographic=False)).geographic


def test_rival_coordinates(noise):
    pairs = {"TLONG": LON, "TLAT": LAT, "ULONG": LON + 0.5, "ULAT": LAT + 0.5}
    dataset = xr.Dataset(
        {"v": (("time", "j", "i"), noise(4, 2, 3))}, {k: (("j", "i"), v) for k, v in pairs.items()}
    )
    with pytest.raises(AmbiguityError) as caught:
        open_fields(dataset)
    assert caught.value.choices == [("TLONG", "TLAT"), ("ULONG", "ULAT")]
    assert describe(dataset).dims == {"time": [0, 1, 2, 3]}
    dataset["v"].encoding["coordinates"] = "TLONG TLAT"
    assert_on_globe(open_fields(dataset))


def test_impossible_latitudes(globe):
    with pytest.raises(InputError, match="beyond ±90.*geographic=False"):
        open_fields(globe.assign_coords(lat=globe.lat * 2))


def test_station_numbers_are_not_positions(noise):
    assert (
        Grid.of(open_fields(xr.DataArray(noise(4, 3), {"station": [7, 9, 30]}, ("time", "station")))).points
        is None
    )


def test_no_names_at_all(noise):
    values = noise(4, 2, 3)
    fields = open_fields(xr.DataArray(values))
    np.testing.assert_array_equal(Layout.of(fields).to_matrix(fields), values.reshape(4, 6))
