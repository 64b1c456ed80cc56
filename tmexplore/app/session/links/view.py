"""A view is a flat mapping: each control under its own name, and a few names with a dot for the rest."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote, urlencode

from traitlets import HasTraits

from tmexplore.app.session.links.shelf import Shelf
from tmexplore.app.session.state import State

View = dict[str, Any]


class Page(NamedTuple):
    """Attributes:
    owners: Gives each control's name, and the object that has it as a trait.
    start: What the server opens every page with. It alone may lie outside the data folder.
    """

    state: State
    owners: Callable[[], Mapping[str, HasTraits]]
    shelf: Shelf
    start: Any


def _plain(value: Any) -> Any:
    """Dates and other labels go as text, which is how they are typed."""
    is_numeric = getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
    return value.tolist() if is_numeric else list(value) if isinstance(value, range) else str(value)


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def as_text(value: Any) -> str:
    """JSON, but a word stands without quotes."""
    if isinstance(value, str) and _value(value) == value:
        return value
    return json.dumps(value, separators=(",", ":"), default=_plain)


def encode(view: View) -> str:
    return urlencode({name: as_text(value) for name, value in view.items()}, safe="/,:", quote_via=quote)


def decode(text: str) -> View:
    return {name: _value(value) for name, value in parse_qsl(text)}
