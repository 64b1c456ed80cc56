"""Statistics of the forced response: its size over the domain, its curvature, and its seasons."""

from collections.abc import Callable

import numpy as np

from tmexplore.answers.checking.comparison import CELLS, Comparison, Finding, Sample
from tmexplore.answers.checking.pictures import Picture, curves
from tmexplore.answers.checking.runs import FEWEST_FIELDS
from tmexplore.answers.checking.uncertainty import Estimate, Limits
from tmexplore.fields.time.patterns import harmonic_waves
from tmexplore.fields.time.runs import year_fraction

# In standard deviations of a cell, for one of the covariate. A smaller error of the domain's slope does not matter.
LEAST_SLOPE = 0.003


def _slopes(series: np.ndarray, design: np.ndarray, columns: slice) -> Estimate:
    """Of the series (field, ...) on some `columns` of the design, by least squares on all of them."""
    solve = np.linalg.pinv(design)
    leverage = np.minimum(np.sum(design * solve.T, axis=1, keepdims=True), 0.9)
    left = (series - design @ (solve @ series)) / np.sqrt(1 - leverage)
    return Estimate(solve[columns] @ series, len(design) * solve[columns].T[:, :, None] * left[:, None])


def _against_covariate(
    comparison: Comparison, series: Callable[[Sample], np.ndarray], name: str, label: str
) -> Picture:
    """The means of a series in twelve groups of a covariate."""
    x = comparison.record.labels[name].values.astype(float)
    group = np.unique(
        np.searchsorted(np.quantile(x, np.arange(1, 12) / 12), x, "right"), return_inverse=True
    )[1]
    centres, draws, data = (
        np.bincount(group, it.reshape(-1, len(x)).mean(axis=0)) / np.bincount(group)
        for it in (x, *comparison.each(series))
    )
    return curves(name, label, centres, draws, data)


def _can_show_a_response(comparison: Comparison) -> bool:
    effects, count = comparison.record.effects, len(comparison.climate.covariates)
    is_long = len(comparison) >= max(FEWEST_FIELDS, 3 * effects.shape[1])
    return bool(count) and is_long and bool((effects[:, 1 : 1 + count].std(axis=0) > 0).all())


def domain_response(comparison: Comparison) -> Finding | None:
    """In the user's units, where a straight line through a root of rain can miss. That mean varies very little."""
    if not _can_show_a_response(comparison):
        return None
    climate, effects = comparison.climate, comparison.record.effects
    expected = (comparison.expected - climate.response[0]) @ climate.training.areas / climate.unit

    def mean(sample: Sample) -> np.ndarray:
        return sample.residuals @ climate.training.areas + expected

    contrast = comparison.contrast(
        lambda it: _slopes(mean(it)[:, None], effects, slice(1, 1 + len(climate.covariates)))
    )
    limits = contrast.worst(np.maximum(0.1 * np.abs(contrast.data), LEAST_SLOPE))
    size = max(abs(contrast.data[limits.where]), 10 * LEAST_SLOPE) * np.copysign(
        1, contrast.data[limits.where]
    )
    value, *ends = (1 + it / size for it in limits[:3])
    picture = _against_covariate(
        comparison, mean, climate.covariates[limits.where[0]], "mean of the domain (sd)"
    )
    return Finding(Limits(value, min(ends), max(ends), 1.0), picture)


def _further_response(comparison: Comparison, factors: Callable[[np.ndarray], np.ndarray]) -> Finding | None:
    """How each cell follows the covariates times some `factors` of theirs, beyond the straight lines."""
    climate, effects = comparison.climate, comparison.record.effects
    named = effects[:, 1 : 1 + len(climate.covariates)]
    straight = effects[:, : 1 + climate.n_linear]
    products = np.hstack([it[:, None] * factors(it) for it in named.T])
    products = products - straight @ np.linalg.lstsq(straight, products)[0]
    axes, sizes, _ = np.linalg.svd(products, full_matrices=False)
    columns = axes[:, sizes > 0.1 * np.sqrt(len(axes))] * np.sqrt(len(axes))
    design = np.c_[columns, straight]
    if not columns.shape[1] or len(design) < 3 * design.shape[1]:
        return None
    scales = np.maximum(comparison.data.anomalies[:, :CELLS].std(axis=0), 0.1)
    contrast = comparison.contrast(
        lambda it: _slopes(it.residuals[:, :CELLS] / scales, design, slice(columns.shape[1])), is_pooled=False
    )
    limits = contrast.largest_error(0.3)
    column, cell = limits.where
    expected = (comparison.expected - climate.response[0])[:, cell] / climate.unit
    # Where the response differs by season, the picture has the half of the year in which it is steeper.
    weight = (
        1 if factors is _itself else 2 * (columns[:, column] * named[:, 0] * contrast.data[column, cell] > 0)
    )
    picture = _against_covariate(
        comparison,
        lambda it: weight * (it.residuals[:, cell] + expected),
        climate.covariates[0],
        "the worst cell (sd)",
    )
    return Finding(limits, picture)


def _itself(covariate: np.ndarray) -> np.ndarray:
    return covariate[:, None]


def curvature(comparison: Comparison) -> Finding | None:
    return _further_response(comparison, _itself) if _can_show_a_response(comparison) else None


def seasonal_response(comparison: Comparison) -> Finding | None:
    dates = comparison.record.dates
    if dates is None or not _can_show_a_response(comparison):
        return None
    waves = np.sqrt(2) * harmonic_waves(year_fraction(dates), 1)
    return _further_response(comparison, lambda covariate: waves - waves.mean(axis=0))
