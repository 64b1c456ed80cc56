import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tmexplore.errors import DataWarning, InputError
from tmexplore.fields import Grid, as_fields, as_joint_fields, notes, open_fields, prepare

BOTH = ["tas", "pr"]


@pytest.fixture
def run(globe, noise):
    pr = globe.copy(data=noise(*globe.shape)).assign_attrs(units="mm", long_name="rain")
    pr[:, 0, 0] = np.nan
    return xr.Dataset({"tas": globe, "pr": pr, "unwanted": globe + 1})


def test_each_variable_is_what_it_would_be_alone(run):
    both = open_fields(run, BOTH)
    assert list(both) == BOTH
    for name in BOTH:
        xr.testing.assert_identical(both[name], open_fields(run, name))
    assert as_joint_fields(both) is both
    xr.testing.assert_identical(as_joint_fields(run[BOTH]), both)


def test_files_of_one_variable_each_pair_up(run, tmp_path):
    for member in (1, 2):
        (run.tas + member).assign_coords(height=2).to_netcdf(tmp_path / f"tas_r{member}.nc")
        flipped = (run.pr + member).isel(lat=slice(None, None, -1))
        flipped.assign_coords(height=0).to_netcdf(tmp_path / f"pr_r{member}.nc")
    with warnings.catch_warnings(action="error", category=DataWarning):
        both = open_fields(tmp_path / "*.nc", BOTH, ["member", "time"])
    assert both["member"].values.tolist() == ["r1"] * 6 + ["r2"] * 6
    np.testing.assert_array_equal(both.pr[6:], run.pr + 2)
    assert "height" not in both.coords
    assert any(note.startswith("tas: Left out height = 2") for note in notes(both))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda pr: pr.assign_coords(lon=pr.lon + 15), "'pr' is on another grid than 'tas'"),
        (lambda pr: pr[1:], "same samples.*6 and 5.*2001-01-01"),
    ],
)
def test_variables_that_do_not_belong_together(run, tmp_path, change, message):
    run.tas.to_netcdf(tmp_path / "a.nc")
    change(run.pr).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(InputError, match=message):
        open_fields(tmp_path / "*.nc", BOTH)


@pytest.mark.parametrize("names", [[], ["tas", "TAS"], ["tas", "snow"]])
def test_bad_lists_get_the_choices(run, names):
    with pytest.raises(InputError, match="'tas', 'pr', 'unwanted'"):
        open_fields(run, names)


def test_a_sample_that_one_variable_lacks_goes_for_all(run):
    run.pr[2] = np.nan
    run.tas[0, 1, 1] = -999
    with pytest.warns(DataWarning) as caught:
        both = open_fields(run, BOTH)
    assert [str(each.message)[:12] for each in caught] == ["tas: 1 value", "Dropped the "]
    assert both.sizes["sample"] == 5
    assert set(notes(both)) <= set(notes(prepare(both, coarsen=2)))


def test_prepare_treats_every_variable_alike(run):
    steps = {"region": (-60, 60, -60, 30), "coarsen": 2, "months": iter([1, 2, 3, 5]), "detrend": True}
    both = prepare(open_fields(run, BOTH), **steps)
    for name in BOTH:
        alone = prepare(open_fields(run, name), **steps | {"months": [1, 2, 3, 5]})
        xr.testing.assert_identical(both[name], alone)
    assert sum("anomalies" in note for note in notes(both)) == 1


@pytest.mark.parametrize("located", [True, False])
def test_coordinates_along_the_samples_survive(globe, noise, located):
    runs = xr.concat([globe, globe + noise(*globe.shape)], "member").assign_coords(member=["a", "b"])
    runs = runs.assign_coords(co2=(("time", "member"), np.arange(12.0).reshape(6, 2)))
    fields = open_fields(runs if located else runs.drop_vars(["lat", "lon"]), sample_dims=["member", "time"])
    assert fields["co2"].values.tolist() == [0, 2, 4, 6, 8, 10, 1, 3, 5, 7, 9, 11]
    fields = fields.assign_coords(warming=("sample", noise(12)))
    assert as_fields(fields) is fields
    for again in (
        open_fields(fields),
        as_fields(fields.astype("float32")),
        prepare(fields, coarsen=2, detrend=True),
    ):
        for name in ("sample", "member", "time", "co2", "warming"):
            np.testing.assert_array_equal(again[name], fields[name])
    assert Grid.of(fields).read(fields[3])["co2"].values.tolist() == [6]


def test_correlated_samples_get_one_warning_with_the_options(globe):
    months = pd.date_range("1950-01-01", periods=30, freq="MS")
    trend = globe.isel(time=[0] * 30).assign_coords(time=months) + np.arange(30)[:, None, None]
    with pytest.warns(DataWarning, match="covariates=.*forced_signal.*season=True.*memory='auto'"):
        fields = open_fields(trend)
    with warnings.catch_warnings(action="error", category=DataWarning):
        for changed in (fields, fields[:20].astype("float32"), fields.transpose(..., "sample")):
            assert "strongly correlated" in notes(as_fields(changed))[-1]


def test_annual_variables_share_one_warning_that_offers_no_seasons(globe, noise):
    years = pd.date_range("1950-07-01", periods=30, freq="12MS")
    trend = globe.isel(time=[0] * 30).assign_coords(time=years) + np.arange(30)[:, None, None]
    with pytest.warns(DataWarning) as caught:
        open_fields(xr.Dataset({"tas": trend, "pr": trend + 3 * noise(*trend.shape)}), BOTH)
    (warning,) = (str(it.message) for it in caught)
    assert "strongly correlated" in warning
    assert "season" not in warning
