"""Random-walk Metropolis-Hastings for some of θ, under a flat prior on the optimiser's box."""

from collections.abc import Callable

import numpy as np

from tmexplore.model.regression.theta import RANGES, Theta

TARGET_ACCEPTANCE = 0.25


class Metropolis:
    """During burn-in the proposal learns its size and shape (Vihola's robust adaptive rule)."""

    def __init__(self, names: list[str], information: np.ndarray, rng: np.random.Generator) -> None:
        """`information` guesses the inverse of the posterior covariance."""
        self.names, self.rng = names, rng
        # The ridge limits steps along directions that the data say nothing about.
        covariance = np.linalg.inv(information + 4 * np.eye(len(names)))
        self._root = np.linalg.cholesky(covariance) * 2 / np.sqrt(len(names))
        self._tuned = 0
        self.accepted = False

    def step(
        self, theta: Theta, current: float, log_density: Callable[[Theta], float], tune: bool
    ) -> tuple[Theta, float]:
        """The next θ and its log density. `current` is that of `theta`."""
        direction = self.rng.standard_normal(len(self.names))
        step = self._root @ direction
        proposal = theta | {
            name: theta[name] + float(move) for name, move in zip(self.names, step, strict=True)
        }
        inside = all(RANGES[name].low <= proposal[name] <= RANGES[name].high for name in self.names)
        value = log_density(proposal) if inside else -np.inf
        chance = float(np.exp(min(value - current, 0))) if np.isfinite(value) else 0.0
        if tune:
            self._tuned += 1
            rate = min(1, len(self.names) * self._tuned**-0.6) * (chance - TARGET_ACCEPTANCE)
            stretch = np.sqrt(1 + 1.5 * rate) - 1
            self._root = self._root + stretch * np.outer(step, direction) / (direction @ direction)
        self.accepted = bool(self.rng.random() < chance)
        return (proposal, value) if self.accepted else (theta, current)


def choose(chances: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """An index along the first axis, with probability proportional to `chances`."""
    running = np.cumsum(chances, axis=0)
    return (running < uniform * running[-1]).sum(axis=0)
