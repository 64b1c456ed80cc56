"""The files that the explorer hands out. Each function reads the state now and returns work for later."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from tmexplore.app.session.state import State
from tmexplore.errors import InputError
from tmexplore.fields import safe_csv
from tmexplore.model.storage.export import score_table, write_draws
from tmexplore.model.storage.provenance import Provenance

File = tuple[str, bytes]


def _model(state: State) -> Any:
    if state.model is None:
        raise InputError("There is no fitted map yet. Press Fit in the Fit panel first.")
    return state.model


def _written(name: str, write: Callable[[Path], object]) -> File:
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder) / name)
        return name, (Path(folder) / name).read_bytes()


def fitted_map(state: State) -> Callable[[], File]:
    model = _model(state)
    return lambda: _written("map.nc", model.save)


def draws(state: State, make: Callable[[], Any] | None, request: dict[str, Any]) -> Callable[[], File]:
    """The draws that `make` gives and `request` describes, or else 100 unconditional ones."""
    model = _model(state)

    def work() -> File:
        provenance = Provenance.of(model, **(request if make else {"seed": 0}))
        made = make() if make else model.sample(100, seed=0)
        return _written(provenance.file_name(), lambda path: write_draws(path, [made], provenance))

    return work


def scores(state: State, table: pd.DataFrame | None) -> Callable[[], File]:
    """A panel's own table, or else the score of each held-out field."""
    model, test = None if table is not None else _model(state), state.test
    return lambda: ("scores.csv", safe_csv(score_table(model, test) if model else table).encode("utf-8-sig"))
