import numpy as np
import pytest
import xarray as xr
from scipy.spatial import Delaunay, SphericalVoronoi

import tmexplore as tmx
from tests.fields.test_real_files import FILES
from tests.synthetic import gridded
from tmexplore.fields import Grid
from tmexplore.maps import colors, lines, outlines
from tmexplore.maps.mesh import Triangles
from tmexplore.maps.places import Places
from tmexplore.maps.projections import PROJECTIONS, Projection
from tmexplore.ordering.geometry import on_sphere


def places_of(raw):
    return Places(Grid.of(tmx.open_fields(raw)))


def box(lon, lat):
    values = np.random.default_rng(0).normal(size=(2, len(lat), len(lon)))
    return places_of(
        xr.DataArray(
            values, {"lat": np.array(lat, float), "lon": np.array(lon, float)}, ("member", "lat", "lon")
        )
    )


def pixel_of(projection, xy, shape):
    left, right, bottom, top = projection.home
    return ((top - xy[:, 1]) / (top - bottom) * shape[0]).astype(int), (
        (xy[:, 0] - left) / (right - left) * shape[1]
    ).astype(int)


@pytest.mark.parametrize("name", PROJECTIONS)
@pytest.mark.parametrize("lon", [range(150, 240, 10), range(-40, 50, 10), [350, 340, 20, 10, 0]])
def test_each_cell_is_drawn_where_it_is_with_north_up_and_east_right(name, lon):
    projection = Projection(box(lon, range(60, 10, -10)), name)
    table = projection.table(projection.home, 300)
    rows, columns = pixel_of(projection, projection.cells, table.shape)
    np.testing.assert_array_equal(table[rows, columns], np.arange(len(rows)))
    x, y = projection.places.points.T
    assert min(np.corrcoef(x, columns)[0, 1], np.corrcoef(y, -rows)[0, 1]) > 0.8
    assert (table[0] == -1).all()


@pytest.mark.parametrize(
    ("lon", "lat", "expected"),
    [
        (range(0, 360, 10), range(-90, 91, 10), "Robinson"),
        (range(0, 360, 10), range(-90, -50, 10), "polar"),
        (range(0, 360, 10), range(-5, 6, 5), "plate carrée"),
        (range(0, 40, 10), range(40, 70, 10), "Lambert azimuthal"),
    ],
)
def test_the_projection_suits_the_data(lon, lat, expected):
    assert Projection(box(lon, lat)).name == expected


@pytest.mark.parametrize("name", PROJECTIONS)
def test_projecting_leaves_the_gaps_of_a_path_as_they_are(name):
    path = np.array([[10, 20], [np.nan, np.nan], [30, 40]])
    assert np.isnan(Projection(places_of(gridded(2)), name).forward(path)[1]).all()
    assert np.isnan(path[1]).all()


def test_the_globe_has_no_holes_and_no_line_across_it():
    projection = Projection(places_of(gridded(2)))
    table = projection.table(projection.home, 400)
    assert (table[len(table) // 2, 3:-3] >= 0).all()
    assert table[0, 0] == -1
    steps = np.hypot(*np.diff(outlines.outline("coastlines", projection, projection.home, 800), axis=0).T)
    assert np.nanmax(steps) < 0.03 * np.ptp(projection.home[:2])


def test_the_coast_passes_cape_town_and_not_the_sahara():
    coast = outlines.stored("coastlines")
    assert (
        np.nanmin(np.hypot(*(coast - [18.4, -33.9]).T)) < 0.2 < 5 < np.nanmin(np.hypot(*(coast - [10, 23]).T))
    )


def test_a_circle_keeps_its_chord():
    ring = lines.circle(np.array([170.0, 75.0]), 0.4, geographic=True)
    np.testing.assert_allclose(np.linalg.norm(on_sphere(*ring.T) - on_sphere(170, 75), axis=1), 0.4)


def test_anomalies_get_limits_about_zero_and_nan_is_transparent():
    values = np.random.default_rng(0).normal(0.3, 1, 1000)
    low, high = colors.robust_limits(values)
    assert low == -high
    assert colors.robust_limits(values + 280)[0] > 270
    assert colors.levels(np.array([np.nan, -9, 0, 9]), -1, 1).tolist() == [0, 1, 128, 255]


@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
@pytest.mark.parametrize(("name", "options"), [file[:2] for file in FILES], ids=[file[0] for file in FILES])
def test_real_files_are_drawn_in_the_right_place(shared, name, options):
    projection = Projection(Places(Grid.of(tmx.open_fields(shared / "data" / name, **options))))
    table = projection.table(projection.home, 500)
    xy = projection.cells[np.isfinite(projection.cells).all(axis=1)]
    drawn = table[pixel_of(projection, xy, table.shape)]
    misses = np.hypot(*(projection.cells[drawn] - xy).T) / np.ptp(projection.home[:2])
    # The pixel of a node on the rim of a mesh is as often outside as inside.
    assert np.mean((drawn >= 0) & (misses < 0.01)) > 0.9


def test_a_cell_ends_at_the_usual_spacing_and_a_change_of_resolution_is_no_gap():
    lat = [-80, -76, -72, -68, 0, 60, 64, 68, 72]
    places = box([0, 1, 2, 3, 13, 23, 33, 43], lat)
    found = places.find(np.c_[np.ones(7), [-66.1, -65.9, -2.1, 1.9, 2.1, 57.9, 58.1]])
    assert (found // 8).tolist() == [3, -1, -1, 4, -1, -1, 5]
    assert (places.find(np.c_[np.linspace(-0.4, 47.9, 500), np.zeros(500)]) >= 0).all()


def test_a_stations_disc_goes_on_under_its_neighbour():
    points = np.r_[[[0.0, 0.0], [1.0, 0.0]], np.random.default_rng(0).uniform(20, 70, (30, 2))]
    places = Places(Grid.of(tmx.from_arrays(np.eye(32), coords=points, geographic=False)))
    stack = places.stack(np.array([[0.6, 0], [1, 0.1], [2.5, 0], [9, 9]]))
    assert stack[:2].T.tolist() == [[1, 0], [1, -1], [1, -1], [-1, -1]]


def test_outlines_get_finer_close_up_and_lakes_and_borders_are_where_they_belong():
    def distance(name, place):
        return np.nanmin(np.hypot(*(outlines.stored(name) - place).T))

    # Chicago is on a lake, and the border follows the 49th parallel.
    assert distance("lakes", [-87.6, 41.9]) < 0.3 < 2 < distance("borders", [-87.6, 41.9])
    assert distance("borders", [-105, 49]) < 0.3 < 2 < distance("coastlines", [-105, 49])
    assert distance("coastlines", [-120, -16.5]) > 5
    projection = Projection(box(np.arange(4, 9), np.arange(59, 63)))
    coarse, fine = (outlines.outline("coastlines", projection, projection.home, width) for width in (60, 600))
    assert np.nansum(np.hypot(*np.diff(fine.T))) > 1.3 * np.nansum(np.hypot(*np.diff(coarse.T)))


def test_bounds_cross_the_date_line_and_take_in_a_pole():
    pacific = Projection(box(range(150, 240, 10), range(-20, 21, 10)))
    np.testing.assert_allclose(pacific.bounds((-20, 10, -5, 5)), (170, 200, -5, 5), atol=1e-6)
    arctic = Projection(box(range(0, 360, 10), range(60, 90, 5)))
    np.testing.assert_allclose(arctic.bounds((-1e6, 1e6, -1e6, 1e6)), (-180, 180, 77.3, 90), atol=0.1)


def test_a_cell_ends_at_its_bounds(tmp_path):
    raw = xr.DataArray(
        np.eye(6).reshape(6, 3, 2), {"lat": [50.0, 20, 10], "lon": [-5.0, 5]}, ("member", "lat", "lon")
    )
    bounds = {"lat_bnds": [[60, 45], [40, 12], [12, 9]], "lon_bnds": [[-6, 3], [3, 20]]}
    dataset = raw.to_dataset(name="t").assign(
        {name: ((name[:3], "nv"), ends) for name, ends in bounds.items()}
    )
    dataset.lat.attrs["bounds"], dataset.lon.attrs["bounds"] = bounds
    places = places_of(dataset)
    probes = np.array([[2, 13], [19, 39], [0, 42], [-7, 50], [-5.5, 59], [4, 8.5]])
    found = places.find(probes)
    assert (found >= 0).tolist() == [True, True, False, False, True, False]
    np.testing.assert_array_equal(places.points[found[found >= 0]] % 360, [[355, 20], [5, 20], [355, 50]])


def test_a_graded_mesh_has_no_holes_but_its_own():
    rng = np.random.default_rng(0)
    nodes = rng.normal(size=(400, 2)) * np.geomspace(1, 300, 400)[:, None] + [5e5, 4e6]
    mesh = Delaunay(nodes)
    kept = np.arange(len(mesh.simplices)) % 7 > 0
    probes = rng.normal(size=(5000, 2)) * np.geomspace(1, 400, 5000)[:, None] + [5e5, 4e6]
    around = mesh.find_simplex(probes)
    cells = Triangles(nodes[mesh.simplices[kept]], mesh.simplices[kept], False).stack(probes)[0]
    np.testing.assert_array_equal(cells >= 0, (around >= 0) & kept[around])
    assert (mesh.simplices[around] == cells[:, None]).any(axis=1)[cells >= 0].all()


def test_the_large_cells_of_a_mesh_count_toward_the_colour_limits():
    fields = np.r_[np.linspace(1, 2, 995), np.full(5, 50)] + np.array([[0], [0.1]])
    assert colors.steady_limits(fields, fields.mean(axis=0))["field"][1] < 3
    assert colors.steady_limits(fields, fields.mean(axis=0), np.full(500, 997))["field"][1] >= 50


def test_polygons_cover_the_sphere_across_the_date_line_and_the_poles():
    def lon_lat(xyz):
        return np.degrees(np.c_[np.arctan2(xyz[:, 1], xyz[:, 0]), np.arcsin(xyz[:, 2])])

    directions = np.random.default_rng(0).normal(size=(3100, 3))
    centres, probes = np.split(directions / np.linalg.norm(directions, axis=1, keepdims=True), [100])
    voronoi = SphericalVoronoi(centres)
    voronoi.sort_vertices_of_regions()
    corners = lon_lat(voronoi.vertices)[
        [np.pad(ring, (0, 14 - len(ring)), "edge") for ring in voronoi.regions]
    ]
    found = Triangles.of_polygons(corners, True).stack(lon_lat(probes))[0]
    np.testing.assert_array_equal(found, (probes @ centres.T).argmax(axis=1))
