"""A step that fails changes nothing, and a task loses nothing."""

from contextlib import suppress

import numpy as np
import pandas as pd

import tmexplore as tmx
from tests.app.looking import find, offers, shown, text, upload
from tests.synthetic import THETA, gridded

AMBIGUOUS = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 7)), columns=list("abcdefg")).to_csv(
    index=False
)


def setting(**controls):
    return lambda explorer: [setattr(explorer, name, value) for name, value in controls.items()]


def truncated(kind):
    def act(explorer):
        gridded(9).to_netcdf(path := explorer.state.folder.root / "whole.nc", format=kind)
        upload(explorer, "Upload…", "cut.nc", path.read_bytes()[:3000])

    return act


FAILURES = {
    "a truncated classic file": truncated("NETCDF3_CLASSIC"),
    "a truncated HDF5 file": truncated("NETCDF4"),
    "an ambiguous table": lambda explorer: upload(explorer, "Upload…", "table.csv", AMBIGUOUS.encode()),
    "a missing file": lambda explorer: explorer.open("nowhere.nc", detrend=True),
    "a source": setting(source="nowhere.nc"),
    "a variable": setting(variable="nothing"),
    "a preparation": setting(months=[13]),
    "blocks": setting(predictor_blocks=2.5),
    "a split": setting(n_train=99),
    "an option": setting(max_neighbors=999),
    "θ": setting(theta={"q": "much"}),
    "a region without cells": setting(chance_region=[1, 2, 3, 4]),
    "a scenario": setting(scenario_table={"year": ["soon"]}),
}


def test_a_failed_action_leaves_every_setting_and_the_fit(explorer, tmp_path):
    upload(explorer, "Upload…", "mine.nc", (tmp_path / "globe.nc").read_bytes())
    explorer.region, explorer.coarsen = [0, 200, -70, 70], 2
    explorer.wait()
    explorer.bounds, explorer.theta = (0, 999), THETA
    explorer.wait()
    settings, model = explorer.settings, explorer.model
    for name, act in FAILURES.items():
        explorer.state.say("")
        with suppress(tmx.InputError):
            act(explorer)
            explorer.wait()
            assert explorer.state.message[1] == "error", name
        assert (explorer.settings, explorer.model) == (settings, model), name
    truncated("NETCDF3_CLASSIC")(explorer)
    explorer.coarsen = 1
    explorer.wait()
    assert (explorer.source, explorer.fields.shape) == (settings["source"], (16, 5, 7))


def test_a_file_that_waits_for_an_answer_takes_only_the_controls_that_read_it(explorer, tmp_path):
    raw = gridded(6).assign_coords(longitude=("lon", np.arange(12.0), {"units": "degrees_east"}))
    table = raw.to_dataframe().reset_index()
    upload(explorer, "Upload…", "two.csv", table.to_csv(index=False).encode())
    assert not any("(" in option for option in find(explorer, "Choose").options)
    find(explorer, "Leave that file").click()
    assert "Still showing" not in text(explorer)
    upload(explorer, "Upload…", "table.csv", AMBIGUOUS.encode())
    explorer.every = 2
    assert (offers(explorer, "Leave that file"), len(explorer.fields)) == (False, 8)


def test_a_task_keeps_the_upload_and_its_fit_a_click_away(explorer, tmp_path, monkeypatch):
    upload(explorer, "Upload…", "mine.nc", (tmp_path / "globe.nc").read_bytes())
    explorer.theta = THETA
    explorer.wait()
    explorer.simulation, explorer.hidden_cells, explorer.n_draws, explorer.tab = (
        "fill",
        [20, 21],
        3,
        "Simulate",
    )
    before, settings, bar = shown(explorer, 2), explorer.settings, explorer._screen.bar
    monkeypatch.setattr(explorer.state.fitter, "start", lambda: None)
    for task in (2, 0):
        bar._receive(bar, {"task": task}, [])
        explorer.wait()
    assert (bar.earlier, explorer.model) == ("mine.nc", None)
    bar._receive(bar, {"back": True}, [])
    np.testing.assert_array_equal(shown(explorer, 2), before)
    assert (explorer.settings, explorer.tab, bar.earlier) == (settings, "Simulate", "")
