"""Measures in time, whether or not the model knows of it: cycles, trends, persistence, propagation and the response."""

from collections.abc import Callable

import numpy as np

from tmexplore.answers.checking.cells import outer
from tmexplore.answers.checking.comparison import CELLS, Comparison, Finding, Sample, measure, standardised
from tmexplore.answers.checking.pictures import Curve, Picture, band, curves, curves_with_limits
from tmexplore.answers.checking.regions import leading_amplitude, leading_patterns
from tmexplore.answers.checking.uncertainty import TINY, Estimate, Limits, jackknife, ratio
from tmexplore.fields.time.calendars import DAY, seconds
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.patterns import harmonic_waves
from tmexplore.fields.time.runs import year_fraction

FEWEST_FIELDS, FEWEST_PAIRS = 10, 8
LAGS = (1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)
# Propagation shows at one step where weather is quick, and at several where steps are short.
PROPAGATION_LAGS = (1, 3, 9)
PATTERNS = 3
# Means are taken over these shares of the record, such as one year and five in twenty-five. Each has its floor: that
# of the longer is higher, since five windows are too few to tell their own standard error.
WINDOWS = {1 / 25: 0.12, 1 / 5: 0.2}
# A hot spell lies in a cell's highest fifth. Spells are followed for so many steps.
SPELL, LONGEST_SPELL = 0.2, 12


def _slopes(series: np.ndarray, design: np.ndarray, columns: slice) -> Estimate:
    """Of the series (field, ...) on some `columns` of the design, by least squares on all of them."""
    solve = np.linalg.pinv(design)
    leverage = np.minimum(np.sum(design * solve.T, axis=1, keepdims=True), 0.9)
    left = (series - design @ (solve @ series)) / np.sqrt(1 - leverage)
    return Estimate(solve[columns] @ series, len(design) * solve[columns].T[:, :, None] * left[:, None])


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthogonal columns of unit size, without directions in which the fields hardly differ, as summer in winters."""
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return axes[:, sizes > 0.1 * np.sqrt(len(axes))] * np.sqrt(len(axes))


def _twelfths(x: np.ndarray) -> np.ndarray:
    """Each value as the mean of its twelfth of them all."""
    x = x.astype(float)
    group = np.searchsorted(np.quantile(x, np.arange(1, 12) / 12), x, "right")
    return np.bincount(group, x)[group] / np.bincount(group)[group]


def _group_means(x: np.ndarray, *series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct `x`, and at each the mean of the draws' series and of the data's."""
    groups, member = np.unique(x, return_inverse=True)
    draws, data = (
        np.bincount(member, it.reshape(-1, len(x)).mean(axis=0)) / np.bincount(member) for it in series
    )
    return groups, draws, data


def _following(
    comparison: Comparison, columns: np.ndarray, x: np.ndarray, label: str, is_pooled: bool = True
) -> Finding | None:
    """How far regional means and leading patterns follow these `columns`, in their own standard deviations.

    The picture has their means in groups of equal `x`.
    """
    count, climate = len(comparison), comparison.climate
    basis = _basis(columns - columns.mean(axis=0))
    if not basis.shape[1] or count < max(FEWEST_FIELDS, 3 * basis.shape[1]):
        return None
    patterns = leading_patterns(comparison.data, PATTERNS)
    weights = np.c_[
        climate.regions,
        np.pad(patterns, ((0, climate.size - len(patterns)), (0, 0))) / np.sqrt(len(patterns)),
    ]
    # A series that hardly varies, beside a cell, is not worth a failure.
    scales = np.maximum((comparison.data.residuals @ weights).std(axis=0), 0.2)
    design = np.c_[np.ones(count), basis]
    contrast = comparison.contrast(
        lambda it: _slopes(it.residuals @ weights / scales, design, slice(1, None)), is_pooled=is_pooled
    )
    limits = contrast.largest_error(0.3)
    series = limits.where[1]
    both = comparison.each(lambda it: (it.residuals + comparison.forced) @ weights[:, series])
    groups, draws, data = _group_means(x, *both)
    name = (
        "a leading pattern" if series >= climate.regions.shape[1] else "a region" if series else "the domain"
    )
    spread = np.std(both[1] - data[np.searchsorted(groups, x)])
    lines = Curve("draws", groups, draws), Curve("data", groups, data)
    shown = *lines, band("spread", groups, data - spread, data + spread)
    return Finding(limits, Picture(label, f"mean of {name} (sd)", shown))


def _along(comparison: Comparison, columns: np.ndarray, x: np.ndarray, label: str) -> Finding | None:
    """`_following` for quantities that are no cycles. The picture has twelve groups of `x`."""
    if not (columns.std(axis=0) > 0).all():
        return None
    return _following(comparison, columns / columns.std(axis=0), _twelfths(x), label)


@measure("error of the trend", "time", "miss a trend", remedies=["trend"])
def trend(comparison: Comparison) -> Finding | None:
    """The part of the trend that the draws miss, in standard deviations of a region or a pattern."""
    record = comparison.record
    if record.clock is None:
        return None
    if record.dates is not None and np.ptp(record.clock) < 3:
        days = seconds(record.dates) / DAY
        return _along(comparison, days[:, None], days - days.min(), "day")
    return _along(comparison, record.clock[:, None], record.clock, "time" if record.dates is None else "year")


@measure(
    "error of the response to the covariates", "time", "do not follow the covariates", remedies=["response"]
)
def response(comparison: Comparison) -> Finding | None:
    """The part of the response that the draws miss, in standard deviations of a region or a pattern."""
    names = comparison.climate.covariates
    if not names:
        return None
    columns = comparison.record.effects[:, 1 : 1 + len(names)]
    return _along(comparison, columns, comparison.record.labels[names[0]].values, names[0])


@measure("error of the means by month", "time", "miss the annual cycle", remedies=["season"])
def annual_cycle(comparison: Comparison) -> Finding | None:
    """The part of the annual cycle that the draws miss, in standard deviations of a region or a pattern.

    Draws that swing with a year's period but drift in phase have no seasons, so their variance is not pooled.
    """
    dates, clock = comparison.record.dates, comparison.record.clock
    if dates is None or clock is None or np.ptp(clock) < 0.9:
        return None
    waves = harmonic_waves(year_fraction(dates), 2)
    return _following(comparison, waves, date_parts(dates)[:, 1], "month", is_pooled=False)


@measure("error of the means by hour", "time", "miss the daily cycle", remedies=["season"])
def daily_cycle(comparison: Comparison) -> Finding | None:
    """The part of the daily cycle that the draws miss, in standard deviations of a region or a pattern."""
    dates = comparison.record.dates
    if dates is None:
        return None
    hours = date_parts(dates)[:, 3:] @ [1, 1 / 60, 1 / 3600]
    moments = np.unique(seconds(dates))
    # Monthly means are stamped at noon or at midnight, by the length of the month.
    is_finer_than_days = len(np.unique(hours)) > 2 or (np.diff(moments) < 0.8 * DAY).any()
    if not is_finer_than_days or np.ptp(moments) < 0.9 * DAY:
        return None
    return _following(comparison, harmonic_waves(hours / 24, 2), np.floor(hours), "hour", is_pooled=False)


def _pairs(comparison: Comparison, lags: tuple[int, ...]) -> dict[int, np.ndarray]:
    """For each lag that enough fields have, and that is short beside the record: the later field of each pair."""
    run = np.cumsum(~comparison.record.continues)
    found = {
        lag: lag + np.flatnonzero(run[lag:] == run[:-lag]) for lag in lags if lag <= max(len(run) / 5, 1)
    }
    return {lag: later for lag, later in found.items() if len(later) >= FEWEST_PAIRS}


def _lagged(values: np.ndarray, pairs: dict[int, np.ndarray], product: Callable[..., np.ndarray]) -> Estimate:
    """For each lag, the mean `product` of earlier and later `values` over the mean square of those values."""
    squares = np.mean(values**2, axis=1)
    features = np.zeros((len(values), 2, len(pairs)))
    for column, (lag, later) in enumerate(pairs.items()):
        features[later, 0, column] = product(values[later - lag], values[later])
        features[later, 1, column] = (squares[later - lag] + squares[later]) / 2
    return jackknife(features, ratio)


def _mean_product(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    return np.einsum("tc,tc->t", earlier, later) / earlier.shape[1]


def _autocorrelation(
    comparison: Comparison, series: Callable[[Sample], np.ndarray], floor: float, lags: tuple[int, ...]
) -> Finding | None:
    """Judged at these `lags`, and shown at all."""
    pairs = _pairs(comparison, LAGS)
    among = np.isin(list(pairs), lags)
    if not among.any():
        return None
    contrast = comparison.contrast(lambda it: _lagged(standardised(series(it)), pairs, _mean_product))
    picture = curves_with_limits(
        "lag, in steps", "autocorrelation", np.array(list(pairs)), contrast, floor, among=among
    )
    return Finding(contrast.worst(floor, among=among), picture)


@measure(
    "lag-1 correlation, less the data's",
    "time",
    "forget too quickly",
    "persist too long",
    remedies=["memory"],
    against="both",
)
def persistence(comparison: Comparison) -> Finding | None:
    """How much more a drawn field resembles the one a step before it."""
    return _autocorrelation(comparison, lambda sample: sample.anomalies[:, :CELLS], 0.12, LAGS[:1])


@measure(
    "correlation beyond lag 1, less the data's",
    "time",
    "forget too quickly",
    "persist too long",
    remedies=["memory"],
)
def long_persistence(comparison: Comparison) -> Finding | None:
    """The same for 2 to 48 steps, at the lag where draws and data differ most."""
    return _autocorrelation(comparison, lambda sample: sample.anomalies[:, :CELLS], 0.15, LAGS[1:])


def _long_means(comparison: Comparison, of_domain: bool) -> Finding | None:
    """Correlations that are each too small to see can add up over many steps."""
    run = np.cumsum(~comparison.record.continues)
    longest = int(np.bincount(run).max())
    windows = {
        it: floor for share, floor in WINDOWS.items() if 3 <= (it := round(share * len(run))) <= longest
    }
    lengths, floors = np.array(list(windows)), np.array(list(windows.values()))
    if not len(lengths) or not comparison.record.continues.any():
        return None

    def series(sample: Sample) -> np.ndarray:
        areas = comparison.climate.training.areas
        return sample.anomalies @ areas[:, None] if of_domain else sample.anomalies[:, :CELLS]

    scales = series(comparison.data).std(axis=0)
    scales = np.maximum(scales, 0.1 * scales.mean()) + TINY

    def statistic(sample: Sample) -> Estimate:
        sums = np.pad(np.cumsum(series(sample) / scales, axis=0), ((1, 0), (0, 0)))
        features = np.zeros((len(run), 2, len(lengths)))
        for column, length in enumerate(lengths):
            first = np.flatnonzero(run[length - 1 :] == run[: 1 - length])
            features[first, 0, column] = (
                np.mean((sums[first + length] - sums[first]) ** 2, axis=1) / length**2
            )
            features[first, 1, column] = 1
        return jackknife(features, lambda mean: np.sqrt(ratio(mean)))

    contrast = comparison.contrast(statistic, is_ratio=True)
    picture = curves_with_limits("steps in a mean", "its spread (sd)", lengths, contrast, floors)
    return Finding(contrast.worst(floors), picture)


@measure(
    "spread of means over many steps",
    "time",
    "vary too little in their long means",
    "vary too much in their long means",
    remedies=["memory"],
)
def long_means(comparison: Comparison) -> Finding | None:
    """The standard deviation of a cell's mean over a 25th or a fifth of the record, the draws' over the data's."""
    return _long_means(comparison, of_domain=False)


@measure(
    "spread of the domain's mean over many steps",
    "time",
    "vary too little in the domain's long means",
    "vary too much in the domain's long means",
    remedies=["memory"],
)
def long_domain_means(comparison: Comparison) -> Finding | None:
    """The standard deviation of that mean over a 25th or a fifth of the record, the draws' over the data's."""
    return _long_means(comparison, of_domain=True)


@measure(
    "autocorrelation of the leading pattern, less the data's",
    "time",
    "lack the rhythm of the leading pattern",
    remedies=["memory"],
)
def rhythm(comparison: Comparison) -> Finding | None:
    """Whether the largest pattern lasts and swings back as it does in the data, at the lag where they differ most.

    One series says little, so it takes a longer record than the other measures.
    """
    if len(comparison) < 4 * FEWEST_FIELDS:
        return None
    return _autocorrelation(comparison, lambda sample: leading_amplitude(sample)[:, None], 0.25, LAGS)


@measure("travel, less the data's", "time", "have weather that does not travel", remedies=["memory"])
def propagation(comparison: Comparison) -> Finding | None:
    """How much better a cell foretells the one downstream than the other way round, as a correlation.

    Where weather travels from one cell to another, the first leads: corr(aₜ₋ₗ, bₜ) exceeds corr(bₜ₋ₗ, aₜ).

    Which cell of a pair leads, and how clearly, is read from the other half of the real fields, so that no direction
    is assumed and chance does not count as propagation. Only too little fails: a fit learns some of that chance too.
    """
    climate, count = comparison.climate, len(comparison)
    pairs = _pairs(comparison, PROPAGATION_LAGS)
    if 1 not in pairs or len(pairs[1]) < 3 * FEWEST_PAIRS:
        return None
    half = (np.arange(count) >= count / 2).astype(int)

    def leads(sample: Sample, ranks: np.ndarray) -> list[np.ndarray]:
        """For each lag, (field, pair)."""
        one, other = (standardised(sample.anomalies[:, it]) for it in (ranks, climate.nearest(ranks)))
        found = [np.zeros(one.shape) for _ in pairs]
        for lead, (lag, later) in zip(found, pairs.items(), strict=True):
            lead[later] = (
                (one[later - lag] * other[later] - other[later - lag] * one[later]) * count / len(later)
            )
        return found

    def direction(lead: np.ndarray) -> np.ndarray:
        """(half, pair): weights whose sizes add up to one."""
        others = np.array([lead[half != own].sum(axis=0) for own in (0, 1)])
        return others / (np.abs(others).sum(axis=1, keepdims=True) + TINY)

    directions = [[direction(lead) for lead in leads(comparison.data, ranks)] for ranks in climate.bands]

    def statistic(sample: Sample) -> Estimate:
        features = [
            [
                np.einsum("tc,tc->t", lead, weights[half])
                for lead, weights in zip(leads(sample, ranks), own, strict=True)
            ]
            for ranks, own in zip(climate.bands, directions, strict=True)
        ]
        value, influence = jackknife(np.transpose(features))
        # Each half's chance enters twice, in its own leads and in the other half's directions.
        return Estimate(value, np.sqrt(2) * influence)

    contrast = comparison.contrast(statistic)
    floor = 0.05 + 0.25 * np.abs(contrast.data)
    limits = contrast.worst(floor, np.inf)
    label = f"upstream lead at lag {list(pairs)[limits.where[0]]}"
    picture = curves_with_limits(
        climate.distance_label, label, climate.distances, contrast, floor, limits.where[:1]
    )
    return Finding(limits, picture)


def _spells(comparison: Comparison, is_in_spell: Callable[[Sample], np.ndarray]) -> Finding | None:
    """How many steps a spell still has to run, seen from any step in it, which weighs long spells most."""
    pairs = _pairs(comparison, tuple(range(1, LONGEST_SPELL + 1)))
    if len(pairs) < 3:
        return None

    def features(sample: Sample) -> np.ndarray:
        """(field, 2, lag): the share of cells whose spell has lasted since `lag` steps before, and had begun then."""
        inside = is_in_spell(sample) & comparison.seen[:, :CELLS]
        lasting, found = inside.copy(), np.zeros((len(inside), 2, len(pairs)))
        for column, (lag, later) in enumerate(pairs.items()):
            lasting[lag:] &= inside[:-lag]
            found[later, 0, column] = lasting[later].mean(axis=1)
            found[later, 1, column] = inside[later - lag].mean(axis=1)
        return found

    contrast = comparison.contrast(
        lambda sample: jackknife(features(sample), lambda mean: 1 + ratio(mean).sum(axis=-1)), is_ratio=True
    )
    draws, data = (ratio(it.mean(axis=0, keepdims=True))[0] for it in comparison.each(features))
    picture = curves("further steps", "chance that a spell lasts", np.array(list(pairs)), draws, data)
    return Finding(contrast.worst(0.25), picture)


@measure(
    "length of hot spells",
    "time",
    "have spells that end too soon",
    "have spells that last too long",
    remedies=["memory"],
)
def hot_spells(comparison: Comparison) -> Finding | None:
    """How long a cell stays in its highest fifth, the draws' over the data's."""
    return _spells(comparison, lambda sample: outer(sample.anomalies[:, :CELLS], SPELL))


@measure(
    "length of dry or cold spells",
    "time",
    "have spells that end too soon",
    "have spells that last too long",
    remedies=["memory"],
)
def dry_spells(comparison: Comparison) -> Finding | None:
    """How long a cell stays on its lower bound, or else in its lowest fifth, the draws' over the data's.

    On the lower bound, if values often lie there. Otherwise in a cell's lowest fifth.
    """
    low = comparison.climate.margin.low
    if low is not None and np.mean(comparison.values <= low) > SPELL / 2:
        return _spells(comparison, lambda sample: sample.values[:, :CELLS] <= low)
    return _spells(comparison, lambda sample: outer(-sample.anomalies[:, :CELLS], SPELL))


# In standard deviations of a cell, for one of the covariate. A smaller error of the domain's slope does not matter.
LEAST_SLOPE = 0.003


def _against_covariate(
    comparison: Comparison, series: Callable[[Sample], np.ndarray], name: str, label: str
) -> Picture:
    groups = _twelfths(comparison.record.labels[name].values)
    return curves(name, label, *_group_means(groups, *comparison.each(series)))


def _can_show_a_response(comparison: Comparison) -> bool:
    effects, count = comparison.record.effects, len(comparison.climate.covariates)
    is_long = len(comparison) >= max(FEWEST_FIELDS, 3 * effects.shape[1])
    return bool(count) and is_long and bool((effects[:, 1 : 1 + count].std(axis=0) > 0).all())


@measure(
    "response of the domain's mean",
    "time",
    "follow the covariates too weakly",
    "follow the covariates too strongly",
    remedies=["response"],
)
def domain_response(comparison: Comparison) -> Finding | None:
    """How steeply the area-weighted mean follows a covariate, the draws' over the data's.

    In the user's units, where a straight line through a root of rain can miss. That mean varies very little.
    """
    if not _can_show_a_response(comparison):
        return None
    climate, effects = comparison.climate, comparison.record.effects

    def mean(sample: Sample) -> np.ndarray:
        return (sample.residuals + comparison.forced) @ climate.training.areas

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
    columns = _basis(products - straight @ np.linalg.lstsq(straight, products)[0])
    design = np.c_[columns, straight]
    if not columns.shape[1] or len(design) < 3 * design.shape[1]:
        return None
    scales = np.maximum(comparison.data.anomalies[:, :CELLS].std(axis=0), 0.1)
    contrast = comparison.contrast(
        lambda it: _slopes(it.residuals[:, :CELLS] / scales, design, slice(columns.shape[1])), is_pooled=False
    )
    limits = contrast.largest_error(0.3)
    column, cell = limits.where
    # Where the response differs by season, the picture has the half of the year in which it is steeper.
    weight = (
        1 if factors is _itself else 2 * (columns[:, column] * named[:, 0] * contrast.data[column, cell] > 0)
    )
    picture = _against_covariate(
        comparison,
        lambda it: weight * (it.residuals[:, cell] + comparison.forced[:, cell]),
        climate.covariates[0],
        "the worst cell (sd)",
    )
    return Finding(limits, picture)


def _itself(covariate: np.ndarray) -> np.ndarray:
    return covariate[:, None]


@measure(
    "error of the response's curvature", "time", "miss a curvature of the response", remedies=["response"]
)
def curvature(comparison: Comparison) -> Finding | None:
    """The curvature of a cell's response that the draws miss, in its standard deviations, where that is largest."""
    return _further_response(comparison, _itself) if _can_show_a_response(comparison) else None


@measure(
    "error of the response by season",
    "time",
    "miss how the response differs by season",
    remedies=["season", "response"],
)
def seasonal_response(comparison: Comparison) -> Finding | None:
    """The seasonal part of a cell's response that the draws miss, in its standard deviations, where that is largest."""
    dates = comparison.record.dates
    if dates is None or not _can_show_a_response(comparison):
        return None
    waves = np.sqrt(2) * harmonic_waves(year_fraction(dates), 1)
    return _further_response(comparison, lambda covariate: waves - waves.mean(axis=0))
