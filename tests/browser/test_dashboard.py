import re

import numpy as np
import pandas as pd
import pytest
import requests
import xarray as xr
from PIL import Image
from playwright.sync_api import expect

import tmexplore as tmx
from tests.browser.driver import Screen
from tests.synthetic import gridded

pytestmark = pytest.mark.browser


def repaints(screen, act, title="."):
    before = screen.pixels()
    act()
    screen.shows(title)
    screen.page.wait_for_function(
        "before => document.querySelector('.tmx-canvas canvas').toDataURL() !== before", arg=before
    )


def curve(screen):
    return screen.root.locator(".tmx-page:visible .tmx-chart:visible").first.locator("path.dot")


def test_every_panel_on_the_default_example(screen):
    repaints(screen, lambda: screen.key("Field", "ArrowRight"), "^field 2")
    screen.tab("Order")
    repaints(screen, lambda: screen.type("Rank i", 300), "first 300 locations")
    screen.page.mouse.move(*screen.point(0.45, 0.55))
    expect(screen.root.locator(".tmx-cursor")).to_contain_text(re.compile(r"°[NS] [\d.]+°W +−?\d.* rank"))
    rank = screen.root.locator(".tmx-cursor").inner_text().split()[-1]
    screen.page.mouse.click(*screen.point(0.45, 0.55))
    screen.shows(f"first {rank} locations")

    screen.go_on()
    expect(curve(screen).first).to_be_attached()
    early = curve(screen).count()
    expect(screen.status).to_contain_text("Fitted in")
    screen.shows("a draw from the model")
    assert early < curve(screen).count()

    screen.go_on()
    screen.shows("spread of 50 draws$")
    spread = float(re.search(r"spread is ([\d.]+)", screen.text())[1])
    repaints(screen, lambda: screen.type("Fixed k", 900), "k = 900; .*draws$")
    expect(screen.root).to_contain_text("spread is")
    assert float(re.search(r"spread is ([\d.]+)", screen.text())[1]) < spread
    repaints(screen, lambda: screen.press("New draw"))

    screen.go_on()
    screen.shows(r"PCA, k = 19; PCA error, \d")
    expect(screen.root).to_contain_text("With 900 numbers, the model's error on this field is")
    expect(screen.root.locator(".tmx-page:visible .tmx-chart:visible")).to_have_count(2)
    screen.root.locator(".tmx-page:visible .bqplot:visible").last.hover()
    expect(screen.root.locator(".tmx-reading:visible")).to_contain_text(re.compile(r"PCA: −?\d"))
    screen.tab("Diagnose")
    expect(screen.root).to_contain_text(re.compile(r"intervals cover (8[6-9]|9[0-3])"))
    assert screen.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_only_the_printed_token_opens_the_page(url):
    bare, token = url.split("?token=")
    assert bare.startswith("http://127.0.0.1:")
    assert len(token) >= 32
    for address in (bare, f"{bare}?token=wrong"):
        answer = requests.get(address, allow_redirects=False, timeout=60)
        assert answer.status_code == 302
        assert answer.headers["Location"].startswith("/login")


def test_the_keyboard_reaches_a_fit_quickly_and_keeps_its_focus(screen):
    keyboard, focused = screen.page.keyboard, screen.page.locator(":focus")

    def tab_to(name, most):
        for _ in range(most):
            keyboard.press("Tab")
            if focused.count() and focused.first.inner_text().strip() == name:
                return keyboard.press("Enter")
        pytest.fail(f"{name} is more than {most} Tabs away.")

    tab_to("Fit", 12)
    expect(screen.root).to_contain_text("Press Fit")
    tab_to("Fit", 4)
    expect(focused).to_have_text("Stop")
    expect(screen.status).to_contain_text("Fitted in")
    expect(focused).to_have_text("Draw new fields")


def test_a_task_is_one_click_and_the_theme_follows_the_system_until_it_is_switched(screen):
    def is_dark():
        return screen.root.evaluate("root => parseInt(getComputedStyle(root).backgroundColor.slice(4)) < 128")

    assert not is_dark()
    repaints(screen, lambda: screen.page.emulate_media(color_scheme="dark"))
    assert is_dark()
    screen.root.get_by_title("Switch between light and dark").click()
    assert not is_dark()
    screen.top("Help").click()
    expect(screen.root.locator("dialog[open]")).to_contain_text("transport map")
    screen.page.keyboard.press("Escape")
    screen.top("Use observations").click()
    expect(screen.root).to_contain_text("With 2 observations")
    expect(screen.top("Use observations")).to_be_hidden()


def test_stop_stops_and_continue_continues(screen):
    screen.tab("Fit")
    screen.press("Options")
    screen.choose("Model", "mixture errors")
    screen.press("Fit")
    expect(screen.root).to_contain_text("Acceptance rate")
    screen.press("Stop")
    expect(screen.status).to_contain_text("Stopped after")
    steps = int(screen.status.inner_text().split()[2])
    screen.settle()
    assert f"Step {steps}," in screen.text()
    screen.press("Continue")
    expect(screen.root.locator(".tmx-page:visible")).not_to_contain_text(f"Step {steps},")
    screen.open("LR900")
    screen.tab("Fit")
    assert "Press Fit" in screen.text()


def test_zoom_layers_and_projection(screen):
    home = screen.canvas.get_attribute("data-view")
    repaints(screen, lambda: screen.canvas.press("+"))
    screen.settle()
    assert screen.canvas.get_attribute("data-view") != home
    screen.drag((0.5, 0.5), (0.6, 0.5))
    screen.canvas.press("0")
    expect(screen.canvas).to_have_attribute("data-view", home)
    screen.settle()
    screen.press("Layers")
    screen.press("Base map")
    repaints(screen, lambda: screen.root.get_by_title("Show or hide: coastlines").press("Space"))
    repaints(screen, lambda: screen.choose("Colours", "BrBG"))
    repaints(screen, lambda: screen.type("To", 9))
    repaints(screen, lambda: screen.key("Opacity", "Home"))
    screen.choose("Projection", "plate carrée")
    expect(screen.canvas).not_to_have_attribute("data-view", home)
    screen.press("Play")
    screen.shows(r"^field ([4-9]|\d\d)")


def test_filling_a_dragged_box_and_every_download(screen, tmp_path):
    screen.press("Browse…")
    screen.choose("Files", "globe.nc")
    screen.press("Open")
    expect(screen.root).to_contain_text("fields of <img src=x")
    assert screen.root.locator("img").count() == 0
    screen.tab("Simulate")
    screen.key("k", "End")
    screen.key("k", "ArrowLeft")
    screen.press("Fit now")
    screen.shows("draw, k = 61;")
    screen.press("Fill gaps")
    screen.shows("truth.*draws$")
    screen.drag((0.48, 0.4), (0.61, 0.6))
    expect(screen.root).to_contain_text("Over the 2 simulated locations")

    model, draws = (
        tmx.load(screen.download("Model", tmp_path)),
        xr.load_dataarray(screen.download("Draws", tmp_path)),
    )
    assert (draws.shape, int((np.ptp(draws.values, axis=0) > 0).sum())) == ((50, 7, 12), 2)
    scores = pd.read_csv(screen.download("Scores", tmp_path))
    np.testing.assert_allclose(scores["log_prob"], model.log_prob(tmx.open_fields(gridded(16))[12:]))
    assert len(Image.open(screen.download("Picture", tmp_path)).getcolors(1 << 24)) > 200
    screen.export("Python")
    expect(screen.root.locator("textarea")).to_have_value(
        re.compile(r"open_fields\('globe.nc'\)[\s\S]*tm.fill")
    )
    screen.page.keyboard.press("Escape")

    screen.open("LR900")
    screen.upload(tmp_path / "model.nc")
    expect(screen.status).to_contain_text("Opened a model of 12 training fields")


def test_a_large_upload_works_and_a_larger_one_is_told_why_not(screen, tmp_path):
    with (tmp_path / "huge.nc").open("wb") as file:
        file.truncate(200_000_001)
    screen.upload(tmp_path / "huge.nc")
    expect(screen.status).to_contain_text("limited to 200 MB")
    gridded(8).to_dataset().assign(ballast=("other", np.zeros(24_900_000))).to_netcdf(tmp_path / "large.nc")
    screen.upload(tmp_path / "large.nc")
    expect(screen.status).to_contain_text("Opened large.nc: 8 fields")


def test_the_study_draws_as_it_goes_and_stops(screen):
    screen.open("NR900")
    screen.tab("Compare")
    screen.press("Score against n")
    screen.key("Splits", "End")
    screen.press("Run study")
    expect(screen.root).to_contain_text(re.compile(r"[2-9] of 160 fits"))
    screen.press("Stop")
    expect(screen.button("Run study")).to_be_enabled()
    screen.settle()
    assert "KL per location" in screen.text()
    assert curve(screen).count() >= 2


def test_a_typed_number_is_not_clamped_and_two_tabs_are_independent(screen, browser, url):
    screen.slide("Training", 12)
    for typed in (999, 7.5):
        screen.slide("Training", typed)
        expect(screen.status).to_contain_text(re.compile(f"^Training must be .* not {typed}"))
        assert "learns from the first 12" in screen.text()
    screen.open("LR900")
    other = Screen(browser, url)
    assert "240 annual means" in other.text()
    other.close()
