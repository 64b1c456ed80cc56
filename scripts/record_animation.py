"""Record the README's screenshot and animation from the running dashboard."""

import io
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect

from tests.browser.driver import Screen, chromium, dashboard

FOLDER = Path(__file__).parents[1] / "docs" / "images"
SIZE = (1024, 576)


class Film:
    def __init__(self, screen: Screen) -> None:
        self.screen = screen
        self.frames: list[tuple[Image.Image, int]] = []

    def frame(self, milliseconds: int) -> None:
        self.screen.settle()
        picture = Image.open(io.BytesIO(self.screen.page.screenshot())).convert("RGB")
        self.frames.append((picture.resize(SIZE, Image.Resampling.LANCZOS), milliseconds))


def learn(screen: Screen, film: Film) -> None:
    film.frame(2200)
    screen.go_on()
    for rank in (3, 10, 60, 400):
        screen.type("Rank i", rank)
        film.frame(500)
    screen.go_on()
    expect(screen.root).to_contain_text("Component")
    film.frame(2200)
    screen.go_on()
    for k in (5, 60, 600):
        screen.type("Fixed k", k)
        screen.shows(f"k = {k}; .*draws$")
        expect(screen.root).to_contain_text("spread is")
        film.frame(700)
    screen.type("Fixed k", 200)
    screen.go_on()
    expect(screen.root).to_contain_text("has the lower error")
    film.frame(2200)
    screen.tab("Simulate")


def observe(screen: Screen, film: Film) -> None:
    mouse = screen.page.mouse
    screen.press("Observe")
    screen.shows("draw 1$")
    film.frame(900)
    mouse.click(*screen.point(0.38, 0.42))
    expect(screen.root).to_contain_text("With 1 observation ")
    film.frame(1000)
    x, y = screen.point(0.66, 0.27)
    mouse.click(x, y)
    expect(screen.root).to_contain_text("With 2 observations")
    film.frame(600)
    mouse.down()
    for down in range(35, 211, 35):
        mouse.move(x, y + down, steps=2)
        film.frame(200)
    mouse.up()
    film.frame(800)
    screen.drag((0.2, 0.55), (0.36, 0.72))
    mouse.move(0, 0)
    expect(screen.root).to_contain_text("With 3 observations")
    film.frame(1800)
    screen.page.screenshot(path=FOLDER / "explorer.png")
    screen.press("Clear")
    for stations, milliseconds in ((5, 600), (20, 600), (60, 600), (150, 2400)):
        screen.slide("Stations", stations)
        expect(screen.root).to_contain_text(f"With {stations} observations")
        film.frame(milliseconds)


def record(screen: Screen) -> list[tuple[Image.Image, int]]:
    film = Film(screen)
    learn(screen, film)
    observe(screen, film)
    return film.frames


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    with dashboard() as (url, _), chromium() as browser:
        pictures, durations = zip(*record(Screen(browser, url)), strict=True)
    first, *rest = (picture.quantize(160, dither=Image.Dither.NONE) for picture in pictures)
    first.save(
        FOLDER / "tour.gif",
        save_all=True,
        append_images=rest,
        duration=list(durations),
        loop=0,
        optimize=True,
    )


if __name__ == "__main__":
    main()
