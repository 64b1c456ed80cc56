"""Statistics of single cells: their level, spread and shape, and how often they lie on a bound."""

import numpy as np

from tmexplore.answers.checking.comparison import CELLS, Comparison, Finding, Sample, standardised
from tmexplore.answers.checking.extremes import distribution_of_values
from tmexplore.answers.checking.pictures import Curve, Picture, curves_with_limits, histograms, scatter
from tmexplore.answers.checking.uncertainty import Estimate, Limits, jackknife
from tmexplore.model.margins.bounds import count_beyond


def middle_mean(values: np.ndarray) -> np.ndarray:
    """Of the middle half along the last axis: nearly the median, and smooth enough for the jackknife."""
    quarter = values.shape[-1] // 4
    return np.sort(values, axis=-1)[..., quarter : values.shape[-1] - quarter].mean(axis=-1)


def level(comparison: Comparison) -> Finding:
    draws, data = comparison.each(lambda sample: comparison.mean_where_seen(sample.residuals, slice(None)))
    limits = comparison.contrast_of_means(draws, data, is_of_means=True).worst(0.15)
    return Finding(limits, histograms("a field's mean anomaly (sd)", draws, data))


def means(comparison: Comparison) -> Finding:
    scales = comparison.climate.scales[:CELLS]
    contrast = comparison.contrast(lambda it: jackknife(it.residuals[:, :CELLS] / scales), is_of_means=True)
    usual = comparison.climate.response[0, :CELLS]
    dots = Curve("cells", usual, contrast.draws - contrast.data, "dots")
    zero = Curve("ideal", np.array([usual.min(), usual.max()]), np.zeros(2), "dashed")
    picture = Picture(
        "a cell's training mean", "draws' mean less the data's (sd)", (dots, zero), is_of_values=True
    )
    return Finding(contrast.typical_error(0.3), picture)


def spread(comparison: Comparison) -> Finding:
    """Of the cells that leave their bounds often enough to have one. If few do, of all cells together."""
    climate = comparison.climate
    is_inside = climate.margin.side(comparison.values[:, :CELLS]) == 0
    is_lively = (is_inside & comparison.seen[:, :CELLS]).sum(axis=0) >= 3

    def squares(sample: Sample) -> np.ndarray:
        return (sample.anomalies[:, :CELLS] / climate.scales[:CELLS]) ** 2

    def statistic(sample: Sample) -> Estimate:
        if is_lively.mean() < 0.2:
            return jackknife(squares(sample).mean(axis=1), lambda mean: np.sqrt(mean.clip(0)))
        return jackknife(squares(sample)[:, is_lively], lambda mean: middle_mean(np.sqrt(mean.clip(0))))

    limits = comparison.contrast(statistic, is_ratio=True).worst(0.15, comparison.widening)
    draws, data = comparison.each(lambda sample: sample.anomalies[:, :CELLS] ** 2)
    return Finding(limits, scatter("spread (sd)", np.sqrt(draws.mean(axis=0)), np.sqrt(data.mean(axis=0))))


def spreads(comparison: Comparison) -> Finding:
    """Cell by cell, by the mean size of the anomalies, which one storm does not dominate."""
    scales = comparison.climate.scales[:CELLS]
    contrast = comparison.contrast(lambda sample: jackknife(np.abs(sample.anomalies[:, :CELLS]) / scales))
    picture = scatter("size of anomalies (sd)", contrast.draws * scales, contrast.data * scales)
    return Finding(contrast.typical_error(0.2 + comparison.widening), picture)


def shape(comparison: Comparison) -> Finding | None:
    """The distribution function of the standardised values, with soft steps so that a pile of ties cannot jump it."""
    if len(comparison) < 8:
        return None
    edges = np.linspace(-1.5, 1.5, 7)

    def statistic(sample: Sample) -> Estimate:
        values = standardised(sample.anomalies[:, :CELLS])
        below = [np.clip(2 * (edge - values) + 0.5, 0, 1) for edge in edges]
        return jackknife(np.stack([comparison.mean_where_seen(it, slice(CELLS)) for it in below], axis=1))

    contrast = comparison.contrast(statistic)
    floor = 0.06
    picture = curves_with_limits(
        "standardised value", "share below", edges, contrast, contrast.tolerance(floor)
    )
    return Finding(contrast.largest_error(floor), picture)


def beyond_bounds(comparison: Comparison) -> Finding | None:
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


def on_bounds(comparison: Comparison) -> Finding | None:
    if not comparison.climate.margin.is_bounded:
        return None
    draws, data = comparison.each(lambda sample: share_on_bounds(comparison, sample))
    limits = comparison.contrast_of_means(draws, data).worst(0.05)
    return Finding(limits, histograms("share of a field on a bound", draws, data))
