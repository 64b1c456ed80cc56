"""Small made-up files in the shapes that real producers give them."""

from pathlib import Path

import numpy as np
import pytest

from tmexplore.errors import DataWarning
from tmexplore.fields import Grid, Layout, describe, notes, open_fields, prepare

FILES = Path(__file__).parent / "files"
BOX = [0, 14, 40, 50]
MPAS = [9.921, 353.065, -81.246, 82.877]


def opened(names, **options):
    return open_fields([FILES / name for name in names.split()], **options)


@pytest.mark.parametrize(
    ("names", "options", "samples", "locations", "extent", "first"),
    [
        ("lambert_km.nc", {}, 12, 48, [7.68, 12.615, 48.119, 50.399], 278.82),
        ("valid_range_flags.nc", {}, 12, 44, BOX, np.nan),
        ("default_fill_packed.nc", {}, 11, 48, BOX, 278.82),
        ("mom6_tripolar.nc", {}, 12, 48, [-280, 35, 60, 85], None),
        ("cpt_stations.tsv", {}, 12, 18, [-79, -69.5, 41, 42.5], 102.59),
        ("cpt_grid.tsv", {}, 12, 48, BOX, 88.16),
        ("era5_download.nc", {"variable": "t2m"}, 12, 48, BOX, 278.82),
        ("wide_total_row.csv", {}, 4, 6, [-3.25, -1.25, 45.5, 46.5], 1014.15),
        (
            "mpas_history.nc mpas_mesh.nc",
            {"variable": "t2m", "coords": ("lonCell", "latCell")},
            12,
            60,
            MPAS,
            280.3,
        ),
        ("mpas_mesh.nc mpas_history.nc", {}, 12, 60, MPAS, 280.3),
        ("values.npy locations.npy", {}, 12, 48, [0, 15, 40, 50.75], 280.3),
        ("healpix.nc", {}, 12, 48, [0, 337.5, -66.444, 66.444], 280.3),
        ("gdal_bands.nc", {}, 12, 48, BOX, 278.82),
        ("calendar_*.nc", {"sample_dims": ["member", "time"]}, 18, 48, BOX, 283.05),
        ("matlab_v5.mat", {}, 12, 48, BOX, 278.82),
    ],
)
@pytest.mark.filterwarnings("ignore::tmexplore.errors.DataWarning")
def test_what_they_hold(names, options, samples, locations, extent, first):
    fields = opened(names, **options)
    layout = Layout.of(fields)
    assert (len(fields), layout.n_locations, layout.geographic) == (samples, locations, ".npy" not in names)
    points = layout.grid.points
    np.testing.assert_allclose(
        np.column_stack([points.min(axis=0), points.max(axis=0)]).ravel(), extent, atol=1e-3
    )
    if first is not None:
        np.testing.assert_allclose(fields.values.flat[0], first, atol=0.006)
    assert describe([FILES / name for name in names.split()], options.get("variable")).variable == fields.name


@pytest.mark.parametrize(
    ("name", "cell", "position"),
    [
        ("lambert_km.nc", 3 * 8 + 4, (10.5, 49.5)),
        ("mom6_tripolar.nc", 5 * 8, (-280, 65)),
        ("healpix.nc", 0, (45, 19.471)),
    ],
)
def test_where_a_cell_is(name, cell, position):
    np.testing.assert_allclose(Grid.of(opened(name)).points[cell], position, atol=1e-3)


def test_flags_are_not_data():
    fields = opened("valid_range_flags.nc")
    assert np.isnan(fields.values).sum() == 26
    assert np.isnan(fields.values[[0, 3, 7], [0, 2, 4], [0, 2, 5]]).all()
    np.testing.assert_allclose([fields.min(), fields.max()], [0.01, 0.94])
    assert notes(fields)[0].startswith("26 values")


def test_an_unwritten_record_is_not_a_field():
    with pytest.warns(DataWarning, match="Dropped 1 field"):
        fields = opened("default_fill_packed.nc")
    np.testing.assert_allclose([fields.min(), fields.max()], [271.84, 287.31])


@pytest.mark.parametrize(("name", "gaps"), [("cpt_stations.tsv", 2), ("cpt_grid.tsv", 0)])
def test_cpt_keeps_its_seasons_units_and_gaps(name, gaps):
    fields = opened(name)
    assert (fields.name, fields.attrs["units"], fields["sample"].values[0]) == ("prcp", "mm", "2001-06/09")
    assert np.isnan(fields.values).sum() == gaps
    assert len(prepare(fields, months=6, detrend=True)) == 12


def test_the_row_of_totals_is_named():
    with pytest.warns(DataWarning, match="totals.*line 8"):
        opened("wide_total_row.csv")


def test_mpas_dates():
    summer = prepare(opened("mpas_whole.nc"), months=[6, 7, 8])
    assert summer["sample"].values.tolist() == ["2001-06-01", "2001-07-01", "2001-08-01"]
    assert (Layout.of(summer).n_locations, summer.values[0, 0]) == (60, pytest.approx(283.66, abs=0.006))


def test_one_year_of_members_with_different_calendars():
    fields = opened("calendar_*.nc", select={"time": "2003"})
    np.testing.assert_array_equal(fields, [opened(f"calendar_{member}.nc")[2] for member in "abc"])
    assert "noleap in calendar_a.nc, 360_day in calendar_b.nc" in notes(fields)[0]
