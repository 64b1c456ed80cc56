"""Transforms that all locations share: a root or a log, and then a spline, by maximum likelihood (a warped Gaussian).

These are the first steps of a margin, and the functions that `registry.MARGINALS` names.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from tmexplore.errors import InputError, Remedy
from tmexplore.model.margins.censored import Observed, improved, plain_moments, weak_prior
from tmexplore.model.margins.fixed import learn_fixed
from tmexplore.model.margins.spline import Spline, basis
from tmexplore.model.margins.step import Forcing, Margin, MarginStep, Rows

# Log-likelihood per value. A smaller gain is not worth a departure from the values as they are.
USEFUL_GAIN = 0.01
KNOT_SHARES = (0, 0.015, 0.06, 0.2, 0.4, 0.6, 0.8, 0.93, 0.99)
LEARNED_FROM = 8000
# The log of the largest slope over the smallest. A flatter stretch would turn small latent errors into jumps.
STEEPEST = 4.5
SMOOTHING = 2e-4


@dataclass(frozen=True, eq=False)
class Warp(MarginStep, name="warp", is_local=False):
    knots: np.ndarray
    slopes: np.ndarray

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        warped, slope = Spline(self.knots, self.slopes[:, None]).forward(values)
        return warped, np.log(slope)

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        return Spline(self.knots, self.slopes[:, None]).inverse(values)


def _sample(observed: Observed) -> Observed:
    """A few thousand values, at locations that have enough exact ones to say something about shape."""
    some = observed.thinned(max(60, 8 * observed.effects.shape[1]))
    counts = some.exact.sum(axis=0)
    useful = np.flatnonzero(
        counts >= min(some.effects.shape[1] + 3, np.median(counts[counts > 0] if counts.any() else 0))
    )
    return some.part(slice(None), useful[: LEARNED_FROM // len(some.values)])


class _Profile:
    """The log-likelihood per exact value, with each location's mean and scale at their best."""

    def __init__(self, observed: Observed) -> None:
        self.observed, self.exact = observed, observed.exact
        self.count = max(int(self.exact.sum()), 1)
        self._standard: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Without the Jacobian, and its derivative by each value."""
        observed = self.observed.holding(values)
        moments = plain_moments(observed)
        is_new = self._standard is None
        # The last solution, relative to the plain moments, is a close start.
        offsets, factor = (0.0, 1.0) if self._standard is None else self._standard
        start = moments._replace(
            coefficients=moments.coefficients + offsets * moments.scale, scale=moments.scale * factor
        )
        cells = improved(start, observed, weak_prior(moments), 4 if is_new else 1)
        self._standard = (
            (cells.coefficients - moments.coefficients) / moments.scale,
            cells.scale / moments.scale,
        )
        terms, pull, _ = observed.normal_terms(cells.standardize(observed))
        # `improved` counts the degrees of freedom, and this undoes what that does to the scale's optimum.
        share = np.maximum(1 - observed.effects.shape[1] / observed.seen.sum(axis=0), 0.1)
        value = (terms / share).sum() - self.exact.sum(axis=0) @ np.log(cells.scale)
        return float(value) / self.count, pull / (share * cells.scale * self.count)


def gaussian_fit(margin: Margin, observed: Observed) -> float:
    """The log-likelihood per value, if each location's transformed values are Gaussian."""
    sample = _sample(observed)
    values, log_jacobian = margin.forward(sample.values)
    profile = _Profile(sample)
    return profile(values)[0] + float(log_jacobian[sample.exact].sum()) / profile.count


def warped(margin: Margin, observed: Observed) -> Margin:
    """`margin` followed by the most likely warp, if that gains enough."""
    sample = _sample(observed)
    values = margin.forward(sample.values)[0]
    exact = sample.exact
    profile = _Profile(sample)
    knots = np.unique(np.quantile(values[exact], KNOT_SHARES, method="lower")) if exact.any() else np.empty(0)
    if len(knots) < 3:
        return margin
    heights, slopes = basis(values, knots)
    slopes = slopes[exact]

    def loss(log_slopes: np.ndarray) -> tuple[float, np.ndarray]:
        at_knots = np.exp(log_slopes)
        (value, pull) = profile(heights @ at_knots)
        slope = slopes @ at_knots
        gradient = (np.tensordot(pull, heights, 2) + (1 / slope) @ slopes / profile.count) * at_knots
        # The few values of a small problem are smoothed more.
        changes = np.diff(log_slopes)
        weight = SMOOTHING + 1 / profile.count
        penalty = weight * -np.diff(changes, prepend=0, append=0)
        return weight * changes @ changes / 2 - value - np.log(
            slope
        ).mean(), penalty - gradient + gradient.mean()

    plain = np.zeros(len(knots))
    before = loss(plain)[0]
    options = {"maxfun": 25, "ftol": 2e-5, "gtol": 3e-4}
    best = optimize.minimize(
        loss, plain, jac=True, method="L-BFGS-B", bounds=[(-6, 6)] * len(knots), options=options
    )
    if not before - best.fun > USEFUL_GAIN + len(knots) / profile.count:
        return margin
    log_slopes = (best.x - best.x.mean()) * min(STEEPEST / np.ptp(best.x), 1)
    return margin.then(Warp(knots, np.exp(log_slopes)))


@dataclass(frozen=True)
class Root(MarginStep, name="root", is_local=False):
    """The square root of the distance from a bound, or between two bounds its arcsine.

    The square of a Gaussian has an exponential tail, as amounts of rain do.
    """

    low: float | None
    high: float | None

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        above = 1.0 if self.low is None else np.sqrt(values - self.low)
        below = 1.0 if self.high is None else np.sqrt(self.high - values)
        log_slope = -np.log(np.maximum(2 * above * below, 1e-300))
        if self.low is None or self.high is None:
            return np.asarray(above if self.high is None else -below), log_slope
        return np.arctan2(above, below), log_slope

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        if self.low is None:
            return self.high - np.minimum(values, 0) ** 2
        if self.high is None:
            return self.low + np.maximum(values, 0) ** 2
        inside = self.low + (self.high - self.low) * np.sin(np.maximum(values, 0)) ** 2
        return np.where(values >= np.pi / 2, self.high, inside)


@dataclass(frozen=True)
class Log(MarginStep, name="log", is_local=False):
    """The log of the value plus `offset`, which beyond `top` goes on as a square root, with the same slope.

    A lognormal tail is far heavier than amounts usually have. This makes it exponential, as with `Root`.
    """

    offset: float
    top: float | None = None

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        amounts = values + self.offset
        within = amounts if self.top is None else np.minimum(amounts, self.top + self.offset)
        root = np.sqrt(amounts / within)
        return np.log(within) + 2 * (root - 1), -np.log(within * root)

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        # Without a top, 700 is where exp would overflow.
        within = np.minimum(values, 700 if self.top is None else np.log(self.top + self.offset))
        return np.exp(within) * (1 + (values - within) / 2) ** 2 - self.offset


def learn_identity(margin: Margin, observed: Observed) -> Margin:
    return margin


def learn_auto(margin: Margin, observed: Observed) -> Margin:
    """Near a bound, whichever of the values and their root is more nearly Gaussian, and then a warp."""
    if not margin.is_bounded:
        return margin
    rooted = margin.then(Root(margin.low, margin.high))
    is_better = gaussian_fit(rooted, observed) > gaussian_fit(margin, observed) + USEFUL_GAIN
    return warped(rooted if is_better else margin, observed)


def learn_sqrt(margin: Margin, observed: Observed) -> Margin:
    margin, observed = _from_zero(margin, observed, "sqrt")
    return warped(margin.then(Root(0.0, None)), observed)


def learn_log(margin: Margin, observed: Observed) -> Margin:
    """With zeros, of the values plus the offset that makes them most nearly Gaussian."""
    margin, observed = _from_zero(margin, observed, "log")
    positive = observed.values[observed.seen & (observed.values > 0)]
    top = float(np.quantile(positive, KNOT_SHARES[-1]))
    if not (observed.values == 0).any():
        return warped(margin.then(Log(1e-12 * float(positive.min()), top)), observed)
    best = optimize.minimize_scalar(
        lambda size: -gaussian_fit(margin.then(Log(np.exp(size), top)), observed),
        bounds=np.log(positive.mean()) + np.array([-4, 2]),
        options={"xatol": 0.3},
    )
    return warped(margin.then(Log(float(np.exp(best.x)), top)), observed)


def learn_yeo_johnson(margin: Margin, observed: Observed) -> Margin:
    step = replace(learn_fixed("yeo-johnson", observed.values), nonnegative=False)
    return warped(margin.then(step), observed) if margin.is_bounded else margin.then(step)


def _from_zero(margin: Margin, observed: Observed, kind: str) -> tuple[Margin, Observed]:
    least = float(observed.values.min())
    if least < 0:
        raise InputError(
            f"The {kind} transform needs values of at least 0, and {int((observed.values < 0).sum()):,} are "
            f"negative (down to {least:.3g}).",
            Remedy("learn a transform that allows them", "marginal", "auto"),
        )
    margin = replace(margin, low=max(margin.low or 0.0, 0.0))
    return margin, replace(observed, side=margin.side(observed.values) * observed.seen)
