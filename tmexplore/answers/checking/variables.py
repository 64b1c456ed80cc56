"""Statistics of two variables, in the cells that they share."""

import numpy as np

from tmexplore.answers.checking.comparison import CELLS, Comparison, Finding
from tmexplore.answers.checking.pictures import histograms, scatter
from tmexplore.answers.checking.regions import correlation
from tmexplore.answers.checking.uncertainty import Limits


def _shared_ranks(one: Comparison, other: Comparison) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's ranks of the cells that both have, in the order of the first."""
    trainings = one.climate.training, other.climate.training
    is_shared = (trainings[0].layout.columns >= 0) & (trainings[1].layout.columns >= 0)
    ours, theirs = (it.ordering.ranks[it.layout.columns[is_shared]] for it in trainings)
    ours, first = np.unique(ours, return_index=True)
    return ours, theirs[first]


def link(one: Comparison, other: Comparison) -> Finding | None:
    ours, theirs = (ranks[:CELLS] for ranks in _shared_ranks(one, other))
    if not len(ours) or len(one) < 5:
        return None
    pairs = zip([one.data, *one.replicates], [other.data, *other.replicates], strict=True)
    data, *replicates = (correlation(a.anomalies[:, ours], b.anomalies[:, theirs]) for a, b in pairs)
    contrast = one.contrast_of(data, replicates)
    return Finding(contrast.typical_error(0.18), scatter("correlation", contrast.draws, contrast.data))


def order(one: Comparison, other: Comparison) -> Finding | None:
    """The share of drawn values that break an order, such as minimum ≤ maximum, which the real fields never do.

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
