"""Choosing the order of the memory and the number of patterns, by forecasts of left-out stretches.

Each candidate forecasts the patterns by their autoregression, and all the rest by one scalar autoregression, which
stands in for the local part. Patterns, means and coefficients are all learned without the stretch.
"""

from collections.abc import Iterator
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tmexplore.model.data.conditions import earlier_rows
from tmexplore.model.data.latent import Latent
from tmexplore.model.drivers.patterns import (
    COARSE_LOCATIONS,
    Subspace,
    autoregressions,
    leading_patterns,
    moments_of,
    regularised,
)

FOLDS = 5
# One step ahead cannot tell an oscillation from mere persistence, so forecasts go this far.
LEADS = 4
# Half a year of months, or the life of a weather system in days. A longer memory can be asked for by its number.
LONGEST_CHOSEN = 6
COUNTS = (1, 2, 4, 8, 16, 32)
# No regression has more coefficients than a third of its fields.
FIELDS_PER_COEFFICIENT = 3
# Two forecasts in each fold are the least that can be compared.
FEWEST_FORECASTS = 2 * FOLDS
# Memory must beat none by so many standard errors: with five folds, the one-sided 5% point of Student's t.
SIGNIFICANT = 2.13
# The same for one variable's past in another, with room for there being many pairs.
LEADING = 3.5

Errors = dict[tuple[int, Subspace], np.ndarray]
"""For each order and subspace, the mean squared errors (fold, lead). Order zero forecasts the mean."""


class Record(NamedTuple):
    anomalies: np.ndarray
    """(n, N) at the first ranks."""
    effects: np.ndarray
    scale: np.ndarray
    windows: np.ndarray
    """(window, step): rows of fields that follow each other, the latest first."""

    @classmethod
    def of(cls, latent: Latent, before: np.ndarray, length: int) -> "Record":
        rows = np.c_[np.arange(len(before)), earlier_rows(before, length - 1)]
        coarse = slice(COARSE_LOCATIONS)
        scale = latent.scaling("pooled").scale
        return cls(latent.anomalies()[:, coarse], latent.effects, scale[coarse], rows[rows[:, -1] >= 0])

    def folds(self, count: int, leads: int) -> Iterator[tuple["Moments", "Moments"]]:
        """The moments of the windows that are learned from, and of those that are left out."""
        for left_out in np.array_split(self.windows, FOLDS):
            # No field that is forecast may shape the patterns, at any lead.
            is_kept = ~np.isin(np.arange(len(self.anomalies)), left_out[:, :leads])
            trend = np.linalg.lstsq(self.effects[is_kept], self.anomalies[is_kept])[0]
            anomalies = self.anomalies - self.effects @ trend
            patterns = leading_patterns(anomalies[is_kept].T, self.scale, count)
            kept = self.windows[is_kept[self.windows].all(axis=1)]
            if len(kept):
                yield Moments.of(anomalies, patterns, kept), Moments.of(anomalies, patterns, left_out)


class Moments(NamedTuple):
    of_patterns: np.ndarray
    of_fields: np.ndarray
    """(step, step): summed over the locations."""
    n_windows: int

    @classmethod
    def of(cls, anomalies: np.ndarray, patterns: np.ndarray, windows: np.ndarray) -> "Moments":
        of_fields = np.zeros(2 * windows.shape[1:])
        for part in np.array_split(windows, FOLDS * windows.shape[1]):
            fields = anomalies[part]
            of_fields += (fields @ fields.mT).sum(axis=0) / len(windows)
        return cls(moments_of((anomalies @ patterns)[windows]), of_fields, len(windows))

    def within(self, count: int) -> np.ndarray:
        return self.of_patterns[:, :count, :, :count]

    def outside(self, count: int) -> np.ndarray:
        """All that the first patterns leave, as the moments of one series."""
        return (self.of_fields - np.einsum("ikjk->ij", self.within(count)))[:, None, :, None]


def _forecast_errors(coefficients: np.ndarray, moments: np.ndarray, leads: int) -> np.ndarray:
    """The mean squared errors of an autoregression's forecasts of the last `leads` steps of a window."""
    steps, count = moments.shape[:2]
    products = moments.reshape(steps * count, -1)
    # Each is a linear function of the window: a step itself, until its forecast takes its place.
    truth = np.eye(steps * count)
    known = truth.copy()
    for step in reversed(range(leads)):
        start = (step + 1) * count
        known[start - count : start] = coefficients @ known[start : start + coefficients.shape[1]]
    errors = (known - truth)[: leads * count]
    return (errors @ products * errors).reshape(leads, -1).sum(axis=1)[::-1]


def _errors_by_order(
    learned: np.ndarray, left_out: np.ndarray, subspace: Subspace, n_windows: int, orders: range
) -> np.ndarray:
    """(order, lead) for the moments of one series or of several."""
    lags = slice(orders.stop)
    fits = autoregressions(regularised(learned[lags, :, lags], subspace, n_windows), n_windows + 1)
    leads = len(left_out) - orders[-1]
    return np.array([_forecast_errors(fit, left_out, leads) for fit in islice(fits, orders.start - 1, None)])


def _cross_validated(record: Record, orders: range, other_fields: int = 0) -> Errors:
    """A coupled pattern has a coefficient for each lag, and for each of the `other_fields` that are known."""
    room = len(record.windows) // FIELDS_PER_COEFFICIENT
    counts = [count for count in COUNTS if count <= min(room, len(record.scale) // 2)]
    leads = record.windows.shape[1] - orders[-1]
    errors: dict[tuple[int, Subspace], list[np.ndarray]] = {}
    for learned, left_out in record.folds(max(counts, default=0), leads):
        n = learned.n_windows
        errors.setdefault((0, Subspace()), []).append(left_out.of_fields.diagonal()[:leads][::-1])
        for count in [0, *counts]:
            rest = _errors_by_order(learned.outside(count), left_out.outside(count), Subspace(1), n, orders)
            for coupled in [size for size in counts if size <= count] or [0]:
                subspace = Subspace(count, coupled)
                if coupled * (orders[0] + other_fields) > room and coupled > 1:
                    break
                within = count and _errors_by_order(
                    learned.within(count), left_out.within(count), subspace, n, orders
                )
                for order, total in zip(orders, rest + within, strict=True):
                    if coupled * (order + other_fields) <= room or coupled <= 1:
                        errors.setdefault((order, subspace), []).append(total)
    return {candidate: np.array(own) + 1e-300 for candidate, own in errors.items()}


def _loss(errors: np.ndarray) -> float:
    """The log of the mean squared error, averaged over the leads."""
    return float(np.log(errors.mean(axis=0)).mean())


def _best(errors: Errors, order: int) -> Subspace:
    return min((own for lags, own in errors if lags == order), key=lambda own: _loss(errors[order, own]))


def _usual_history(before: np.ndarray) -> int:
    """The most steps back that half of the fields with a past have, and at most a sixth of those fields."""
    lags = earlier_rows(before, 2 * LONGEST_CHOSEN + LEADS)
    counts = (lags >= 0).sum(axis=0)
    return min(int((2 * counts >= counts[0]).sum()), max(counts[0] // 6, 1))


def choose_subspace(latent: Latent, before: np.ndarray, order: int, other_fields: int) -> Subspace:
    """For a memory of this order. `before` is each field's predecessor, or −1."""
    leads = int(np.clip(_usual_history(before) + 1 - order, 1, LEADS))
    record = Record.of(latent, before, order + leads)
    if len(record.windows) < FEWEST_FORECASTS:
        return Subspace()
    errors = _cross_validated(record, range(order, order + 1), other_fields)
    return _best(errors, order) if errors else Subspace()


def choose_order(latents: list[Latent], before: np.ndarray) -> int:
    """The order that forecasts all variables best, or zero if none of them is forecast better than by its mean."""
    history = _usual_history(before)
    longest = int(np.clip(history // 2 + 1, 1, min(LONGEST_CHOSEN, history)))
    leads = min(history + 1 - longest, LEADS)
    records = [Record.of(latent, before, longest + leads) for latent in latents]
    if len(records[0].windows) < FEWEST_FORECASTS:
        return 0
    tables = [_cross_validated(record, range(1, longest + 1)) for record in records]
    if not any(map(_has_memory, tables)):
        return int(any(_leads(*pair, before) for pair in permutations(latents, 2)))
    losses = [sum(_loss(own[order, _best(own, order)]) for own in tables) for order in range(1, longest + 1)]
    return int(np.argmin(losses)) + 1


def _leads(one: Latent, other: Latent, before: np.ndarray) -> bool:
    """Whether one variable foretells another at the same places, which neither's own past would show."""
    later = np.flatnonzero(before >= 0)
    first = other.training.points
    assert first is not None
    nearest = KDTree(one.training.points).query(first[:COARSE_LOCATIONS])[1]
    products = one.anomalies()[before[later]][:, nearest] * other.anomalies()[later, :COARSE_LOCATIONS]
    # Each location's covariance in half of the record says which sign to expect in the other half.
    half = len(later) // 2
    agreement = products[half:] @ products[:half].mean(axis=0)
    return bool(agreement.mean() > LEADING * agreement.std(ddof=1) / np.sqrt(len(agreement)))


def _has_memory(errors: Errors) -> bool:
    """Whether the best forecast beats the mean one step ahead, in fold after fold."""
    best = min(errors.values(), key=lambda own: own[:, 0].mean())
    gains = np.log(errors[0, Subspace()][:, 0] / best[:, 0])
    return bool(gains.mean() > SIGNIFICANT * gains.std(ddof=1) / np.sqrt(len(gains)))
