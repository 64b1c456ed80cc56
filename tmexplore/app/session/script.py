"""Python that reproduces what is on the screen."""

from pathlib import Path
from typing import Any

from tmexplore.app.session.fit_status import Phase
from tmexplore.app.session.requests import call, lines_of, literal
from tmexplore.app.session.state import State
from tmexplore.app.session.warming import WARMING
from tmexplore.model import TransportMap
from tmexplore.registry import KINDS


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
        lines = [f"fields = {call('tmx.load', literal(_path(state, data.saved_map)))}.training_fields"]
    elif recipe.is_example:
        lines = [f"fields = {call('tmx.datasets.load', literal(recipe.source))}"]
    elif recipe.files:
        lines = [
            f"fields = {call('tmx.open_fields', literal(_path(state, recipe.source)), **recipe.opening)}"
        ]
    else:
        lines = [
            f"fields = {call('tmx.open_fields', 'source', **recipe.opening)}  # source: what you gave to explore"
        ]
    if steps := recipe.preparation:
        lines.append(f"fields = {call('tmx.prepare', 'fields', **steps)}")
    if data.baseline is not None and state.takes("covariates") and WARMING in (state.covariates or ()):
        signal = call("tmx.forced_signal", "fields", baseline=data.baseline)
        lines.append(f"fields = fields.assign_coords({WARMING}={signal})")
    if data.block_means is not None:
        first = f"fields[{data.key!r}]" if data.others else "fields"
        lines.append(f"coarse = {call('tmx.prepare', first, coarsen=recipe.predictor_blocks)}")
    elif data.predictors is not None:
        lines.append("coarse = ...  # the predictors that the model was fitted with")
    names = state.names
    train = names.some(range(state.n_train))
    if data.is_incomplete and not state.learns_gaps:
        train = train.where(names.fields.notnull().all("sample"))
    return lines + lines_of(
        {"train": train, "test": names.some(names.test_rows), "field": names.field(state.held_out_index)}
    )


def model_lines(state: State) -> list[str]:
    fitter, model, name = state.fitter, state.model, f"tmx.{KINDS[state.kind].constructor}"
    if state.fit.file is not None:
        return [f"tm = {call('tmx.load', literal(_path(state, state.fit.file)))}"]
    train = "train" + f", predictors=coarse[:{state.n_train}]" * (state.data.predictors is not None)
    phase = state.fit.phase
    if model is None or phase is Phase.FITTED or (state.data.others and phase is Phase.OPENED):
        return [f"tm = {call(name, **fitter.arguments())}.fit({train})"]
    # θ does not describe a stopped fit of several variables, which have one each, or of texture.
    if isinstance(model, TransportMap) and not (
        (state.data.others or state.texture) and phase is Phase.STOPPED
    ):
        return [
            f"theta = {literal(model.theta)}",
            f"tm = {call(name, 'theta=theta', **fitter.arguments())}.fit({train})",
        ]
    stop = f"    if step.step == {len(model.history)}:"
    return [
        f"tm = {call(name, **fitter.arguments())}",
        f"for step in tm.fit_steps({train}):",
        stop,
        "        break",
    ]


def script(state: State, panel_lines: list[str], needs_model: bool) -> str:
    needs_model |= state.model is not None or any("tm." in line or "(tm" in line for line in panel_lines)
    lines = [*data_lines(state), *(model_lines(state) if needs_model else []), *panel_lines]
    imports = ["import numpy as np"] * any("np." in line for line in panel_lines)
    imports += ["import xarray as xr"] * any("xr." in line for line in panel_lines)
    return "\n".join([*imports, "import tmexplore as tmx", "", *lines, ""])
