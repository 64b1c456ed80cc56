"""The fit of a whole chain: θ for one variable after another, and then their textures."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tmexplore.model.chain.chain import Chain, PreparedData
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.latent import Latent
from tmexplore.model.fitted.candidate import Candidate
from tmexplore.model.fitted.variable_map import VariableMap
from tmexplore.model.fitting.monitor import Monitor
from tmexplore.model.fitting.search import Search, starting_points
from tmexplore.model.fitting.step import FitStep
from tmexplore.model.fitting.texturing import require_coordinates, texture_steps
from tmexplore.model.options import MapOptions, variant_for, variants_to_try
from tmexplore.model.regression.theta import Theta, neighbor_count

HeldOut = tuple[np.ndarray, Conditions]


class Progress(NamedTuple):
    step: FitStep
    chain: Chain
    """The best so far."""
    scores: list[dict[str, float]]
    """For each variable, the leave-one-out log-score of each shrinkage if there was a choice."""


def fit_chain(
    prepared: PreparedData, options: MapOptions, start: Theta | None, held_out: HeldOut | None
) -> Iterator[Progress]:
    if options.texture:
        require_coordinates(prepared)
    history = []
    for progress in _fit_theta(prepared, options, start, held_out):
        history.append(progress.step)
        yield progress
    if options.texture:
        for step, chain in texture_steps(progress.chain, history, held_out, options.progress):
            yield Progress(step, chain, progress.scores)


def _search(latent: Latent, options: MapOptions, start: Theta | None) -> Search:
    has_coordinates = latent.training.points is not None
    variants = variants_to_try(options, has_coordinates) if start is None else [variant_for(options, start)]
    calibrates = options.calibrate and not (options.is_paper or options.simplified)
    return Search(latent, variants, options.seed, start, calibrates=calibrates)


def _unfitted(search: Search, options: MapOptions, start: Theta | None) -> VariableMap:
    candidate = Candidate.of(search.latent, search.variants[0]).under(start or {})
    theta = candidate.structure.complete(start or starting_points(candidate)[0])
    return VariableMap(candidate, theta, options.simplified)


def _fit_theta(
    prepared: PreparedData, options: MapOptions, start: Theta | None, held_out: HeldOut | None
) -> Iterator[Progress]:
    space = prepared.space
    searches = [_search(latent, options, start) for latent in prepared.innovations()]
    # Later variables wait at a starting point, so that the chain is usable after every step.
    maps = {
        variable: _unfitted(search, options, start) for variable, search in enumerate(searches) if variable
    }
    scores: list[dict[str, float]] = [{} for _ in searches]
    count = 0
    for variable, search in enumerate(searches):
        monitor = held_out and Monitor.of(prepared, variable, search.latent, *held_out, options.seed)
        for trial in search.stay(options.progress) if options.given_theta else search.steps(options.progress):
            assert search.best is not None
            best = VariableMap(search.best.candidate, search.best.theta, options.simplified)
            maps[variable] = best.with_factors(search.best.factors)
            scores[variable] = {structure.shrinkage: score for structure, score in search.scores.items()}
            tried = VariableMap(trial.candidate, trial.theta, options.simplified)
            likelihood, score = monitor.measure(tried) if monitor else (trial.log_likelihood, None)
            count += 1
            step = FitStep(
                step=count,
                stage=trial.stage,
                shrinkage=tried.structure.shrinkage,
                theta=dict(trial.theta),
                m=neighbor_count(trial.theta["q"], tried.design.max_neighbors),
                log_likelihood=likelihood,
                held_out_score=score,
                variable=str(space.names[variable]) if space.is_joint else None,
            )
            chain = Chain(prepared, tuple(maps[place] for place in sorted(maps)), options.seed)
            yield Progress(step, chain, list(scores))
