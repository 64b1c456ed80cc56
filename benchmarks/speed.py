"""tmexplore beside batram on the paper's precipitation data, one thread each.

Pass training sizes to run only those: `python -m benchmarks.speed 20`.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

import tmexplore as tmx
from benchmarks import rival
from benchmarks.common import Case, heading, in_turns, real_cases, table, threads, timed
from tmexplore.model.regression.likelihood import log_likelihood_terms, terms_and_gradients
from tmexplore.model.regression.prior import Prior
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.ordering import embed, maximin_ordering

HEADER = ["Work", "Theirs (s)", "Ours (s)", "Ratio", "Target"]


def compared(work: str, theirs: float | None, ours: float, target: float | None) -> list[str]:
    if theirs is None:
        return [work, "–", f"{ours:.3g}", "–", f"{target}×" if target else "–"]
    verdict = "–" if target is None else f"{target:g}×" + " MISSED" * (theirs / ours < target)
    return [work, f"{theirs:.3g}", f"{ours:.3g}", f"{theirs / ours:.1f}×", verdict]


def turn_by_turn(theirs: Callable[[], Any] | None, ours: Callable[[], Any]) -> tuple[float | None, float]:
    if theirs is None:
        return None, timed(ours, 5)[0]
    return tuple(in_turns(lambda: timed(theirs)[0], lambda: timed(ours)[0], rounds=5).tolist())


def side_by_side(case: Case, scores: dict[str, float]) -> Iterator[list[str]]:
    fits: dict[str, float] = {}
    draw = score = None
    if not rival.MISSING:
        batram = rival.Batram(case.train)
        draw, score = batram.draw, lambda: batram.log_score(case.test)
        for recipe in reversed(rival.RECIPES):
            fits[recipe] = timed(lambda: batram.fit(recipe))[0]
            scores[f"batram, {recipe}"] = score()
    share = 1 if len(case.train) <= 20 else 0.5
    for name, shrinkage, fit_target, draw_target in [
        ("no shrinkage", "none", 30, 100),
        ("defaults", "auto", 8, 60),
    ]:
        model = tmx.TransportMap(shrinkage=shrinkage)
        seconds = timed(lambda: model.fit(case.train), 2)[0]
        scores[f"tmexplore, {name}"] = model.log_score(case.test)
        yield compared(f"Fit, {name}", fits.get("getting started"), seconds, fit_target)
        yield compared(f"Fit, {name}, against the quick recipe", fits.get("quick"), seconds, None)
        yield compared(f"One draw, {name}", *turn_by_turn(draw, model.sample), draw_target * share)
        scoring = turn_by_turn(score, lambda: model.log_score(case.test))
        yield compared(f"`log_prob` of {len(case.test)} fields, {name}", *scoring, 30 * share)


def above_the_floor(case: Case) -> Iterator[list[str]]:
    """The likelihood over all locations, as a multiple of the bare Cholesky factorisation of its matrices."""
    for shrinkage in ("none", "matern"):
        fitted = tmx.TransportMap(shrinkage=shrinkage).fit(case.train).internals.fitted
        yield [shrinkage, *_multiples(fitted.design, fitted.structure, fitted.theta)]


def _multiples(design, structure, theta) -> list[str]:
    ranks = np.arange(design.n_locations)
    with single_threaded():
        prior = Prior.at(design, structure, theta, torch.as_tensor(ranks))
        matrices = prior.kernel.gram()[0] + torch.diag_embed(prior.noise)
        chunks = design.engine.chunks(len(ranks))

    def factorise() -> None:
        with single_threaded():
            for chunk in chunks:
                torch.linalg.cholesky_ex(matrices[chunk].mT)

    floor, value, gradient = in_turns(
        lambda: timed(factorise, 3)[0],
        lambda: timed(lambda: log_likelihood_terms(design, structure, theta, ranks), 3)[0],
        lambda: timed(lambda: terms_and_gradients(design, structure, theta, ranks), 3)[0],
        rounds=9,
    )
    return [f"{floor * 1000:.1f}", f"{value / floor:.1f}×", f"{gradient / floor:.1f}×"]


def ordering() -> list[str]:
    lon, lat = np.meshgrid(np.arange(288) * 1.25, np.linspace(-90, 90, 192)[1:-1])
    coords = np.r_[np.c_[lon.ravel(), lat.ravel()], [[0, -90], [0, 90]]]
    theirs = None if rival.MISSING else timed(lambda: rival.order(embed(coords, True)))[0]
    ours = timed(lambda: maximin_ordering(coords, True), 2)[0]
    return compared("Order and 30 neighbours on the 288 × 192 globe", theirs, ours, 4)


def main(sizes: tuple[int, ...] = (20, 80)) -> None:
    warnings.simplefilter("ignore")
    heading("Speed")
    print(rival.MISSING or "Theirs is batram, and veccs for the ordering.", end="\n\n")
    with threads(1):
        table(HEADER, [ordering()])
        for case in real_cases():
            if case.name.startswith("cesm") and len(case.train) in sizes:
                print(f"n = {len(case.train)}\n")
                scores: dict[str, float] = {}
                table(HEADER, side_by_side(case, scores))
                table(["Model", "Held-out score"], [(name, f"{score:.3f}") for name, score in scores.items()])
                table(["Shrinkage", "Cholesky (ms)", "Likelihood", "With gradient"], above_the_floor(case))


if __name__ == "__main__":
    main(tuple(map(int, sys.argv[1:])) or (20, 80))
