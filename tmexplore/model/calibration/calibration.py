"""Make draws of whole fields like the training fields.

Each regression can be right on its own while their errors add up to draws that vary too much or are too rough.

1. The errors' distribution is fitted to leave-one-out errors.
2. Trial draws are compared with the training fields in four statistics. Each has a dial, and the dials are turned
   as little as will bring the statistics within their tolerances.
3. Each trial also sets the margin's last step, which gives the draws the data's mean, skewness and tails.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tmexplore.model.calibration.leave_one_out import LeaveOneOut
from tmexplore.model.calibration.trial import STATISTICS, Trial, TrialDraws
from tmexplore.model.execution.factors import Factors
from tmexplore.model.fitted.candidate import Candidate
from tmexplore.model.fitted.variable_map import VariableMap
from tmexplore.model.regression.theta import CALIBRATION, Theta, uncalibrated
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.progress import Advance, track


class Dial(NamedTuple):
    statistic: str
    tolerance: float
    """How far the log of the ratio between the draws' statistic and the data's may lie from zero."""
    usual_turn: float
    """The turn that is as bad as missing the tolerance by `MISS`."""


DIALS = {
    # Rare values are very sensitive to the spread, so it has no tolerance.
    "spread": Dial("spread", 0.0, 0.3),
    # About the standard error of these two with 200 to 500 fields. Their dials cost almost no log-score.
    "domain": Dial("domain", 0.03, 0.8),
    "pattern": Dial("pattern", 0.05, 0.6),
    # Right predictions from few fields give draws that are about this much too rough. A turn of 0.1 costs 0.01.
    "widening": Dial("roughness", 0.16, 0.1),
}
# About the noise of a trial.
MISS = 0.02
# In the loss: a smaller gain is not worth another trial.
WORTHWHILE = 0.5
ROUNDS = 3
# Of a usual turn. What a shorter step changes in the statistics is mostly noise, and teaches little about slopes.
TELLING_STEP = 0.25
# Draws this much rougher than the data have errors that feed each other, which happens in smooth fields without
# shrinkage. A ceiling on the predictions' variance stops that, and these are tried in turn.
RUNAWAY, CEILINGS = 0.35, (3.0, 0.0)


class Dials:
    """Turns are in units of each dial's usual turn."""

    def __init__(self, dials: Mapping[str, Dial]) -> None:
        self.names = list(dials)
        self.units = np.array([dial.usual_turn for dial in dials.values()])
        self.limits = [np.array(CALIBRATION[name][2:]) / dial.usual_turn for name, dial in dials.items()]
        tolerances = {dial.statistic: dial.tolerance for dial in dials.values()}
        self.tolerances = np.array([tolerances.get(name, np.inf) for name in STATISTICS])

    def turns(self, trial: Trial) -> np.ndarray:
        return np.array([trial.theta[name] for name in self.names]) / self.units

    def loss(self, turns: np.ndarray, log_ratios: np.ndarray) -> float:
        """Pseudo-Huber in the misses, so that one that no dial can mend does not spoil the rest."""
        misses = np.maximum(np.abs(log_ratios) - self.tolerances, 0) / MISS
        return float(np.sum(2 * np.hypot(1, misses) - 2) + turns @ turns)

    def loss_of(self, trial: Trial) -> float:
        return self.loss(self.turns(trial), trial.log_ratios)

    def best_turns(self, trial: Trial, slopes: np.ndarray) -> np.ndarray | None:
        """If the statistics were linear in the turns. None if that gains too little."""
        now = self.turns(trial)

        def expected_loss(turns: np.ndarray) -> float:
            return self.loss(turns, trial.log_ratios + slopes @ (turns - now))

        best = optimize.minimize(expected_loss, now, bounds=self.limits).x
        # On a lattice, so that rounding errors, as from a change of units, do not steer the search.
        best = np.round(best * 128) / 128
        return best if expected_loss(best) < self.loss_of(trial) - WORTHWHILE else None

    def turn(self, first: Trial, slopes: np.ndarray, trial_at: Callable[[Theta], Trial]) -> Theta:
        """The best of a few trials, by Broyden's method. `slopes` are (statistic, dial), by θ's entries."""
        best = last = first
        slopes = slopes * self.units
        for _ in range(ROUNDS):
            turns = self.best_turns(last, slopes)
            if turns is None:
                break
            theta = last.theta | dict(zip(self.names, (turns * self.units).tolist(), strict=True))
            step = turns - self.turns(last)
            trial = trial_at(theta)
            unexpected = trial.log_ratios - last.log_ratios - slopes @ step
            slopes = slopes + np.outer(unexpected, step) / (step @ step + TELLING_STEP**2)
            best = min(best, trial, key=self.loss_of)
            last = trial
        return best.theta


def _without_runaway(draws: TrialDraws, trial: Trial) -> Trial:
    """A ceiling is kept if it takes away a good part of the roughness."""
    rough = list(STATISTICS).index("roughness")
    for ceiling in CEILINGS:
        if trial.log_ratios[rough] > RUNAWAY:
            capped = draws.at(trial.theta | {"ceiling": ceiling})
            trial = capped if capped.log_ratios[rough] < trial.log_ratios[rough] - RUNAWAY / 3 else trial
    return trial


def calibrate(
    candidate: Candidate, theta: Theta, seed: int, advance: Advance, factors: Factors | None = None
) -> Theta:
    """θ with its calibration set anew. The `factors` do not depend on that part of it."""
    theta = uncalibrated(theta)
    errors = LeaveOneOut.at_sample(candidate, theta, seed)
    theta |= errors.covering(errors.best_law()).as_theta() | dict.fromkeys(DIALS, 0.0)

    draws = TrialDraws(candidate, theta, seed, advance, factors)
    trial = _without_runaway(draws, draws.at(theta))
    dials = Dials(DIALS)
    theta = dict(trial.theta)
    if dials.loss_of(trial) > WORTHWHILE:
        theta = dials.turn(trial, draws.slopes(trial, dials.names), draws.at)

    # One entry holds the whole factor. Programs shift each entry of a θ with constant noise, so there it is the log.
    log_factor = float(np.log(theta.pop("tail_scale"))) + theta.pop("widening", 0.0)
    is_adaptive = "adaptive" in candidate.structure
    return theta | ({"tail_scale": float(np.exp(log_factor))} if is_adaptive else {"widening": log_factor})


def recalibrated(fitted: VariableMap, seed: int) -> VariableMap:
    """A map that has another one's θ, calibrated anew if that was."""
    if "thinning" not in fitted.theta and "reach" not in fitted.theta:
        return fitted
    with single_threaded(), track("Calibrating", None, False) as advance:
        theta = calibrate(fitted.candidate, fitted.theta, seed, advance, fitted.factors)
    return replace(fitted, theta=theta).with_factors(fitted.factors)
