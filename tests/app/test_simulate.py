import numpy as np
import pytest
from scipy import stats

import tmexplore as tmx
from tests.app.looking import find, picture, plots, run_code, shown, text, titles, widgets
from tests.synthetic import THETA, gridded
from tmexplore.app.panels.simulate.game import Match


@pytest.fixture
def simulating(explorer):
    explorer.theta, explorer.tab = THETA, "Simulate"
    explorer.wait()
    return explorer


def modes(explorer):
    explorer.wait()
    switch = next(widget for widget in widgets(explorer.widget) if "tmx-modes" in widget._dom_classes)
    return [name for _, name in switch.options]


def test_playing_through_draws_and_its_code(simulating, tmp_path, monkeypatch):
    simulating.simulation, simulating.draw_number = "draws", 98
    before = shown(simulating, 1)
    find(simulating, "Play").value = True
    assert titles(simulating)[1] == "draw 100"
    assert not np.allclose(shown(simulating, 1), before)
    draw = run_code(simulating, tmp_path, monkeypatch)["draw"]
    np.testing.assert_allclose(shown(simulating, 1), draw.values.ravel())


def real_sides(explorer):
    held_out = explorer.fields[12:].values.reshape(4, -1)
    matches = [(held_out == values).all(axis=1) for values in picture(explorer).values]
    return [(side, match.argmax()) for side, match in zip("AB", matches, strict=True) if match.any()]


def test_the_game_keeps_the_score_and_gives_nothing_away(simulating):
    simulating.simulation, seen = "game", []
    for turn in range(4):
        assert titles(simulating) == ["A", "B"]
        [(real, index)] = real_sides(simulating)
        seen.append(index)
        button = find(simulating, f"{real if turn else 'AB'.replace(real, '')} is real")
        button.click()
        button.click()
        assert f"{'Right' if turn else 'Wrong'}: {real} is real" in text(simulating)
        find(simulating, "Next pair").click()
    assert sorted(seen) == [0, 1, 2, 3]
    simulating.tab = "Data"
    simulating.tab = "Simulate"
    assert "Score: 3 of 4 right" in text(simulating)
    assert "they now repeat" in text(simulating)
    simulating.theta = {"q": -1.0}
    assert "Score: 0 of 0 right" in text(simulating)


def test_the_real_map_is_on_either_side_and_the_verdict_is_the_binomial_tests():
    match = Match(range(5), np.random.default_rng(0))
    assert 160 < sum(match.deal().real_side == "A" for _ in range(400)) < 240
    for right in (0, 6, 9):
        verdict = Match(range(5), right=right, played=10).verdict()
        assert f"in {stats.binomtest(right, 10, alternative='greater').pvalue:.0%} of" in verdict
        assert ("you can tell" in verdict) == (right == 9)


def test_only_the_modes_that_apply_are_offered(explorer):
    explorer.tab = "Simulate"
    assert {"fix", "fill", "draws", "game"} <= set(modes(explorer))
    explorer.kind = "mixture"
    assert "fill" not in modes(explorer)
    explorer.simulation = "fill"
    assert "cannot fill gaps" in text(explorer)


@pytest.mark.parametrize("tab", ["Data", "Simulate"])
def test_a_clicked_cell_shows_its_values_and_the_draws_band(simulating, tab, tmp_path, monkeypatch):
    simulating.tab, simulating.simulation = tab, "draws"
    simulating.panels[tab].clicked(30)
    band, training, held_out = plots(simulating)[0].series
    values = simulating.fields.values[:, 2, 6]
    np.testing.assert_array_equal(np.r_[training.y, held_out.y], values)
    low, high = run_code(simulating, tmp_path, monkeypatch)["band"][:, 0]
    np.testing.assert_allclose([min(band.y), max(band.y)], [low, high])
    others = simulating.model.sample(2000, seed=1).values[:, 2, 6]
    assert np.mean((low < others) & (others < high)) == pytest.approx(0.9, abs=0.06)
    simulating.coarsen = 3
    assert "Click a cell" in text(simulating)


def test_a_dropped_cell_shows_what_it_has_and_no_band():
    raw = gridded(8)
    raw[5, 2, 6] = np.nan
    explorer = tmx.explore(raw)
    explorer.gaps, explorer.file_units = "drop", True
    explorer.theta, explorer.cell = THETA, 30
    np.testing.assert_array_equal(
        np.concatenate([line.y for line in plots(explorer)[0].series]), raw[:, 2, 6]
    )
    assert "missing in 1 of 8 fields" in text(explorer)
