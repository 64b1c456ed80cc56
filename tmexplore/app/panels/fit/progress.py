"""Whether a fit is going well, as one curve and a few sentences."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.session.standing import Phase, Standing
from tmexplore.maps.colors import BLUE, GREY, ORANGE
from tmexplore.maps.numerals import signed
from tmexplore.model import FitStep

MOST_POINTS = 400
SHRINKAGES = {"matern": "with shrinkage", "none": "without shrinkage"}
_STAGES = {
    "first look": "taking a first look at a few locations",
    "refining": "refining the best start",
    "more locations": "checking on more locations",
    "burn-in": "burn-in, while the chain settles",
}


def is_chain(history: Sequence[FitStep]) -> bool:
    return history[-1].accepted is not None


def thinned(count: int) -> np.ndarray:
    """Positions that a chart can draw quickly, with the last among them."""
    return np.unique(np.linspace(0, count - 1, min(count, MOST_POINTS)).round().astype(int))


def line_style(count: int) -> str:
    return "line+dots" if count < 80 else "line"


def _best_so_far(history: Sequence[FitStep], shrinkage: str) -> np.ndarray:
    """Over the steps of one model. Two models' likelihoods do not compare: prediction chooses between them."""
    return np.fmax.accumulate([step.log_likelihood for step in history if step.shrinkage == shrinkage])


def of_one_variable(now: Standing) -> Standing:
    """Several variables are fitted one after another, and their likelihoods do not compare: the latest counts."""
    if not now.history or (name := now.history[-1].variable) is None:
        return now
    history, before = (
        tuple(it for it in steps if it.variable == name) for steps in (now.history, now.before)
    )
    return replace(now, history=history, before=before)


def _kept(now: Standing) -> str:
    """The shrinkage that the latest step's variable has so far."""
    model, name = now.model, now.history[-1].variable
    if name is None:
        return str(model.chosen_shrinkage)
    return str(model.chain.maps[list(map(str, model.space.names)).index(name)].structure.shrinkage)


def main_curve(now: Standing) -> Plot:
    model, by_hand = now.model, now.phase is Phase.BY_HAND
    size, label = model.n_locations * model.training.n_fields, "log-likelihood per value"
    if is_chain(now.history):
        at = thinned(len(now.history))
        values = [now.history[i].log_likelihood - now.history[0].log_likelihood for i in at]
        return Plot(
            "iteration",
            "change in log-likelihood",
            [Series("the chain", at + 1, values, line_style(len(at)), BLUE)],
        )
    history = now.before if by_hand else now.history
    shrinkage = history[-1].shrinkage if now.phase is Phase.RUNNING else _kept(now)
    best = _best_so_far(history, shrinkage) / size
    name, color = ("the fit", GREY) if by_hand else ("best fit so far (higher is better)", BLUE)
    lines = [Series(name, np.arange(len(best)) + 1, best, line_style(len(best)), color)] * bool(len(best))
    if by_hand:
        value = now.history[-1].log_likelihood / size
        lines.append(Series("θ as you set it", [len(best) + 1], [value], "dots", ORANGE))
    return Plot(
        "step" if len(best) == len(history) else f"step of the model {SHRINKAGES[shrinkage]}", label, lines
    )


def _doing(now: Standing) -> str:
    last = now.history[-1]
    if now.phase is Phase.BY_HAND:
        return "θ is as you set it."
    if last.stage == "converged":
        return f"Step {last.step}, converged: more steps would gain next to nothing."
    stage = _STAGES.get(last.stage, f"trying {last.stage}" if last.stage.startswith("start") else last.stage)
    if not is_chain(now.history) and last.shrinkage != _kept(now):
        stage = f"trying a second model, {SHRINKAGES[last.shrinkage]}. The better predictor will be kept"
    return f"Step {last.step}, {stage}."


def _held_out(now: Standing) -> str:
    last = now.history[-1].held_out_score
    if last is None or now.phase in (Phase.RUNNING, Phase.STOPPED):
        return ""
    earlier, when = (now.before[-1:], "before") if now.before else (now.history[:-1], "at the first step")
    first = earlier[0].held_out_score if earlier else None
    against = "" if first is None else f", against {signed(first, '.3f')} {when}"
    return f"The held-out score is {signed(last, '.3f')}{against}. Lower is better."


def sentences(now: Standing) -> list[str]:
    model: Any = now.model
    if is_chain(now.history):
        return [_doing(now), f"Acceptance rate {model.acceptance_rate:.0%}."]
    if (name := now.history[-1].variable) is not None:
        return [
            f"The variables are fitted one after another, and this is {name}.",
            _doing(now),
            _held_out(now),
        ]
    neighbours = "one neighbour" if model.m == 1 else f"{model.m} neighbours"
    return [_doing(now), f"Each location leans on {neighbours}. {_held_out(now)}".strip()]


def hint(history: Sequence[FitStep]) -> str:
    if is_chain(history):
        return (
            "The chain sets out from the best θ, so the curve may dip. All is well if it only jitters in its "
            "second half; the first is discarded."
        )
    return "All is well if the curve rises, levels out, and the draw comes to look like the real field."
