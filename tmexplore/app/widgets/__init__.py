"""The parts that the screen is built from."""

from importlib.resources import files


def asset(*names: str) -> str:
    """The text of these files, one after the other."""
    return "\n".join((files("tmexplore.app") / "static" / name).read_text(encoding="utf-8") for name in names)
