"""Whatever is written as a date, a number, a table or units is read back, and other text does no harm."""

import csv
import io
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.fields.test_stamps import written
from tmexplore.errors import InputError
from tmexplore.fields import Grid, open_fields
from tmexplore.fields.readers.table.text import parse, parse_angle
from tmexplore.fields.time.dates import date_labels
from tmexplore.fields.time.stamps import Reading, find_dates
from tmexplore.fields.units import same_units, without_units

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
DAYS = st.lists(st.dates(date(1700, 1, 1), date(2250, 1, 1)), min_size=1, max_size=5, unique=True).map(sorted)
CENTS = st.integers(-(10**11), 10**11)
many = settings(max_examples=150)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


@many
@given(DAYS, st.sampled_from(["%Y-%m-%d", "%Y/%-m/%-d", "%Y%m%d", "%d.%m.%Y", "%-d %B %Y", "%b %-d, %Y"]))
def test_dates_come_back(days, form):
    dates = pd.to_datetime(days)
    np.testing.assert_array_equal(find_dates(written(dates, form), "date"), dates)


@many
@given(DAYS, st.sampled_from(["%d/%m/%Y", "%m/%d/%Y"]))
def test_day_and_month_are_never_swapped_where_a_day_is_past_the_twelfth(days, form):
    dates = pd.to_datetime([*days, date(2251, 1, 13)])
    np.testing.assert_array_equal(find_dates(written(dates, form), "date"), dates)


@given(st.integers(1, 9999), st.integers(1, 12), st.integers(1, 30))
def test_every_month_has_thirty_days_in_that_calendar(year, month, day):
    label = f"{year:04}-{month:02}-{day:02}"
    assert date_labels(find_dates([label], "date", reading=Reading("360_day"))) == [label]


@many
@given(st.lists(st.text("0129-/.:T Z+JanM", max_size=20), min_size=1, max_size=3))
def test_any_labels_are_dates_or_none(labels):
    dates = find_dates(labels, "date")
    assert dates is None or len(dates) == len(labels)


@many
@given(CENTS, st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]), st.sampled_from("-−"))
def test_numbers_come_back(cents, marks, minus):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.-", marks + minus))
    assert parse(text, decimal=marks[1]) == cents / 100


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 59), st.sampled_from("NSEW"))
def test_angles_come_back(degrees, minutes, seconds, side):
    angle = (degrees + minutes / 60 + seconds / 3600) * (-1 if side in "SW" else 1)
    assert parse_angle(f"{degrees}°{minutes:02}'{seconds:02}\"{side}") == pytest.approx(angle)


def test_a_minus_behind_an_angle_is_not_passed_over():
    assert (parse_angle("3.25-"), parse_angle("3-15-W")) == (None, -3.25)


@given(
    arrays(int, st.tuples(st.integers(2, 4), st.integers(3, 5)), elements=CENTS, unique=True),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
)
def test_tables_come_back(path, cents, marks, encoding, quoting, is_long):
    values = cents / 100
    points = np.c_[10.5 + np.arange(values.shape[1]), 40.25 - np.arange(values.shape[1]) ** 2]
    days = [f"2020-01-{15 + day}" for day in range(len(values))]
    rows = [["lon", "lat", *days], *np.c_[points, values.T]]
    if is_long:
        cells = np.ndindex(values.shape)
        rows = [["lon", "lat", "date", "débit"], *([*points[j], days[i], values[i, j]] for i, j in cells)]
    text = io.StringIO()
    csv.writer(text, delimiter=marks[0], quoting=quoting).writerows(
        [str(cell).replace(".", marks[1]) for cell in row] for row in rows
    )
    path.write_bytes(text.getvalue().encode(encoding))
    fields = open_fields(path)
    np.testing.assert_array_equal(fields, values)
    np.testing.assert_array_equal(Grid.of(fields).points, points)


@many
@given(
    st.sampled_from(["", "lon,lat,a,b\n", "lon,lat,date,rain\n", "date,rain\n"]),
    st.lists(
        st.lists(st.sampled_from(["", "1", "2.5", "-7", "x", "2020-01-15", '"', "inf"]), max_size=5),
        max_size=5,
    ),
)
def test_any_table_is_read_or_refused_in_words(path, header, rows):
    path.write_text(header + "\n".join(map(",".join, rows)), "utf-8")
    with suppress(InputError):
        assert open_fields(path).dims[0] == "sample"


@given(
    st.dictionaries(
        st.sampled_from(["kg", "m", "s", "W", "K", "Pa"]), st.sampled_from([-3, -2, -1, 2]), min_size=1
    )
)
def test_units_are_the_same_however_their_powers_are_written(powers):
    def spelled(form, between, powers=powers):
        return between.join(form.format(*it) for it in powers.items())

    usual = spelled("{}{}", " ")
    assert all(same_units(usual, it) for it in (spelled("{}^{}", " "), spelled("{}**{}", " * ")))
    assert not same_units(usual, spelled("{}{}", " ", {unit: -power for unit, power in powers.items()}))
    assert without_units(f"flux [{usual}]") == ("flux", usual)


@many
@given(*[st.text("mKsC°%/^*()-2. ", max_size=8)] * 2)
def test_any_two_texts_can_be_compared_as_units_in_either_order(first, second):
    assert same_units(first, second) == same_units(second, first)
