"""The kinds of model that the explorer fits, and their options."""

from typing import Any

from tmexplore.model import BayesianMap, MixtureMap, TransportMap

_SHARED = ("nonlinear", "marginal", "metric", "max_neighbors", "seed")
CONSTRUCTORS: dict[str, tuple[Any, str, tuple[str, ...]]] = {
    "map": (TransportMap, "TransportMap", (*_SHARED, "shrinkage", "noise", "simplified")),
    "paper": (TransportMap.paper, "TransportMap.paper", (*_SHARED, "simplified")),
    "bayesian": (BayesianMap, "BayesianMap", ("iterations", *_SHARED, "shrinkage", "noise")),
    "mixture": (MixtureMap, "MixtureMap", ("iterations", *_SHARED)),
}
KINDS = tuple(CONSTRUCTORS)
OPTIONS = frozenset({"kind", *(name for _, _, names in CONSTRUCTORS.values() for name in names)})
