import pickle

import cftime
import numpy as np
import pytest
import xarray as xr

from tmexplore.errors import DataWarning, InputError
from tmexplore.fields import CellStatus, Grid, Layout, from_arrays, open_fields, usable_samples

REARRANGED = {
    "flipped": lambda a: a.isel(lat=slice(None, None, -1)),
    "transposed": lambda a: a.transpose("lon", "lat", "time"),
    "signed": lambda a: a.assign_coords(lon=(a.lon + 180) % 360 - 180).sortby("lon"),
    "repeated": lambda a: xr.concat([a, a.isel(lon=[0]).assign_coords(lon=[360.0])], "lon"),
    "renamed": lambda a: a.rename(lon="longitude", lat="latitude", time="run"),
    "points": lambda a: a.stack(cell=["lon", "lat"]).isel(
        cell=np.random.default_rng(0).permutation(a[0].size)
    ),
}


@pytest.fixture
def polar(globe):
    """With both pole rows, whose cells disagree."""
    return globe.assign_coords(lat=globe.lat * 1.5)


@pytest.mark.parametrize("change", REARRANGED.values(), ids=REARRANGED)
def test_flatten_aligns_by_position(polar, change):
    np.testing.assert_array_equal(
        Grid.of(open_fields(polar)).flatten(change(polar)), polar.values.reshape(6, -1)
    )


@pytest.mark.parametrize("change", REARRANGED.values(), ids=REARRANGED)
def test_arrangement_does_not_change_the_locations(polar, change):
    polar[:, 0], polar[:, -1] = polar[:, 0, 0], polar[:, -1, 0]

    def by_position(fields):
        layout = Layout.of(fields)
        points = layout.points % [360, 1000]
        return np.vstack([points.T, layout.to_matrix(fields)])[:, np.lexsort(points.T)]

    np.testing.assert_array_equal(by_position(change(polar)), by_position(polar))


def test_flatten_takes_single_fields_arrays_and_files(globe, tmp_path):
    fields = open_fields(globe)
    grid, flat = Grid.of(fields[0]), globe.values.reshape(6, -1)
    globe[0].to_dataset().assign(other=globe[1].variable).to_netcdf(tmp_path / "one.nc")
    for one in (
        fields[0],
        globe[0],
        globe.values[0],
        globe[0].T,
        tmp_path / "one.nc",
        xr.DataArray(globe.values[0]),
    ):
        np.testing.assert_array_equal(grid.flatten(one), flat[:1])
    assert set(grid.wrap(flat[0]).coords) == {"lat", "lon"}
    assert Grid.of(globe[0]).shape == (5, 12)


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.assign_coords(lon=a.lon + 2),
        lambda a: a[:, 1:],
        lambda a: a.values[:, :, 1:],
        lambda a: a.reindex(lon=np.arange(0.0, 360, 15)),
    ],
)
def test_another_grid(globe, change):
    with pytest.raises(InputError, match="another grid"):
        Grid.of(open_fields(globe)).flatten(change(globe))


def test_other_units_are_pointed_out(globe):
    with pytest.warns(DataWarning, match="'degC'"):
        Grid.of(open_fields(globe)).flatten(globe.assign_attrs(units="degC"))


def test_stations_without_positions_align_by_name(noise):
    stations = xr.DataArray(noise(4, 3), {"station": list("abc")}, ("time", "station"))
    np.testing.assert_array_equal(Grid.of(open_fields(stations)).flatten(stations[:, ::-1]), stations)


def test_every_kind_of_cell(noise):
    values = noise(4, 7)
    values[:, 1], values[2, 2], values[:, 3], values[:, 5] = np.nan, np.nan, 0.1, values[:, 0]
    fields = from_arrays(values, [0, 1, 2, 3, 4, 0, 6])
    layout = Layout.of(fields)
    assert [CellStatus(kind).name for kind in layout.status] == [
        *("MODELLED", "MISSING", "PARTLY_MISSING", "CONSTANT", "MODELLED", "COPY", "MODELLED")
    ]
    assert (layout.cells.tolist(), layout.columns.tolist()) == ([0, 4, 6], [0, -1, -1, -1, 1, 0, 2])
    assert len(layout.summary()) == 5
    values[:, 2] = np.nan
    np.testing.assert_array_equal(layout.to_fields(layout.to_matrix(fields)), values)


@pytest.mark.parametrize("top", [90, np.float32(89.99999)])
def test_poles_are_one_location_with_the_mean(polar, top):
    layout = Layout.of(polar.assign_coords(lat=[-90, -45, 0, 45, float(top)], lon=polar.lon + 5))
    assert layout.n_locations == 38
    assert layout.points[[0, -1]].tolist() == [[0, -90], [0, 90]]
    np.testing.assert_allclose(layout.to_matrix(polar.values)[:, -1], polar[:, -1].mean("lon"))
    assert "differ at 2 places" in layout.summary()[-1]


def test_cells_that_cancel_are_constant(noise):
    values = noise(4, 4)
    values[:, 1] = -values[:, 0]
    layout = Layout.of(from_arrays(values, [0, 0, 1, 2]))
    assert layout.expand(np.ones((1, 2))).tolist() == [[0, 0, 1, 1]]


def test_fine_meshes_are_not_merged(noise):
    coarse = np.random.default_rng(0).uniform(0, 60, (300, 2))
    fine = 30 + 1e-5 * np.mgrid[:100, :1].reshape(2, -1).T
    for points in (np.vstack([coarse, fine]), 30 + 1e-6 * np.mgrid[:9, :9].reshape(2, -1).T):
        assert Layout.of(from_arrays(noise(3, len(points)), points, geographic=True)).n_locations == len(
            points
        )


def test_cells_without_a_position_are_left_out(noise):
    fields = xr.DataArray(
        noise(3, 4),
        {"lon": ("cell", [0, 1, 1e20, 3]), "lat": ("cell", [0, 1, 1e20, np.nan])},
        ("time", "cell"),
    )
    assert Layout.of(fields).cells.tolist() == [0, 1]


def test_gaps_and_infinities(globe):
    layout = Layout.of(globe)
    globe[1, 0, 3] = np.nan
    with pytest.raises(InputError, match="missing at 1 modelled location"):
        layout.to_matrix(globe)
    assert np.argwhere(np.isnan(layout.to_matrix(globe, allow_gaps=True))).tolist() == [[1, 3]]
    globe[1, 0, 3] = -np.inf
    with pytest.raises(InputError, match="1 infinite value"):
        layout.to_matrix(globe, allow_gaps=True)
    with pytest.raises(InputError, match="1 infinite value"):
        Layout.of(globe)


def test_too_little(globe):
    fields = open_fields(globe)
    with pytest.raises(InputError, match="Too few fields"):
        Layout.of(fields[:1])
    with pytest.raises(InputError, match="Too few fields"):
        Layout.of(fields[:0])
    with pytest.raises(InputError, match="Too few locations.*60 cells constant"):
        Layout.of(fields * 0)


def test_empty_fields_do_not_cost_cells(globe):
    fields = open_fields(globe)
    fields[0] = np.nan
    assert Layout.of(fields).n_locations == 60
    with pytest.warns(DataWarning, match="Dropped 1 field"):
        assert len(usable_samples(fields)) == 5


@pytest.mark.parametrize("decode", [True, False])
def test_saving_keeps_every_kind_of_metadata(globe, tmp_path, decode):
    fields = open_fields(globe).assign_attrs(
        code=np.int16(3), flags=np.float32([1, 2]), title="é<b>", tmexplore_notes="x"
    )
    fields = fields.assign_coords(
        band=("lat", ["s", "s", "équateur", "n", "n"]),
        start=np.datetime64("2001-01-01", "ns"),
        step=np.timedelta64(6, "h"),
        epoch=cftime.Datetime360Day(1, 2, 30),
        land=(("lat", "lon"), globe.values[0] > 280),
    )
    layout = Layout.of(fields)
    dataset = layout.to_dataset()
    assert all(
        name.startswith(("grid_", "cell_")) for name in [*dataset.variables, *dataset.dims, *dataset.attrs]
    )
    dataset.to_netcdf(tmp_path / "map.nc")
    matrix = layout.to_matrix(fields)
    loaded = Layout.from_dataset(xr.load_dataset(tmp_path / "map.nc", decode_cf=decode))
    for restored in (loaded, pickle.loads(pickle.dumps(layout))):
        back = restored.to_fields(matrix, fields["sample"])
        xr.testing.assert_identical(back.assign_attrs(tmexplore_notes="x"), fields.drop_vars("time"))
        assert (type(back.attrs["code"]), back.attrs["flags"].dtype) == (np.int16, np.float32)
        assert "tmexplore_notes" not in back.attrs


def test_a_damaged_description_is_refused(globe):
    dataset = Layout.of(globe).to_dataset()
    for damaged in (
        dataset.drop_vars("cell_status"),
        dataset.isel(cell_index=slice(5)),
        dataset.assign_attrs(grid_description="{"),
    ):
        with pytest.raises(InputError, match="damaged"):
            Layout.from_dataset(damaged)
