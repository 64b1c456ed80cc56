"""What is drawn, what is exported and what the Python gives are one answer, wherever the controls stand."""

import io
import re

import ipywidgets as W
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmexplore as tmx
from tests.app.looking import (
    exported,
    find,
    offers,
    picture,
    plots,
    run_code,
    shown,
    text,
    titles,
    unfold,
    upload,
    widgets,
)
from tests.app.test_models import cloudy, fitted, opened, with_trend
from tests.synthetic import THETA, gaussian, gridded
from tmexplore.app.panels.diagnoses import VIEWS

pytestmark = [
    pytest.mark.filterwarnings("ignore::tmexplore.DataWarning"),
    pytest.mark.usefixtures("few_draws"),
]


@pytest.fixture
def simulating(explorer):
    explorer.theta, explorer.n_draws = THETA, 4
    explorer.wait()
    explorer.tab = "Simulate"
    return explorer


def saved(explorer, label, folder):
    name, content = exported(explorer, label)
    (folder / name).write_bytes(content)
    return xr.load_dataset(folder / name)


def is_drawn(explorer, field):
    cells = np.ravel(field)
    return any(np.allclose(cells, it, atol=1e-3, equal_nan=True) for it in picture(explorer).values)


@pytest.mark.parametrize(
    ("controls", "position"),
    [
        ({"tab": "Fit"}, 0),
        ({"simulation": "fix", "draw_seed": 3}, 0),
        ({"simulation": "fill", "draw_seed": 3, "hidden_percent": 40}, 0),
        ({"simulation": "draws", "draw_number": 7}, 6),
        ({"simulation": "game"}, 0),
        ({"simulation": "observe", "draw_seed": 2}, 2),
        ({"simulation": "observe", "draw_seed": 5, "observations": [(60, 30, 283, 0.5)]}, 1),
    ],
)
def test_the_draw_on_screen_is_in_the_file_and_in_the_python(
    simulating, tmp_path, monkeypatch, controls, position
):
    for name, value in controls.items():
        setattr(simulating, name, value)
    in_the_file, names = (
        saved(simulating, "Draws", tmp_path)["tas"].values,
        run_code(simulating, tmp_path, monkeypatch),
    )
    assert is_drawn(simulating, in_the_file[position])
    assert is_drawn(simulating, names["draw" if "draw" in names else "draws"])
    if "draws" in names:
        np.testing.assert_allclose(in_the_file, names["draws"], atol=1e-3)
    assert all(is_drawn(simulating, names[name]) for name in names.keys() & {"mean"})


@pytest.mark.parametrize(
    ("view", "name"), [("report", "draw"), ("coefficients", "z"), ("scores", "score"), ("morph", "result")]
)
def test_a_diagnosis_of_fields_with_gaps_is_its_pythons(tmp_path, monkeypatch, view, name):
    raw = gridded(12, step=45)
    raw[[2, 10], 2, 3] = np.nan
    explorer = opened(tmp_path, raw)
    explorer.held_out = 2
    fitted(explorer).diagnosis, explorer.tab = view, "Diagnose"
    assert is_drawn(explorer, run_code(explorer, tmp_path, monkeypatch)[name])


VIEWS_WITH_SLIDERS = [
    ("Data", "cell", 12),
    ("Order", "m", 5),
    *(("Compare", "comparison", name) for name in ("pca", "study")),
    *(("Simulate", "simulation", name) for name in ("fix", "fill", "observe", "draws", "chances")),
    *(("Simulate", "simulation", name) for name in ("runs", "between")),
    *(("Diagnose", "diagnosis", name) for name in ("coefficients", "morph")),
]


@pytest.mark.parametrize(("tab", "control", "value"), VIEWS_WITH_SLIDERS)
def test_both_ends_of_every_slider(tmp_path, monkeypatch, tab, control, value):
    if value == "runs":
        explorer = fitted(with_trend(tmp_path))
    else:
        explorer = fitted(opened(tmp_path, gaussian(12)[0] if value == "between" else gridded(12, step=60)))
    explorer.n_draws, explorer.methods, explorer.largest_n = 4, ["tapered"], 3
    setattr(explorer, control, value)
    explorer.tab = tab
    explorer.wait()
    sliders = [it for it in widgets(explorer.widget) if isinstance(it, W.IntSlider)]
    assert sliders
    for slider in sliders:
        before = slider.value
        for end in (slider.min, slider.max):
            slider.value = end
            where = slider.description, slider.value
            assert all(values is not None for values in picture(explorer).values), where
            assert explorer.state.message[1] == "info", (where, explorer.status)
            assert not re.search(r"\b(nan|inf)\b|…", " ".join(titles(explorer))), where
            assert not re.search(r"\b(nan|inf)\b", text(explorer)), where
            names = {"tm": explorer.model, "fields": explorer.fields, "np": np, "tmx": tmx}
            if explorer.model is not None:
                exec("\n".join(explorer.panels[tab].code()), names)
            assert all(
                is_drawn(explorer, names[it])
                for it in names.keys() & {"shown", "draw", "by_pca", "z", "result"}
            )
        slider.value = before


def test_with_every_value_kept_pca_still_has_its_error(simulating):
    simulating.tab, simulating.k = "Compare", 62
    error = shown(simulating, 5)[simulating.model.internals.training.layout.cells]
    assert titles(simulating)[5] == f"PCA error, {np.sqrt(np.mean(error**2)):.3g} K"
    assert "equally far" not in text(simulating)


def test_a_study_that_has_not_run_is_written_from_the_controls(explorer, tmp_path, monkeypatch):
    explorer.comparison, explorer.methods, explorer.largest_n, explorer.splits = "study", ["tapered"], 6, 2
    explorer.tab = "Compare"
    scores = run_code(explorer, tmp_path, monkeypatch)["scores"]
    assert (scores.model.values.tolist(), scores.n.values.tolist(), scores.sizes["split"]) == (
        ["tapered"],
        [3, 5, 6],
        2,
    )
    find(explorer, "Largest n").value = 1
    assert explorer.status == "Largest n must be a whole number of at least 3, not 1."


def test_with_nothing_held_out_nothing_is_called_so_and_nobody_wins(simulating, tmp_path):
    simulating.model.save(tmp_path / "model.nc")
    alone = tmx.explore(tmp_path / "model.nc")
    views = [
        ("Simulate", "n_draws", 4),
        ("Compare", "k", 20),
        *(("Diagnose", "diagnosis", it) for it in VIEWS),
    ]
    for tab, control, value in views:
        setattr(alone, control, value)
        alone.tab = tab
        assert "No field is held out" in text(alone)
        charts = [
            words for plot in plots(alone) for words in (plot.finding, *(it.name for it in plot.series))
        ]
        labels = [getattr(it, "description", "") for it in widgets(alone.widget)]
        assert not re.search("[Hh]eld-out|has the lower", " ".join([*titles(alone), *charts, *labels])), value
        assert not re.search("held-out values|error on this field", text(alone)), value
    assert exported(alone, "Scores")[0] == "scores-of-training-fields.csv"


def test_a_typed_threshold_and_a_cells_chance(tmp_path, monkeypatch):
    explorer = fitted(with_trend(tmp_path))
    explorer.file_units, explorer.simulation, explorer.tab = False, "chances", "Simulate"
    find(explorer, "Threshold (°C)").value = 17.3
    explorer.panels["Simulate"].clicked(17)
    assert (find(explorer, "Threshold (°C)").value, explorer.threshold) == (17.3, pytest.approx(290.45))
    second = picture(explorer).maps[1]
    assert (second.title.split(",")[0], list(second.overlays[0].cells)) == ("years above 17.3 °C", [17])
    assert "the value at 0.0° 45.0°E is above 17.3 °C" in text(explorer)
    assert f", and {shown(explorer, 1)[17]:.2g}% at" in text(explorer)
    assert plots(explorer)[0].y_label == "cell's value (°C)"

    names = run_code(explorer, tmp_path, monkeypatch)
    for label, name, column in (
        ("Region's chance", "regional_chance", "chance"),
        ("Return", "return_levels", "return_level"),
    ):
        table = pd.read_csv(io.BytesIO(exported(explorer, label)[1]))
        np.testing.assert_allclose(table[column], names[name].T.values.ravel())
        about = table[["variable", "units", "direction", "place"]].iloc[0].tolist()
        assert about == ["tas", "K", "above", "the value at 0.0° 45.0°E"]
    assert exported(explorer, "Chances")[0] == "chances-tas-above.nc"
    assert is_drawn(explorer, 100 * saved(explorer, "Chances", tmp_path)["chance"][1])

    find(explorer, "Threshold (°C)").value = 21
    highest = np.nanmax(picture(explorer).values)
    assert 0 < highest <= picture(explorer).scales["chance"].limits[1] <= 2.5 * highest < 100


def test_kilometres_follow_the_surface(explorer):
    explorer.tab, explorer.rank = "Order", 2
    assert "The nearest is 20,000 km away" in text(explorer)


def test_a_shuffled_field_has_its_number_in_the_file():
    raw = gaussian(9)[0]
    explorer = tmx.explore(raw, split="random")
    number = int(re.search(r"the file's (\d+)", titles(explorer)[0])[1])
    np.testing.assert_array_equal(shown(explorer, 0), raw[number - 1])


def test_a_pins_box_reads_as_its_label_and_a_table_counts_once(simulating):
    simulating.simulation, simulating.anomalies = "observe", True
    for _ in range(2):
        upload(simulating, "Table…", "sites.csv", b"lon,lat,value,error\n60,30,283,0.5\n200,0,20,0.5\n")
    assert (len(simulating.observations), "Left out 2 observations" in simulating.status) == (2, True)
    assert "(the pin at 0.0° 160.0°W)" in text(simulating)
    simulating.panels["Simulate"].mark_chosen(0)
    find(simulating, "Anomaly (K)").value = 1.7
    assert picture(simulating).maps[0].marks[0].label == "1.7 ± 0.5 K"
    find(simulating, "Error (K)").value = -1
    assert ("cannot be negative" in simulating.status, find(simulating, "Error (K)").value) == (True, 0.5)


def test_theta_by_hand_has_the_papers_six_first_and_takes_the_blame(explorer):
    explorer.tab = "Fit"
    explorer.fit()
    unfold(explorer, "Set θ by hand")
    assert {it.description for it in widgets(explorer.widget) if isinstance(it, W.FloatText)} == set(THETA)
    find(explorer, "d1").value = 9.12345
    assert (find(explorer, "d1").value, explorer.theta["d1"]) == (9.12345, 9.12345)
    explorer.theta = {"sigma1": 9}
    explorer.tab = "Diagnose"
    assert "θ is as you set it, which may be the cause" in text(explorer)


def test_stations_have_names_and_any_day_can_be_mapped(tmp_path, monkeypatch):
    raw = gaussian(20)[0]
    raw = raw.assign_coords(
        name=(raw.dims[1], [f"Town {it}" for it in range(40)]), sample=[f"day {it}" for it in range(20)]
    )
    explorer = fitted(opened(tmp_path, raw))
    assert picture(explorer).describe(0, 3).startswith("Town 3 ")
    explorer.n_draws, explorer.simulation, explorer.tab = 3, "between", "Simulate"
    find(explorer, "Field").value = "day 2"
    assert titles(explorer)[0] == "field 3 (day 2)"
    assert picture(explorer).describe(1, 40).startswith("near Town")
    assert is_drawn(explorer, run_code(explorer, tmp_path, monkeypatch)["draws"][0])
    assert is_drawn(explorer, next(iter(saved(explorer, "Draws", tmp_path).data_vars.values()))[0])
    find(explorer, "Field").value = "someday"
    assert ("No field is called" in explorer.status, explorer.station_field) == (True, 3)


def test_a_box_hides_cells_of_the_field_on_screen_and_empty_cells_are_told(tmp_path):
    raw = cloudy()
    raw[:, 2, 2] = np.nan
    explorer = fitted(opened(tmp_path, raw))
    explorer.n_draws, explorer.gappy_field, explorer.tab = 3, 3, "Simulate"
    assert "cannot fill 1 cell:" in text(explorer)
    explorer.panels["Simulate"].boxed(np.array([9, 10]))
    np.testing.assert_array_equal(shown(explorer, 0), raw[2].values.ravel())
    assert "This is a training field" in text(explorer)
    assert offers(explorer, "The file's own gaps")


def test_other_data_start_with_a_clean_view_and_a_chosen_level_is_in_the_title(explorer):
    explorer.field, explorer.layers["field"].visible, explorer.layers["field"].colormap = 4, False, "BrBG"
    explorer.open(
        xr.concat([gridded(6), gridded(6) + 50], pd.Index([850, 500], name="level")), select={"level": 500}
    )
    assert titles(explorer) == ["field 1 (2001-01-01), level 500, training"]
    assert (explorer.layers["field"].visible, explorer.layers["field"].colormap) == (True, "automatic")
