"""Which column of a table of observations is the value, and what a table without errors gets."""

import numpy as np
import pandas as pd
import pytest

from tests.model.truths import quick, raw, weather
from tmexplore.answers.observing.table import read_observations
from tmexplore.errors import InputError
from tmexplore.fields.remarks import Remarks

TABLE = pd.DataFrame({"lon": [6, 8], "lat": [45, 47], "tas": [-2.5, -1], "error": 0.1})


@pytest.fixture(scope="module")
def space():
    return quick(calibrate=False).fit(raw(30 * weather(20))).internals.space


def with_first(name, cells, table=TABLE):
    return pd.concat([pd.Series(cells, name=name), table], axis=1)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("name", "cells"), [("Obs", [1, 2]), ("observation", [0, 1]), ("Measurement", ["a", "b"])]
)
def test_what_numbers_the_rows_is_not_the_value(space, tmp_path, suffix, name, cells):
    table, path = with_first(name, cells), tmp_path / f"a.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    assert read_observations(path, space, Remarks())["value"].tolist() == [-2.5, -1]


def test_a_doubtful_value_is_asked_for(space):
    with pytest.raises(InputError, match="Each of 'Obs', 'tas' could be the value"):
        read_observations(with_first("Obs", [17, 40]), space, Remarks())
    with pytest.raises(InputError, match="no value among"):
        read_observations(with_first("Obs", [1, 2], TABLE.rename(columns={"tas": "temp"})), space, Remarks())


def test_errors_are_proposed_on_request(space):
    remarks = Remarks(quiet=True)
    for table, expected in ((TABLE.drop(columns="error"), [3, 3]), (TABLE.assign(error=[0, np.nan]), [0, 3])):
        assert read_observations(table, space, remarks, propose_errors=True)["error"].tolist() == expected
    assert "2 observations without an error one of 3" in remarks.sentences[0]
