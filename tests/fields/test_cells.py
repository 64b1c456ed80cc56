import numpy as np
import pytest
import xarray as xr
from scipy.spatial import Delaunay

from tmexplore.fields import Grid, Layout, open_fields, prepare


def saved(fields, tmp_path):
    Layout.of(fields).to_dataset().to_netcdf(tmp_path / "layout.nc")
    return Layout.from_dataset(xr.load_dataset(tmp_path / "layout.nc")).grid


def written(grid, fields, tmp_path):
    draws = grid.wrap(fields.values.reshape(len(fields), -1))
    grid.geometry.added_to(draws.to_dataset()).to_netcdf(tmp_path / "draws.nc")
    return Grid.of(open_fields(tmp_path / "draws.nc"))


@pytest.fixture
def bounded(globe):
    dataset = globe.to_dataset()
    for name, (below, above) in {"lon": (10, 20), "lat": (14, 16)}.items():
        dataset[f"{name}_bnds"] = (name, "bnds"), dataset[name].values[:, None] + [-below, above]
        dataset[name].attrs["bounds"] = f"{name}_bnds"
    return dataset


@pytest.mark.parametrize(
    "change",
    [
        lambda fields: fields[1:4] * 2,
        lambda fields: xr.concat([fields[:2], fields[3:]], "sample"),
        lambda fields: fields.isel(lat=slice(None, None, -1), lon=[5, 2, 3]),
        lambda fields: open_fields(fields.transpose("lon", "lat", "sample")),
        lambda fields: prepare(fields, region=(-70, 40, -30, 60), detrend=True),
    ],
)
def test_bounds_follow_their_cells(bounded, tmp_path, change):
    fields = change(open_fields(bounded))
    grid = saved(fields, tmp_path)
    for each in (Grid.of(fields), grid, written(grid, fields, tmp_path)):
        lon, lat = each.geometry.edges()
        np.testing.assert_array_equal(lon, fields.lon.values[:, None] + [-10, 20])
        np.testing.assert_array_equal(lat, fields.lat.values[:, None] + [-14, 16])
        assert each.geometry.polygons() is None


def test_coarser_cells_do_not_inherit_the_bounds_of_their_middle_one(bounded):
    fields = open_fields(bounded.isel(lat=slice(3)))
    assert not Grid.of(prepare(fields, coarsen=3)).geometry.bounds
    assert not Grid.of(fields.coarsen(lon=3, lat=3).mean()).geometry.bounds


def test_fields_with_bounds_can_be_written_by_xarray(bounded, tmp_path):
    fields = open_fields(bounded)
    fields.to_netcdf(tmp_path / "a.nc")
    fields.to_zarr(tmp_path / "a.zarr", consolidated=False)
    xr.testing.assert_equal(open_fields(tmp_path / "a.nc"), fields)


def test_edges_that_miss_their_cells_are_not_drawn(bounded):
    bounded["lat_bnds"] *= 0
    assert Grid.of(open_fields(bounded)).geometry.edges() is None


@pytest.mark.parametrize("units", ["degrees", "radian"])
def test_corners_of_a_curvilinear_grid(noise, tmp_path, units):
    y, x = np.mgrid[:4, :5]
    offsets = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    convert = np.radians if units == "radian" else np.asarray
    dataset = xr.Dataset({"sst": (("time", "j", "i"), noise(5, 4, 5))})
    for name, values, offset in zip(("clon", "clat"), (3.0 * x + y, 3.0 * y - x), offsets.T, strict=True):
        dataset.coords[name] = ("j", "i"), convert(values), {"units": units, "bounds": f"{name}_v"}
        dataset[f"{name}_v"] = ("j", "i", "nv"), convert(values[..., None] + offset)
    fields = prepare(open_fields(dataset), region=(2, 9, 0, 7)).transpose("sample", "i", "j")
    grid = saved(fields, tmp_path)
    assert grid.size < 20
    for each in (grid, written(grid, fields, tmp_path)):
        np.testing.assert_allclose(each.geometry.polygons(), each.points[:, None] + offsets, atol=1e-12)


@pytest.fixture
def mesh(noise):
    nodes = noise(40, 2) * 10
    faces = Delaunay(nodes).simplices
    topology = {
        "cf_role": "mesh_topology",
        "node_coordinates": "node_x node_y",
        "face_node_connectivity": "corners",
        "face_dimension": "face",
    }
    dataset = xr.Dataset(
        {
            "mesh": ((), 0, topology),
            "corners": (("three", "face"), faces.T + 1, {"start_index": 1}),
            "level": (("time", "node"), noise(5, 40), {"mesh": "mesh", "location": "node"}),
            "speed": (("time", "face"), noise(5, len(faces)), {"mesh": "mesh", "location": "face"}),
            "node_x": ("node", nodes[:, 0]),
            "node_y": ("node", nodes[:, 1]),
        }
    )
    return dataset, nodes[faces]


def test_a_region_keeps_the_triangles_inside_it(mesh, tmp_path):
    dataset, triangles = mesh
    fields = prepare(open_fields(dataset, "level"), region=(-5, 50, -50, 50))
    grid = saved(fields, tmp_path)
    for each in (grid, written(grid, fields, tmp_path)):
        np.testing.assert_array_equal(
            each.points[each.geometry.triangles()], triangles[(triangles[..., 0] >= -5).all(axis=1)]
        )
    assert Grid.of(prepare(fields, coarsen=2)).geometry.mesh is None


def test_values_on_faces_are_placed_at_their_centres(mesh, tmp_path):
    dataset, triangles = mesh
    fields = prepare(open_fields(dataset, "speed"), region=(-5, 50, -50, 50))
    inside = triangles[triangles[..., 0].mean(axis=1) >= -5]
    grid = saved(fields, tmp_path)
    for each in (grid, written(grid, fields, tmp_path)):
        np.testing.assert_allclose(each.points, inside.mean(axis=1))
        np.testing.assert_array_equal(each.geometry.polygons(), inside)


def test_mpas_cells_have_as_many_corners_as_they_say(noise, tmp_path):
    vertices = np.array([[0, 0], [10, 0], [10, 10], [0, 10], [20, 5.0]])
    dataset = xr.Dataset(
        {
            "t2m": (("Time", "nCells"), noise(4, 2)),
            "lonCell": ("nCells", np.radians([5, 13])),
            "latCell": ("nCells", np.radians([5, 5])),
            "lonVertex": ("nVertices", np.radians(vertices[:, 0])),
            "latVertex": ("nVertices", np.radians(vertices[:, 1])),
            "verticesOnCell": (("nCells", "maxEdges"), [[1, 2, 3, 4], [2, 5, 3, 1]]),
            "nEdgesOnCell": ("nCells", [4, 3]),
        }
    )
    fields = open_fields(dataset)
    for grid in (Grid.of(fields), written(saved(fields, tmp_path), fields, tmp_path)):
        np.testing.assert_allclose(grid.geometry.polygons(), vertices[[[0, 1, 2, 3], [1, 4, 2, 2]]])


def test_a_real_mesh(shared):
    source = xr.load_dataset(shared / "data" / "ADH_SanDiego.nc")
    grid = Grid.of(open_fields(shared / "data" / "ADH_SanDiego.nc")[:5])
    np.testing.assert_array_equal(grid.geometry.triangles(), source["face_node_connectivity"])
