"""Which dates fields get: forecasts, coordinates without units, and long records."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.fields.test_many_files import DAY, FILES, MONTH, days, record, starts
from tests.synthetic import THETA
from tmexplore.fields.time.runs import predecessors, time_step, times_of

pytestmark = pytest.mark.filterwarnings("ignore:.*Successive samples")
LEADS = np.array([30, 60, 90, 120, 150, 180])


@pytest.fixture(scope="module")
def hindcast():
    return xr.load_dataset(FILES / "hindcast.nc", decode_timedelta=False)


ARCHIVES = {
    "as it is": lambda it: it,
    "no valid time": lambda it: it.drop_vars("valid_time"),
    "spans": lambda it: it.drop_vars("valid_time").assign_coords(step=pd.to_timedelta(LEADS, "D")),
    "hours in the name": lambda it: (
        it.drop_vars(["valid_time", "step"])
        .rename(time="init", step="forecast_hour")
        .assign_coords(forecast_hour=24 * LEADS)
    ),
    "letters": lambda it: it.drop_vars("valid_time").rename(time="S", step="L"),
    "no lead": lambda it: it.drop_vars("step").rename(step="record"),
}


@pytest.mark.parametrize("change", ARCHIVES.values(), ids=ARCHIVES)
def test_a_forecast_is_dated_by_its_valid_time_and_is_a_run(hindcast, change):
    archive = change(hindcast)
    start, lead = archive.tas.dims[:2]
    fields = tmx.open_fields(archive, sample_dims=[start, lead])
    np.testing.assert_array_equal(times_of(fields), hindcast.valid_time.values.ravel())
    assert (time_step(fields)["size"], starts(fields)) == (30 * 86400, 16)
    assert predecessors(fields)[6:12].tolist() == [-1, 6, 7, 8, 9, 10]
    for select, expected in [({lead: archive[lead][2]}, np.s_[:, 2]), ({start: "2000-04"}, np.s_[1])]:
        one = tmx.open_fields(archive, select=select)
        np.testing.assert_array_equal(times_of(one), hindcast.valid_time[expected])
        assert starts(one) == 1


def test_forecasts_in_files_with_members(hindcast, tmp_path):
    for i in range(3):
        hindcast.isel(time=i).expand_dims(number=2).to_netcdf(tmp_path / f"{i}.nc")
    fields = tmx.open_fields(tmp_path / "*.nc", sample_dims=["number", "time", "step"])
    np.testing.assert_array_equal(times_of(fields), np.tile(hindcast.valid_time[:3].values.ravel(), 2))
    assert starts(fields) == 6


def test_anomalies_of_forecasts_are_taken_at_each_lead(hindcast):
    drifting = hindcast.tas + hindcast.step
    fields = tmx.prepare(tmx.open_fields(drifting, sample_dims=["time", "step"]), detrend=True)
    np.testing.assert_allclose(fields.groupby("step").mean(), 0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "leads", "units", "first"),
    [
        ("lead", [0, 1], "months", "01"),
        ("forecastMonth", [1, 2], "1", "01"),
        ("L", [0.5, 1.5], "months", "16"),
    ],
)
def test_leads_in_months(name, leads, units, first):
    archive = record(2000, 3).expand_dims({name: leads})
    archive[name].attrs["units"] = units
    fields = tmx.open_fields(archive, sample_dims=["time", name])
    assert (days(fields)[:2], time_step(fields)) == ([f"2000-01-{first}", f"2000-02-{first}"], MONTH)


def test_decadal_forecasts_with_bare_years():
    archive = record(2000, 2).assign_coords(time=[2000, 2001]).rename(time="init").expand_dims(lead=[1, 2, 3])
    archive.lead.attrs["units"] = "years"
    fields = tmx.open_fields(archive, sample_dims=["init", "lead"])
    assert (times_of(fields).tolist(), starts(fields)) == ([2001, 2002, 2003, 2002, 2003, 2004], 2)


def test_a_file_for_each_start_and_lead(hindcast, tmp_path):
    for i, j in np.ndindex(2, 3):
        hindcast.isel(time=i, step=j).to_netcdf(tmp_path / f"{j}{i}.nc")
    options = {"sample_dims": ["time", "step"]}
    expected = tmx.open_fields(hindcast.isel(time=slice(2), step=slice(3)), **options)
    xr.testing.assert_equal(tmx.open_fields(tmp_path / "*.nc", **options), expected)


def test_leads_without_units_get_a_warning():
    with pytest.warns(tmx.DataWarning, match="'lead' could not be added"):
        tmx.open_fields(record(2000, 3).expand_dims(lead=[1, 2]), sample_dims=["time", "lead"])


def test_an_archive_along_the_valid_time_has_diagonal_runs():
    archive = record(2000, 5, "D").expand_dims(lead_days=[1, 2, 3])
    archive.time.attrs["standard_name"] = "time"
    fields = tmx.open_fields(archive, sample_dims=["time", "lead_days"])
    assert predecessors(fields)[3:6].tolist() == [-1, 0, 1]


def test_compact_dates_in_a_table():
    fields = tmx.open_fields(FILES / "compact_dates.csv")
    assert (days(fields)[::23], time_step(fields), starts(fields)) == (["2001-01-20", "2001-02-12"], DAY, 1)


@pytest.mark.parametrize(
    "labels",
    [
        {"time": [20001231, 20010101, 20010102]},
        {"time": ["31.12.2000", "01.01.2001", "02.01.2001"]},
        {"time": ("time", [20001231, 20010101, 20010102], {"units": "YYYYMMDD"})},
        {"time": [0, 1, 2], "date": ("time", [36891, 36892, 36893])},
        {"year": ("time", [2000, 2001, 2001]), "month": ("time", [12, 1, 1]), "day": ("time", [31, 1, 2])},
    ],
)
def test_coordinates_that_write_their_dates(labels):
    fields = tmx.open_fields(record(2000, 3).drop_vars("time").assign_coords(labels))
    assert days(fields) == ["2000-12-31", "2001-01-01", "2001-01-02"]


def test_dates_are_selected_as_the_file_writes_them():
    source = record(2000, 4).assign_coords(time=[20010130, 20010131, 20010201, 20010202])
    for wanted in (slice(20010201, None), [20010201, 20010202], 200102):
        assert days(tmx.open_fields(source, select={"time": wanted})) == ["2001-02-01", "2001-02-02"]


def test_decimal_years_stay_beside_their_dates():
    fields = tmx.open_fields(record(2000, 2).assign_coords(time=[2050.5, 2051.5]).rename(time="year"))
    assert (days(fields), fields.year.values.tolist()) == (["2050-07-01", "2051-07-01"], [2050.5, 2051.5])


def test_numbers_with_units_are_no_dates():
    source = record(2000, 2).assign_coords(time=("time", [2050.5, 2051.5], {"units": "s"}))
    assert times_of(tmx.open_fields(source)).tolist() == [2050.5, 2051.5]


def test_years_and_months_as_two_dimensions():
    source = (
        record(2000, 2).assign_coords(time=[2000, 2001]).rename(time="year").expand_dims(month=range(1, 13))
    )
    fields = tmx.open_fields(source, sample_dims=["year", "month"])
    assert (days(fields)[11:13], starts(fields)) == (["2000-12-01", "2001-01-01"], 1)


@pytest.mark.parametrize("name", ["timestep", "TSTEP", "iteration"])
def test_steps_of_a_model_are_one_run(name):
    source = xr.load_dataset(FILES / "timestep.nc").rename(timestep=name)
    assert predecessors(tmx.open_fields(source)).tolist() == list(range(-1, 39))


def test_a_trend_over_three_centuries():
    fields = tmx.open_fields(FILES / "three_centuries.nc")
    assert float(tmx.prepare(fields, detrend=True).std()) == pytest.approx(1, abs=0.02)


def test_a_daily_cycle_gets_a_warning_although_neighbours_differ():
    source = record(2000, 60, "12h")
    source.tas[::2] += 5
    with pytest.warns(tmx.DataWarning, match="follow a daily cycle.*season=True"):
        tmx.open_fields(source.isel(lat=[1]))


def test_a_model_that_is_given_a_dataset_dates_it_by_its_bounds(noise):
    edges = pd.date_range("2000-01-01", periods=37, freq="MS")
    values = noise(36, 2, 3) + 8 * np.cos(np.arange(36) * np.pi / 6)[:, None, None]
    stamped_at_the_end = xr.Dataset(
        {
            "tas": (("time", "lat", "lon"), values),
            "time_bnds": (("time", "nv"), np.c_[edges[:-1], edges[1:]]),
        },
        {"time": ("time", edges[1:], {"bounds": "time_bnds"}), "lat": [0, 10], "lon": [0, 10, 20]},
    )
    tm = tmx.TransportMap(season=True, theta=THETA).fit(stamped_at_the_end)
    assert tm.training_fields.time.dt.month[0] == 1
    assert tm.log_score(stamped_at_the_end) == tm.log_score(tmx.open_fields(stamped_at_the_end))
