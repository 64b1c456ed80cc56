"""The lessons as pages of the manual. Nothing is run: `make pictures` has saved what each cell shows."""

from pathlib import Path

import nbformat

CHECKOUT = Path(__file__).resolve().parents[1]
LESSONS = sorted(CHECKOUT.glob("notebooks/*.ipynb"))
OUTPUTS = CHECKOUT / "docs" / "images" / "lessons"


def output_stem(lesson: Path, cell_id: str) -> str:
    return f"{lesson.stem.partition('-')[0]}-{cell_id}"


def outputs_of(lesson: Path, cell_id: str) -> list[Path]:
    """What the cell prints, and then its picture."""
    files = (OUTPUTS / f"{output_stem(lesson, cell_id)}.{suffix}" for suffix in ("txt", "png"))
    return [file for file in files if file.exists()]


def as_markdown(lesson: Path) -> str:
    parts = []
    for cell in nbformat.read(lesson, 4).cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for file in outputs_of(lesson, cell.id):
            if file.suffix == ".png":
                parts.append(f"![What the cell above shows](../images/lessons/{file.name})")
            else:
                parts.append(f"```text\n{file.read_text(encoding='utf-8')}```")
    how_to_run = (
        f"The pictures here are still. To use their controls, run `make lab` and open `{lesson.name}`."
    )
    return "\n\n".join([parts[0], how_to_run, *parts[1:]]) + "\n"


def write_pages(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.md"):
        old.unlink()
    for lesson in LESSONS:
        (folder / f"{lesson.stem}.md").write_text(as_markdown(lesson), encoding="utf-8")
