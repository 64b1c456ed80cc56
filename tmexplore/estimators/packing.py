"""A chain as flat arrays and one JSON attribute, and back."""

import json
from dataclasses import fields, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import torch
import xarray as xr

from tmexplore import registry
from tmexplore.fields import Layout
from tmexplore.fields.time.calendars import times_from_json, times_to_json
from tmexplore.fields.time.runs import member_codes, times_of
from tmexplore.model.calibration.regional import Regional
from tmexplore.model.chain import Chain, PreparedData, Sources
from tmexplore.model.data.conditions import Labelling, labelled
from tmexplore.model.data.latent import Latent
from tmexplore.model.data.training import Difference, Training
from tmexplore.model.margins.step import Forcing, Margin, MarginStep
from tmexplore.model.regression.theta import TERMS, Parameters, Structure, check_theta
from tmexplore.model.response.covariates import Covariates, Term, read_covariates
from tmexplore.model.runtime.engine import Engine, shared_limit
from tmexplore.model.texture.network import Texture
from tmexplore.model.variable_map import Known, VariableMap
from tmexplore.ordering import Ordering

PREDICTORS = "predictors_"


def _prefix(variable: int) -> str:
    return f"variable{variable + 1}_" if variable else ""


def _renamed(dataset: xr.Dataset, old: str, new: str) -> xr.Dataset:
    """Its variables and attributes that start with `old`, with `new` in its place. Dimensions likewise."""

    def rename(name: object) -> str:
        return new + str(name).removeprefix(old)

    own = {name: variable for name, variable in dataset.variables.items() if str(name).startswith(old)}
    return xr.Dataset(
        {
            rename(name): xr.Variable(list(map(rename, it.dims)), it.values, it.attrs)
            for name, it in own.items()
        },
        attrs={rename(name): value for name, value in dataset.attrs.items() if name.startswith(old)},
    )


def _pack_arrays(arrays: dict[str, np.ndarray], name: str, dataset: xr.Dataset) -> list[str]:
    """Adds them to the dataset, each with dimensions of its own, and returns their keys."""
    for key, array in arrays.items():
        dataset[f"{name}_{key}"] = [f"{name}_{key}_{axis}" for axis in range(array.ndim)], array
    return list(arrays)


def _unpack_arrays(keys: list[str], name: str, dataset: xr.Dataset) -> dict[str, np.ndarray]:
    return {key: dataset[f"{name}_{key}"].values for key in keys}


def _pack_step(step: Any, name: str, dataset: xr.Dataset) -> dict[str, Any]:
    values = {it.name: getattr(step, it.name) for it in fields(step)}
    arrays = {key: value for key, value in values.items() if isinstance(value, np.ndarray)}
    others = {key: value for key, value in values.items() if key not in arrays}
    return {"step": step.name, "arrays": _pack_arrays(arrays, name, dataset)} | others


def _unpack_step(saved: dict[str, Any], name: str, dataset: xr.Dataset) -> Any:
    # A step is known once its module has been imported.
    for entry in registry.MARGINALS.values():
        entry.load()
    values = {key: value for key, value in saved.items() if key not in ("step", "arrays")}
    return MarginStep.known[saved["step"]](**values, **_unpack_arrays(saved["arrays"], name, dataset))


def _pack_labels(labels: xr.Dataset, names: tuple[str, ...] = ()) -> dict[str, Any]:
    times = times_of(labels)
    return {
        "times": None if times is None else times_to_json(times),
        "members": member_codes(labels).tolist(),
        "values": read_covariates(labels, names).tolist(),
        "units": [labels[name].attrs.get("units", "") for name in names],
    }


def _unpack_labels(saved: dict[str, Any], names: tuple[str, ...] = ()) -> xr.Dataset:
    times = saved["times"] and times_from_json(saved["times"])
    units = dict(zip_longest(names, saved.get("units", []), fillvalue=""))
    return labelled(units, np.array(saved["values"]), times, np.array(saved["members"]))


def _pack_latent(latent: Latent) -> tuple[xr.Dataset, dict[str, Any]]:
    training = latent.training
    ordering = latent.training.ordering
    margin = latent.margin
    dataset = training.layout.to_dataset().assign(
        training=(("field", "rank"), training.values),
        order=("rank", ordering.order.astype(np.int64)),
        neighbors=(("rank", "neighbor"), ordering.neighbors),
        length_scales=("rank", ordering.length_scales),
    )
    if not latent.observed.exact.all():
        dataset["latent"] = ("field", "rank"), latent.values
    steps = [_pack_step(step, f"step{number}", dataset) for number, step in enumerate(margin.steps)]
    description: dict[str, Any] = {
        "length_unit": ordering.unit,
        "inducing": training.inducing,
        "before_format_4": training.is_before_format_4,
        "bounds": [margin.low, margin.high],
    }
    description["labels"] = _pack_labels(training.labels) if training.labels.sizes else None
    if difference := training.difference:
        dataset = dataset.assign(base_ranks=("rank", difference.ranks), offsets=("rank", difference.offsets))
        description["difference"] = [difference.base, difference.is_above]
    return dataset, description | {"notes": latent.notes, "steps": steps}


def _unpack_latent(
    dataset: xr.Dataset,
    saved: dict[str, Any],
    options: dict[str, Any],
    device: torch.device,
    forcing: Forcing,
) -> Latent:
    values, order, neighbors, scales = (
        dataset[name].values for name in ("training", "order", "neighbors", "length_scales")
    )
    engine = Engine.plan(
        len(values), values.shape[1], neighbors.shape[1], options["memory_limit"], device, saved["inducing"]
    )
    ordering = Ordering(order, neighbors, scales, saved["length_unit"])
    by_correlation = options["metric"] == "correlation"
    training = Training(
        Layout.from_dataset(dataset), ordering, values, engine, by_correlation, saved["inducing"]
    )
    training = replace(training, is_before_format_4=saved.get("before_format_4", True))
    if saved.get("labels"):
        training = replace(training, labels=_unpack_labels(saved["labels"]))
    if "difference" in saved:
        base, is_above = saved["difference"]
        arrays = dataset["base_ranks"].values, dataset["offsets"].values
        training = replace(training, difference=Difference(base, is_above, *arrays))
    steps = tuple(_unpack_step(step, f"step{number}", dataset) for number, step in enumerate(saved["steps"]))
    margin = Margin(steps, *saved["bounds"])
    latent = dataset["latent"].values if "latent" in dataset else margin.forward(values, forcing)[0]
    return Latent(training, margin, latent, forcing, notes=tuple(saved["notes"]))


def _pack_labelling(labelling: Labelling) -> dict[str, Any] | None:
    if not labelling.labels.sizes:
        return None
    covariates = labelling.covariates
    return _pack_labels(labelling.labels, labelling.names) | {
        "step": labelling.step,
        "order": labelling.order,
        "mutual": labelling.is_mutual,
        "before": None if labelling.before is None else labelling.before.tolist(),
        "covariates": covariates
        and {name: np.asarray(value).tolist() for name, value in vars(covariates).items()},
    }


def _unpack_labelling(saved: dict[str, Any] | None) -> Labelling:
    if saved is None:
        return Labelling()
    covariates = None
    names = ()
    if own := saved["covariates"]:
        names = tuple(own["names"])
        arrays = {name: np.array(it) for name, it in own.items() if isinstance(it, list)}
        terms = tuple(Term(*term) for term in own.get("terms", ()))
        covariates = Covariates(**own | arrays | {"names": names, "terms": terms})
    labels = _unpack_labels(saved, names)
    before = saved["before"] and np.array(saved["before"])
    return Labelling(
        covariates, saved["step"], before, labels, saved.get("order", 1), saved.get("mutual", False)
    )


def _saved_maps(prepared: PreparedData, variable: int) -> dict[str, Sources]:
    """Those that scores and draws rest on. A later release may learn differently, so none is left to be relearned."""
    first_step = (
        {"first_step": prepared.sources(variable, lagged=False)} if prepared.labelling.has_memory else {}
    )
    return {"map": prepared.sources(variable)} | first_step


def pack_chain(chain: Chain) -> xr.Dataset:
    prepared = chain.prepared
    parts = []
    variables = []
    predictors = None
    for variable, (latent, fitted) in enumerate(zip(prepared.latents, chain.maps, strict=True)):
        dataset, description = _pack_latent(latent)
        description |= {"terms": [name for name in TERMS if name in fitted.structure]}
        description |= {"scaling": fitted.structure.scaling}
        for name, sources in _saved_maps(prepared, variable).items():
            own = chain.map_given(variable, sources)
            drivers = _pack_step(own.candidate.latent.margin.steps[-1], name, dataset) if sources else None
            texture = own.texture and _pack_arrays(own.texture.arrays(), f"{name}_texture", dataset)
            regional = own.regional_in_use
            arrays = (
                {"axes": regional.axes, "excess": regional.excess}
                if regional and regional.excess.size
                else {}
            )
            description[name] = {"theta": own.parameters.entries, "drivers": drivers, "texture": texture}
            description[name]["regional"] = _pack_arrays(arrays, f"{name}_regional", dataset)
        variables.append(description)
        parts.append(_renamed(dataset, "", _prefix(variable)))
    if prepared.predictors is not None:
        dataset, predictors = _pack_latent(prepared.predictors)
        parts.append(_renamed(dataset, "", PREDICTORS))
    description = {
        "variables": variables,
        "predictors": predictors,
        "context": _pack_labelling(prepared.labelling),
    }
    return xr.merge(parts, combine_attrs="no_conflicts", compat="override").assign_attrs(
        chain=json.dumps(description)
    )


def unpack_chain(dataset: xr.Dataset, options: dict[str, Any], device: torch.device) -> Chain:
    saved = json.loads(dataset.attrs["chain"])
    labelling = _unpack_labelling(saved["context"])
    variables = saved["variables"]
    forcing = Forcing(labelling.design(labelling.labels, warn=False))
    sharing = len(variables) + bool(saved["predictors"])
    options = options | {"memory_limit": shared_limit(options["memory_limit"], device, sharing)}
    parts = [_renamed(dataset, _prefix(variable), "") for variable in range(len(variables))]
    latents = [
        _unpack_latent(part, own, options, device, forcing)
        for part, own in zip(parts, variables, strict=True)
    ]
    known = saved["predictors"] and _unpack_latent(
        _renamed(dataset, PREDICTORS, ""), saved["predictors"], options, device, forcing
    )
    prepared = PreparedData(tuple(latents), labelling, known)
    maps = {}
    for variable, (part, own) in enumerate(zip(parts, variables, strict=True)):
        structure = Structure(frozenset(own["terms"]), own["scaling"])
        for name, sources in _saved_maps(prepared, variable).items():
            drivers = _unpack_step(own[name]["drivers"], name, part) if sources else None
            parameters = Parameters.of(structure, check_theta(own[name]["theta"], "nonlinear" in structure))
            weights = _unpack_arrays(own[name].get("texture") or [], f"{name}_texture", part)
            arrays = _unpack_arrays(own[name].get("regional", []), f"{name}_regional", part)
            maps[variable, sources] = replace(
                VariableMap.of(
                    prepared.driven(variable, sources, drivers), parameters, options["simplified"]
                ),
                texture=Texture.from_arrays(weights) if weights else None,
                known=Known(regional=Regional(**arrays) if arrays else None),
            )
    mains = tuple(maps.pop((variable, prepared.sources(variable))) for variable in range(len(variables)))
    return Chain(prepared, mains, options["seed"], maps)
