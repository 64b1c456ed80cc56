"""The Gibbs sampler for shapes that locations of similar scale share.

In a band of ranks each location has one of `SHAPES` shapes, with the chances Dirichlet(ζ / SHAPES): a truncated
Dirichlet process. A shape's weights are Dirichlet(η FLAT), so the prior is centred on the map's own distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from tmexplore.estimators.mcmc.metropolis import Metropolis, choose
from tmexplore.estimators.mcmc.shapes import FLAT, TINY, TRIANGLES
from tmexplore.model.regression.theta import Theta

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
        self.rng, self.theta, self._bands = rng, dict(START), bands
        self._log_scales = np.bincount(bands, log_scales) / np.bincount(bands)
        self._counts = [counts[bands == band] for band in range(len(self._log_scales))]
        scores, side = np.tile(SCORES, 3), np.repeat([-1, 0, 1], len(SCORES))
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
        members, errors = np.zeros(self._weights.shape[:2]), np.zeros(self._weights.shape)
        for band, counts in enumerate(self._counts):
            chosen = np.eye(SHAPES)[self._choices[self._bands == band]]
            pooled = (counts.T @ chosen).astype(int)
            kinds, shapes = np.nonzero(pooled)
            chances = self._likelihood[kinds] * self._weights[band, shapes]
            drawn = self.rng.multinomial(pooled[kinds, shapes], chances / chances.sum(axis=1, keepdims=True))
            members[band], errors[band] = chosen.sum(axis=0), np.eye(SHAPES)[shapes].T @ drawn
        return members, errors

    def step(self, tune: bool) -> tuple[SharedState, float]:
        """One iteration, and the log-likelihood of the errors relative to that under `FLAT`."""
        tallies = members, errors = self._assign_errors()
        for index, walker in enumerate(self.walkers):

            def log_density(theta: Theta, index: int = index) -> float:
                return _log_evidence(tallies[index], self._priors(theta)[index])

            self.theta = walker.step(self.theta, log_density(self.theta), log_density, tune)[0]
        chance_prior, weight_prior = self._priors(self.theta)
        chances, sizes, gain = self._dirichlet(members + chance_prior), errors + weight_prior, 0.0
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
