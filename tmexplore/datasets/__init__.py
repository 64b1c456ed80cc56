"""Example data. Each is an `Example` registered in the entry-point group `tmexplore.examples`."""

from tmexplore.datasets.registry import Example, credit, describe, load, names, truth

__all__ = ["Example", "credit", "describe", "load", "names", "truth"]
