"""Statistics of fields in time, whether or not the model knows of time: cycles, trends, persistence and travel."""

from collections.abc import Callable

import numpy as np

from tmexplore.answers.checking.comparison import CELLS, Comparison, Finding, Sample, standardised
from tmexplore.answers.checking.extremes import outer
from tmexplore.answers.checking.pictures import Curve, Picture, band, curves, curves_with_limits
from tmexplore.answers.checking.regions import leading_amplitude, leading_patterns
from tmexplore.answers.checking.uncertainty import TINY, Estimate, jackknife
from tmexplore.fields.time.calendars import DAY, seconds
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.patterns import harmonic_waves
from tmexplore.fields.time.runs import year_fraction

FEWEST_FIELDS, FEWEST_PAIRS = 10, 8
LAGS = (1, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48)
# Travel shows at one step where weather is quick, and at several where steps are short.
TRAVEL_LAGS = (1, 3, 9)
PATTERNS = 3
# Means are taken over these shares of the record, such as one year and five in twenty-five. Each has its floor: that
# of the longer is higher, since five windows are too few to tell their own standard error.
WINDOWS = {1 / 25: 0.12, 1 / 5: 0.2}
# A hot spell lies in a cell's highest fifth. Spells are followed for so many steps.
SPELL, LONGEST_SPELL = 0.2, 12


def _following(
    comparison: Comparison, columns: np.ndarray, x: np.ndarray, label: str, is_pooled: bool = True
) -> Finding | None:
    """How far regional means and leading patterns follow these `columns`, in their own standard deviations.

    The picture has their means in groups of equal `x`.
    """
    count, climate = len(comparison), comparison.climate
    axes, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    # Directions in which the fields hardly differ, such as summer in a record of winters, are left out.
    basis = axes[:, sizes > 0.1 * np.sqrt(count)] * np.sqrt(count)
    if not basis.shape[1] or count < max(FEWEST_FIELDS, 3 * basis.shape[1]):
        return None
    patterns = leading_patterns(comparison.data, PATTERNS)
    weights = np.c_[
        climate.regions,
        np.pad(patterns, ((0, climate.size - len(patterns)), (0, 0))) / np.sqrt(len(patterns)),
    ]
    # A series that hardly varies, beside a cell, is not worth a failure.
    scales = np.maximum((comparison.data.residuals @ weights).std(axis=0), 0.2)
    leverage = np.minimum((1 + np.sum(basis**2, axis=1, keepdims=True)) / count, 0.9)

    def statistic(sample: Sample) -> Estimate:
        series = sample.residuals @ weights / scales
        slopes = basis.T @ series / count
        left = (series - series.mean(axis=0) - basis @ slopes) / np.sqrt(1 - leverage)
        return Estimate(slopes, basis[:, :, None] * left[:, None])

    limits = comparison.contrast(statistic, is_pooled=is_pooled).largest_error(0.3)
    series = limits.where[1]
    groups, member = np.unique(x, return_inverse=True)
    expected = (comparison.expected - climate.response[0]) / climate.unit @ weights[:, series]
    both = comparison.each(lambda sample: sample.residuals @ weights[:, series] + expected)
    draws, data = (
        np.bincount(member, it.reshape(-1, count).mean(axis=0)) / np.bincount(member) for it in both
    )
    name = (
        "a leading pattern" if series >= climate.regions.shape[1] else "a region" if series else "the domain"
    )
    spread = np.std(both[1] - data[member])
    lines = Curve("draws", groups, draws), Curve("data", groups, data)
    shown = *lines, band("spread", groups, data - spread, data + spread)
    return Finding(limits, Picture(label, f"mean of {name} (sd)", shown))


def _along(comparison: Comparison, columns: np.ndarray, x: np.ndarray, label: str) -> Finding | None:
    """`_following` for quantities that are no cycles. The picture has twelve groups of `x`."""
    if not (columns.std(axis=0) > 0).all():
        return None
    group = np.searchsorted(np.quantile(x, np.arange(1, 12) / 12), x, "right")
    centres = np.bincount(group, x) / np.maximum(np.bincount(group), 1)
    return _following(comparison, columns / columns.std(axis=0), centres[group], label)


def trend(comparison: Comparison) -> Finding | None:
    record = comparison.record
    if record.clock is None:
        return None
    if record.dates is not None and np.ptp(record.clock) < 3:
        days = seconds(record.dates) / DAY
        return _along(comparison, days[:, None], days - days.min(), "day")
    return _along(comparison, record.clock[:, None], record.clock, "time" if record.dates is None else "year")


def response(comparison: Comparison) -> Finding | None:
    names = comparison.climate.covariates
    if not names:
        return None
    columns = comparison.record.effects[:, 1 : 1 + len(names)]
    return _along(comparison, columns, comparison.record.labels[names[0]].values.astype(float), names[0])


def annual_cycle(comparison: Comparison) -> Finding | None:
    """Draws that swing with a year's period but drift in phase have no seasons, so their variance is not pooled."""
    dates, clock = comparison.record.dates, comparison.record.clock
    if dates is None or clock is None or np.ptp(clock) < 0.9:
        return None
    waves = harmonic_waves(year_fraction(dates), 2)
    return _following(comparison, waves, date_parts(dates)[:, 1], "month", is_pooled=False)


def daily_cycle(comparison: Comparison) -> Finding | None:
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
    return jackknife(features, lambda mean: mean[:, 0] / (mean[:, 1] + TINY))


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
    tolerance = contrast.tolerance(floor, int(among.sum()))
    picture = curves_with_limits(
        "lag, in steps", "autocorrelation", np.array(list(pairs)), contrast, tolerance
    )
    return Finding(contrast.worst(floor, among=among), picture)


def persistence(comparison: Comparison) -> Finding | None:
    return _autocorrelation(comparison, lambda sample: sample.anomalies[:, :CELLS], 0.12, LAGS[:1])


def long_persistence(comparison: Comparison) -> Finding | None:
    return _autocorrelation(comparison, lambda sample: sample.anomalies[:, :CELLS], 0.15, LAGS[1:])


def long_means(comparison: Comparison, of_domain: bool = False) -> Finding | None:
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
        return jackknife(features, lambda mean: np.sqrt(mean[:, 0] / (mean[:, 1] + TINY)))

    contrast = comparison.contrast(statistic, is_ratio=True)
    picture = curves_with_limits(
        "steps in a mean", "its spread (sd)", lengths, contrast, contrast.tolerance(floors)
    )
    return Finding(contrast.worst(floors), picture)


def rhythm(comparison: Comparison) -> Finding | None:
    """One series says little, so it takes a longer record than the other measures."""
    if len(comparison) < 4 * FEWEST_FIELDS:
        return None
    return _autocorrelation(comparison, lambda sample: leading_amplitude(sample)[:, None], 0.25, LAGS)


def travel(comparison: Comparison) -> Finding | None:
    """Where weather travels from one cell to another, the first leads: corr(aₜ₋ₗ, bₜ) exceeds corr(bₜ₋ₗ, aₜ).

    Which cell of a pair leads, and how clearly, is read from the other half of the real fields, so that no direction
    is assumed and chance does not count as travel. Only too little fails: a fit learns some of that chance too.
    """
    climate, count = comparison.climate, len(comparison)
    pairs = _pairs(comparison, TRAVEL_LAGS)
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
        climate.distance_label,
        label,
        climate.distances,
        contrast,
        contrast.tolerance(floor),
        limits.where[:1],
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

    def survival(mean: np.ndarray) -> np.ndarray:
        return mean[..., 0, :] / (mean[..., 1, :] + TINY)

    contrast = comparison.contrast(
        lambda sample: jackknife(features(sample), lambda mean: 1 + survival(mean).sum(axis=-1)),
        is_ratio=True,
    )
    draws, data = (survival(it.mean(axis=0)) for it in comparison.each(features))
    picture = curves("further steps", "chance that a spell lasts", np.array(list(pairs)), draws, data)
    return Finding(contrast.worst(0.25), picture)


def hot_spells(comparison: Comparison) -> Finding | None:
    return _spells(comparison, lambda sample: outer(sample.anomalies[:, :CELLS], SPELL))


def dry_spells(comparison: Comparison) -> Finding | None:
    """On the lower bound, if values often lie there. Otherwise in a cell's lowest fifth."""
    low = comparison.climate.margin.low
    if low is not None and np.mean(comparison.values <= low) > SPELL / 2:
        return _spells(comparison, lambda sample: sample.values[:, :CELLS] <= low)
    return _spells(comparison, lambda sample: outer(-sample.anomalies[:, :CELLS], SPELL))
