"""From the user's fields to all that is learned before θ."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import DataWarning, InputError, Remedy
from tmexplore.fields import as_fields, as_joint_fields, open_fields, usable_samples
from tmexplore.fields.opening.variables import candidate_variables
from tmexplore.fields.time.runs import shared_steps
from tmexplore.model.calibration.moments import error_calibration
from tmexplore.model.chain import PreparedData
from tmexplore.model.data.conditions import UNLABELLED, Labelling
from tmexplore.model.data.labels import FieldsLike, labels_along, warn_if_other_times, with_covariates
from tmexplore.model.data.latent import Latent
from tmexplore.model.data.space import with_differences
from tmexplore.model.data.training import Training, canonical_order
from tmexplore.model.drivers.learning import reimputed
from tmexplore.model.drivers.selection import choose_order
from tmexplore.model.filling import Filler, FillKeys
from tmexplore.model.fitting.options import MapOptions, check_fit, is_for_runs, structures_to_try
from tmexplore.model.fitting.search import Search
from tmexplore.model.margins.step import UNFORCED
from tmexplore.model.regression.theta import Structure
from tmexplore.model.runtime.engine import shared_limit
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.model.variable_map import VariableMap
from tmexplore.progress import Advance, track

# Each round of imputation learns the drivers again. Two keep the persistence of wet spells; see the tests.
IMPUTATION_ROUNDS = 2
# So many cells, spread over the grid, decide on the harmonics of the seasons and the terms of the response.
SEASON_LOCATIONS = 300


def training_of(fields: xr.DataArray, options: MapOptions, sharing: int = 1) -> Training:
    return Training.of(
        fields,
        options.metric,
        options.max_neighbors,
        shared_limit(options.memory_limit, options.device, sharing),
        options.device,
        options.progress,
        fewest_fields=2 if options.is_paper else 3,
        gaps=options.gaps,
        approximation=options.approximation,
        bounds=options.bounds,
    )


def latent_of(training: Training, options: MapOptions, labelling: Labelling) -> Latent:
    if options.is_paper:
        return Latent.plain(training, options.marginal)
    name = training.layout.grid.name
    marginal = options.marginal.get(name, "auto") if isinstance(options.marginal, dict) else options.marginal
    bounds = options.bounds.get(name, "auto") if isinstance(options.bounds, dict) else options.bounds
    if training.difference:
        marginal, bounds = "auto", training.difference.bounds
    return Latent.learn(training, marginal, bounds, options.seed, labelling)


def _refilled(latent: Latent, options: MapOptions) -> Latent:
    """Without memory, a rough map improves the imputed values. With it, the steps before do."""
    if options.is_paper:
        return latent
    structure = structures_to_try(options, latent.training.points is not None)[0]
    return refilled(latent, structure, options.seed, options.progress)


def _nonempty(arrays: list[xr.DataArray]) -> np.ndarray:
    """Which samples have a value of every variable. The others are reported."""
    keep = np.all([~np.isnan(it.values).all(axis=tuple(range(1, it.ndim))) for it in arrays], axis=0)
    if not keep.any():
        raise InputError("No sample has values of every variable. Choose other variables, or another region.")
    if not keep.all():
        message = f"Dropped {int((~keep).sum()):,} of the samples, in which a variable has no values at all."
        warnings.warn(message, DataWarning, stacklevel=5)
    return keep


def _stacked(fields: Any) -> Any:
    """Runs along (member, time), as `simulate` gives them, leave no doubt about what the samples are."""
    if not isinstance(fields, xr.DataArray | xr.Dataset) or not {"member", "time"} <= set(fields.dims):
        return fields
    names = candidate_variables(fields) if isinstance(fields, xr.Dataset) else []
    return open_fields(fields, names if len(names) > 1 else None, ["member", "time"])


def _naming(array: Any, is_among_several: bool, learn: Callable[..., Any], *arguments: Any) -> Any:
    """An error says which variable it is about."""
    try:
        return learn(*arguments)
    except InputError as error:
        if not is_among_several:
            raise
        raise InputError(f"{array.name}:", error) from None


def _matching(predictors: FieldsLike | None, fields: xr.DataArray) -> xr.DataArray:
    known = as_fields(_stacked(predictors))
    if len(known) != len(fields):
        raise InputError(
            f"There are {len(fields)} fields and {len(known)} of the predictors. Pass one for each field."
        )
    warn_if_other_times(fields, known)
    return known


def prepare_data(
    fields: Any, predictors: FieldsLike | None, options: MapOptions
) -> tuple[PreparedData, list[str]]:
    """And notes on what was left out."""
    if isinstance(fields, Training):
        assert not is_for_runs(options), "Runs need the fields with their labels."
        return PreparedData((_refilled(latent_of(fields, options, UNLABELLED), options),)), []
    fields = as_joint_fields(_stacked(with_covariates(fields, options.covariates)))
    arrays = [fields[name] for name in fields.data_vars] if isinstance(fields, xr.Dataset) else [fields]
    count = len(arrays)
    check_fit(options, [array.name for array in arrays], predictors is not None)
    if predictors is not None:
        arrays.append(_matching(predictors, arrays[0]))
    if len(arrays) == 1 and not is_for_runs(options):
        return prepare_data(training_of(usable_samples(arrays[0]), options), None, options)

    keep = _nonempty(arrays)
    fields = fields if keep.all() else fields.isel(sample=keep)
    first = shared_steps(fields) if is_for_runs(options) else np.arange(int(keep.sum()))
    rows = np.flatnonzero(keep)[first == np.arange(len(first))]
    arrays = [
        usable_samples(array if len(rows) == len(keep) else array.isel(sample=rows)) for array in arrays
    ]
    # The labels are judged first, since ordering a large grid takes a while.
    labelling = Labelling.learn(
        labels_along(fields, ["sample"]),
        first,
        options.covariates,
        options.season,
        options.memory,
        [_some_cells(array) for array in arrays[:count]],
        options.response,
    )
    trainings = [
        _naming(array, len(arrays) > 1, training_of, array, options, len(arrays)) for array in arrays
    ]
    if len(trainings) > 1 and any(training.points is None for training in trainings):
        raise InputError(
            "Predictors and several variables need coordinates.",
            Remedy("name them", "coords", example="(x, y)", call="open_fields"),
        )
    if (
        len({(training.layout.geographic, len(training.layout.grid.axes.names)) for training in trainings})
        > 1
    ):
        raise InputError(
            "The predictors and the fields need the same kind of coordinates.",
            Remedy("open both alike", "geographic", example="True or False", call="open_fields"),
        )
    trainings[:count], orders = with_differences(trainings[:count], options.bounds)
    latents = [
        _naming(arrays[i], count > 1, latent_of, trainings[i], options, labelling) for i in range(count)
    ]
    chosen = []
    if options.memory == "auto" and labelling.before is not None:
        labelling = labelling.with_order(choose_order(latents, labelling.before))
        chosen = [f"Chose memory={labelling.order} by forecasts of left-out stretches."]
    if not labelling.has_memory:
        latents = [_refilled(latent, options) for latent in latents]
    known = (
        None if predictors is None else Latent.learn(trainings[-1], "auto", "auto", options.seed, labelling)
    )
    shared = len(first) - len(rows)
    notes = [f"{shared:,} steps that several runs share count once."] if shared else []
    notes += orders + chosen
    return _heeding_drivers(PreparedData(tuple(latents), labelling, known), options.seed), notes


def _some_cells(fields: xr.DataArray) -> np.ndarray:
    """Cells that vary."""
    cells = fields.values.reshape(len(fields), -1)
    varying = np.flatnonzero(np.fmax.reduce(cells) > np.fmin.reduce(cells))
    return cells[:, varying[:: -(-len(varying) // SEASON_LOCATIONS) or 1]].astype(float)


def _heeding_drivers(prepared: PreparedData, seed: int) -> PreparedData:
    """Guesses at unknown values that ignore yesterday, or another variable, would hide the link to it."""
    rng = np.random.default_rng([seed, 1])
    for variable, latent in enumerate(prepared.latents):
        sources = prepared.sources(variable)
        for _ in range(IMPUTATION_ROUNDS if sources and not latent.observed.exact.all() else 0):
            latent = reimputed(latent, prepared.driven(variable, sources), rng)
            prepared = replace(
                prepared, latents=(*prepared.latents[:variable], latent, *prepared.latents[variable + 1 :])
            )
    return prepared


# A smaller share of gaps changes too little, and the work grows with the square of the number of fields.
FEWEST_GAPS, MOST_FIELDS = 0.03, 100
REFILLING_ROUNDS = 2


def refilled(latent: Latent, structure: Structure, seed: int, progress: bool | None) -> Latent:
    gaps = np.isnan(latent.originals)
    if gaps.mean() < FEWEST_GAPS or not 5 <= len(gaps) <= MOST_FIELDS:
        return latent
    rng = np.random.default_rng([seed, 2])
    with (
        single_threaded(),
        track("Filling the training fields", REFILLING_ROUNDS * gaps.size, progress) as advance,
    ):
        for _ in range(REFILLING_ROUNDS):
            latent = _refilled_once(latent, structure, seed, rng, advance)
    return latent


def _refilled_once(
    latent: Latent, structure: Structure, seed: int, rng: np.random.Generator, advance: Advance
) -> Latent:
    values = latent.values.copy()
    gaps = np.isnan(latent.originals)
    search = Search.among(latent, [structure], seed, calibrates=True)
    for _ in search.first_look(search.starts[0]):
        advance(0)
    candidate, theta = search.best.fitted.candidate, search.best.fitted.theta
    fitted = VariableMap(candidate, theta, error_calibration(candidate, theta, seed))
    order = canonical_order(latent.originals)
    for row in order[gaps.any(axis=1)[order]]:
        forcing = latent.forcing.rows(slice(row, row + 1))
        drawn = Filler(fitted, latent.originals[row], for_intervals=False).latent(
            FillKeys.draw(rng, 1), advance, forcing
        )
        values[row, gaps[row]] = candidate.scaling.inverse(drawn, slice(None), UNFORCED)[0, gaps[row]]
    return latent.holding(values)
