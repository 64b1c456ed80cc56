"""Put into the manual the pictures that the guides save, and what the lessons show in JupyterLab.

Name some to run only those, as in `python -m scripts.make_pictures clouds 3-fitting`.
"""

import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib
import nbformat
from playwright.sync_api import expect

from scripts.lessons import LESSONS, OUTPUTS, output_stem
from tests.browser.driver import Screen, chromium, lab

DOCS = Path(__file__).resolve().parents[1] / "docs"
PICTURES = ".jp-RenderedImage img, .tmx-frame, .tmx-chart, .widget-vbox, .jp-RenderedHTML > *"


def blocks(page: Path, language: str) -> list[str]:
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run_python(page: Path) -> None:
    exec(compile("\n".join(blocks(page, "python")), page, "exec"), {})


def picture_guide(guide: Path, folder: Path) -> None:
    with chdir(folder):
        run_python(guide)
    for picture in folder.glob("*.png"):
        shutil.copy(picture, DOCS / "images")


def picture_lesson(lesson: Path, folder: Path) -> None:
    shutil.copy(lesson, folder)
    OUTPUTS.mkdir(exist_ok=True)
    for old in OUTPUTS.glob(output_stem(lesson, "*")):
        old.unlink()
    with lab(folder, env={"TMEXPLORE_PROGRESS": "0"}) as (url, _), chromium() as browser:
        # So tall that JupyterLab draws every cell.
        screen = Screen(browser, url, (1560, 5000), lesson.name, settle=False)
        screen.finish_notebook()
        areas = screen.page.locator(".jp-CodeCell .jp-Cell-outputArea")
        cells = [cell for cell in nbformat.read(lesson, 4).cells if cell.cell_type == "code"]
        expect(areas).to_have_count(len(cells))
        for cell, area in zip(cells, areas.all(), strict=True):
            stem = OUTPUTS / output_stem(lesson, cell.id)
            texts = area.locator(".jp-RenderedText:not([data-mime-type$=stderr])").all_inner_texts()
            if printed := "".join(texts).strip():
                stem.with_suffix(".txt").write_text(f"{printed}\n", encoding="utf-8")
            if (picture := area.locator(PICTURES)).count():
                picture.first.screenshot(path=stem.with_suffix(".png"))


def main(names: list[str]) -> None:
    matplotlib.use("agg")
    for page in [*sorted(DOCS.glob("guides/*.md")), *LESSONS]:
        if page.stem in names or not names:
            with tempfile.TemporaryDirectory() as folder:
                (picture_lesson if page in LESSONS else picture_guide)(page, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
