import subprocess
import sys

import numpy as np
import pytest

import tmexplore as tmx
from tests.app.looking import find, fit_held_at, offers, picture, titles, unfold
from tests.synthetic import THETA
from tmexplore.estimators import TransportMap
from tmexplore.model.fitting.progress import Monitor


def test_stop_keeps_the_best_step_and_continue_ends_where_a_whole_fit_does(explorer, monkeypatch):
    explorer.tab = "Fit"
    with fit_held_at(explorer, 3, monkeypatch):
        explorer.stop()
        assert len(explorer.model.history) == 3
        assert "Stopped after 3 steps" in explorer.status
    stopped = explorer.model.theta
    find(explorer, "Continue").click()
    explorer.wait()
    assert (
        stopped != explorer.model.theta == tmx.TransportMap(shrinkage="none").fit(explorer.fields[:12]).theta
    )
    assert not offers(explorer, "Continue")


def test_stop_before_the_first_step(explorer, monkeypatch):
    with fit_held_at(explorer, 0, monkeypatch):
        explorer.stop()
        assert explorer.model is None
    assert explorer.fit().history[-1].stage == "converged"


def test_a_step_that_fails_after_stop_fails_continue(explorer, monkeypatch):
    def fail(*arguments):
        raise tmx.InputError("It overflows.")

    with fit_held_at(explorer, 2, monkeypatch):
        explorer.stop()
        monkeypatch.setattr(Monitor, "measure", fail)
    explorer.wait()
    explorer.resume()
    explorer.wait()
    assert (explorer.status, len(explorer.model.history)) == ("It overflows.", 2)


def test_pressing_fit_twice_is_one_fit(explorer, monkeypatch):
    with fit_held_at(explorer, 2, monkeypatch):
        explorer.fit(wait=False)
        assert len(explorer.state.history) == 2
    explorer.wait()
    assert [step.step for step in explorer.model.history] == list(range(1, len(explorer.model.history) + 1))


def test_changing_the_data_during_a_fit_drops_it(explorer, monkeypatch):
    explorer.tab = "Fit"
    with fit_held_at(explorer, 2, monkeypatch):
        explorer.open("LR900")
        explorer.state.worker.wait(60, "load")
    assert picture(explorer).values[1] is None
    assert (explorer.model, explorer.state.history, explorer.state.fitting) == (None, (), False)
    assert explorer.fit().n_locations == 900


def test_the_screen_is_usable_during_a_fit(explorer, monkeypatch):
    with fit_held_at(explorer, 2, monkeypatch):
        explorer.tab, explorer.rank = "Order", 9
        assert explorer._screen.canvas.picture.maps[0].title.startswith("the first 9 ")
        explorer.tab = "Simulate"
    assert len(titles(explorer)) == 4


def test_setting_theta_during_a_fit_ends_it(explorer, monkeypatch):
    with fit_held_at(explorer, 2, monkeypatch):
        explorer.theta = THETA
    explorer.wait()
    assert (explorer.model.theta, explorer.state.fitting) == (THETA, False)


def test_the_last_k_wins(explorer):
    explorer.theta = THETA
    explorer.wait()
    explorer.tab = "Simulate"
    for k in range(60):
        explorer.k = k
    expected = explorer.model.sample(1, given=explorer.fields[12], k=59, seed=0, first_member=0)
    np.testing.assert_array_equal(picture(explorer).values[1], expected.values.ravel())
    assert picture(explorer).values[3] is not None


def test_leaving_a_panel_while_it_works_and_coming_back(explorer):
    explorer.theta = THETA
    explorer.wait()
    explorer.tab = "Compare"
    explorer.tab = "Data"
    explorer.tab = "Compare"
    assert all(values is not None for values in picture(explorer).values)


def test_a_failure_is_told_and_the_explorer_carries_on(explorer, monkeypatch, caplog):
    explorer.theta = THETA
    explorer.wait()
    with monkeypatch.context() as patch:
        patch.setattr(TransportMap, "sample", lambda *arguments, **options: 1 / 0)
        explorer.tab = "Simulate"
        explorer.wait()
        assert "ZeroDivisionError" in explorer.status
    caplog.clear()
    find(explorer, "Try again").click()
    assert picture(explorer).values[3] is not None


@pytest.mark.parametrize(
    ("name", "value", "message"), [("region", [0, 1, 5, 6], "region"), ("months", [13], "between 1 and 12")]
)
def test_a_bad_preparation_is_undone_and_loses_nothing(explorer, name, value, message):
    explorer.theta = THETA
    explorer.wait()
    model = explorer.model
    setattr(explorer, name, value)
    explorer.wait()
    assert message in explorer.status
    assert (getattr(explorer, name), explorer.model) == (None, model)


def test_a_fit_that_cannot_be_done_says_why(explorer):
    explorer.open("LR900")
    explorer.wait()
    explorer.marginal = "log"
    assert explorer.fit() is None
    assert "negative" in explorer.status
    assert not explorer.state.fitting


def test_a_new_process_opens_on_plain_axes_without_importing_on_its_threads():
    code = (
        "import sys, tmexplore.app; loaded = {'matplotlib', 'cartopy', 'shapely'} <= set(sys.modules);"
        "print(loaded, tmexplore.app.explore('LR900').status)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith(
        "True Opened A Gaussian field (LR900)"
    )


def test_a_second_explorer_leaves_the_first_ones_picture(explorer):
    canvas = explorer._screen.canvas
    tmx.explore("LR900")
    canvas._receive(canvas, {"event": "width", "pixels": 900}, [])
    explorer.wait()
    assert canvas.scene["key"] == canvas.backdrop["key"]


def test_a_late_click_on_a_layer_that_has_gone_does_nothing(explorer):
    explorer.tab = "Order"
    unfold(explorer, "Layers")
    last = find(explorer, "field")
    explorer.tab = "Data"
    last.click()
    assert explorer.status.startswith("Opened")
