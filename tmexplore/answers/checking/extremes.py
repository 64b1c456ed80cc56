"""Statistics of rare values: how far they reach, how large they are, and how they come together."""

import numpy as np

from tmexplore.answers.checking.comparison import Comparison, Finding, Sample
from tmexplore.answers.checking.pictures import Curve, Picture, curves, curves_with_limits, histograms
from tmexplore.answers.checking.report import Values
from tmexplore.answers.checking.uncertainty import TINY, Estimate, Limits, jackknife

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


def reach(comparison: Comparison) -> Finding:
    """Beyond the whole training range. Heavy tails rightly go further, and so do more draws."""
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


def rare_values(comparison: Comparison) -> Finding | None:
    """The mean size of the lowest and of the highest anomalies (the expected shortfall)."""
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


def joint_exceedances(comparison: Comparison) -> Finding | None:
    """The chance χ that a cell is extreme when another one is, by their distance. A bounded side has no extremes."""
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
        return jackknife(features, lambda mean: mean[:, 0] / (mean[:, 1] + TINY))

    contrast = comparison.contrast(statistic)
    floor = 0.15
    limits = contrast.largest_error(floor)
    label = f"chance that both are {'high' if sides[limits.where[0]] > 0 else 'low'}"
    picture = curves_with_limits(
        climate.distance_label,
        label,
        climate.distances,
        contrast,
        contrast.tolerance(floor),
        limits.where[:1],
    )
    return Finding(limits, picture)


def dry_everywhere(comparison: Comparison) -> Finding | None:
    """The share of fields that lie on the lower bound in 99 cells of 100."""
    low = comparison.climate.margin.low
    if low is None:
        return None

    draws, data = comparison.each(
        lambda sample: comparison.mean_where_seen(sample.values <= low, slice(None))
    )
    contrast = comparison.contrast_of_means(1.0 * (draws >= 0.99), 1.0 * (data >= 0.99))
    limits = contrast.worst(0.02 + np.minimum(contrast.data, contrast.draws))
    return Finding(limits, histograms("share of the domain that is dry", draws, data))
