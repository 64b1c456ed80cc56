"""Statistics of how cells vary together: regional means, patterns, scales, and correlation by distance."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from tmexplore.answers.checking.cells import middle_mean, share_on_bounds
from tmexplore.answers.checking.comparison import CELLS, Comparison, Finding, Sample, standardised
from tmexplore.answers.checking.pictures import curves_with_limits, histograms, scatter
from tmexplore.answers.checking.uncertainty import TINY, Estimate, jackknife

# Roughness is read at so many of the last ranks, whose neighbours are the nearest of all.
FINE_CELLS = 3000
# The variance of the finest two scales, up to groups of this many cells, counts as texture.
LARGEST_TEXTURE = 4


def root(means: np.ndarray) -> np.ndarray:
    return np.sqrt(means.clip(0))


def correlation(
    one: np.ndarray, other: np.ndarray, over: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> Estimate:
    """Between matching columns of anomalies, or pooled `over` them."""
    features = np.stack([over(one * other), over(one**2), over(other**2)], axis=1)
    return jackknife(features, lambda mean: mean[:, 0] / (root(mean[:, 1] * mean[:, 2]) + TINY**2))


def stacked(estimates: list[Estimate]) -> Estimate:
    return Estimate(
        np.stack([it.value for it in estimates]), np.stack([it.influence for it in estimates], axis=1)
    )


def leading_patterns(sample: Sample, count: int) -> np.ndarray:
    """(cell, pattern): the sample's own first principal components, at the first ranks."""
    anomalies = sample.anomalies[:, :CELLS]
    if len(anomalies) < anomalies.shape[1]:
        return np.linalg.svd(anomalies, full_matrices=False)[2][:count].T
    last = anomalies.shape[1] - 1
    return linalg.eigh(anomalies.T @ anomalies, subset_by_index=(max(last + 1 - count, 0), last))[1][:, ::-1]


def leading_amplitude(sample: Sample) -> np.ndarray:
    """Of its own leading pattern: the data's would favour the data, in which it was found."""
    pattern = leading_patterns(sample, 1)[:, 0]
    return sample.anomalies[:, :CELLS] @ pattern / np.sqrt(len(pattern))


def domain_spread(comparison: Comparison) -> Finding:
    draws, data = comparison.each(lambda sample: sample.anomalies.mean(axis=1))
    # The mean of fields from which it was removed is rounding error, and a twentieth of a cell's spread is nothing.
    contrast = comparison.contrast(
        lambda sample: jackknife(sample.anomalies.mean(axis=1) ** 2 + 0.05**2, root), is_ratio=True
    )
    return Finding(
        contrast.worst(0.25, comparison.widening), histograms("the domain's mean (sd)", draws, data)
    )


def region_spread(comparison: Comparison) -> Finding:
    regions = comparison.climate.regions[:, 1:]

    def statistic(sample: Sample) -> Estimate:
        return jackknife((sample.anomalies @ regions) ** 2, lambda mean: middle_mean(root(mean)))

    limits = comparison.contrast(statistic, is_ratio=True).worst(0.25, comparison.widening)
    return Finding(
        limits, histograms("regional means (sd)", *comparison.each(lambda it: it.anomalies @ regions))
    )


def pattern_spread(comparison: Comparison) -> Finding:
    contrast = comparison.contrast(lambda it: jackknife(leading_amplitude(it) ** 2, root), is_ratio=True)
    sizes = comparison.each(lambda sample: np.abs(leading_amplitude(sample)))
    return Finding(
        contrast.worst(0.22, comparison.widening), histograms("size of the leading pattern (sd)", *sizes)
    )


def between_regions(comparison: Comparison) -> Finding | None:
    regions = comparison.climate.regions[:, 1:]
    one, other = np.triu_indices(regions.shape[1], 1)

    def statistic(sample: Sample) -> Estimate:
        means = sample.anomalies @ regions
        return correlation(means[:, one], means[:, other])

    contrast = comparison.contrast(statistic)
    return Finding(
        contrast.largest_error(0.3), scatter("correlation of two regions", contrast.draws, contrast.data)
    )


def by_distance(comparison: Comparison) -> Finding:
    climate = comparison.climate

    def statistic(sample: Sample) -> Estimate:
        pairs = [
            (standardised(sample.anomalies[:, it]), standardised(sample.anomalies[:, climate.nearest(it)]))
            for it in climate.bands
        ]
        return stacked([correlation(*pair, lambda values: values.mean(axis=1)) for pair in pairs])

    contrast = comparison.contrast(statistic)
    floor = 0.12 + comparison.widening / 2
    picture = curves_with_limits(
        climate.distance_label, "correlation", climate.distances, contrast, contrast.tolerance(floor)
    )
    return Finding(contrast.largest_error(floor), picture)


def roughness(comparison: Comparison) -> Finding:
    """The mean size of the step from a cell to its nearest neighbour."""
    size = comparison.climate.size
    fine = np.arange(size // 2, size, size // (2 * FINE_CELLS) + 1)
    nearest = comparison.climate.nearest(fine)

    def of_each_field(sample: Sample) -> np.ndarray:
        steps = np.abs(sample.anomalies[:, fine] - sample.anomalies[:, nearest])
        return comparison.mean_where_seen(steps, fine, nearest)

    draws, data = comparison.each(of_each_field)
    limits = comparison.contrast_of_means(draws, data, is_ratio=True).worst(0.22, comparison.widening)
    return Finding(limits, histograms("a field's mean step between cells (sd)", draws, data))


def variance_by_scale(comparison: Comparison, is_fine: bool) -> Finding | None:
    """Cells are averaged in groups of 1, 4, 16... A scale holds the variance that the next larger one lacks."""
    climate = comparison.climate
    sizes = 4 ** np.arange(int(np.log(climate.size / 4) / np.log(4)) + 1)
    among = (sizes <= LARGEST_TEXTURE) == is_fine
    if not among.any():
        return None
    levels = [climate.groups(climate.size // size) for size in sizes[1:]] + [climate.groups(1)]
    counts = [np.maximum(comparison.seen @ groups, 1) for groups in levels]

    def statistic(sample: Sample) -> Estimate:
        # Each level is a union of the groups below it, so the differences of these sums of squares are positive.
        squares = [np.sum(sample.anomalies**2, axis=1)]
        squares += [
            np.sum((sample.anomalies @ it) ** 2 / n, axis=1) for it, n in zip(levels, counts, strict=True)
        ]
        return jackknife(-np.diff(squares, axis=0).T / climate.size, root)

    contrast = comparison.contrast(statistic, is_ratio=True)
    floor = 0.25
    tolerance = contrast.tolerance(floor, int(among.sum()))
    picture = curves_with_limits("scale, in cells", "spread at this scale (sd)", sizes, contrast, tolerance)
    return Finding(contrast.worst(floor, comparison.widening, among), picture)


def wet_share(comparison: Comparison) -> Finding | None:
    """How the share of the domain that is off its bounds varies from field to field."""
    if not comparison.climate.margin.is_bounded:
        return None

    def shares(sample: Sample) -> np.ndarray:
        return 1 - share_on_bounds(comparison, sample)

    def statistic(sample: Sample) -> Estimate:
        own = shares(sample)
        # A variation of a twentieth of the domain is added, so that smaller ones do not count.
        return jackknife((own - own.mean()) ** 2 + 0.05**2, root)

    limits = comparison.contrast(statistic, is_ratio=True).worst(0.25, comparison.widening)
    return Finding(limits, histograms("share of the domain that is wet", *comparison.each(shares)))
