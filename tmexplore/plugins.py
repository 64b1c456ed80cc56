"""Readers, examples and panels, found through entry points. The built-in ones come the same way."""

import warnings
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any


class PluginWarning(UserWarning):
    """A plugin could not be used and was skipped."""


_found: dict[str, dict[str, Any]] = {}
_problems: list[str] = []


def discover(kind: str, is_valid: Callable[[Any], bool] = callable) -> dict[str, Any]:
    """The plugins in the group `tmexplore.<kind>` by name, ours first."""
    if kind not in _found:
        plugins: dict[str, Any] = {}
        entries = entry_points(group=f"tmexplore.{kind}")
        for entry in sorted(entries, key=lambda entry: entry.module.split(".")[0] != "tmexplore"):
            try:
                plugin = entry.load()
                if entry.name in plugins:
                    raise ValueError("another plugin has that name")
                if not is_valid(plugin):
                    raise TypeError(f"{entry.value} is not what tmexplore.{kind} expects")
                plugins[entry.name] = plugin
            except Exception as error:
                report(entry.name, error)
        _found[kind] = plugins
    return _found[kind]


def report(name: str, error: BaseException) -> None:
    """Tell the user that a plugin is broken."""
    message = f"The plugin {name!r} was skipped: {type(error).__name__}: {error}"
    if message not in _problems:
        _problems.append(message)
    warnings.warn(message, PluginWarning, stacklevel=3)


def problems() -> list[str]:
    return list(_problems)
