"""Dirichlet-process mixtures of the errors, one for each location, all updated together."""

from typing import NamedTuple

import numpy as np
from scipy import special

from tmexplore.estimators.mcmc.metropolis import choose
from tmexplore.model.regression.terms.paper import PAPER_G
from tmexplore.model.regression.theta import Theta

ALPHA = 2 + PAPER_G**-2


class BaseMeasure(NamedTuple):
    """d² ~ IG(α, β) and μ ~ N(0, d² / η), with the concentration ζ. One value for each location."""

    beta: np.ndarray
    eta: np.ndarray
    zeta: np.ndarray

    @classmethod
    def at(cls, theta: Theta, log_scales: np.ndarray) -> "BaseMeasure":
        mean, eta, zeta = (
            np.exp(theta[f"{name}1"] + theta[f"{name}2"] * log_scales) for name in ("d", "eta", "zeta")
        )
        return cls(mean * (ALPHA - 1), eta, zeta)


class Clusters:
    """Sufficient statistics, (slots, N), of errors (n, N) under `labels`. Every location has a free slot."""

    def __init__(self, labels: np.ndarray, errors: np.ndarray) -> None:
        self.labels, self.errors = labels.copy(), errors
        self._columns = np.arange(labels.shape[1])
        shape = (int(labels.max()) + 2, labels.shape[1])
        flat = (labels * shape[1] + self._columns).ravel()
        self.counts, self.sums, self.squares = (
            np.bincount(flat, weights, shape[0] * shape[1]).reshape(shape)
            for weights in (None, errors.ravel(), errors.ravel() ** 2)
        )
        self._log_gamma = special.gammaln(ALPHA + np.arange(len(labels) + 2) / 2)

    def _posterior(self, base: BaseMeasure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """η̃, ξ̃ and β̃ of every slot."""
        eta = base.eta + self.counts
        centre = self.sums / eta
        return eta, centre, base.beta + np.maximum(self.squares - centre * self.sums, 0) / 2

    def _move(self, field: int, sign: int) -> None:
        at, error = self.labels[field] * len(self._columns) + self._columns, self.errors[field]
        self.counts.ravel()[at] += sign
        self.sums.ravel()[at] += sign * error
        self.squares.ravel()[at] += sign * error**2

    def weights(self, base: BaseMeasure) -> np.ndarray:
        """n_k for each cluster, and ζ in the first free slot."""
        weights = self.counts.astype(float)
        weights[self.counts.argmin(axis=0), self._columns] = base.zeta
        return weights

    def sweep(self, base: BaseMeasure, rng: np.random.Generator) -> None:
        """Draw each field's cluster in turn, with the clusters' μ and d integrated out."""
        gamma_ratio = np.exp(np.diff(self._log_gamma))
        for field, error in enumerate(self.errors):
            self._move(field, -1)
            eta, centre, beta = self._posterior(base)
            precision = eta / (2 * beta * (eta + 1))
            tails = -(ALPHA + 0.5 + self.counts / 2) * np.log1p(precision * (error - centre) ** 2)
            chances = self.weights(base) * gamma_ratio[self.counts] * np.sqrt(precision) * np.exp(tails)
            self.labels[field] = choose(chances, rng.random(len(error)))
            self._move(field, 1)
            if self.counts.all(axis=0).any():
                self.counts, self.sums, self.squares = (
                    np.pad(part, ((0, 1), (0, 0))) for part in (self.counts, self.sums, self.squares)
                )

    def log_partition_prior(self, base: BaseMeasure) -> float:
        """log p(labels | ζ), up to a constant."""
        sizes = special.gammaln(base.zeta) - special.gammaln(base.zeta + len(self.labels))
        return float(np.sum(np.count_nonzero(self.counts, axis=0) * np.log(base.zeta) + sizes))

    def log_evidence(self, base: BaseMeasure) -> float:
        """log p(errors | labels, β, η), up to a constant. Free slots add nothing."""
        eta, _, beta = self._posterior(base)
        terms = (
            np.log(base.eta / eta) / 2 + ALPHA * np.log(base.beta) - (ALPHA + self.counts / 2) * np.log(beta)
        )
        return float(terms.sum())

    def draw(self, base: BaseMeasure, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """μ and d² of every slot. Those of free slots come from the base measure."""
        eta, centre, beta = self._posterior(base)
        variances = beta / rng.standard_gamma(ALPHA + self.counts / 2)
        return centre + np.sqrt(variances / eta) * rng.standard_normal(eta.shape), variances

    def compact_labels(self) -> np.ndarray:
        """The same partitions, numbered without gaps."""
        return np.take_along_axis(np.cumsum(self.counts > 0, axis=0) - 1, self.labels, axis=0)
