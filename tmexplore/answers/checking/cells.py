"""Measures of single cells: their level, spread and shape, their rare values, and two variables in one cell."""

from functools import partial

import numpy as np

from tmexplore.answers.checking.comparison import CELLS, Comparison, Finding, Sample, measure, standardised
from tmexplore.answers.checking.pictures import (
    Curve,
    Picture,
    curves,
    curves_with_limits,
    histograms,
    scatter,
)
from tmexplore.answers.checking.report import Values
from tmexplore.answers.checking.uncertainty import TINY, Estimate, Limits, correlation, jackknife, ratio, root
from tmexplore.model.margins.bounds import count_beyond


def middle_mean(values: np.ndarray) -> np.ndarray:
    """Of the middle half along the last axis: nearly the median, and smooth enough for the jackknife."""
    quarter = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., quarter : values.shape[-1] - quarter].mean(axis=-1)


@measure(
    "bias, in standard deviations",
    "single cells",
    "are too low",
    "are too high",
    remedies=["margins"],
    aim="quantiles",
    against="both",
    is_quick=True,
)
def level(comparison: Comparison) -> Finding:
    """The draws' mean less the data's, over the whole domain."""

    def mean(sample: Sample) -> np.ndarray:
        return comparison.mean_where_seen(sample.residuals, slice(None))

    return comparison.of_means(mean, "a field's mean anomaly (sd)", 0.15, is_of_means=True)


@measure("error of the cells' means", "single cells", "have the wrong mean in places", against="both")
def means(comparison: Comparison) -> Finding:
    """The typical difference between a cell's mean in the draws and in the data, in standard deviations."""
    scales = comparison.climate.scales[:CELLS]
    contrast = comparison.contrast(lambda it: jackknife(it.residuals[:, :CELLS] / scales), is_of_means=True)
    usual = comparison.climate.response[0, :CELLS]
    dots = Curve("cells", usual, contrast.draws - contrast.data, "dots")
    zero = Curve("ideal", np.array([usual.min(), usual.max()]), np.zeros(2), "dashed")
    picture = Picture(
        "a cell's training mean", "draws' mean less the data's (sd)", (dots, zero), is_of_values=True
    )
    return Finding(contrast.typical_error(0.3), picture)


@measure(
    "spread of the median cell",
    "single cells",
    "vary too little",
    "vary too much",
    aim="spread",
    against="both",
    is_quick=True,
)
def spread(comparison: Comparison) -> Finding:
    """The standard deviation of a middling cell, the draws' over the data's.

    Of the cells that leave their bounds often enough to have one. If few do, of all cells together.
    """
    climate = comparison.climate
    is_inside = climate.margin.side(comparison.values[:, :CELLS]) == 0
    is_lively = (is_inside & comparison.seen[:, :CELLS]).sum(axis=0) >= 3

    def squares(sample: Sample) -> np.ndarray:
        return (sample.anomalies[:, :CELLS] / climate.scales[:CELLS]) ** 2

    def statistic(sample: Sample) -> Estimate:
        if is_lively.mean() < 0.2:
            return jackknife(squares(sample).mean(axis=1), root)
        return jackknife(squares(sample)[:, is_lively], lambda mean: middle_mean(root(mean)))

    limits = comparison.contrast(statistic, is_ratio=True).worst(0.15, comparison.widening)
    draws, data = comparison.each(lambda sample: sample.anomalies[:, :CELLS] ** 2)
    return Finding(limits, scatter("spread (sd)", np.sqrt(draws.mean(axis=0)), np.sqrt(data.mean(axis=0))))


@measure("error of the cells' spreads", "single cells", "have the wrong spread in places")
def spreads(comparison: Comparison) -> Finding:
    """The typical difference between the size of a cell's anomalies in the draws and in the data.

    Cell by cell, by the mean size of the anomalies, which one storm does not dominate.
    """
    scales = comparison.climate.scales[:CELLS]
    contrast = comparison.contrast(lambda sample: jackknife(np.abs(sample.anomalies[:, :CELLS]) / scales))
    picture = scatter("size of anomalies (sd)", contrast.draws * scales, contrast.data * scales)
    return Finding(contrast.typical_error(0.2 + comparison.widening), picture)


@measure(
    "error of the cells' distribution",
    "single cells",
    "have a distribution of the wrong shape",
    remedies=["margins"],
    aim="quantiles",
)
def shape(comparison: Comparison) -> Finding | None:
    """The largest difference between the distribution functions of the standardised values.

    The distribution function of the standardised values, with soft steps so that a pile of ties cannot jump it.
    """
    if len(comparison) < 8:
        return None
    edges = np.linspace(-1.5, 1.5, 7)

    def statistic(sample: Sample) -> Estimate:
        values = standardised(sample.anomalies[:, :CELLS])
        below = [np.clip(2 * (edge - values) + 0.5, 0, 1) for edge in edges]
        return jackknife(np.stack([comparison.mean_where_seen(it, slice(CELLS)) for it in below], axis=1))

    contrast = comparison.contrast(statistic)
    return Finding(
        contrast.largest_error(0.06),
        curves_with_limits("standardised value", "share below", edges, contrast, 0.06),
    )


@measure(
    "share beyond the bounds", "single cells", "hold impossible values", remedies=["margins"], is_quick=True
)
def beyond_bounds(comparison: Comparison) -> Finding | None:
    """The share of drawn values that cannot occur, such as negative rain."""
    margin, draws = comparison.climate.margin, comparison.draws
    if not margin.is_bounded:
        return None
    share = count_beyond(draws, margin.low, margin.high) / draws.size
    return Finding(
        Limits(share, -np.inf, 0.01 * comparison.standard.leniency), distribution_of_values(comparison)
    )


def share_on_bounds(comparison: Comparison, sample: Sample) -> np.ndarray:
    """For each field. A value beyond a bound is not on it, unless it is a real one and so a rounding error."""
    margin, values = comparison.climate.margin, sample.values
    is_on = margin.side(values) != 0
    if sample is not comparison.data:
        is_on &= values == np.clip(values, margin.low, margin.high)
    return comparison.mean_where_seen(is_on, slice(None))


@measure(
    "share on the bounds, less the data's",
    "single cells",
    "lie on a bound too seldom",
    "lie on a bound too often",
    remedies=["margins"],
    aim="quantiles",
    against="both",
    is_quick=True,
)
def on_bounds(comparison: Comparison) -> Finding | None:
    """How much more often a drawn value lies on a bound, as a dry day does."""
    if not comparison.climate.margin.is_bounded:
        return None
    return comparison.of_means(partial(share_on_bounds, comparison), "share of a field on a bound", 0.05)


BINS = 60
# Rare values are the outer hundredth of the anomalies of so many cells, pooled.
RARE, RARE_CELLS = 0.01, 1000
# Joint exceedances are of each cell's outer tenth, which even ten fields have.
JOINT = 0.1


def values_of(comparison: Comparison, name: str = "") -> Values:
    pair = comparison.draws, comparison.values[comparison.seen]
    least, mean, most = ((float(f(pair[0])), float(f(pair[1]))) for f in (np.min, np.mean, np.max))
    # Draws that overflow are left out of the picture.
    low = min(least) if np.isfinite(least[0]) else least[1]
    high = max(most) if np.isfinite(most[0]) else most[1]
    edges = np.linspace(low, high if high > low else low + 1, BINS + 1)
    draws, data = (np.histogram(it, BINS, (edges[0], edges[-1]))[0] / it.size / np.diff(edges) for it in pair)
    return Values(
        name, comparison.climate.training.layout.grid.units, least, mean, most, edges, (draws, data)
    )


def distribution_of_values(comparison: Comparison) -> Picture:
    found = values_of(comparison)
    centres = (found.edges[1:] + found.edges[:-1]) / 2
    draws, data = (np.where(it > 0, it, np.nan) for it in found.densities)
    lines = Curve("draws", centres, draws, "line"), Curve("data", centres, data, "line")
    return Picture("value", "density", lines, log_y=True, is_of_values=True)


@measure(
    "reach beyond the data, in ranges", "extremes", "reach absurd values", remedies=["margins"], is_quick=True
)
def overshoot(comparison: Comparison) -> Finding:
    """How far the most extreme drawn value lies outside the range of all training values.

    Beyond the whole training range. Heavy tails rightly go further, and so do more draws.
    """
    climate, draws = comparison.climate, comparison.draws
    least, most = climate.extremes
    value = np.max([draws.max() - most, least - draws.min(), 0]) / (most - least)
    # With exponential tails, the largest of k times as many values lies (log k + a Gumbel variable) scales further.
    more = np.log(
        max(len(draws) * len(comparison) / len(climate.design), 1) / comparison.standard.false_alarms
    )
    limit = 0.5 + 3 / len(climate.design) + more * climate.tail_scale / (most - least)
    limits = Limits(float(value), -np.inf, float(limit * comparison.standard.leniency))
    return Finding(limits, distribution_of_values(comparison))


@measure(
    "size of rare values",
    "extremes",
    "have too mild extremes",
    "have too wild extremes",
    remedies=["margins"],
    aim="quantiles",
    against="both",
)
def rare_values(comparison: Comparison) -> Finding | None:
    """The mean size of the highest or the lowest hundredth of the anomalies, the draws' over the data's.

    That is their expected shortfall.
    """
    scales = comparison.climate.scales[:RARE_CELLS]
    if len(comparison) * len(scales) * RARE < 3:
        return None

    def anomalies(sample: Sample) -> np.ndarray:
        return sample.anomalies[:, :RARE_CELLS] / scales

    def statistic(sample: Sample) -> Estimate:
        values = anomalies(sample)
        low, high = np.quantile(values, [RARE, 1 - RARE])
        lowest = np.maximum(low - values, 0).mean(axis=1) / RARE - low
        highest = np.maximum(values - high, 0).mean(axis=1) / RARE + high
        return jackknife(np.c_[lowest, highest], np.abs)

    limits = comparison.contrast(statistic, is_ratio=True).worst(0.22, 1.5 * comparison.widening)
    side = 2 * limits.where[0] - 1
    periods = np.geomspace(5, min(len(comparison) * len(scales), 10_000), 8)
    draws, data = (side * np.quantile(side * it, 1 - 1 / periods) for it in comparison.each(anomalies))
    picture = curves(
        "one value in", f"{'high' if side > 0 else 'low'} anomaly (sd)", periods, draws, data, True
    )
    return Finding(limits, picture)


def outer(anomalies: np.ndarray, share: float) -> np.ndarray:
    """Whether each value is among the highest of its cell."""
    rank = min(int(len(anomalies) * (1 - share)), len(anomalies) - 1) - 1
    return anomalies > np.partition(anomalies, rank, axis=0)[rank] + TINY


@measure(
    "error of joint exceedances by distance",
    "extremes",
    "have extremes of the wrong extent",
    remedies=["texture"],
)
def joint_exceedances(comparison: Comparison) -> Finding | None:
    """The chance that a cell is in its outer tenth when another one is: the largest error at any distance.

    The chance χ that a cell is extreme when another one is, by their distance. A bounded side has no extremes.
    """
    climate = comparison.climate
    sides = [side for side, bound in ((1, climate.margin.high), (-1, climate.margin.low)) if bound is None]
    if len(comparison) < 1 / JOINT or not sides:
        return None

    def statistic(sample: Sample) -> Estimate:
        features = np.empty((len(comparison), 2, len(sides), len(climate.bands)))
        for row, side in enumerate(sides):
            for band, ranks in enumerate(climate.bands):
                one, other = (
                    outer(side * sample.anomalies[:, it], JOINT) for it in (ranks, climate.nearest(ranks))
                )
                features[:, 0, row, band] = (one & other).mean(axis=1)
                features[:, 1, row, band] = (one.mean(axis=1) + other.mean(axis=1)) / 2
        return jackknife(features, ratio)

    contrast = comparison.contrast(statistic)
    floor = 0.15
    limits = contrast.largest_error(floor)
    label = f"chance that both are {'high' if sides[limits.where[0]] > 0 else 'low'}"
    picture = curves_with_limits(
        climate.distance_label, label, climate.distances, contrast, floor, limits.where[:1]
    )
    return Finding(limits, picture)


@measure(
    "share of fields that are dry everywhere, less the data's",
    "extremes",
    "are dry everywhere too seldom",
    "are dry everywhere too often",
    remedies=["margins"],
)
def dry_everywhere(comparison: Comparison) -> Finding | None:
    """How much more often 99% of a drawn field lies on the lower bound."""
    low = comparison.climate.margin.low
    if low is None:
        return None

    draws, data = comparison.each(
        lambda sample: comparison.mean_where_seen(sample.values <= low, slice(None))
    )
    contrast = comparison.contrast_of_means(1.0 * (draws >= 0.99), 1.0 * (data >= 0.99))
    limits = contrast.worst(0.02 + np.minimum(contrast.data, contrast.draws))
    return Finding(limits, histograms("share of the domain that is dry", draws, data))


def _shared_ranks(one: Comparison, other: Comparison) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's ranks of the cells that both have, in the order of the first."""
    trainings = one.climate.training, other.climate.training
    is_shared = (trainings[0].layout.columns >= 0) & (trainings[1].layout.columns >= 0)
    ours, theirs = (it.ordering.ranks[it.layout.columns[is_shared]] for it in trainings)
    ours, first = np.unique(ours, return_index=True)
    return ours, theirs[first]


@measure(
    "error of the cells' correlation with {other}",
    "variables together",
    "link the variables wrongly",
    against="pairs",
)
def link(one: Comparison, other: Comparison) -> Finding | None:
    """The typical error of the correlation between the two variables in one cell."""
    ours, theirs = (ranks[:CELLS] for ranks in _shared_ranks(one, other))
    if not len(ours) or len(one) < 5:
        return None
    pairs = zip([one.data, *one.replicates], [other.data, *other.replicates], strict=True)
    data, *replicates = (correlation(a.anomalies[:, ours], b.anomalies[:, theirs]) for a, b in pairs)
    contrast = one.contrast_of(data, replicates)
    return Finding(contrast.typical_error(0.18), scatter("correlation", contrast.draws, contrast.data))


@measure(
    "share of values that break the order with {other}",
    "variables together",
    "break an order between the variables that the data always keep",
    against="pairs",
)
def order(one: Comparison, other: Comparison) -> Finding | None:
    """In the data one variable never exceeds the other, as a minimum never exceeds its maximum.

    The share of drawn values that break an order, such as minimum ≤ maximum, which the real fields never do.

    If a share q of all fields broke it somewhere, n real ones would all keep it with the chance (1 − q)ⁿ.
    """
    ours, theirs = _shared_ranks(one, other)
    units = {it.climate.training.layout.grid.units for it in (one, other)}
    real = one.values[:, ours] - other.values[:, theirs]
    real = real[~np.isnan(real)]
    if len(units) > 1 or not real.size or real.min() < 0 < real.max():
        return None
    drawn = (one.draws[..., ours] - other.draws[..., theirs]).reshape(-1, len(ours))
    # Rounding breaks no order.
    broken = np.mean(drawn * np.sign(real.mean()) < -1e-9 * one.climate.unit, axis=1)
    where_broken = broken[broken > 0].mean() if broken.any() else 1 / len(ours)
    limit = np.hypot(0.001, where_broken * (1 - one.standard.false_alarms ** (1 / len(one))))
    picture = histograms("difference (sd)", drawn[:, :CELLS] / one.climate.unit, real / one.climate.unit)
    return Finding(Limits(float(broken.mean()), -np.inf, float(limit)), picture)
