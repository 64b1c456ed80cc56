"""A table of the stations' positions, uploaded beside values that have none."""

from tests.app.looking import find, upload
from tests.fields.test_stations import PLACES, POINTS, WIDE
from tmexplore import explore
from tmexplore.fields import Grid


def test_the_stations_move_to_their_places(tmp_path):
    WIDE.to_csv(tmp_path / "values.csv")
    explorer = explore(tmp_path / "values.csv", root=tmp_path)
    explorer.wait()
    assert Grid.of(explorer.fields).points is None
    find(explorer, "Variable and dimensions").value = True
    upload(explorer, "Stations…", "places.csv", PLACES.to_csv(index=False).encode())
    assert Grid.of(explorer.fields).points.tolist() == POINTS
    explorer.stop()
