"""The distribution of a field. Its folders follow the headings of docs/method.md."""

from importlib import import_module


def __getattr__(name: str) -> object:
    # Released programs import these from here.
    if name in ("BayesianMap", "FitStep", "MixtureMap", "TransportMap", "load"):
        return getattr(import_module("tmexplore.estimators"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
