"""Bayesian transport maps for spatial fields, and an explorer that shows every step."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tmexplore.errors import AmbiguityError, DataWarning, InputError

if TYPE_CHECKING:
    from tmexplore import compare, datasets, fields
    from tmexplore.app import explore
    from tmexplore.estimators import BayesianMap, MixtureMap, TransportMap, load
    from tmexplore.fields import forced_signal, from_arrays, open_fields, prepare, regional_mean, split

__version__ = "0.4.0"

# Loaded on first use, so that importing the package costs neither torch nor widgets.
_HOMES = {
    "BayesianMap": "estimators",
    "MixtureMap": "estimators",
    "TransportMap": "estimators",
    "explore": "app",
    "forced_signal": "fields",
    "from_arrays": "fields",
    "load": "estimators",
    "open_fields": "fields",
    "prepare": "fields",
    "regional_mean": "fields",
    "split": "fields",
}

__all__ = [
    "AmbiguityError",
    "BayesianMap",
    "DataWarning",
    "InputError",
    "MixtureMap",
    "TransportMap",
    "compare",
    "datasets",
    "explore",
    "fields",
    "forced_signal",
    "from_arrays",
    "load",
    "open_fields",
    "prepare",
    "regional_mean",
    "split",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"tmexplore.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"tmexplore.{name}")
    raise AttributeError(f"module 'tmexplore' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
