"""Python that reproduces what is on the screen. Users' text enters it only through `repr`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tmexplore.app.session.standing import Phase
from tmexplore.app.session.state import State
from tmexplore.fields import CellStatus
from tmexplore.model import TransportMap
from tmexplore.registry import KINDS


def literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(key)}: {literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | range | np.ndarray):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, np.number | np.str_ | np.bool_):
        value = value.item()
    return repr(value if isinstance(value, int | float | slice | None) else str(value))


def call(function: str, *leading: str, **keywords: Any) -> str:
    return f"tmx.{function}({', '.join([*leading, *(f'{name}={literal(value)}' for name, value in keywords.items())])})"


def _path(state: State, source: Any) -> Any:
    """Relative to the data folder. An upload is known by its name alone."""
    if isinstance(source, list | tuple):
        return [_path(state, path) for path in source]
    path = Path(source)
    if state.uploads.holds(path):
        return path.name
    return path.relative_to(state.folder.root) if path.is_relative_to(state.folder.root) else path


def data_lines(state: State) -> list[str]:
    data, recipe = state.data, state.data.recipe
    if data.saved_map:
        lines = [f"fields = {call('load', literal(_path(state, data.saved_map)))}.training_fields"]
    elif recipe.is_example:
        lines = [f"fields = {call('datasets.load', literal(recipe.source))}"]
    elif isinstance(recipe.source, str | os.PathLike | list | tuple):
        lines = [f"fields = {call('open_fields', literal(_path(state, recipe.source)), **recipe.opening)}"]
    else:
        lines = [
            f"fields = {call('open_fields', 'source', **recipe.opening)}  # source: what you gave to explore"
        ]
    if steps := recipe.preparation:
        lines.append(f"fields = {call('prepare', 'fields', **steps)}")
    if (data.layout.status == CellStatus.PARTLY_MISSING).any():
        lines.append("fields = fields.where(fields.notnull().all('sample'))")
    test = f"fields[-{state.n_test}:]" if state.n_test else f"fields[:{state.n_train}]"
    return [*lines, f"train, test = fields[:{state.n_train}], {test}", f"field = test[{state.held_out - 1}]"]


def model_lines(state: State) -> list[str]:
    fitter, model, name = state.fitter, state.model, KINDS[state.kind].constructor
    if fitter.standing.file is not None:
        return [f"tm = {call('load', literal(_path(state, fitter.standing.file)))}"]
    if model is None or fitter.standing.phase is Phase.FITTED:
        return [f"tm = {call(name, **fitter.arguments())}.fit(train)"]
    if isinstance(model, TransportMap):
        return [
            f"theta = {literal(model.theta)}",
            f"tm = {call(name, 'theta=theta', **fitter.arguments())}.fit(train)",
        ]
    stop = f"    if step.step == {len(model.history)}:"
    return [
        f"tm = {call(name, **fitter.arguments())}",
        "for step in tm.fit_steps(train):",
        stop,
        "        break",
    ]


def script(state: State, panel_lines: list[str]) -> str:
    needs_model = state.model is not None or any("tm." in line or "(tm" in line for line in panel_lines)
    lines = [*data_lines(state), *(model_lines(state) if needs_model else []), *panel_lines]
    imports = ["import numpy as np"] * any("np." in line for line in panel_lines)
    return "\n".join([*imports, "import tmexplore as tmx", "", *lines, ""])
