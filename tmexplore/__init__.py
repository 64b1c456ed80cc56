"""Bayesian transport maps for spatial fields, and an explorer that shows every step."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tmexplore.errors import DataWarning, InputError

if TYPE_CHECKING:
    from tmexplore.fields import from_arrays, open_fields, prepare

# Loaded on first use, so that importing the package costs neither torch nor widgets.
_HOMES = {
    "from_arrays": "fields",
    "open_fields": "fields",
    "prepare": "fields",
    "TransportMap": "model",
}

__all__ = ["DataWarning", "InputError", "from_arrays", "open_fields", "prepare"]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"tmexplore.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'tmexplore' has no attribute {name!r}")
