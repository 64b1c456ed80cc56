"""The tails of all locations together: generalised Pareto beyond the outer tenths (Pickands 1975).

One location has too few extremes to show its tail, so the standardised values of all are pooled, as in regional
frequency analysis (Hosking and Wallis 1997). `Tails` then carries the regressions' draws to that distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tmexplore.model.margins.spline import Spline, basis
from tmexplore.model.margins.step import Forcing, MarginStep, Rows, Scaling
from tmexplore.model.regression.theta import Calibration

# The share of the values in each tail: the usual threshold where samples are small (DuMouchel 1983).
TAIL = 0.1
# The belief that the margin has made the tails Gaussian, as a number of independent excesses. It gives the shape ξ
# a standard deviation of 1 / √30 = 0.18, a little wider than the 0.12 of Martins and Stedinger (2000).
PRIOR_EXCESSES = 30
# A tail that is estimated from k excesses is passed too often on average. Averaging over its uncertainty is like
# adding 1 / k to ξ if only the scale is unknown, and by the delta method 3 / k at 1 in 1,000 if ξ is unknown too.
UNCERTAINTY = 3.0
# Distributions are compared at these normal scores, out to 1 in 2,000.
SCORES = np.linspace(-3.3, 3.3, 23)
# With k independent excesses, the shape of `pooled_quantiles` has a mean squared error of this over k (simulated).
NOISE = 1.5
# In standard deviations. θ holds the log of the slope at ±1.5 and ±3, relative to the middle one.
KNOTS = np.linspace(-4.5, 4.5, 7)
SLOPES = ("lower_tail", "lower_flank", "upper_flank", "upper_tail")
_FREE = [1, 2, 4, 5]
# A stretch that costs 0.001 of log-score is as bad as an error of 0.025 standard deviations in each quantile,
# which at 1 in 1,000 changes the rate by a tenth. None is taken as free, and all together may cost only so much.
PRICE, LEAST_COST, MOST_COST = 15.0, 0.001, 0.02
# That of ten fields. With fewer, the tails would never begin.
LARGEST_UNIT = 1.5
# No slope differs from the middle one by more than this factor, about as in `shape.py`.
STEEPEST = 3.0
# Errors with 5 degrees of freedom put the draws' quantiles from 1 in 10⁴ to 1 in 10⁶ about e times as far apart as
# a Gaussian's (measured on rain). The excess is taken to fade as 1 / dof, as t's departure from a Gaussian does.
FAR_EXCESS, FAR = 5.0, 1e-6
# The log of the least slope out there. With it a runaway of 15 standard deviations ends at 6.
FLATTEST = -2.0

# The probabilities, within a tail, at which its excesses are summarised.
_WITHIN = (np.arange(200) + 0.5) / 200
_AT_ZERO = basis(np.zeros(1), KNOTS)[0][0]
# How much each knot's slope counts in the mean slope over Gaussian values.
_SHARES = basis(special.ndtri(_WITHIN), KNOTS)[1].mean(axis=0)


def spline_of(calibration: Calibration) -> Spline:
    """g, with g(0) = shift. Its mean slope is 1, so it changes skewness and tails but not the spread."""
    log_slopes = np.zeros(len(KNOTS))
    log_slopes[_FREE] = [getattr(calibration, name) for name in SLOPES]
    # Beyond the last of the `SCORES` a stretch ends, and what the errors' t distribution adds is taken out.
    log_slopes[[0, -1]] = np.minimum(log_slopes[[1, -2]], 0) + calibration.far_tails
    slopes = np.exp(log_slopes) / (_SHARES @ np.exp(log_slopes))
    return Spline(KNOTS, slopes[:, None], calibration.shift - _AT_ZERO @ slopes)


@dataclass(frozen=True, eq=False)
class Tails(MarginStep, name="pooled-tails"):
    """`scaling` with one spline g for all locations: the regressions' x stands for mean + scale · sd · g(x / sd)."""

    scaling: Scaling
    sd: np.ndarray
    """Each location's standard deviation after `scaling`."""
    spline: Spline

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        standard, log_slope = self.scaling.forward(values, ranks, forcing)
        x = self.spline.inverse(standard / self.sd[ranks])
        return x * self.sd[ranks], log_slope - np.log(self.spline.forward(x)[1])

    def image(self, values: np.ndarray) -> np.ndarray:
        return self.spline.inverse((values - self.scaling.mean) / (self.scaling.scale * self.sd)) * self.sd

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        standard = self.spline.forward(values / self.sd[ranks])[0] * self.sd[ranks]
        return self.scaling.inverse(standard, ranks, forcing)


def far_tails(dof: float, error_scale: float, farthest: float) -> float:
    """θ's entry that takes out what t-distributed errors of this scale, in standard deviations, add to far tails.

    In a smooth field even the largest error is a small part of a far value, and adds that much less, unless errors
    feed each other. That shows in the `farthest` value of some draws.
    """
    gaussian = -special.ndtri(FAR)
    part = min(-error_scale * special.stdtrit(dof, FAR) / gaussian, 1.0)
    return max(-FAR_EXCESS / dof * float(max(part, farthest / gaussian - 1)), FLATTEST)


def unit_of(n_fields: int, degrees: int) -> float:
    """The unit of g, in standard deviations that were estimated from so many fields.

    New Gaussian values reach further in such a measure, the fewer the fields. In this unit they end at the last of
    the `SCORES`, so that the knots lie at the same rarity whatever their number.
    """
    farthest = special.stdtrit(degrees, special.ndtr(SCORES[-1])) * np.sqrt(1 + 1 / n_fields)
    return min(float(farthest / SCORES[-1]), LARGEST_UNIT)


def as_if_new(anomalies: np.ndarray, degrees: int) -> np.ndarray:
    """Each value (field, rank), standardised by the mean and the standard deviation of the other fields.

    A new value relates in that way to the training fields. Gaussian values become √(1 + 1/n) times Student's t.
    """
    n = len(anomalies)
    own = anomalies**2 * n / degrees
    total = np.sum(anomalies**2, axis=0)
    # Tied values leave the others no variance.
    others = np.maximum(total - own, 1e-3 * total + 1e-300) / max(degrees - 1, 1)
    return np.sign(anomalies) * np.sqrt(own / others * (1 + 1 / n))


def pareto_fit(excesses: np.ndarray) -> tuple[float, float]:
    """The scale σ and the shape ξ, by the probability-weighted moments of sorted excesses (Hosking and Wallis 1987)."""
    mean = excesses.mean()
    beyond = 1 - (np.arange(len(excesses)) + 0.5) / len(excesses)
    shape = 2 - mean / (mean - 2 * np.mean(excesses * beyond) + 1e-300) if mean > 0 else 0.0
    return mean * (1 - shape), shape


def independent_excesses(values: np.ndarray) -> float:
    """Extremes come in patches. With so many independent ones, the fields' shares of them would vary as they do."""
    low, high = np.quantile(values, [TAIL, 1 - TAIL])
    variance = np.mean([is_beyond.mean(axis=1).var() for is_beyond in (values < low, values > high)])
    independent_cells = min(TAIL * (1 - TAIL) / (variance + 1e-300), values.shape[1])
    return len(values) * TAIL * independent_cells


def pooled_quantiles(values: np.ndarray, prior_dof: float | None = None) -> np.ndarray:
    """Of standardised values (field, rank), at `SCORES`: empirical in the middle, and Pareto in the tails.

    A share p of a tail lies more than σ (p^−ξ − 1) / ξ beyond its threshold. With `prior_dof` the values are a
    small sample: their quantiles are drawn toward those of Student's t, and the tails allow for their uncertainty.
    """
    ordered = np.sort(values, axis=None)
    count = np.inf if prior_dof is None else PRIOR_EXCESSES + independent_excesses(values)

    def quantile(shares: np.ndarray | float) -> np.ndarray:
        seen = ordered[np.multiply(shares, len(ordered)).astype(int)]
        if prior_dof is None:
            return seen
        expected = special.stdtrit(prior_dof, shares) * np.sqrt(1 + 1 / len(values))
        return seen + (expected - seen) * PRIOR_EXCESSES / count

    quantiles = quantile(special.ndtr(SCORES))
    for side in (-1, 1):
        threshold = quantile(0.5 + side * (0.5 - TAIL))
        scale, shape = pareto_fit(side * (quantile(0.5 + side * (0.5 - TAIL * (1 - _WITHIN))) - threshold))
        share = special.ndtr(-side * SCORES) / TAIL
        excess = scale * special.boxcox(1 / share, shape + UNCERTAINTY / count)
        quantiles = np.where(share < 1, threshold + side * excess, quantiles)
    return quantiles


def stretches(x: np.ndarray) -> np.ndarray:
    """(..., 5): what g adds to x, to first order, for a unit of the shift and of each of `SLOPES`."""
    added = basis(x, KNOTS)[0] - _AT_ZERO - x[..., None] * _SHARES
    return np.concatenate([np.ones((*x.shape, 1)), added[..., _FREE]], axis=-1)


def quantile_mapping(
    drawn: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray,
    cost: np.ndarray,
    far: float = 0.0,
    noise: float = 0.0,
) -> dict[str, float]:
    """θ's entries for the g that gives one set of `pooled_quantiles` the shape of the other, whatever their widths.

    By weighted least squares for the multiples b of the `stretches`, which lose bᵀ `cost` b of log-score. `far` is the
    entry from `far_tails`, and stays as it is. `noise` is the variance of the drawn quantiles.
    """
    missing = wanted - spline_of(Calibration(far_tails=far)).forward(drawn)[0]
    columns = np.c_[drawn, stretches(drawn)]
    penalty = PRICE * (cost + LEAST_COST * np.eye(len(cost)))
    normal_matrix = (columns.T * weights) @ columns + np.pad(penalty, (1, 0))
    solution = np.linalg.lstsq(normal_matrix, (columns.T * weights) @ missing)[0]
    wider = solution[0]
    added = solution[2:]

    # As in the James-Stein estimator, the share of the misfit that is noise is not followed.
    of_shape = missing - drawn * ((weights * drawn) @ missing) / (weights @ drawn**2 + 1e-300)
    signal = max(1 - noise * weights.sum() / (weights @ of_shape**2 + 1e-300), 0)
    affordable = np.sqrt(MOST_COST / (added @ cost[1:, 1:] @ added + 1e-300))
    middle = max(1 + wider - _SHARES[_FREE] @ added, 1 / STEEPEST)
    slopes = np.clip(1 + min(signal, affordable * middle) * added / middle, 1 / STEEPEST, STEEPEST)
    return dict(zip(SLOPES, np.log(slopes).tolist(), strict=True)) | {"far_tails": far}
