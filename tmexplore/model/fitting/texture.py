"""The last stage of a fit, which can also follow later: a texture for each map, from cross-validated predictions.

The closed form for leaving one field out will not do: the scales have seen that field, and the network learns to
use the leak. So each fold's scales and regressions are fitted again, at the same θ.

The fields are also predicted in other maximin orders. Each shows the same fronts from other neighbours, which keeps
the network from learning locations by heart, and multiplies the few examples of the large scales.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tmexplore.errors import InputError, Remedy
from tmexplore.model.chain import Chain, PreparedData
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.fitting.progress import FitStep, Monitor
from tmexplore.model.margins.step import UNFORCED, Forcing
from tmexplore.model.reordering import joined, random_ordering, reordered, reordered_inputs
from tmexplore.model.sweep import sweeps
from tmexplore.model.sweep.factors import Factors
from tmexplore.model.texture.examples import N_COLUMNS, Examples
from tmexplore.model.texture.stencil import Stencils, with_spare_memory
from tmexplore.model.texture.training import Checkpoint, train
from tmexplore.model.variable_map import VariableMap, with_imputed
from tmexplore.ordering import Ordering
from tmexplore.progress import Advance, silent, track

FOLDS = 8
# Each fold has so many runs of successive fields: a field's neighbours in time should be left out with it.
RUNS_IN_FOLD = 2
# The lengths of the other orders, as shares of the locations or of so many. Each halving of the spacing has four
# times the ranks, so the shorter orders are the more numerous.
OTHER_ORDERS = (1, 1 / 4, 1 / 4, 1 / 16, 1 / 16, 1 / 16, 1 / 16)
LONGEST_ORDER = 10_000
# More values than this would hardly be seen twice in training. The fields are never fewer, unless memory is short.
ENOUGH_VALUES = 1_500_000
ENOUGH_FIELDS = 20
# Fields are predicted in batches of at most so many values, each of which needs about so many bytes on the way.
BATCH_VALUES = 500_000
BYTES_ON_THE_WAY = 200


def _spare_memory(fitted: VariableMap) -> int:
    """The table of examples, their stencils, a fold's factors and a batch of fields have a quarter each."""
    return fitted.design.engine.cache_bytes // 4


def _own_ordering(fitted: VariableMap) -> Ordering:
    return replace(fitted.training.ordering, order=np.arange(fitted.design.n_locations))


def _tables(
    fitted: VariableMap,
    ordering: Ordering,
    values: np.ndarray,
    guesses: np.ndarray,
    forcing: Forcing,
    advance: Advance,
) -> Iterator[tuple[slice, np.ndarray]]:
    """The table of examples, a few fields at a time. `guesses` are latent values, for those that are missing."""
    margin = fitted.margin
    law = fitted.law
    order = ordering.order
    design = with_spare_memory(reordered(fitted.design, ordering), _spare_memory(fitted))
    factors = Factors(design, fitted.structure, fitted.theta)
    size = max(min(BATCH_VALUES, _spare_memory(fitted) // BYTES_ON_THE_WAY) // len(order), 1)
    for start in range(0, len(values), size):
        rows = slice(start, start + size)
        own = forcing.rows(rows)
        is_missing = np.isnan(values[rows])
        guessed = margin.inverse(margin.steps[-1].forward(guesses[rows], slice(None), own)[0], own)
        complete = np.where(is_missing, guessed, values[rows])
        latent = margin.forward(complete, own)[0][:, order]
        side = margin.side(complete)[:, order]
        sweep_inputs = reordered_inputs(fitted.sweep_inputs(own), order)
        inputs = with_imputed(factors, latent, side, law, sweep_inputs, advance)
        results = sweeps.forward(factors, inputs, latent, law, sweep_inputs.effects, lambda done: advance(0))
        advance(len(latent))
        readings = replace(fitted.readings(own), order=order)
        yield rows, Examples.tabulate(readings, inputs, results, np.where(is_missing[:, order], np.nan, side))


def _examples(fitted: VariableMap, table: np.ndarray, stencils: Stencils) -> Examples:
    design = fitted.design
    edges = fitted.readings(UNFORCED).edges
    return Examples(design.engine.tensor(table), stencils, design.n_locations, edges, fitted.law.dof)


def held_out_examples(fitted: VariableMap, values: np.ndarray, forcing: Forcing) -> Examples:
    """Of fields that the map has not seen."""
    guesses = fitted.candidate.latent.complete(values, forcing, None)
    tables = _tables(fitted, _own_ordering(fitted), values, guesses, forcing, silent)
    return _examples(fitted, np.concatenate([table for _, table in tables], axis=1), fitted.stencils)


def _folds(fitted: VariableMap, n_ranks: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The fields that each fold keeps, and those that it predicts, until there are enough examples."""
    effects = fitted.candidate.latent.effects
    n_fields, n_effects = effects.shape
    fold_of = np.arange(n_fields) * (FOLDS * RUNS_IN_FOLD) // n_fields % FOLDS
    affordable = _spare_memory(fitted) // (4 * N_COLUMNS * n_ranks)
    wanted = min(max(ENOUGH_VALUES // n_ranks, ENOUGH_FIELDS), max(affordable, 2))
    folds = []
    for fold in np.unique(fold_of):
        kept = np.flatnonzero(fold_of != fold)
        # The others must fix the mean and the covariates' effects, and leave a field over for the noise.
        if wanted and len(kept) > n_effects and np.linalg.matrix_rank(effects[kept]) == n_effects:
            predicted = np.flatnonzero(fold_of == fold)[:wanted]
            folds.append((kept, predicted))
            wanted -= len(predicted)
    return folds


def cross_validated_examples(
    fitted: VariableMap, rng: np.random.Generator, progress: bool | None
) -> Examples:
    """Training fields in their own order, each predicted by the map of the other folds."""
    latent = fitted.candidate.latent
    sizes = [math.ceil(share * min(fitted.design.n_locations, LONGEST_ORDER)) for share in OTHER_ORDERS]
    ordering = joined([_own_ordering(fitted), *(random_ordering(latent, size, rng) for size in sizes)])
    folds = _folds(fitted, len(ordering.order))
    fields = np.sort([field for _, predicted in folds for field in predicted])
    table = np.empty((len(ordering.order), len(fields), N_COLUMNS), dtype=np.float32)
    with track("Leaving fields out", len(fields), progress) as advance:
        for kept, predicted in folds:
            own = latent.originals[predicted], latent.values[predicted], latent.forcing.rows(predicted)
            for rows, part in _tables(fitted.trained_on(kept), ordering, *own, advance):
                table[:, np.searchsorted(fields, predicted[rows])] = part
    return _examples(fitted, table, Stencils(reordered(fitted.design, ordering), ordering.neighbors))


def texturing(fitted: VariableMap, seed: int, progress: bool | None) -> Iterator[tuple[VariableMap, float]]:
    """The map with the best texture so far, or alone if none helps; and the log-score gained on left-out fields."""
    best = fitted.plain
    rng = np.random.default_rng([seed, 3])
    examples = cross_validated_examples(best, rng, progress)
    for texture, gain in train(examples, rng) if examples.n_fields > 1 else [Checkpoint(None, 0.0)]:
        if texture is not best.texture:
            best = best.with_texture(texture)
        yield best, gain


STAGE = "texture"
# With memory, a run's first field has a map of its own, and so a texture of its own.
FIRST_FIELDS_STAGE = "texture of first fields"


def require_coordinates(prepared: PreparedData) -> None:
    if any(latent.training.points is None for latent in prepared.latents):
        raise InputError(
            "Texture is learned from how neighbours lie around a location, and these fields have no coordinates.",
            Remedy("fit without it", "texture", False, call="TransportMap"),
        )


def texture_steps(
    chain: Chain,
    history: list[FitStep],
    held_out: tuple[np.ndarray, Conditions] | None,
    progress: bool | None,
) -> Iterator[tuple[FitStep, Chain]]:
    """Continues the `history` that led to `chain`. Each chain has the best textures so far, in place of any before."""
    prepared = chain.prepared
    require_coordinates(prepared)
    chain = replace(chain, maps=tuple(fitted.plain for fitted in chain.maps), others=dict(chain.others))
    first_fields = [
        (variable, prepared.sources(variable, lagged=False))
        for variable in range(len(chain.maps))
        if prepared.labelling.has_memory
    ]
    chain = replace(chain, others={key: chain.map_given(*key).plain for key in first_fields})
    last_steps = {step.variable: step for step in history}
    count = history[-1].step
    for variable, plain in enumerate(chain.maps):
        step = last_steps.get(
            str(prepared.space.names[variable]) if prepared.space.is_joint else None, history[-1]
        )
        score = _held_out_score(
            plain, held_out and Monitor.of(prepared, variable, plain.candidate.latent, *held_out, chain.seed)
        )
        for best, gain in texturing(plain, chain.seed, progress):
            chain = replace(
                chain,
                maps=(*chain.maps[:variable], best, *chain.maps[variable + 1 :]),
                others={key: chain.others[key] for key in first_fields},
            )
            count += 1
            step = replace(step, step=count, stage=STAGE, held_out_score=score(best), texture_gain=gain)
            yield step, chain
        for key in first_fields[variable : variable + 1]:
            for best, gain in texturing(chain.others[key], chain.seed, progress):
                chain = replace(chain, others={own: chain.others[own] for own in first_fields} | {key: best})
                count += 1
                yield replace(step, step=count, stage=FIRST_FIELDS_STAGE, texture_gain=gain), chain


def _held_out_score(plain: VariableMap, monitor: Monitor | None) -> Callable[[VariableMap], float | None]:
    """The monitor's score of the map alone, less what a texture gains on the same fields."""
    if monitor is None:
        return lambda fitted: None
    score = monitor.measure(plain)[1]
    examples = held_out_examples(plain, monitor.values, monitor.forcing)
    return lambda fitted: score - (examples.gain(fitted.texture).mean if fitted.texture else 0.0)


def texture_notes(history: list[FitStep]) -> list[str]:
    """What each texture gained."""
    gains = {
        (step.variable, step.stage): step.texture_gain for step in history if step.texture_gain is not None
    }
    notes = []
    for (variable, stage), gain in gains.items():
        subject = "Texture" if stage == STAGE else "For a run's first field, texture"
        outcome = (
            f"lowers the log-score of left-out fields by {gain:.3f}"
            if gain
            else "did not clearly improve the log-score of left-out fields, so the transport map is used alone"
        )
        notes.append(f"{subject} {outcome}." if variable is None else f"{variable}: {subject} {outcome}.")
    return notes
