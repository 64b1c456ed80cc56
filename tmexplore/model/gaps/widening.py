"""How much wider completions must be than the map thinks, when much of what it learned from was guessed."""

import numpy as np
from scipy import special

from tmexplore.model.fitted import Fitted
from tmexplore.model.gaps.filling import Filler
from tmexplore.model.regression.theta import CALIBRATION, Theta
from tmexplore.progress import track

MANY_GAPS = 0.2
FIELDS, DRAWS = 4, 12
# Errors up to this much larger than their intervals allow may be chance.
TOLERATED = 1.1


def gap_scale(fitted: Fitted, seed: int) -> Theta:
    """From the clearest training fields, which lose what another field's gaps hide and are filled again."""
    latent, rng = fitted.candidate.latent, np.random.default_rng([seed, 3])
    originals = latent.originals
    gaps = np.isnan(originals)
    if gaps.mean() < MANY_GAPS or len(gaps) < 2 * FIELDS:
        return {}
    by_clarity, sizes = np.argsort(gaps.sum(axis=1), kind="stable"), []
    with track("Testing completions", FIELDS * gaps.shape[1], False) as advance:
        for row, other in zip(by_clarity[:FIELDS], by_clarity[len(gaps) // 2 :], strict=False):
            hidden = gaps[other] & ~gaps[row] & (fitted.margin.side(originals[row]) == 0)
            if hidden.any() and not (hidden | gaps[row]).all():
                filler = Filler(fitted, np.where(hidden, np.nan, originals[row]))
                draws = filler.latent(DRAWS, rng, advance, latent.setting.rows(slice(row, row + 1)))[
                    :, hidden
                ]
                truth = fitted.design.values[:-1, row].cpu().numpy()[hidden]
                sizes.append(np.abs(truth - draws.mean(axis=0)) / draws.std(axis=0, ddof=1))
    if not sizes:
        return {}
    # The 90% point of a new value's distance from the mean of so many, in their standard deviations.
    ratio = np.quantile(np.concatenate(sizes), 0.9) / (
        special.stdtrit(DRAWS - 1, 0.95) * np.sqrt(1 + 1 / DRAWS)
    )
    return {"gap_scale": float(min(ratio, CALIBRATION["gap_scale"].high))} if ratio > TOLERATED else {}
