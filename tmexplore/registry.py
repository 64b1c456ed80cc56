"""The kinds of model, the margins and the options, listed once for the library, the files, the command and the screen.

Classes are named, not imported, so that `tmexplore --help` loads no torch.
"""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any, NamedTuple


class Entry(NamedTuple):
    label: str
    path: str
    """As module:name."""

    def load(self) -> Any:
        return resolve_name(self.path)


MARGINALS = {
    "auto": Entry("learn each cell's", "tmexplore.model.margins.transforms:learn_auto"),
    "identity": Entry("none", "tmexplore.model.margins.transforms:learn_identity"),
    "log": Entry("log", "tmexplore.model.margins.transforms:learn_log"),
    "sqrt": Entry("square root", "tmexplore.model.margins.transforms:learn_sqrt"),
    "yeo-johnson": Entry("Yeo-Johnson", "tmexplore.model.margins.transforms:learn_yeo_johnson"),
}


class Option(NamedTuple):
    label: str
    help: str
    default: Any
    choices: Mapping[str, str] | None = None
    """Each value, with how the screen says it."""


OPTIONS = {
    "iterations": Option("Iterations", "The length of the chain. The first half is burn-in", 500),
    "nonlinear": Option("Nonlinear regressions", "Off gives the linear map", True),
    "shrinkage": Option(
        "Shrinkage",
        "What regressions fall back on with few fields",
        "auto",
        {"auto": "choose by prediction", "none": "none", "matern": "toward a Matérn field"},
    ),
    "noise": Option(
        "Noise",
        "Adaptive noise follows the neighbours' values",
        "auto",
        {"auto": "as suits the shrinkage", "constant": "constant", "adaptive": "follows the neighbours"},
    ),
    "marginal": Option(
        "Transform",
        "How the values are made Gaussian",
        "auto",
        {name: entry.label for name, entry in MARGINALS.items()},
    ),
    "metric": Option(
        "Order by",
        "What orders the locations and finds their neighbours",
        "distance",
        {"distance": "distance", "correlation": "correlation"},
    ),
    "max_neighbors": Option("Largest m", "No location gets more neighbours than this", 30),
    "simplified": Option("Simplified (S-map)", "Ignore the uncertainty of the regressions", False),
    "bounds": Option("Bounds", "The least and the greatest possible value", "auto"),
    "covariates": Option("Covariates", "Coordinates along the samples that move the mean and the spread", ()),
    "response": Option(
        "Response",
        "How the fields follow the covariates",
        "auto",
        {"auto": "may curve, by season", "linear": "one straight line"},
    ),
    "season": Option("Seasons", "Model the annual cycle", False),
    "memory": Option("Memory", "How many earlier steps each field depends on, or auto to choose", 0),
    "gaps": Option(
        "Gaps",
        "What becomes of cells that are missing in some fields",
        "drop",
        {"drop": "leave those cells out", "learn": "learn from what was seen"},
    ),
    "approximation": Option(
        "Solver",
        "The cost of the exact model grows with the cube of the number of fields, and the other's in proportion",
        "auto",
        {"auto": "exact for few fields", "exact": "exact", "low-rank": "low-rank"},
    ),
    "calibrate": Option(
        "Calibration", "A last, small correction that makes draws as variable as the data", True
    ),
    "texture": Option(
        "Texture", "A small network that learns fronts and smooth patches. It takes longer", False
    ),
    "seed": Option("Seed", "Fixes the fit's random choices", 0),
}


class Kind(NamedTuple):
    label: str
    constructor: str
    """Its name under `tmexplore`."""
    options: tuple[str, ...]

    def make(self, **options: Any) -> Any:
        return resolve_name(f"tmexplore:{self.constructor}")(**options)


_SHARED = ("nonlinear", "marginal", "metric", "max_neighbors", "seed")
_BEYOND_THE_PAPER = ("shrinkage", "noise", "bounds", "approximation")
KINDS = {
    "map": Kind(
        "transport map",
        "TransportMap",
        (
            *_SHARED,
            *_BEYOND_THE_PAPER,
            "simplified",
            "covariates",
            "response",
            "season",
            "memory",
            "gaps",
            "calibrate",
            "texture",
        ),
    ),
    "paper": Kind("the paper's Algorithm 1", "TransportMap.paper", (*_SHARED, "simplified")),
    "bayesian": Kind("fully Bayesian θ", "BayesianMap", ("iterations", *_SHARED, *_BEYOND_THE_PAPER)),
    "mixture": Kind("mixture errors", "MixtureMap", ("iterations", *_SHARED, *_BEYOND_THE_PAPER)),
}


def choices(option: str) -> tuple[str, ...]:
    return tuple(OPTIONS[option].choices or ())
