import numpy as np
import pytest
import xarray as xr

from tmexplore.errors import AmbiguityError, DataWarning, InputError
from tmexplore.fields import Grid, Layout, describe, open_fields, prepare

pytestmark = pytest.mark.filterwarnings("ignore:Successive samples")

ERA5 = {"variable": "t", "select": {"isobaricInhPa": 500, "time": "2017-01-01T12"}}
FILES = [
    ("cesm_americas.nc", {}, 98, 2738, True),
    ("sst_ndjfm_anom.nc", {}, 50, 450, True),
    ("hgt_djf.nc", {}, 65, 1373, True),
    ("hgt.nc", {}, 21, 10226, True),
    ("UCSB.PRCP.nc", {}, 30, 10934, True),
    ("b003_TS_200-299.nc", {"variable": "TS"}, 100, 8192, True),
    ("CESM-DP-LE.SST.eastern_pacific.nc", {"select": {"lead": 1}}, 64, 952, True),
    ("pre.8912.mon.nc", {}, 36, 3420, True),
    ("fice.nc", {}, 120, 2179, True),
    ("ADH_SanDiego.nc", {}, 49, 9134, False),
    ("era5-levels-members.grib", ERA5, 10, 7082, True),
    ("glosea4_members/*.nc", {"select": {"time": "2011-09"}}, 13, 27458, True),
    ("sub.nc", {"variable": "u", "select": {"level": 850}}, 10, 81, True),
    ("simNR900.csv", {}, 200, 900, False),
    ("prec20.csv", {}, 20, 2738, True),
]


@pytest.mark.parametrize(
    ("name", "options", "n", "locations", "geographic"), FILES, ids=[f[0] for f in FILES]
)
def test_counts_and_the_way_back(shared, tmp_path, name, options, n, locations, geographic):
    fields = open_fields(shared / "data" / name, **options)
    layout = Layout.of(fields)
    matrix = layout.to_matrix(fields)
    assert (matrix.shape, layout.geographic) == ((n, locations), geographic)
    assert len(set(fields["sample"].values)) == n

    layout.to_dataset().to_netcdf(tmp_path / "layout.nc")
    restored = Layout.from_dataset(xr.load_dataset(tmp_path / "layout.nc", decode_cf=False))
    back = restored.to_fields(matrix)
    xr.testing.assert_identical(back, layout.to_fields(matrix))
    kept = ~np.isnan(back.values)
    np.testing.assert_allclose(back.values[kept], fields.values[kept], rtol=1e-6)

    fields[:2].to_netcdf(tmp_path / "fields.nc")
    np.testing.assert_array_equal(layout.to_matrix(tmp_path / "fields.nc"), matrix[:2])


def test_packed_values_are_unpacked(shared):
    path = shared / "data" / "sub.nc"
    expected = xr.load_dataset(path)["u"].sel(level=850)
    np.testing.assert_array_equal(open_fields(path, "u", select={"level": "850"}), expected)


def test_members_keep_their_own_values(shared):
    folder = shared / "data" / "glosea4_members"
    fields = open_fields(folder / "*.nc", select={"time": 365592})
    expected = xr.load_dataset(folder / "ensemble_007.nc")["surface_temperature"][1]
    np.testing.assert_array_equal(fields.sel(sample="ensemble_007"), expected)


def test_the_transposed_table_is_on_the_grid_of_the_netcdf_file(shared):
    grid = Grid.of(open_fields(shared / "data" / "cesm_americas.nc"))
    table = open_fields(shared / "data" / "prec20.csv")
    assert grid.flatten(table.assign_attrs(units=grid.units))[0, 0] == 1.15422666979725e-08


def test_months_from_year_zero_agree_with_the_files_own_dates(shared):
    path = shared / "data" / "b003_TS_200-299.nc"
    raw = xr.load_dataset(path, decode_times=False)
    july = raw["TS"].values[raw["date"].values // 100 % 100 == 7]
    np.testing.assert_array_equal(prepare(open_fields(path), months=[7]), july)


def test_a_single_field_is_refused(shared):
    with pytest.raises(InputError, match="single field"):
        open_fields(shared / "data" / "triangular_grid_ICON.nc")


def test_ambiguities_list_their_choices(shared):
    with pytest.raises(AmbiguityError) as caught:
        open_fields(shared / "data" / "CESM-DP-LE.SST.eastern_pacific.nc")
    assert (caught.value.argument, caught.value.choices) == ("sample_dims", ["init", "lead"])
    catalogue = describe(shared / "data" / "era5-levels-members.grib")
    assert (catalogue.variables, catalogue.dims["isobaricInhPa"]) == (["z", "t"], [850, 500])


def test_autocorrelation_is_reported(shared):
    with pytest.warns(DataWarning, match="strongly correlated"):
        open_fields(shared / "data" / "ADH_SanDiego.nc")
