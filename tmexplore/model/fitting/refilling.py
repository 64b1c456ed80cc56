"""Better guesses at the gaps of the training fields, from a rough map that has not seen the field it fills."""

import numpy as np

from tmexplore.model.calibration.leave_one_out import LeaveOneOut
from tmexplore.model.data.latent import Latent
from tmexplore.model.data.training import canonical_order
from tmexplore.model.fitted.candidate import Variant
from tmexplore.model.fitted.filling import Filler, FillKeys
from tmexplore.model.fitted.variable_map import VariableMap
from tmexplore.model.fitting.search import Search
from tmexplore.model.margins.step import UNFORCED
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.model.spatial.subsample import Subsample
from tmexplore.progress import Advance, track

# A smaller share of gaps changes too little, and the work grows with the square of the number of fields.
FEWEST_GAPS, MOST_FIELDS = 0.03, 100
ROUNDS = 2


def refilled(latent: Latent, variant: Variant, seed: int, progress: bool | None) -> Latent:
    gaps = np.isnan(latent.originals)
    if gaps.mean() < FEWEST_GAPS or not 5 <= len(gaps) <= MOST_FIELDS:
        return latent
    rng = np.random.default_rng([seed, 2])
    with single_threaded(), track("Filling the training fields", ROUNDS * gaps.size, progress) as advance:
        for _ in range(ROUNDS):
            latent = _refilled_once(latent, variant, seed, rng, advance)
    return latent


def _refilled_once(
    latent: Latent, variant: Variant, seed: int, rng: np.random.Generator, advance: Advance
) -> Latent:
    values, gaps, size = latent.values.copy(), np.isnan(latent.originals), latent.training.n_locations
    for trial in Search(latent, [variant], seed, None, calibrates=True).first_look():  # noqa: B007 (the last counts)
        advance(0)
    candidate = trial.candidate
    errors = LeaveOneOut.of(candidate, trial.theta, Subsample.draw(size, 600, seed))
    fitted = VariableMap(candidate, trial.theta | errors.covering(errors.best_law()).as_theta())
    order = canonical_order(latent.originals)
    for row in order[gaps.any(axis=1)[order]]:
        forcing = latent.forcing.rows(slice(row, row + 1))
        drawn = Filler(fitted, latent.originals[row], for_intervals=False).latent(
            FillKeys.draw(rng, 1), advance, forcing
        )
        values[row, gaps[row]] = candidate.scaling.inverse(drawn, slice(None), UNFORCED)[0, gaps[row]]
    return latent.holding(values)
