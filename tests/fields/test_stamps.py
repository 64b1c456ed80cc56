"""Dates as people write them."""

import numpy as np
import pandas as pd
import pytest

from tmexplore.errors import DataWarning
from tmexplore.fields.remarks import Remarks
from tmexplore.fields.time.dates import date_labels
from tmexplore.fields.time.stamps import Reading, find_clock, find_dates

DAYS = pd.date_range("1999-12-20", periods=80)
MONTHS = pd.date_range("1999-01-01", periods=30, freq="MS")
HOURS = pd.date_range("1999-12-30", periods=20, freq="6h")
FORMS = [
    (DAYS, "%Y-%m-%d|%Y/%m/%d|X%Y.%m.%d|%Y_%m_%d|%Y%m%d|%d.%m.%Y|%d/%m/%Y|%-m/%-d/%Y|%Y%j|A%Y%j"),
    (DAYS, "%d-%b-%Y|%-d %B %Y|%B %-d, %Y|%d%b%Y|%Y %b %d|%Y-%m-%dT00:00:00+01:00"),
    (MONTHS, "%Y-%m|%Y%m|%m/%Y|%b %Y|%Y-%b|%YM%m|%Y.%m|%d/%m/%Y|%m/%d/%Y"),
    (HOURS, "%Y-%m-%dT%H:%M:%S.000Z|%Y-%m-%d_%H:%M:%S|%Y%m%d%H|%Y%m%d%H%M|%Y%m%dT%H%M%S|%m/%d/%Y %I:%M %p"),
]


def written(dates, form):
    """Like strftime, which on Windows cannot leave out leading zeros."""
    return dates.strftime(form.replace("%-", "~%")).str.replace("~0?", "", regex=True)


@pytest.mark.parametrize(
    ("dates", "form"), [(dates, it) for dates, forms in FORMS for it in forms.split("|")]
)
def test_written_dates(dates, form):
    np.testing.assert_array_equal(find_dates(written(dates, form), "date"), dates)


@pytest.mark.parametrize(
    ("dates", "numbers", "name"),
    [
        (DAYS, DAYS.strftime("%Y%m%d").astype(float), "time"),
        (HOURS, HOURS.strftime("%Y%m%d").astype(int) + HOURS.hour / 24, "time"),
        (DAYS, 36514 + np.arange(80), "Datum"),
        (HOURS, 36524 + np.arange(20) / 4, "date"),
        (DAYS, [day.toordinal() + 366 for day in DAYS], "date"),
        (DAYS, [day.timestamp() for day in DAYS], "timestamp"),
        (DAYS, [1000 * day.timestamp() for day in DAYS], "system:time_start"),
        (MONTHS, np.round(1999 + np.arange(30) / 12, 2), "time"),
        (MONTHS + pd.Timedelta(days=15), np.round(1999 + (np.arange(30) + 0.5) / 12, 3), "decimal year"),
        (DAYS, np.round(DAYS.year + (DAYS.day_of_year - 1) / (365 + DAYS.is_leap_year), 3), "year"),
        (pd.to_datetime(["2050-07-01", "2051-07-01"]), [2050.5, 2051.5], ""),
    ],
)
def test_numbered_dates(dates, numbers, name):
    np.testing.assert_array_equal(find_dates(numbers, name), dates)


@pytest.mark.parametrize(
    ("labels", "name"),
    [
        ([2001, 2002], "year"),
        ([0.5, 1.5], "time"),
        ([20010120, 20010121], "station"),
        ([20010120, 20011321], "date"),
        ([40000, 40100], "timestep"),
        (["2001-02-28", "2001-02-29"], "date"),
        (["2001-01-01", ""], "date"),
        (["run 2001", "run 2002"], ""),
        ([2001366, 2002001], "date"),
    ],
)
def test_what_is_no_date(labels, name):
    assert find_dates(labels, name) is None


@pytest.mark.parametrize(
    ("labels", "message", "is_read"),
    [
        (["01/02/2001", "01/03/2001"], "day or the month first", False),
        (["1/20/01", "1/21/01"], "century", False),
        ([36911, 36912], "36911 is 2001-01-20", True),
    ],
)
def test_doubts_are_told(labels, message, is_read):
    with pytest.warns(DataWarning, match=message):
        assert (find_dates(labels, "time", Remarks()) is not None) == is_read


def test_dates_that_numpy_cannot_hold():
    for labels, calendar in [
        (["0850-07-01", "2300-07-01"], "proleptic_gregorian"),
        (["2001-02-30", "2001-03-01"], "360_day"),
    ]:
        dates = find_dates(labels)
        assert (date_labels(dates), dates[0].calendar) == (labels, calendar)
    assert find_dates(["2004-02-29"], reading=Reading("noleap")) is None


def test_time_zones_become_utc():
    assert find_dates(["2001-01-01 01:00+05:30"])[0] == np.datetime64("2000-12-31T19:30")


@pytest.mark.parametrize(
    ("dates", "forms"),
    [
        (MONTHS, {"Year": "%Y", "Month": "%B"}),
        (DAYS, {"Jahr": "%Y", "Monat": "%m", "Tag": "%d"}),
        (DAYS, {"YEAR": "%Y", "DOY": "%j"}),
        (HOURS, {"yr": "%Y", "mo": "%m", "dy": "%d", "hr": "%H"}),
        (HOURS, {"date": "%Y%m%d", "time": "%-H00"}),
        (HOURS, {"Date": "%d.%m.%Y", "Time (UTC)": "%H:%M"}),
        (DAYS, {"when": "%Y-%m-%d"}),
    ],
)
def test_the_clock_among_columns(dates, forms):
    columns = {"rain": np.full(len(dates), 36000.0)} | {
        name: written(dates, it) for name, it in forms.items()
    }
    clock = find_clock(columns)
    np.testing.assert_array_equal(clock.dates, dates)
    assert clock.names == list(forms)


def test_the_valid_time_is_the_clock():
    assert find_clock({"time": ["2001-01-01"], "valid_time": ["2001-02-01"]}).names == ["valid_time"]
