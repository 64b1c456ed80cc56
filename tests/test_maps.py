import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.fields.test_real_files import FILES
from tests.synthetic import gridded
from tmexplore.fields import Grid
from tmexplore.maps import colors, lines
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
    steps = np.hypot(*np.diff(lines.coastlines(projection, projection.home, 800), axis=0).T)
    assert np.nanmax(steps) < 0.03 * np.ptp(projection.home[:2])


def test_the_coast_passes_cape_town_and_not_the_sahara():
    coast = lines._coasts()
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
    assert np.mean((drawn >= 0) & (misses < 0.01)) > 0.93
