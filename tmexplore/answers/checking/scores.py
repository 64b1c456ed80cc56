"""How well held-out fields are predicted: by the ensemble of draws, and by the transport map's own densities."""

from typing import NamedTuple

import numpy as np
from scipy import special

from tmexplore.answers.batching import Batching
from tmexplore.answers.checking.comparison import (
    CELLS,
    ENSEMBLE,
    Comparison,
    Finding,
    Record,
    Sample,
    evenly,
    measure,
)
from tmexplore.answers.checking.pictures import Curve, Picture, histograms
from tmexplore.answers.checking.uncertainty import TINY, Contrast, Estimate, Limits, jackknife, ratio
from tmexplore.model.chain import Chain
from tmexplore.model.filling import FillKeys
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.model.variable_map import VariableMap
from tmexplore.progress import Advance, track

NOMINAL = 0.9
LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.8, NOMINAL, 0.95, 0.99])
# Each fold is a new factorisation, so left-out fields are scored at the first ranks only: about so many values.
FOLD_VALUES, SCORED_RANKS = 200_000, (300, 2000)
# A fold is an eighth of the training fields, so that the rest are nearly as many as all. So many fields are enough.
FOLD_SHARE, LEFT_OUT_FIELDS = 1 / 8, 12
# Filling a field's gaps costs as much as a fold, so it is done only until so many fields are complete.
ENOUGH_COMPLETE = 5
MOST_SCORED_VALUES = 2_000_000


def crps_by_field(ensemble: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score E|X − y| − E|X − X′| / 2, averaged over cells. Both may have gaps."""
    count = np.maximum(np.sum(~np.isnan(ensemble), axis=0), 1)
    weights = 2 * np.arange(len(ensemble))[:, None] - count + 1
    within = np.nansum(weights * np.sort(ensemble, axis=0), axis=0) / count**2
    between = np.array([np.nansum(np.abs(ensemble - field), axis=0) for field in truth]) / count
    seen = ~np.isnan(truth)
    return np.sum(between - within, axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1)


def crps(ensemble: np.ndarray, truth: np.ndarray) -> float:
    """Averaged over the fields too."""
    return float(crps_by_field(ensemble, truth).mean())


@measure(
    "CRPS over that of resampling the data",
    "single cells",
    "forecast worse than the training fields themselves do",
    against="held-out",
)
def skill(comparison: Comparison) -> Finding:
    """How well the draws forecast a held-out value, beside the training fields themselves. Lower is better.

    The draws' CRPS over that of the training fields themselves, taken as an ensemble.
    """
    climate = comparison.climate
    draws, data = comparison.each(
        lambda it: np.where(comparison.seen[:, :CELLS], it.residuals[:, :CELLS], np.nan)
    )
    truth = evenly(data, ENSEMBLE)
    ours, theirs = (
        crps_by_field(it, truth) for it in (evenly(draws, ENSEMBLE), climate.examples / climate.unit)
    )
    estimate = jackknife(np.c_[ours, theirs], ratio)
    ideal = Estimate(np.ones(()), np.zeros(len(truth)))
    contrast = Contrast.of(ideal, [estimate], comparison.standard, is_ratio=True, is_pooled=False)
    # An ensemble of k draws scores 1 / k worse than their distribution does.
    excess = 1 / min(len(draws), ENSEMBLE)
    # Draws hold the fit's uncertainty. A Gaussian forecast that is s times too wide scores √(2 + 2s²) − s times worse.
    wider = np.exp(comparison.widening)
    excess += np.log(np.sqrt(2 + 2 * wider**2) - wider)
    limits = contrast.worst(0.04 + 0.1 / np.sqrt(len(truth)), excess)
    ends = np.array([0, max(ours.max(), theirs.max())])
    dots = Curve("cells", theirs, ours, "dots"), Curve("ideal", ends, ends, "dashed")
    return Finding(
        limits._replace(low=-np.inf), Picture("CRPS of resampling (sd)", "CRPS of the draws (sd)", dots)
    )


def _coverage_picture(shares: np.ndarray) -> Picture:
    lines = Curve("data", LEVELS, shares), Curve("ideal", np.array([0.0, 1]), np.array([0.0, 1]), "dashed")
    return Picture("nominal coverage", "actual coverage", lines)


@measure(
    "90% coverage of the held-out regional means",
    "regions",
    "miss the held-out regional means",
    against="held-out",
)
def regional_coverage(comparison: Comparison) -> Finding:
    """The share of the held-out fields' regional means that lie inside the draws' 90% range."""
    regions = comparison.climate.regions[:, 1:]
    draws, data = comparison.each(lambda sample: sample.residuals @ regions)
    low, high = np.quantile(draws, [(1 - LEVELS) / 2, (1 + LEVELS) / 2], axis=0, method="weibull")[:, :, None]

    def covered(means: np.ndarray) -> np.ndarray:
        """(level, field)."""
        return np.mean((low - TINY <= means) & (means <= high + TINY), axis=-1)

    def statistic(sample: Sample) -> Estimate:
        return jackknife(covered(sample.residuals @ regions)[LEVELS == NOMINAL][0])

    contrast = comparison.contrast(statistic, is_of_means=True)
    least = NOMINAL - float(contrast.tolerance(0.1))
    limits = Limits(float(contrast.data), least, np.inf, NOMINAL)
    return Finding(limits, _coverage_picture(covered(data).mean(axis=1)))


class Predicted(NamedTuple):
    """Of fields that a variable's map has not seen."""

    scores: np.ndarray
    """Each field's log-score at the first ranks."""
    covered: np.ndarray
    """(field, level): the share of its coefficients inside the central interval."""

    @classmethod
    def of(
        cls, log_density: np.ndarray, coefficients: np.ndarray, seen: np.ndarray, ranks: int
    ) -> "Predicted":
        rows = seen[:, :ranks].any(axis=1)
        scores = -np.mean(log_density[rows, :ranks], axis=1, where=seen[rows, :ranks])
        sizes = np.abs(coefficients[rows])
        covered = [
            np.mean(sizes <= edge, axis=1, where=seen[rows]) for edge in special.ndtri((1 + LEVELS) / 2)
        ]
        return cls(scores, np.transpose(covered))


def _scored_ranks(chain: Chain) -> int:
    return int(np.clip(FOLD_VALUES // chain.space.trainings[0].n_fields, *SCORED_RANKS))


def _left_out(whole: VariableMap, ranks: int, advance: Advance) -> Predicted | None:
    """Stretches of the training fields, each predicted by the same θ with scales and regressions from the others.

    The closed form of leave-one-out would flatter them, since its scales have seen every field.
    """
    latent = whole.candidate.latent
    count, effects = latent.effects.shape
    length = int(np.ceil(count * FOLD_SHARE))
    if count - length < effects + 4:
        return None
    seen = ~np.isnan(latent.originals[:, :ranks])
    guesses = latent.margin.inverse(latent.values[:, :ranks], latent.forcing)
    values = np.where(seen, latent.originals[:, :ranks], guesses)
    folds = int(np.clip(np.ceil(LEFT_OUT_FIELDS / length), 2, min(5, count // length)))
    parts = []
    for start in np.linspace(0, count - length, folds + 2)[1:-1].round().astype(int):
        kept = np.delete(np.arange(count), slice(start, start + length))
        rows = evenly(np.arange(start, start + length), 4 * LEFT_OUT_FIELDS)
        fold = whole.trained_on(kept)
        given = values[rows], advance, latent.forcing.rows(rows)
        parts.append(Predicted.of(fold.log_density(*given), fold.coefficients(*given), seen[rows], ranks))
    return Predicted(*map(np.concatenate, zip(*parts, strict=True)))


def _held_out(chain: Chain, batching: Batching, record: Record, rng: np.random.Generator) -> list[Predicted]:
    """For each variable. With memory, of fields that follow another, as the left-out ones do."""
    rows = np.flatnonzero(record.before >= 0) if chain.reader.labelling.has_memory else np.arange(len(record))
    gaps = np.isnan(record.values).mean(axis=1)
    complete = rows[gaps[rows] == 0]
    if len(complete) < ENOUGH_COMPLETE:
        complete = np.sort(rows[np.argsort(gaps[rows], kind="stable")][:ENOUGH_COMPLETE])
    rows = complete[gaps[complete] < 1]
    if not len(rows):
        return []
    rows = evenly(rows, max(MOST_SCORED_VALUES // record.values.shape[1], ENOUGH_COMPLETE))
    values, conditions = record.values[rows], record.conditions.rows(rows)
    seen = ~np.isnan(values)
    for row in np.flatnonzero(gaps[rows] > 0):
        known = conditions.rows(slice(row, row + 1))
        values[row] = chain.filler(values[row])(FillKeys.draw(rng, 1), lambda done: None, known)[0]
    log_density, coefficients = np.empty((2, *values.shape))
    with batching.batches("Scoring", len(values)) as batches:
        for part, advance in batches:
            log_density[part] = chain.log_density(values[part], advance, conditions.rows(part))
            coefficients[part] = chain.coefficients(values[part], lambda done: None, conditions.rows(part))
    ranks = _scored_ranks(chain)
    return [
        Predicted.of(log_density[:, it], coefficients[:, it], seen[:, it], ranks)
        for it in chain.space.columns
    ]


Predictions = tuple[Predicted, Predicted]


def predictions(
    chain: Chain, batching: Batching, record: Record, rng: np.random.Generator
) -> dict[int, Predictions]:
    """Of the held-out fields and of left-out training fields, for each variable that has both."""
    found = {}
    for variable, new in enumerate(_held_out(chain, batching, record, rng)):
        with single_threaded(), track("Leaving fields out", None, batching.progress) as advance:
            old = _left_out(chain.maps[variable], _scored_ranks(chain), advance) if len(new.scores) else None
        if old is not None and len(old.scores):
            found[variable] = new, old
    return found


@measure(
    "90% coverage of the held-out coefficients",
    "single cells",
    "come from intervals that are too narrow",
    "come from intervals that are too wide",
    against="predictions",
)
def coverage(comparison: Comparison, new: Predicted, old: Predicted) -> Finding:
    """The share of held-out values inside their 90% interval, given the locations before them.

    The left-out fields tell how much it varies from field to field, even if few are held out.
    """
    ours, theirs = (jackknife(it.covered[:, LEVELS == NOMINAL][:, 0]) for it in (new, old))
    contrast = Contrast.of(ours, [theirs], comparison.standard)
    tolerance = float(contrast.tolerance(0.04 + comparison.widening / 4))
    limits = Limits(float(ours.value), NOMINAL - tolerance, min(NOMINAL + tolerance, 1), NOMINAL)
    return Finding(limits, _coverage_picture(new.covered.mean(axis=0)))


@measure(
    "held-out log-score, less that of left-out training fields",
    "single cells",
    "do not foresee the held-out fields",
    against="predictions",
)
def log_score(comparison: Comparison, new: Predicted, old: Predicted) -> Finding:
    """How much worse the held-out fields score than training fields that the model is refitted without."""
    contrast = Contrast.of(jackknife(new.scores), [jackknife(old.scores)], comparison.standard)
    tolerance = float(contrast.tolerance(0.15 + comparison.widening / 2))
    limits = Limits(float(contrast.data - contrast.draws), -np.inf, tolerance)
    return Finding(limits, histograms("a field's log-score", old.scores, new.scores, "left out"))
