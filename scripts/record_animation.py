"""Record the README's screenshot and animation from the running dashboard."""

import io
from pathlib import Path

from PIL import Image

from tests.browser.driver import Screen, chromium, dashboard

FOLDER = Path(__file__).parents[1] / "docs" / "images"
SIZE = (1024, 576)


def record(screen: Screen) -> list[tuple[Image.Image, int]]:
    frames = []

    def frame(milliseconds: int) -> None:
        picture = Image.open(io.BytesIO(screen.page.screenshot())).convert("RGB")
        frames.append((picture.resize(SIZE, Image.Resampling.LANCZOS), milliseconds))

    for _ in range(3):
        frame(600)
        screen.key("Field", "ArrowRight")
        screen.settle()
    screen.tab("Order")
    for rank in (2, 3, 5, 10, 25, 60, 150, 400):
        screen.type("Rank i", rank)
        screen.settle()
        frame(450)
    screen.tab("Fit")
    screen.press("Fit")
    while "Fitted" not in screen.status.inner_text():
        screen.page.wait_for_timeout(700)
        frame(400)
    screen.settle()
    frame(1200)
    screen.tab("Simulate")
    for k in (0, 5, 20, 60, 200, 600):
        screen.type("Fixed k", k)
        screen.shows(f"k = {k}; .*draws$")
        screen.settle()
        frame(700)
        if k == 60:
            screen.page.screenshot(path=FOLDER / "explorer.png")
    screen.type("Fixed k", 100)
    screen.tab("Compare")
    frame(2200)
    return frames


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
