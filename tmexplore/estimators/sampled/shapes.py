"""Shapes of the errors that locations of similar scale share, and their Gibbs sampler.

In a band of ranks each location has one of `SHAPES` shapes, with the chances Dirichlet(ζ / SHAPES): a truncated
Dirichlet process. A shape's weights are Dirichlet(η FLAT), so the prior is centred on the map's own distribution.

A shape is a density on (0, 1) that is straight between knots: a mixture of triangles. It describes the probability
u = F(error) that the map gives its errors. With the weights `FLAT` it is one. Saved weights refer to these knots.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from tmexplore.estimators.sampled.metropolis import Metropolis, choose
from tmexplore.model.regression.theta import Theta

KNOTS = np.r_[0, special.ndtr(np.linspace(-3.5, 3.5, 21)), 1]
WIDTHS = np.diff(KNOTS)
FLAT = (np.r_[WIDTHS, 0] + np.r_[0, WIDTHS]) / 2
TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Shapes:
    """One density for each row of `weights`. Probabilities are (field, row)."""

    weights: np.ndarray

    @cached_property
    def _heights(self) -> np.ndarray:
        return self.weights / FLAT

    @cached_property
    def _below(self) -> np.ndarray:
        areas = (self._heights[:, 1:] + self._heights[:, :-1]) * WIDTHS / 2
        return np.pad(areas.cumsum(axis=1), ((0, 0), (1, 0)))

    @cached_property
    def mirrored(self) -> "Shapes":
        """Of 1 − u."""
        return Shapes(self.weights[:, ::-1])

    def _line(self, piece: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the start of a piece: the probability below, the density and its slope."""
        rows = np.arange(len(self.weights))
        height = self._heights[rows, piece]
        return self._below[rows, piece], height, (self._heights[rows, piece + 1] - height) / WIDTHS[piece]

    def density(self, u: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(KNOTS[1:-1], u)
        _, height, slope = self._line(piece)
        return height + slope * (u - KNOTS[piece])

    def cdf(self, u: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(KNOTS[1:-1], u)
        (below, height, slope) = self._line(piece)
        step = u - KNOTS[piece]
        return below + step * (height + slope * step / 2)

    def quantile(self, share: np.ndarray) -> np.ndarray:
        piece = np.zeros(share.shape, dtype=np.int8)
        for edge in self._below.T[1:-1]:
            piece += share > edge
        below, height, slope = self._line(piece)
        rest = share - below
        u = KNOTS[piece] + 2 * rest / (height + np.sqrt(np.maximum(height**2 + 2 * slope * rest, 0)))
        return np.clip(u, 1e-16, 1 - 1e-16)

    def ratio(self, scores: np.ndarray, side: np.ndarray) -> np.ndarray:
        """How many times as likely as under `FLAT` normal scores are; on a `side`, all that lies beyond them."""
        ratio = self.density(special.ndtr(scores))
        for sign, shapes in ((-1, self), (1, self.mirrored)):
            if (side == sign).any():
                tail = np.maximum(special.ndtr(-sign * scores), TINY)
                ratio = np.where(side == sign, shapes.cdf(tail) / tail, ratio)
        return ratio


TRIANGLES = Shapes(np.eye(len(KNOTS)))


def _moments() -> np.ndarray:
    """(triangle, 2): the mean of the normal score z, and that of z² − 1."""
    z = np.linspace(-8, 8, 3201)[:, None]
    masses = TRIANGLES.density(special.ndtr(z)) * np.exp(-(z**2) / 2)
    return (masses / masses.sum(axis=0)).T @ np.c_[z, z**2 - 1]


def standardized(weights: np.ndarray) -> np.ndarray:
    """The nearest weights, by KL divergence, whose normal scores have mean 0 and variance 1 over all rows together."""
    moments = _moments()

    def dual(tilt: np.ndarray) -> tuple[float, np.ndarray]:
        factors = np.exp(moments @ tilt)
        totals = weights @ factors
        return float(np.log(totals).mean()), (factors * (weights.T @ (1 / totals))) @ moments / len(weights)

    tilt = optimize.minimize(dual, np.zeros(2), jac=True, bounds=[(-3, 3)] * 2, tol=1e-12).x
    tilted = weights * np.exp(moments @ tilt)
    return tilted / tilted.sum(axis=1, keepdims=True)


SHAPES = 8
GROWTH, SMALLEST_BAND = 4, 25
# Normal scores are rounded to these, so that an iteration costs the same for any number of fields.
SCORES = np.linspace(-4.2, 4.2, 121)
START = {"zeta1": 1.0, "zeta2": 0.0, "eta1": 5.0, "eta2": 0.0}
# Beyond these ζ and η change nothing, and their gamma functions lose precision.
CONCENTRATIONS = (1e-3, 1e6)


def bands_of(n_locations: int) -> np.ndarray:
    """Each rank's band. On a plane the length scale halves from one to the next."""
    edges = n_locations // GROWTH ** np.arange(12, 0, -1)
    return np.searchsorted(edges[edges >= SMALLEST_BAND], np.arange(n_locations), side="right")


def tally(scores: np.ndarray, side: np.ndarray) -> sparse.csr_array:
    """(N, kinds): how often each location has each side and rounded score, from (fields, N)."""
    kinds = np.searchsorted((SCORES[1:] + SCORES[:-1]) / 2, scores) + len(SCORES) * (side.astype(int) + 1)
    ranks = np.broadcast_to(np.arange(scores.shape[1]), scores.shape)
    return sparse.csr_array(
        (np.ones(scores.size), (ranks.ravel(), kinds.ravel())), (scores.shape[1], 3 * len(SCORES))
    )


class SharedState(NamedTuple):
    choices: np.ndarray
    """(N,): each location's row of `shapes`."""
    shapes: np.ndarray
    """(bands × SHAPES, knots): the expected weights."""


def _log_evidence(counts: np.ndarray, prior: np.ndarray) -> float:
    """Of counts along the last axis, with their Dirichlet chances integrated out."""
    total = prior.sum(axis=-1)
    return float(
        np.sum(special.gammaln(prior + counts) - special.gammaln(prior))
        - np.sum(special.gammaln(total + counts.sum(axis=-1)) - special.gammaln(total))
    )


class ShapeSampler:
    def __init__(
        self, counts: sparse.csr_array, bands: np.ndarray, log_scales: np.ndarray, rng: np.random.Generator
    ) -> None:
        """`counts` are a `tally`. Without `walkers`, θ stays as it is."""
        self.rng = rng
        self.theta = dict(START)
        self._bands = bands
        self._log_scales = np.bincount(bands, log_scales) / np.bincount(bands)
        self._counts = [counts[bands == band] for band in range(len(self._log_scales))]
        scores = np.tile(SCORES, 3)
        side = np.repeat([-1, 0, 1], len(SCORES))
        self._likelihood = np.maximum(TRIANGLES.ratio(scores[:, None], side[:, None]), 0)
        line = np.vander(self._log_scales, 2, increasing=True)
        self.walkers = [Metropolis([f"{name}1", f"{name}2"], line.T @ line, rng) for name in ("zeta", "eta")]
        # Shapes merge more readily than they split, so the chain starts with all, by how many errors are small.
        small = counts @ ((np.abs(scores) < 0.4) & (side == 0))
        self._choices = np.empty(len(bands), dtype=int)
        for band in range(len(self._counts)):
            own = small[bands == band]
            self._choices[bands == band] = own.argsort(kind="stable").argsort() * SHAPES // len(own)
        self._weights = np.tile(FLAT, (len(self._counts), SHAPES, 1))

    def _priors(self, theta: Theta) -> tuple[np.ndarray, np.ndarray]:
        """Of the chances (band, shape) and of the weights (band, shape, knot)."""
        zeta, eta = (
            np.exp(theta[f"{name}1"] + theta[f"{name}2"] * self._log_scales).clip(*CONCENTRATIONS)
            for name in ("zeta", "eta")
        )
        return np.outer(zeta / SHAPES, np.ones(SHAPES)), np.outer(eta, FLAT)[:, None]

    def _dirichlet(self, sizes: np.ndarray) -> np.ndarray:
        draws = self.rng.standard_gamma(sizes) + TINY
        return draws / draws.sum(axis=-1, keepdims=True)

    def _assign_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """How many locations each shape has, and how many errors each of its triangles draws."""
        members = np.zeros(self._weights.shape[:2])
        errors = np.zeros(self._weights.shape)
        for band, counts in enumerate(self._counts):
            chosen = np.eye(SHAPES)[self._choices[self._bands == band]]
            pooled = (counts.T @ chosen).astype(int)
            kinds, shapes = np.nonzero(pooled)
            chances = self._likelihood[kinds] * self._weights[band, shapes]
            drawn = self.rng.multinomial(pooled[kinds, shapes], chances / chances.sum(axis=1, keepdims=True))
            members[band] = chosen.sum(axis=0)
            errors[band] = np.eye(SHAPES)[shapes].T @ drawn
        return members, errors

    def step(self, tune: bool) -> tuple[SharedState, float]:
        """One iteration, and the log-likelihood of the errors relative to that under `FLAT`."""
        tallies = members, errors = self._assign_errors()
        for index, walker in enumerate(self.walkers):

            def log_density(theta: Theta, index: int = index) -> float:
                return _log_evidence(tallies[index], self._priors(theta)[index])

            self.theta = walker.step(self.theta, log_density(self.theta), log_density, tune)[0]
        chance_prior, weight_prior = self._priors(self.theta)
        chances = self._dirichlet(members + chance_prior)
        sizes = errors + weight_prior
        gain = 0.0
        expected = (sizes / sizes.sum(axis=2, keepdims=True)).reshape(-1, len(FLAT))
        state = SharedState((self._bands * SHAPES + self._choices).astype(np.int16), expected)
        self._weights = self._dirichlet(sizes)
        for band, counts in enumerate(self._counts):
            fits = counts @ np.log(self._likelihood @ self._weights[band].T) + np.log(chances[band])
            gain += special.logsumexp(fits, axis=1).sum()
            self._choices[self._bands == band] = choose(
                special.softmax(fits, axis=1).T, self.rng.random(len(fits))
            )
        return state, float(gain)
