import pickle

import pytest
import xarray as xr

from tmexplore.errors import InputError, Remedy, advised, remedies_of, worded
from tmexplore.fields.remarks import Remarks, notes

REMEDIES = [
    Remedy("model the seasons", "season", True, call="TransportMap"),
    Remedy("set other limits", "bounds", example="(low, high)"),
    Remedy("keep one level, the lowest", "select", {"depth": 0.5}, call="tmx.open_fields"),
    Remedy("read points as decimal marks", "decimal", "."),
    Remedy("name them", "coords"),
    Remedy("have none", "bounds", None),
]


@pytest.mark.parametrize("remedy", REMEDIES, ids=str)
def test_a_remedy_survives_being_joined_to_other_text_and_kept_with_fields(remedy):
    fields = xr.DataArray([1.0])
    Remarks([advised("tas:", InputError("It is 1.5 K off.", remedy), "More follows."), "Another."]).attach(
        fields
    )
    note, _ = notes(pickle.loads(pickle.dumps(fields.copy(deep=True))))
    assert remedies_of(note) == [remedy]
    assert worded(note, lambda found: "Press it.") == "tas: It is 1.5 K off. Press it. More follows."


def test_a_users_text_is_never_taken_for_a_remedy():
    remedy = Remedy("read the first", "sheet", "Tab. 1")
    error = InputError("A sheet is called 'To win, pass seed=1. '.", remedy)
    assert error.remedies == [remedy]
    assert worded(error, lambda found: found.value).endswith("seed=1. '. Tab. 1")


def test_notes_can_be_stored_as_text(tmp_path):
    fields = xr.DataArray([1.0])
    Remarks([advised("No.", REMEDIES[0]), "Another."]).attach(fields)
    fields.to_netcdf(tmp_path / "a.nc")
    assert notes(xr.load_dataarray(tmp_path / "a.nc")) == notes(fields)


def test_an_error_carries_its_remedies_also_from_another_process():
    error = pickle.loads(pickle.dumps(InputError("It failed.", *REMEDIES)))
    assert error.remedies == REMEDIES
    assert str(error).startswith("It failed. To model the seasons, pass season=True to TransportMap. To set")
