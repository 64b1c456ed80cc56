"""Progress bars for long library calls."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TextIO

Advance = Callable[[float], None]
Listener = Callable[[str, float | None], None]

# Calls shorter than this finish without drawing anything.
DELAY_SECONDS = 1.0

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def silent(done: float) -> None:
    """For work that does not count as progress."""


@contextmanager
def listen(listener: Listener) -> Iterator[None]:
    """Send (what, share done) to `listener` instead of drawing bars. It may raise to end the work."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _someone_is_watching() -> bool:
    if os.environ.get("TMEXPLORE_PROGRESS") == "0":
        return False
    return in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def _stream() -> TextIO:
    """A notebook shows the error stream in red, even after a bar has been wiped."""
    return sys.stdout if in_notebook() else sys.stderr


def announce(message: str, show: bool | None = None) -> None:
    """Log a message, and print it wherever a bar would be drawn."""
    logging.getLogger("tmexplore").info(message)
    if _listener.get() is None and (show or (show is None and _someone_is_watching())):
        print(message, file=_stream())


@contextmanager
def track(what: str, total: float | None, show: bool | None = None) -> Iterator[Advance]:
    """Yield a function that adds to the work done. `show=None` draws in terminals and notebooks."""
    listener = _listener.get()
    if listener is not None:
        done = 0.0

        def advance(amount: float) -> None:
            nonlocal done
            done += amount
            listener(what, done / total if total else None)

        yield advance
    elif show or (show is None and _someone_is_watching()):
        # The text bar works in notebooks too, and loads no widget library.
        from tqdm import tqdm

        shape = (
            "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            if total
            else "{desc}: step {n}, {elapsed}"
        )
        with tqdm(
            desc=what, total=total, delay=DELAY_SECONDS, leave=False, file=_stream(), bar_format=shape
        ) as bar:
            yield bar.update
    else:
        yield lambda amount: None
