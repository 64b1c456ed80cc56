"""Make draws like the training fields.

Each regression can be right on its own while their errors add up to draws that vary too much, are too rough, or
sit on a bound too often. Trial draws show it, and a few dials of θ are turned as little as will do.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from tmexplore.model.candidate import Candidate
from tmexplore.model.execution.engine import single_threaded
from tmexplore.model.fitting.leave_one_out import LeaveOneOut
from tmexplore.model.fitting.subsample import Subsample
from tmexplore.model.fitting.trial import STATISTICS, TrialDraws
from tmexplore.model.regression.theta import CALIBRATION, Theta
from tmexplore.progress import Advance, track

CHECKED_LOCATIONS = 1000
ROUNDS = 6
# For each statistic: how far the draws may lie below and above the data, and what counts as one unit of a miss.
BANDS = {
    "spread": (0.0, 0.09, 0.02),
    "domain": (-0.08, 0.12, 0.04),
    "regions": (-0.12, 0.16, 0.12),
    "pattern": (-0.08, 0.5, 0.04),
    "roughness": (-0.08, 0.165, 0.02),
    "bounds": (-0.008, 0.008, 0.008),
    "bias": (-0.01, 0.01, 0.015),
}
# For each dial: the turn that is as bad as one unit of a miss. "smoothing" is a log factor on `tail_scale`.
DIALS = {
    "spread": 0.3,
    "domain": 0.8,
    "regions": 0.2,
    "pattern": 0.6,
    "smoothing": 0.1,
    "stand_in": 1.0,
    "shift": 0.25,
}
# Where values follow their neighbours closely a shift spoils predictions. This much log-score is one unit too.
SHIFT_PRICE = 0.004
SMOOTHING = (-0.25, 0.1)
# Draws this much rougher than the data may have errors that feed each other, which a low ceiling stops.
RUNAWAY, LOW_CEILING = 0.3, 0.0

_LOW, _HIGH, _UNIT = np.array([BANDS[name] for name in STATISTICS]).T
_START = np.array([CALIBRATION[name].default if name in CALIBRATION else 0.0 for name in DIALS])
_LIMITS = np.array([CALIBRATION[name][2:] if name in CALIBRATION else SMOOTHING for name in DIALS])


class _Attempt(NamedTuple):
    turns: np.ndarray
    """From the start, in each dial's own unit."""
    differences: np.ndarray
    theta: Theta


def _loss(turns: np.ndarray, differences: np.ndarray) -> float:
    misses = (differences - np.clip(differences, _LOW, _HIGH)) / _UNIT
    return float(np.sum(2 * np.hypot(1, misses) - 2) + turns @ turns)


def _first_slopes(trial: TrialDraws, latent: np.ndarray, differences: np.ndarray) -> np.ndarray:
    """(statistic, dial), without further draws. Two dials are about a change of the latent draws' scale or mean."""
    wider, higher = (
        (trial.differences(other) - differences) / 0.05 for other in (latent * np.exp(0.05), latent + 0.05)
    )
    unit = dict(zip(STATISTICS, np.eye(len(STATISTICS)), strict=True))
    margin, share = trial.margin, trial.share_on_bounds
    lean = float(np.mean(margin.side(margin.inverse(trial.training))))
    slopes = {
        "spread": 0.6 * wider * (1 - 0.6 * unit["roughness"]),
        "domain": 0.8 * unit["domain"] + 0.25 * unit["regions"] + 0.08 * unit["spread"],
        "regions": 0.5 * unit["regions"] + 0.15 * unit["spread"] + 0.1 * unit["roughness"],
        "pattern": 0.8 * unit["pattern"]
        + 0.4 * unit["regions"]
        + 0.2 * unit["spread"]
        + 0.2 * unit["domain"],
        "smoothing": wider,
        "stand_in": 0.25 * lean * higher + 0.06 * share * unit["bounds"],
        "shift": higher,
    }
    return np.stack([slopes[name] for name in DIALS], axis=1)


def calibrate(candidate: Candidate, theta: Theta, seed: int, advance: Advance) -> Theta:
    """θ with its tails fitted to leave-one-out errors, and its dials set by Broyden's method."""
    errors = LeaveOneOut.of(
        candidate, theta, Subsample.draw(candidate.design.n_locations, CHECKED_LOCATIONS, seed)
    )
    law = errors.best_law()
    trial = TrialDraws(candidate, theta, law.dof, seed)
    sizes = np.abs(trial.training) / np.sqrt(np.maximum(np.mean(trial.training**2, axis=0), 1))
    reach = float(np.clip(np.quantile(sizes, 0.999), *CALIBRATION["reach"][2:]))
    cheap_shift = min(DIALS["shift"], (SHIFT_PRICE / (trial.shift_cost + 1e-12)) ** 0.5)
    units = np.array(list((DIALS | {"shift": cheap_shift}).values()))

    def attempt(turns: np.ndarray, ceiling: float) -> tuple[_Attempt, np.ndarray]:
        dials = dict(zip(DIALS, (_START + turns * units).tolist(), strict=True))
        own = errors.covering(law._replace(reach=reach, ceiling=ceiling, spread=dials["spread"]))
        own = own._replace(factor=own.factor * float(np.exp(dials.pop("smoothing"))))
        turned = theta | own.as_theta() | dials
        latent = trial.latent(turned, advance)
        return _Attempt(turns, trial.differences(latent), turned), latent

    (last, latent), rough = (
        attempt(np.zeros(len(DIALS)), CALIBRATION["ceiling"].default),
        STATISTICS.index("roughness"),
    )
    if last.differences[rough] > RUNAWAY:
        capped = attempt(last.turns, LOW_CEILING)
        last, latent = (
            capped if capped[0].differences[rough] < last.differences[rough] - 0.1 else (last, latent)
        )
    tried, slopes = [last], None
    while len(tried) < ROUNDS and _loss(0 * last.turns, last.differences) > 0.6:
        slopes = _first_slopes(trial, latent, last.differences) * units if slopes is None else slopes
        turns = _best_turns(last, slopes, units)
        step = turns - last.turns
        if _loss(turns, last.differences + slopes @ step) > _loss(*last[:2]) - 0.5:
            break
        before, last = last, attempt(turns, last.theta["ceiling"])[0]
        slopes = slopes + np.outer(last.differences - before.differences - slopes @ step, step) / (
            step @ step
        )
        tried.append(last)
    return min(tried, key=lambda it: _loss(it.turns, it.differences)).theta


def _best_turns(last: _Attempt, slopes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """If the statistics were linear in the dials."""
    best = optimize.minimize(
        lambda turns: _loss(turns, last.differences + slopes @ (turns - last.turns)),
        last.turns,
        method="L-BFGS-B",
        bounds=(_LIMITS - _START[:, None]) / units[:, None],
    )
    # On a lattice, so that rounding errors do not steer the search.
    return np.round(best.x * 64) / 64


def recalibrated(candidate: Candidate, theta: Theta, seed: int) -> Theta:
    """Another candidate's θ for this one, calibrated anew if it was."""
    if "reach" not in theta:
        return theta
    with single_threaded(), track("Calibrating", None, False) as advance:
        return calibrate(candidate, theta, seed, advance)
