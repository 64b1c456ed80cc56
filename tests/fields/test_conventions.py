"""What the CF conventions let a file say about its values, places and times."""

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

from tmexplore.errors import AmbiguityError, DataWarning, InputError
from tmexplore.fields import Grid, notes, open_fields
from tmexplore.fields.coordinates.projections import healpix_centres


@pytest.fixture
def stored(globe, tmp_path):
    """Writes codes and attributes exactly as they are given."""

    def write(codes, name="a.nc", start=0, **attrs):
        globe.isel(time=slice(start, start + len(codes))).coords.to_dataset().to_netcdf(tmp_path / name)
        with netCDF4.Dataset(tmp_path / name, "a") as file:
            variable = file.createVariable("v", codes.dtype, globe.dims)
            variable[:] = codes
            variable.setncatts(attrs)
        return tmp_path / name

    return write


@pytest.fixture
def codes():
    return np.random.default_rng(2).integers(0, 101, (6, 5, 12)).astype("i2")


@pytest.mark.parametrize(
    ("dtype", "code", "attrs"),
    [
        (
            "i2",
            120,
            {"valid_range": np.int16([0, 100]), "scale_factor": np.float32(0.1), "add_offset": np.float32(7)},
        ),
        ("i2", 120, {"valid_range": np.float32([7, 17]), "scale_factor": 0.1, "add_offset": 7.0}),
        ("i2", 120, {"valid_max": np.int16(100), "scale_factor": -2.0}),
        ("i2", -5, {"valid_min": np.int16(0)}),
        ("i1", -3, {"valid_range": np.int8([0, -56]), "_Unsigned": "true"}),
        ("f4", 101, {"valid_range": "0, 100"}),
        ("i2", 251, {"flag_values": np.int16([251, 50]), "flag_meanings": "land half"}),
        ("f4", -999.9, {"missing_value": np.float64(-999.9)}),
        ("f4", -999, {"missing_value": "-999"}),
        ("i4", -2147483647, {}),
        ("u2", 65535, {"scale_factor": 0.5}),
    ],
)
def test_codes_become_gaps(stored, codes, dtype, code, attrs):
    expected = codes * float(attrs.get("scale_factor", 1)) + attrs.get("add_offset", 0)
    codes = codes.astype(dtype)
    codes[1, 2, 3], expected[1, 2, 3] = code, np.nan
    path = stored(codes, **attrs)
    for source in (path, xr.load_dataset(path), xr.load_dataset(path, mask_and_scale=False)):
        np.testing.assert_allclose(open_fields(source), expected, rtol=1e-6)


def test_only_a_whole_field_of_the_highest_byte_is_unwritten(stored, codes):
    codes = codes.astype("u1")
    codes[0, 0, 0] = codes[5] = 255
    with pytest.warns(DataWarning, match="Dropped 1 field"):
        np.testing.assert_array_equal(open_fields(stored(codes)), codes[:5])


@pytest.mark.parametrize("limits", [[0, 283], [0, 287], [0, 1]])
def test_a_range_that_cuts_through_the_measurements_is_not_applied(globe, limits):
    with pytest.warns(DataWarning, match="look like measurements"):
        np.testing.assert_array_equal(open_fields(globe.assign_attrs(valid_range=limits)), globe)


def test_missing_names_packed_codes_in_files_that_are_packed_differently(stored, codes):
    codes[[0, 4], 0, 0] = 251, 254
    paths = [stored(codes[3:], "a.nc", 3, scale_factor=2.0), stored(codes[:3], "b.nc", add_offset=0.5)]
    expected = np.where(codes > 100, np.nan, np.concatenate([codes[:3] + 0.5, codes[3:] * 2]))
    fields = open_fields(paths, missing=[251, 254, 51])
    np.testing.assert_array_equal(fields, expected)
    assert set(fields.coords) == {"sample", "time", "lat", "lon"}


def test_categories_get_a_warning(stored, codes):
    with pytest.warns(DataWarning, match="categories"):
        np.testing.assert_array_equal(
            open_fields(stored(codes % 3, flag_values=np.int16([0, 1, 2]))), codes % 3
        )


def test_records_of_a_run_that_was_cut_short(globe, tmp_path):
    globe.to_netcdf(tmp_path / "a.nc", unlimited_dims=["time"])
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file["tas"][6, 0] = 1
    with pytest.warns(DataWarning, match="last 1 record"):
        xr.testing.assert_equal(open_fields(tmp_path / "a.nc"), open_fields(globe))


@pytest.mark.parametrize(
    ("units", "metres", "origin"),
    [("km", 1e3, 400), ("km", 1e3, 4e5), ("m", 1, 4e5), ("US_survey_foot", 1200 / 3937, 4e5 * 3937 / 1200)],
)
def test_false_origins(noise, units, metres, origin):
    x, y = np.linspace(3e5, 6e5, 4), np.linspace(1e5, 5e5, 3)
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "longitude_of_projection_origin": 10,
        "latitude_of_projection_origin": 52,
        "false_easting": origin,
        "false_northing": origin,
    }
    dataset = xr.Dataset(
        {
            "v": (("time", "y", "x"), noise(5, 3, 4), {"grid_mapping": "globe: lat lon crs: x y"}),
            "crs": ((), 0, mapping),
            "globe": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
        },
        {"x": ("x", x / metres, {"units": units}), "y": ("y", y / metres, {"units": units})},
    )
    expected = pyproj.Proj("+proj=laea +lon_0=10 +lat_0=52 +x_0=4e5 +y_0=4e5")(
        *np.meshgrid(x, y), inverse=True
    )
    np.testing.assert_allclose(
        Grid.of(open_fields(dataset)).points.T, np.reshape(expected, (2, -1)), atol=1e-6
    )


def test_degrees_west(globe):
    west = globe.assign_coords(lon=globe.lon.assign_attrs(units="degrees_west"))
    np.testing.assert_array_equal(
        Grid.of(open_fields(west)).points, Grid.of(open_fields(globe)).points * [-1, 1]
    )


def test_rotated_axes_that_claim_to_be_degrees_east(globe):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40,
        "grid_north_pole_longitude": -170,
    }
    rotated = globe.rename(lon="rlon", lat="rlat").assign_coords(pole=((), 0, pole))
    np.testing.assert_allclose(Grid.of(open_fields(rotated)).points[2 * 12], [10, 50])


def test_two_dimensional_degrees_beside_the_axes(globe, tmp_path):
    lat, lon = xr.broadcast(globe.lat, globe.lon)
    same = globe.to_dataset().assign(geolon=lon - 360, geolat=lat)
    assert Grid.of(open_fields(same)).axes.names == ("lon", "lat")
    globe.to_netcdf(tmp_path / "run.nc")
    xr.Dataset({"geolon": lon, "geolat": lat / 2}).to_netcdf(tmp_path / "static.nc")
    assert Grid.of(open_fields(tmp_path / "*.nc")).points[:, 1].max() == 30
    unclear = globe.to_dataset().assign(lon_of_source=lon + 5, lat_of_source=lat)
    with pytest.raises(AmbiguityError) as caught:
        open_fields(unclear)
    for pair in caught.value.choices:
        assert Grid.of(open_fields(unclear, coords=pair)).axes.names == pair


@pytest.mark.parametrize("nside", [1, 2, 8])
def test_healpix_cells_tile_the_sphere(nside):
    cells = np.arange(12 * nside**2)
    ring, nested = (np.column_stack(healpix_centres(cells, nside, order)) for order in (False, True))
    np.testing.assert_allclose(nested[np.lexsort([nested[:, 0], -nested[:, 1]])], ring, atol=1e-9)
    # Equal areas make the plain mean an integral, and four children surround their parent.
    assert np.mean(np.sin(np.radians(ring[:, 1])) ** 2) == pytest.approx(1 / 3, abs=0.04 / nside)
    children = np.column_stack(healpix_centres(np.arange(48 * nside**2), 2 * nside, True)).reshape(-1, 4, 2)
    assert ((children[:, 0, 1] < nested[:, 1]) & (nested[:, 1] < children[:, 3, 1])).all()
    assert (np.abs((children[..., 0] - nested[:, :1] + 180) % 360 - 180) <= 45).all()


def test_a_part_of_a_healpix_grid(noise):
    mapping = {"grid_mapping_name": "healpix", "refinement_level": 0, "indexing_scheme": "ring"}
    part = xr.DataArray(noise(5, 3), {"crs": ((), 0, mapping), "cell": [0, 5, 11]}, ("time", "cell"))
    np.testing.assert_allclose(
        Grid.of(open_fields(part)).points, [[45, 41.81], [90, 0], [315, -41.81]], atol=1e-3
    )
    with pytest.raises(InputError, match="has 12 cells"):
        open_fields(part.drop_vars("cell"))


def test_compression_by_gathering(globe):
    land = [3, 17, 18, 40, 59]
    dataset = globe.coords.to_dataset().assign(
        soil=(("time", "land"), globe.values.reshape(6, -1)[:, land]), area=globe[0].drop_vars("time")
    )
    dataset.coords["land"] = "land", land, {"compress": "lat lon"}
    fields = open_fields(dataset)
    np.testing.assert_array_equal(Grid.of(fields).points, Grid.of(open_fields(globe)).points[land])
    np.testing.assert_array_equal(fields, dataset.soil)
    with pytest.raises(InputError, match="from 0 to 59"):
        open_fields(dataset.assign_coords(land=dataset.land.copy(data=np.add(land, 1))))


@pytest.mark.parametrize("form", ["contiguous", "indexed", "incomplete"])
def test_stations_with_times_of_their_own(form):
    days, values = np.array([0, 1, 2, 1, 2, 0, 2.0]), np.array([5, 1, 3, 2, 9, 4, 7.0])
    stations, since = np.array([0, 0, 0, 1, 1, 2, 2]), {"units": "days since 2001-01-01"}
    dataset = xr.Dataset(
        {"lon": ("station", [1.0, 2, 3]), "lat": ("station", [4.0, 6, 5], {"units": "degrees_north"})},
        attrs={"featureType": "timeSeries"},
    )
    dims = "obs"
    if form == "contiguous":
        dataset["row_size"] = "station", [3, 2, 2], {"sample_dimension": "obs"}
    elif form == "indexed":
        days, values = days[::-1], values[::-1]
        dataset["which"] = "obs", stations[::-1], {"instance_dimension": "station"}
    else:
        days, values = (np.insert(each, [5, 7], np.nan).reshape(3, 3) for each in (days, values))
        dims = "station", "obs"
    fields = open_fields(dataset.assign(time=(dims, days, since), rain=(dims, values)))
    np.testing.assert_array_equal(fields, [[5, np.nan, 4], [1, 2, np.nan], [3, 9, 7]])
    assert fields["sample"].values[1] == "2001-01-02"


def timed(globe, days, **attrs):
    array = globe.isel(time=np.arange(len(days)) % 6)
    return array.assign_coords(time=("time", days, {"units": "days since 2001-01-01", **attrs}))


def test_a_calendar_given_by_its_months(globe):
    assert open_fields(timed(globe, [0, 59], month_lengths=[30] * 12))["sample"].values[1] == "2001-02-30"
    assert "could not be decoded" in notes(open_fields(timed(globe, [0, 59], month_lengths=[56] * 12)))[0]


def test_annual_means_stamped_at_their_end(globe):
    dataset = (
        timed(globe, [365, 730], bounds="spans")
        .to_dataset()
        .assign(spans=(("time", "two"), [[0, 365], [365, 730]]))
    )
    assert [label[:4] for label in open_fields(dataset)["sample"].values] == ["2001", "2002"]


def test_daily_members_in_different_calendars_keep_the_dates_that_they_share(globe, tmp_path):
    timed(globe, np.arange(54, 62), calendar="standard").to_netcdf(tmp_path / "a.nc")
    timed(globe, np.arange(53, 63), calendar="360_day").to_netcdf(tmp_path / "b.nc")
    with pytest.warns(DataWarning, match="Left out 2 dates"):
        fields = open_fields(tmp_path / "*.nc", select={"time": "2001-03-01"})
    np.testing.assert_array_equal(fields, [globe[5], globe[7 % 6]])


def test_a_run_that_goes_on_beyond_the_dates_of_numpy(globe, tmp_path):
    timed(globe, [0, 365]).to_netcdf(tmp_path / "a.nc")
    timed(globe, [109_572, 109_937]).to_netcdf(tmp_path / "b.nc")
    assert [label[:4] for label in open_fields(tmp_path / "*.nc")["sample"].values] == [
        "2001",
        "2002",
        "2301",
        "2302",
    ]


def test_numbered_variables_are_samples_only_if_their_names_say_so(globe):
    def spread(pattern, start):
        return xr.Dataset({pattern.format(start + i): globe[i].drop_vars("time") for i in (2, 0, 1)})

    np.testing.assert_array_equal(open_fields(spread("Band{}", 9)), globe[:3])
    assert open_fields(spread("tas_{}", 1991))["year"].values.tolist() == [1991, 1992, 1993]
    with pytest.raises(InputError, match="Each of .* holds a single field"):
        open_fields(spread("soil{}", 1))
    assert open_fields(spread("mask_{}", 1991).assign(tas=globe)).name == "tas"


@pytest.mark.parametrize("options", [{"coords": ("lon", "lat")}, {"geographic": True}])
def test_no_empty_list_of_coordinates_is_offered(noise, options):
    with pytest.raises(InputError, match="has none.*another file"):
        open_fields(xr.DataArray(noise(4, 9), dims=("time", "cell")), **options)
