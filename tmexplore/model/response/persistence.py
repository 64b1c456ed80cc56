"""How much of a record's memory its own mean and trend have taken along.

The residuals of a short record lack its slowest weather, so least squares finds too little memory (Nickell 1981).
For an autoregression with the correlation ρ, removing the orthonormal series q lowers the sum of lagged products,
beyond ρ times the sum of squares, by (1 − ρ²) Σ_q Σₖ ρᵏ⁻¹ Σₜ qₜ qₜ₊ₖ times the variance.
"""

import numpy as np
from scipy import linalg, signal

# Beyond this, a record cannot tell its correlation from a trend.
MOST_CORRELATION = 0.95
# The estimate has settled to a few thousandths by then.
ROUNDS = 6


def _lost(series: np.ndarray, correlation: float) -> float:
    """The double sum, over the columns of `series`."""
    return float(np.sum(series * signal.lfilter([0, 1], [1, -correlation], series, axis=0)))


def _least_squares(now: np.ndarray, before: np.ndarray) -> float:
    """The slope of all locations together."""
    products = np.sum(now * before, axis=0)
    squares = np.sum(before**2, axis=0)
    # By the innovations' variance. The values' own would count a location less where it happened to persist.
    variances = np.sum(now**2, axis=0) - products**2 / (squares + 1e-300) + 1e-3 * squares + 1e-300
    return float(np.sum(products / variances) / (np.sum(squares / variances) + 1e-300))


def lag_one_correlation(now: np.ndarray, before: np.ndarray, effects: np.ndarray) -> float:
    """Without that bias, and at least zero. Both are residuals (field, location) from the `effects`."""
    found = _least_squares(now, before)
    removed = linalg.orth(effects)
    correlation = float(np.clip(found, 0, MOST_CORRELATION))
    for _ in range(ROUNDS):
        lost = _lost(removed, correlation)
        # What is left of the sum of squares, in variances.
        left = max(len(now) - removed.shape[1] - 2 * correlation * lost, 1)
        correlation = float(np.clip(found + (1 - correlation**2) * lost / left, 0, MOST_CORRELATION))
    return correlation


def lost_correlation(now: np.ndarray, before: np.ndarray, effects: np.ndarray) -> float:
    """The size of the bias. It is about (1 + ρ) / n for each slow effect, and so much the same at all scales."""
    found = float(np.clip(_least_squares(now, before), 0, MOST_CORRELATION))
    return lag_one_correlation(now, before, effects) - found


def variance_inflation(residuals: np.ndarray, effects: np.ndarray) -> float:
    """(1 + ρ) / (1 − ρ): so many successive fields say as much of a slow change as one alone."""
    correlation = lag_one_correlation(residuals[1:], residuals[:-1], effects[1:])
    return (1 + correlation) / (1 - correlation)
