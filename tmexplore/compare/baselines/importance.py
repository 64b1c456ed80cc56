"""What a field tells of the code behind it, by importance sampling.

The model is values = decode(code) + sd · noise, with code and noise standard normal.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from tmexplore.compare.baselines.gaussian_field import tail_moments
from tmexplore.model.variable_map import log_density_of

PROPOSAL_DOF = 20
MOST_ITERATIONS = 20
STEP_SIZES = np.array([[1.5], [1.0], [0.5], [0.2], [0.05]])
# The decoder works in single precision.
DIFFERENCE = 3e-3
BLOCK_VALUES = 1 << 19


@dataclass(frozen=True)
class Posterior:
    decode: Callable[[np.ndarray], np.ndarray]
    sd: float
    values: np.ndarray
    """At the first ranks, with limits in place of censored values."""
    side: np.ndarray

    def _errors(self, codes: np.ndarray) -> np.ndarray:
        return (self.values - self.decode(codes)[:, : len(self.values)]) / self.sd

    def log_likelihoods(self, codes: np.ndarray) -> np.ndarray:
        """(code, rank)."""
        errors = self._errors(codes)
        return log_density_of(errors, -np.log(self.sd), np.broadcast_to(self.side, errors.shape), np.inf)

    def log_joint(self, codes: np.ndarray) -> np.ndarray:
        blocks = np.array_split(codes, min(len(codes), len(codes) * len(self.values) // BLOCK_VALUES + 1))
        likelihoods = np.concatenate([self.log_likelihoods(block).sum(axis=1) for block in blocks])
        return likelihoods - (codes**2 + np.log(2 * np.pi)).sum(axis=1) / 2

    def peak(self, code: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The most probable code near this one by Gauss-Newton steps, and the precision there."""
        identity, height = np.eye(len(code)), self.log_joint(code[None])[0]
        for _ in range(MOST_ITERATIONS):
            errors = self._errors(np.vstack([code, code + DIFFERENCE * identity]))
            slopes, (mean, spread) = (
                (errors[0] - errors[1:]) / DIFFERENCE,
                tail_moments(self.side * errors[0]),
            )
            precision = identity + (slopes * np.where(self.side, 1 - spread**2, 1)) @ slopes.T
            gradient = slopes @ np.where(self.side, self.side * mean, errors[0]) - code
            trials = code + STEP_SIZES * np.linalg.solve(precision, gradient)
            heights = self.log_joint(trials)
            if not heights.max() > height + 0.02:
                break
            code, height = trials[heights.argmax()], heights.max()
        return code, precision

    def weighted_codes(
        self, start: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Codes from a t distribution around the peak, and log weights whose weights add up to the values' density."""
        peak, precision = self.peak(start)
        root = linalg.cholesky(precision)
        proposal = stats.multivariate_t(np.zeros(len(peak)), df=PROPOSAL_DOF)
        offsets = proposal.rvs(count, rng).reshape(count, -1)
        codes = peak + linalg.solve_triangular(root, offsets.T).T
        log_proposal = proposal.logpdf(offsets) + np.log(root.diagonal()).sum()
        return codes, self.log_joint(codes) - log_proposal - np.log(count)

    def log_density(self, start: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """By rank: the likelihood under the weightiest code, with an even share of what the code costs."""
        codes, log_weights = self.weighted_codes(start, count, rng)
        terms = self.log_likelihoods(codes[[log_weights.argmax()]])[0]
        return terms + (special.logsumexp(log_weights) - terms.sum()) / len(terms)
