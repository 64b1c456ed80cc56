"""How far a statistic of the draws may lie from the data's.

A statistic is a smooth function of means over fields. The jackknife gives each field's influence on it, and the
influences give its standard error, with the effective sample size where successive fields are alike. A limit adds, in
squares, the error that chance can explain and a floor below which a difference does not matter in practice.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

# Statistics are in standard deviations, or shares, so this is nothing beside any that is not zero.
TINY = 1e-9

Floor = float | np.ndarray


class Estimate(NamedTuple):
    value: np.ndarray
    influence: np.ndarray
    """(field, ...): to first order, the error of `value` is the mean of these."""

    def log(self) -> "Estimate":
        return Estimate(np.log(self.value + TINY), self.influence / (self.value + TINY))


def jackknife(features: np.ndarray, summary: Callable[[np.ndarray], np.ndarray] | None = None) -> Estimate:
    """The `summary` of the means of `features` (field, ...). It takes and returns a stack of them."""
    count, mean = len(features), features.mean(axis=0)
    if summary is None:
        return Estimate(mean, features - mean)
    left_out = summary((count * mean - features) / max(count - 1, 1))
    return Estimate(summary(mean[None])[0], (count - 1) * (left_out.mean(axis=0) - left_out))


def root(means: np.ndarray) -> np.ndarray:
    return np.sqrt(means.clip(0))


def pearson(means: np.ndarray) -> np.ndarray:
    """From a stack of the means of x y, x² and y²."""
    return means[:, 0] / (root(means[:, 1] * means[:, 2]) + TINY**2)


def ratio(means: np.ndarray) -> np.ndarray:
    """From a stack of numerators and denominators."""
    return means[:, 0] / (means[:, 1] + TINY)


def correlation(one: np.ndarray, other: np.ndarray) -> Estimate:
    """Between matching columns of anomalies."""
    return jackknife(np.stack([one * other, one**2, other**2], axis=1), pearson)


def variance_of_mean(influence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the mean over the first axis, and the degrees of freedom of that variance.

    τ successive fields count as one. τ = 1 + 2 Σ ρₖ, summed while ρ₂ₖ + ρ₂ₖ₊₁ > 0 (Geyer's initial positive sequence).
    """
    count = len(influence)
    variance = np.mean(influence**2, axis=0)
    tau = np.ones(variance.shape)
    if count >= 6:
        size = fft.next_fast_len(2 * count, real=True)
        power = np.abs(fft.rfft(influence, size, axis=0)) ** 2
        rho = fft.irfft(power, size, axis=0)[: count // 4 * 2] / (count * variance + TINY**2)
        pairs = rho[::2] + rho[1::2]
        tau = np.clip(2 * np.sum(pairs * np.cumprod(pairs > 0, axis=0), axis=0) - 1, 1, count / 3)
    return variance * tau / np.maximum(count - tau, 1), count / tau - 1


class Limits(NamedTuple):
    """A value, what it would ideally be, and between what it passes."""

    value: float
    low: float
    high: float
    ideal: float = 0.0
    where: tuple[int, ...] = ()
    """Which element of a statistic this is."""


class Standard(NamedTuple):
    """How strictly to judge."""

    false_alarms: float
    """The chance that one measure fails by chance."""
    leniency: float = 1.0
    """A factor on the floors."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """A statistic of the data and of the draws, with the standard error of their difference. Ratios are in logs."""

    data: np.ndarray
    draws: np.ndarray
    error: np.ndarray
    dof: np.ndarray
    influence: np.ndarray
    """The fields' influences in one replicate."""
    is_ratio: bool
    standard: Standard

    @classmethod
    def of(
        cls,
        data: Estimate,
        replicates: Sequence[Estimate],
        standard: Standard,
        training_share: float = 0.0,
        is_ratio: bool = False,
        is_pooled: bool = True,
    ) -> "Contrast":
        """`training_share` is the variance that the fit takes from its training fields, over that of the data.

        If the model is right, data and replicates vary alike. Each estimate of that variance can be far too small,
        the data's when they hold no storm and the replicates' when they lack persistence, so the largest counts.
        Unless `is_pooled`, each side has its own.
        """
        if is_ratio:
            data, replicates = data.log(), [it.log() for it in replicates]
        count, values = len(replicates), np.array([it.value for it in replicates])
        data_variance, dof = variance_of_mean(data.influence)
        within, replicate_dof = np.mean([variance_of_mean(it.influence) for it in replicates], axis=0)
        if is_pooled:
            between = values.var(axis=0) * count / max(count - 1, 1)
            within = np.maximum(within, between)
            longer = len(replicates[0].influence) / len(data.influence)
            data_variance = np.maximum(data_variance, within * longer)
            dof = dof + replicate_dof + (count - 1) / 2
        error = np.sqrt(data_variance * (1 + training_share) + within / count)
        influence = replicates[0].influence
        return cls(data.value, values.mean(axis=0), error, np.maximum(dof, 1), influence, is_ratio, standard)

    def natural(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values) if self.is_ratio else values

    def tolerance(self, floor: Floor, count: int | None = None) -> np.ndarray:
        """For each element, when `count` of them are tested together (Bonferroni). By default all are."""
        tail = self.standard.false_alarms / 2 / (count or np.size(self.data))
        return np.hypot(self.standard.leniency * floor, special.stdtrit(self.dof, tail) * self.error) + TINY

    def worst(self, floor: Floor, excess: float = 0.0, among: np.ndarray | None = None) -> Limits:
        """The element that is nearest to its limits, or farthest beyond them. Draws may exceed by `excess` more."""
        among = np.broadcast_to(True if among is None else among, np.shape(self.data))
        tolerance = self.tolerance(floor, int(among.sum()))
        difference = self.draws - self.data
        misses = np.maximum(difference / (tolerance + excess), -difference / tolerance)
        where = np.unravel_index(np.argmax(np.where(among, misses, -1)), misses.shape)
        numbers = [difference[where], -tolerance[where], tolerance[where] + excess, 0.0]
        value, low, high, ideal = self.natural(np.array(numbers)).tolist()
        return Limits(value, low, high, ideal, tuple(map(int, where)))

    def largest_error(self, floor: Floor, among: np.ndarray | None = None) -> Limits:
        """`worst`, without its sign."""
        worst = self.worst(floor, among=among)
        return worst._replace(value=abs(worst.value), low=-np.inf)

    def typical_error(self, floor: float) -> Limits:
        """The root mean square of the differences at many cells.

        Their errors are correlated, and count as ν = (tr Σ)² / tr Σ² independent ones (Satterthwaite).
        """
        covariance = self.influence.T @ self.influence
        independent = max(np.trace(covariance) ** 2 / (np.sum(covariance**2) + TINY**2), 1)
        factor = special.fdtri(independent, independent * np.mean(self.dof), 1 - self.standard.false_alarms)
        limit = np.hypot(self.standard.leniency * floor, np.sqrt(factor * np.mean(self.error**2)))
        return Limits(float(np.sqrt(np.mean((self.draws - self.data) ** 2))), -np.inf, float(limit))
