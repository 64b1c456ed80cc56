"""The parts that the screen is built from."""

from importlib.resources import files


def asset(name: str) -> str:
    return (files("tmexplore.app") / "static" / name).read_text(encoding="utf-8")
