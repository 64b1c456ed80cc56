"""Measures of how cells vary together: regional means, patterns, scales, correlation by distance, and fine detail."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from tmexplore.answers.checking.cells import middle_mean, share_on_bounds
from tmexplore.answers.checking.comparison import (
    CELLS,
    PATCH,
    Comparison,
    Finding,
    Sample,
    measure,
    standardised,
)
from tmexplore.answers.checking.pictures import curves_with_limits, histograms, scatter
from tmexplore.answers.checking.uncertainty import TINY, Estimate, correlation, jackknife, pearson, root

# Roughness is read at so many of the last ranks, whose neighbours are the nearest of all.
FINE_CELLS = 3000
# The variance of the finest two scales, up to groups of this many cells, counts as texture.
LARGEST_TEXTURE = 4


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


def _spread_of(
    comparison: Comparison,
    series: Callable[[Sample], np.ndarray],
    label: str,
    floor: float,
    least: float = 0.0,
) -> Finding:
    """The root mean square of a series, or of the middling one of several. Spreads below the `least` hardly count."""

    def statistic(sample: Sample) -> Estimate:
        squares = series(sample).reshape(len(comparison), -1) ** 2 + least**2
        return jackknife(squares, lambda mean: middle_mean(root(mean)))

    limits = comparison.contrast(statistic, is_ratio=True).worst(floor, comparison.widening)
    return Finding(limits, histograms(label, *comparison.each(series)))


@measure(
    "spread of the domain's mean",
    "regions",
    "vary too little in the domain's mean",
    "vary too much in the domain's mean",
    aim="domain",
    against="both",
)
def domain_spread(comparison: Comparison) -> Finding:
    """The standard deviation of the mean over all cells, the draws' over the data's."""
    # The mean of fields from which it was removed is rounding error.
    return _spread_of(comparison, lambda it: it.anomalies.mean(axis=1), "the domain's mean (sd)", 0.25, 0.05)


@measure(
    "spread of the median region",
    "regions",
    "vary too little in regional means",
    "vary too much in regional means",
)
def region_spread(comparison: Comparison) -> Finding:
    """The standard deviation of the mean over a sixth of the domain, the draws' over the data's."""
    regions = comparison.climate.regions[:, 1:]
    return _spread_of(comparison, lambda it: it.anomalies @ regions, "regional means (sd)", 0.25)


@measure(
    "spread of the leading pattern",
    "regions",
    "have too weak a leading pattern",
    "have too strong a leading pattern",
    aim="pattern",
)
def pattern_spread(comparison: Comparison) -> Finding:
    """The standard deviation of the first principal component, the draws' over the data's."""
    return _spread_of(
        comparison, lambda it: np.abs(leading_amplitude(it)), "size of the leading pattern (sd)", 0.22
    )


@measure("largest error of the correlation between regions", "regions", "link distant regions wrongly")
def between_regions(comparison: Comparison) -> Finding | None:
    """Whether regions rise and fall together, or against each other, as they do in the data."""
    regions = comparison.climate.regions[:, 1:]
    one, other = np.triu_indices(regions.shape[1], 1)

    def statistic(sample: Sample) -> Estimate:
        means = sample.anomalies @ regions
        return correlation(means[:, one], means[:, other])

    contrast = comparison.contrast(statistic)
    return Finding(
        contrast.largest_error(0.3), scatter("correlation of two regions", contrast.draws, contrast.data)
    )


@measure(
    "largest error of the correlation by distance", "regions", "have the wrong correlation between cells"
)
def by_distance(comparison: Comparison) -> Finding:
    """Whether the correlation of two cells fades with their distance as it does in the data."""
    climate = comparison.climate

    def statistic(sample: Sample) -> Estimate:
        bands = [
            [standardised(sample.anomalies[:, it]) for it in (ranks, climate.nearest(ranks))]
            for ranks in climate.bands
        ]
        products = [[np.mean(it, axis=1) for it in (one * other, one**2, other**2)] for one, other in bands]
        return jackknife(np.transpose(products), pearson)

    contrast = comparison.contrast(statistic)
    floor = 0.12 + comparison.widening / 2
    picture = curves_with_limits(climate.distance_label, "correlation", climate.distances, contrast, floor)
    return Finding(contrast.largest_error(floor), picture)


@measure(
    "roughness", "regions", "are too smooth", "are too rough", aim="roughness", against="both", is_quick=True
)
def roughness(comparison: Comparison) -> Finding:
    """The mean step from a cell to its neighbour, the draws' over the data's."""
    size = comparison.climate.size
    fine = np.arange(size // 2, size, size // (2 * FINE_CELLS) + 1)
    nearest = comparison.climate.nearest(fine)

    def of_each_field(sample: Sample) -> np.ndarray:
        steps = np.abs(sample.anomalies[:, fine] - sample.anomalies[:, nearest])
        return comparison.mean_where_seen(steps, fine, nearest)

    label = "a field's mean step between cells (sd)"
    return comparison.of_means(of_each_field, label, 0.22, comparison.widening, is_ratio=True)


def _variance_by_scale(comparison: Comparison, is_fine: bool) -> Finding | None:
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
    picture = curves_with_limits(
        "scale, in cells", "spread at this scale (sd)", sizes, contrast, floor, among=among
    )
    return Finding(contrast.worst(floor, comparison.widening, among), picture)


@measure(
    "spread at the larger scales", "regions", "vary too little at some scale", "vary too much at some scale"
)
def large_scales(comparison: Comparison) -> Finding | None:
    """Variance by spatial scale, from 16 cells up: the draws' spread over the data's, where they differ most."""
    return _variance_by_scale(comparison, is_fine=False)


@measure(
    "spread at the finest scales",
    "texture",
    "have too little fine detail",
    "have too much fine detail",
    remedies=["texture"],
)
def fine_scales(comparison: Comparison) -> Finding | None:
    """Variance by spatial scale, below 16 cells: the draws' spread over the data's, where they differ most."""
    return _variance_by_scale(comparison, is_fine=True)


@measure(
    "spread of the share of the domain that is wet",
    "regions",
    "are too evenly wet from field to field",
    "swing too much between wet and dry",
    remedies=["margins"],
)
def wet_share(comparison: Comparison) -> Finding | None:
    """How much the area that is off its bounds varies from field to field, the draws' over the data's."""
    if not comparison.climate.margin.is_bounded:
        return None

    def departures(sample: Sample) -> np.ndarray:
        shares = share_on_bounds(comparison, sample)
        return shares.mean() - shares

    return _spread_of(comparison, departures, "wet share of the domain, less its mean", 0.25, 0.05)


FEWEST_CELLS, FEWEST_FIELDS = 64, 5
# A front is told from a speckle by keeping its direction for about eight cells.
FRONT_PATCH = 64


def _fine_cells(comparison: Comparison) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The later half of the ranks, their four nearest earlier neighbours (4, rank), and where all five are seen."""
    climate = comparison.climate
    if climate.size < FEWEST_CELLS or len(comparison) < FEWEST_FIELDS:
        return None
    fine = np.arange(climate.size // 2, climate.size)
    near = climate.training.ordering.neighbors[fine, :4].T
    seen = np.all([comparison.seen[:, it] for it in (fine, *near)], axis=0)
    return (fine, near, seen) if seen.mean() > 0.1 else None


def _centred(sample: Sample) -> np.ndarray:
    """About each cell's median. Its mean would print a faint copy of every day's fronts on all the others."""
    return sample.anomalies - np.median(sample.anomalies, axis=0)


@measure(
    "unevenness of fine detail",
    "texture",
    "are evenly speckled where the data have sharp and smooth patches",
    "gather their fine detail in too few places",
    remedies=["texture"],
)
def unevenness(comparison: Comparison) -> Finding | None:
    """How far a field's fine detail gathers in some places and spares others, the draws' over the data's.

    The share of a field's fine detail that would have to move, for each patch to hold its usual share.

    A cell's detail is its departure from the mean of its neighbours.
    """
    if (found := _fine_cells(comparison)) is None:
        return None
    fine, near, seen = found
    patches = comparison.climate.groups(comparison.climate.size // PATCH)[fine]
    counts = seen @ patches

    def of_each_field(sample: Sample) -> np.ndarray:
        values = _centred(sample)
        detail = values[:, fine] - sum(values[:, it] for it in near) / len(near)
        amounts = (np.abs(detail) * seen) @ patches
        usual = counts * amounts.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        shares, due = (it / (it.sum(axis=1, keepdims=True) + TINY) for it in (amounts, usual))
        return np.abs(shares - due).sum(axis=1) / 2

    return comparison.of_means(
        of_each_field, "share of a field's detail that is out of place", 0.12, is_ratio=True
    )


@measure(
    "alignment of fine detail along fronts",
    "texture",
    "have speckles where the data have fronts",
    "have fronts that the data lack",
    remedies=["texture"],
)
def alignment(comparison: Comparison) -> Finding | None:
    """How far the steps between cells share a direction over some distance, the draws' over the data's.

    How far the steps between cells in a patch share a direction that is not the usual one there.

    With e the direction of a step, a patch has the structure tensor T = Σ |step| e eᵀ. The statistic is
    Σ ‖T − T̄ tr T‖ / Σ tr T over the patches, where T̄ is the patch's mean tensor with the trace 1.
    """
    climate, found = comparison.climate, _fine_cells(comparison)
    points = climate.training.points
    if found is None or points is None or points.shape[1] < 2:
        return None
    fine, near, seen = found
    start, end = np.tile(fine, len(near)), near.ravel()
    directions = points[end] - points[start]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    patches = climate.groups(climate.size // FRONT_PATCH)[start]
    tensors = sparse.hstack([patches * (a * b)[:, None] for a in directions.T for b in directions.T], "csr")

    def of_each_field(sample: Sample) -> np.ndarray:
        values = _centred(sample)
        steps = np.abs(values[:, end] - values[:, start]) * np.tile(seen, len(near))
        traces = steps @ patches
        own = (steps @ tensors).reshape(len(steps), -1, patches.shape[1])
        usual = own.sum(axis=0) / (traces.sum(axis=0) + TINY)
        return np.linalg.norm(own - usual * traces[:, None], axis=1).sum(axis=1) / (traces.sum(axis=1) + TINY)

    return comparison.of_means(of_each_field, "alignment of a field's steps", 0.15, is_ratio=True)
