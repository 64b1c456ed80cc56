import io
import os

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.app.looking import find, picture, text, titles
from tests.synthetic import THETA, gridded
from tmexplore.app.session import exports
from tmexplore.app.session.folder import UPLOAD_LIMIT, DataFolder, Uploads


@pytest.fixture
def folder(tmp_path):
    root, outside = tmp_path / "root", tmp_path / "outside"
    for path in (root / "runs", root / ".hidden", outside):
        path.mkdir(parents=True)
        gridded(3).to_netcdf(path / "a.nc")
    os.symlink(outside, root / "door")
    os.symlink(outside / "a.nc", root / "window.nc")
    os.symlink(root / "runs" / "a.nc", root / "alias.nc")
    return DataFolder(root)


def test_only_what_is_inside_is_listed(folder):
    assert folder.entries(".") == ["runs/", "alias.nc"]
    assert folder.find("*/a.nc") == [folder.root / "runs" / "a.nc"]
    with pytest.raises(tmx.InputError, match="not inside"):
        folder.entries("door")


@pytest.mark.parametrize(
    "name",
    [
        "../outside/a.nc",
        "window.nc",
        "door/a.nc",
        "w*.nc",
        "d*/a.nc",
        "r*/../../outside/a.nc",
        ".hidden/a.nc",
        "{outside}/a.nc",
        "{outside}/*",
        "a\0.nc",
    ],
)
def test_nothing_outside_is_found(folder, name):
    with pytest.raises(tmx.InputError, match="data folder"):
        folder.find(name.format(outside=folder.root.parent / "outside"))


def test_urls_and_leaky_stores_are_refused(folder):
    with pytest.raises(tmx.InputError, match="URLs are not opened"):
        folder.find("http://127.0.0.1:9/a.nc")
    gridded(3).to_zarr(folder.root / "store.zarr", consolidated=False)
    assert folder.find("store.zarr")
    os.symlink(folder.root.parent / "outside", folder.root / "store.zarr" / "more")
    with pytest.raises(tmx.InputError, match="links to files outside"):
        folder.find("store.zarr")


def upload(uploads, name, content):
    uploads.begin(name, len(content))
    assert uploads.append(content[:10]) is None
    return uploads.append(content[10:])


def test_uploads_stay_in_their_folder_and_within_their_limit():
    uploads = Uploads()
    with pytest.raises(tmx.InputError, match="limited to 200 MB"):
        uploads.begin("big.nc", UPLOAD_LIMIT + 1)
    path = upload(uploads, "../../x#y.csv", b"0123456789abc")
    assert (uploads.holds(path.resolve()), path.name, path.read_bytes()) == (
        True,
        "_.._x_y.csv",
        b"0123456789abc",
    )
    uploads.begin("liar.csv", 3)
    with pytest.raises(tmx.InputError, match="interrupted"):
        uploads.append(b"more than three")


@pytest.mark.parametrize("kind", ["link", "storage"])
def test_an_upload_cannot_be_a_window_onto_another_file(tmp_path, kind):
    (tmp_path / "other").write_bytes(bytes(8))
    with h5py.File(tmp_path / "a.nc", "w") as file:
        if kind == "link":
            file["tas"] = h5py.ExternalLink(str(tmp_path / "other"), "/tas")
        else:
            file.create_dataset("tas", (8,), "u1", external=[(str(tmp_path / "other"), 0, 8)])
    with pytest.raises(tmx.InputError, match="refers to another file"):
        upload(Uploads(), "a.nc", (tmp_path / "a.nc").read_bytes())


def test_browsing_into_a_folder_and_opening_many_files(explorer, tmp_path):
    (tmp_path / "runs").mkdir()
    for number, field in enumerate(gridded(5)):
        field.drop_vars("time").to_netcdf(tmp_path / "runs" / f"run_{number}.nc")
    find(explorer, "Browse…").value = True
    find(explorer, "Files").value = "runs/"
    find(explorer, "Open").click()
    find(explorer, "Name").value = "run_*.nc"
    find(explorer, "Open").click()
    assert "run_0.nc and 4 more" in text(explorer)
    assert "'runs/run_4.nc'" in explorer.code()


def test_choices_are_guessed_told_and_offered(explorer, tmp_path):
    levels = xr.concat([gridded(6), gridded(6) + 50], pd.Index([850, 500], name="level"))
    members = xr.concat([levels, levels + 1, levels + 3], "member")
    xr.Dataset({"a": members, "b": -members}).to_netcdf(tmp_path / "many.nc")
    explorer.open(tmp_path / "many.nc")
    assert find(explorer, "Variable").options == ("a", "b")
    assert "first of several variables" in explorer.status
    find(explorer, "Variable").value = "b"
    find(explorer, "level").value = "500"
    find(explorer, "time").value = "as samples"
    explorer.wait()
    assert len(explorer.fields) == 18
    assert explorer.fields.max() < -300


def test_an_ambiguous_table_is_asked_about_and_never_guessed(explorer, tmp_path):
    values = np.random.default_rng(0).normal(size=(12, 7))
    pd.DataFrame(values, columns=list("abcdefg")).to_csv(tmp_path / "table.csv", index=False)
    explorer.open(tmp_path / "table.csv")
    assert "Still showing globe.nc" in text(explorer)
    find(explorer, "x or longitude").value = "c"
    find(explorer, "y or latitude").value = "d"
    explorer.wait()
    np.testing.assert_allclose(explorer.state.data.places.points, values[:, 2:4])


def test_a_source_that_fails_at_the_start_leaves_the_example_and_the_reason(tmp_path):
    (tmp_path / "empty.nc").touch()
    explorer = tmx.explore(tmp_path / "empty.nc")
    assert "empty.nc is empty" in explorer.status
    assert len(explorer.fields) == 240


def test_partly_missing_cells_are_a_layer(tmp_path):
    raw = gridded(12)
    raw[11, 3, 3] = np.nan
    explorer = tmx.explore(raw)
    assert picture(explorer).maps[0].overlays[0].cells.tolist() == [39]
    assert "partly missing" in explorer.layers
    explorer.theta = THETA
    explorer.wait()
    assert np.isfinite(explorer.state.history[-1].held_out_score)


def test_a_saved_map_opens_again_with_or_without_its_data(explorer, tmp_path, monkeypatch):
    explorer.marginal = "log"
    theta = explorer.fit().theta
    (tmp_path / "map.nc").write_bytes(exports.fitted_map(explorer.state)()[1])
    explorer.marginal = "identity"
    explorer.open(tmp_path / "map.nc")
    explorer.wait()
    assert (explorer.model.theta, explorer.marginal, explorer.n_test) == (theta, "log", 4)
    for source in (tmp_path / "map.nc", explorer.model):
        fresh = tmx.explore(source, root=tmp_path)
        fresh.tab = "Simulate"
        assert titles(fresh)[0] == "training field 1"
        monkeypatch.chdir(tmp_path)
        exec(fresh.code(), names := {"source": explorer.fields[:12]})
        np.testing.assert_allclose(picture(fresh).values[1], names["draw"].values.ravel())


def test_users_text_stays_text(tmp_path):
    raw = gridded(8).rename(time="member").assign_coords(member=[f"=cmd({i})" for i in range(8)])
    raw.attrs = {"long_name": "<img src=x>", "units": "<b>K", "source": "<script>"}
    explorer = tmx.explore(raw)
    explorer.theta = THETA
    assert "&lt;img src=x&gt;" in text(explorer)
    assert not any(tag in text(explorer) for tag in ("<img", "<b>", "<script"))
    table = pd.read_csv(io.BytesIO(exports.scores(explorer.state, None)()[1]))
    assert table["sample"].tolist() == ["'=cmd(6)", "'=cmd(7)"]
    np.testing.assert_allclose(table["log_prob"], explorer.model.log_prob(explorer.fields[6:]))


def test_exports_need_a_fit(explorer):
    with pytest.raises(tmx.InputError, match="Press Fit"):
        exports.fitted_map(explorer.state)


def test_conditional_draws_say_so_in_their_name_and_attributes(explorer, tmp_path):
    explorer.theta, explorer.tab, explorer.k = THETA, "Simulate", 7
    explorer.wait()
    panel, label = explorer.panels["Simulate"], explorer.fields["sample"].values[12]
    name, content = exports.draws(explorer.state, panel.draws(), panel.draws_request())()
    assert name == f"draws-given-held-out-field-13-{label}-k7-seed0.nc"
    (tmp_path / name).write_bytes(content)
    draws = xr.load_dataset(tmp_path / name)
    assert (draws.tmexplore_given, draws.tmexplore_training) == (
        f"held-out field 13 ({label})",
        "12 fields of tas from globe.nc",
    )
    again = explorer.model.sample(
        50, explorer.fields[12], draws.tmexplore_k, draws.tmexplore_seed, first_member=0
    )
    np.testing.assert_allclose(draws["tas"], again)
