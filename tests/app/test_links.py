import os
import shutil
import time

import numpy as np
import pytest

from tests.app.looking import fit_held_at, plots, shown
from tests.synthetic import THETA, gridded
from tmexplore.app.dashboard import Dashboard
from tmexplore.app.session.links import store
from tmexplore.app.session.links.view import decode, encode
from tmexplore.app.widgets import address


@pytest.fixture
def visit(tmp_path, monkeypatch):
    """A page load, which has a kernel of its own. Its `sent` are the messages to the browser."""
    monkeypatch.setattr(address, "PAUSE_SECONDS", 0)
    (tmp_path / "root" / "runs").mkdir(parents=True)
    gridded(16).to_netcdf(tmp_path / "root" / "runs" / "a b&c.nc")
    gridded(9).to_netcdf(tmp_path / "start.nc")
    gridded(7).to_netcdf(tmp_path / "private.nc")

    def visit(view=""):
        page = Dashboard(str(tmp_path / "start.nc"), tmp_path / "root", tmp_path / "store")
        page._sent = []
        page._address.send = page._sent.append
        page._address._receive(None, {"event": "opened", "view": view}, [])
        assert page.wait(120)
        return page

    return visit


def address_of(page):
    assert page.wait(120)
    return page._sent[-1]["view"]


def test_values_come_back_as_they_went():
    view = {"a": "500", "b": 500, "c": "x&y=#é +", "d": {"q": [1.25, None]}, "e": "true", "f": True, "g": '"'}
    assert decode(encode(view)) == view


def test_a_reload_brings_back_data_settings_and_fit(visit, tmp_path):
    page = visit()
    assert not page._sent
    page.open(tmp_path / "root" / "runs" / "a b&c.nc", detrend=True, region=[150, -60, -90, 90])
    page.wait()
    page.n_train, page.n_test, page.shrinkage, page.nonlinear = 10, 5, "none", False
    page.fit()
    page.tab, page.simulation, page.hidden_cells, page.held_out = "Simulate", "fill", [8, 9], 3
    page.projection, page.extent, page.anomalies = "plate carrée", (-50, 50, -20, 20), True
    page.wait()
    page.layers["field"].limits, page.layers["field"].colormap = (-1, 2), "BrBG"
    again = visit(address_of(page))
    assert again.status == "Brought back a b&c.nc and its settings. The fit is back too."
    assert (again.settings, again.tab, again.code()) == (page.settings, "Simulate", page.code())
    assert again.layers["field"].trait_values() == page.layers["field"].trait_values()
    assert again.state.history == page.state.history
    np.testing.assert_allclose(shown(again, 2), shown(page, 2))
    assert str(tmp_path) not in address_of(page)


def test_a_fit_that_is_gone_or_stale_or_unfinished_runs_again(visit, tmp_path, monkeypatch):
    page = visit()
    page.shrinkage = "none"
    with monkeypatch.context() as patch, fit_held_at(page, 2, patch):
        page.state.worker.wait(60, page._address)
        during = page._sent[-1]["view"]
    after = address_of(page)
    assert visit(during).model.theta == page.model.theta
    (3 * gridded(9)).to_netcdf(tmp_path / "start.nc")
    changed = visit(after)
    np.testing.assert_array_equal(changed.model.training_fields[:, 3], changed.fields[: page.n_train, 3])
    shutil.rmtree(tmp_path / "store")
    assert visit(after).model.theta == changed.model.theta


def test_a_stopped_fit_continues_after_a_reload_to_where_a_whole_one_ends(visit, monkeypatch):
    page = visit()
    page.shrinkage = "none"
    with monkeypatch.context() as patch, fit_held_at(page, 3, patch):
        page.stop()
    again = visit(address_of(page))
    assert len(again.model.history) == 3
    for explorer in (page, again):
        explorer.resume()
        explorer.wait()
    assert again.state.history == page.state.history
    assert again.code() == page.code()


def test_a_reload_keeps_a_study_and_a_control_that_was_set_back_to_its_default(visit, tmp_path):
    raw = gridded(9)
    raw[0, 3, 3] = raw[4, 2] = np.nan
    raw.to_netcdf(tmp_path / "start.nc")
    page = visit()
    assert page.gappy_field == 2
    page.gappy_field, page.methods = 1, ["tapered"]
    page.run_study()
    again = visit(view := address_of(page))
    assert (again.settings, again.code()) == (page.settings, page.code())
    np.testing.assert_array_equal(plots(again)[0].series[0].y, plots(page)[0].series[0].y)
    (2 * raw).to_netcdf(tmp_path / "start.nc")
    assert "Left out: study" in visit(view).status


def test_theta_by_hand_and_a_saved_map_come_back(visit, tmp_path):
    page = visit()
    page.theta = THETA
    assert visit(address_of(page)).model.theta == THETA
    page.model.save(tmp_path / "root" / "map.nc")
    page.open("LR900")
    page.wait()
    page.open(tmp_path / "root" / "map.nc")
    assert visit(address_of(page)).model.theta == THETA
    page.coarsen = 2
    assert visit(address_of(page)).fields.shape == page.fields.shape != (7, 7, 12)


def test_an_upload_outlives_its_kernel_until_it_expires(visit, tmp_path):
    page, content = visit(), (tmp_path / "private.nc").read_bytes()
    page.state.uploads.begin("mine.nc", len(content))
    page.open(page.state.uploads.append(content))
    view = address_of(page)
    page.state.source.unlink()
    assert len(visit(view).fields) == 7
    long_ago = time.time() - store.KEPT_SECONDS - 1
    os.utime(next((tmp_path / "store").iterdir()), (long_ago, long_ago))
    late = visit(view)
    assert "The upload of mine.nc has expired" in late.status
    assert (len(late.fields), late._sent, list((tmp_path / "store").iterdir())) == (9, [], [])


@pytest.mark.parametrize(
    ("view", "told"),
    [
        ({"data.files": ["../private.nc"]}, "not inside the data folder"),
        ({"data.files": "{tmp}/private.nc"}, "not inside the data folder"),
        ({"data.files": ["gone.nc"]}, "No file in the data folder"),
        ({"data.example": "{tmp}/private.nc"}, "does not offer"),
        ({"data.start": "private.nc"}, "does not offer"),
        ({"data.upload": ".."}, "has expired"),
        ({"source": "{tmp}/private.nc"}, "Left out: source"),
        ({"reader_options": {"index_file": "private.nc"}}, "cannot set the reader's"),
        ({"coarsen": "much"}, "damaged"),
        ({"months": [13]}, "between 1 and 12"),
        ({"k": 10**6, "extent": [0, 0], "tab": "Nope", "kk": 1}, "Left out: kk, tab, k, extent."),
    ],
)
def test_an_address_reaches_only_what_the_screen_does(visit, tmp_path, view, told):
    (tmp_path / "store").mkdir()
    page = visit(encode({k: v.format(tmp=tmp_path) if isinstance(v, str) else v for k, v in view.items()}))
    assert told in page.status
    assert (len(page.fields), page.tab) == (9, "Data")


def test_a_full_store_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "ROOM", 25)
    kept, keys = store.Store(tmp_path), [store.new_key() for _ in range(3)]
    for age, key in zip((30, 20, 10), keys, strict=True):
        kept.put(key, "file", lambda path: path.write_bytes(bytes(10)))
        os.utime(tmp_path / key, (time.time() - age,) * 2)
        kept.get(keys[0])
    assert [kept.get(key) is not None for key in keys] == [True, False, True]
