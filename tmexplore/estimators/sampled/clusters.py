"""The paper's Section 4: a Dirichlet-process mixture of each location's errors, sampled by Metropolis within Gibbs."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy import special
from torch import Tensor

from tmexplore.estimators.sampled.metropolis import Metropolis, choose
from tmexplore.model.regression.design import Design
from tmexplore.model.regression.paper import PAPER_G
from tmexplore.model.regression.posterior import Solution, cholesky
from tmexplore.model.regression.prior import Prior
from tmexplore.model.regression.theta import Structure, Theta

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
        self.labels = labels.copy()
        self.errors = errors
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
        at = self.labels[field] * len(self._columns) + self._columns
        error = self.errors[field]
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


# A share of C's trace on its diagonal, which makes C itself safe to factorise.
JITTER = 1e-10
CHEAP_STEPS = 3


class MixtureState(NamedTuple):
    """One state of the chain. The last axis is the rank."""

    theta: Theta
    labels: np.ndarray
    """(n, N): the slot of each training field."""
    weights: np.ndarray
    """(slots, N): n_k / (n + ζ), and ζ / (n + ζ) for one new cluster."""
    means: np.ndarray
    variances: np.ndarray

    def of_fields(self, ranks: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """μ and d² of each training field, (ranks, n)."""
        means, variances = (
            np.take_along_axis(part[:, ranks], self.labels[:, ranks], axis=0).T
            for part in (self.means, self.variances)
        )
        return means, variances


class Regressions:
    """The Gaussian processes at one θ. Their kernels are kept between iterations if memory allows."""

    def __init__(self, design: Design, structure: Structure, theta: Theta) -> None:
        self.design = design
        self.structure = structure
        self.theta = theta
        self._keep = 6 * 8 * design.n_locations * design.n_fields**2 < design.engine.cache_bytes
        self._chunks = design.engine.chunks(design.n_locations)
        self._kernels: dict[int, Tensor] = {}
        self._roots: dict[int, Tensor] = {}
        self._factors: dict[int, Tensor] = {}

    def _kernel(self, rows: slice) -> Tensor:
        kernel = self._kernels.get(rows.start)
        if kernel is None:
            ranks = self.design.engine.tensor(np.arange(rows.start, rows.stop))
            prior = Prior.at(self.design, self.structure, self.theta, ranks)
            kernel = prior.kernel.gram()[0].mul_(prior.noise_mean[:, None, None])
            diagonal = kernel.diagonal(dim1=1, dim2=2)
            diagonal += JITTER * diagonal.sum(1, keepdim=True) + 1e-100
            if self._keep:
                self._kernels[rows.start] = kernel
        return kernel

    def log_likelihood(self, state: MixtureState) -> float:
        """y ~ N(μ, C + D): with the errors integrated out, θ moves far more freely than given them."""
        tensor = self.design.engine.tensor

        @torch.inference_mode()
        def work(rows: slice) -> float:
            means, variances = map(tensor, state.of_fields(rows))
            factor = cholesky(self._kernel(rows).clone(), variances)
            if self._keep:
                self._factors[rows.start] = factor
            solution = Solution.of(factor, self.design.values[rows] - means, self.design.effects)
            return float((solution.log_det + solution.misfit).sum())

        constant = self.design.n_locations * self.design.degrees * math.log(math.tau)
        return -(sum(self.design.engine.map(work, self._chunks)) + constant) / 2

    def draw_errors(self, state: MixtureState, rng: np.random.Generator) -> np.ndarray:
        """ε given y, (n, N): a draw from the prior, corrected toward the data. Follows `log_likelihood(state)`."""
        tensor = self.design.engine.tensor
        normals = rng.standard_normal((2, self.design.n_locations, self.design.n_fields))

        @torch.inference_mode()
        def work(rows: slice) -> np.ndarray:
            means, variances = map(tensor, state.of_fields(rows))
            kernel = self._kernel(rows)
            root = self._roots.get(rows.start)
            factor = self._factors.pop(rows.start, None)
            if root is None:
                root = torch.linalg.cholesky_ex(kernel.mT)[0]
                if self._keep:
                    self._roots[rows.start] = root
            if factor is None:
                factor = cholesky(kernel.clone(), variances)
            errors = means + variances.sqrt() * tensor(normals[0, rows])
            missed = self.design.values[rows] - errors - (root @ tensor(normals[1, rows])[..., None])[..., 0]
            white = Solution.of(factor, missed, self.design.effects).residual[..., None]
            pull = torch.linalg.solve_triangular(factor.mT, white, upper=True)[..., 0]
            return (errors + variances * pull).cpu().numpy()

        return np.ascontiguousarray(np.concatenate(list(self.design.engine.map(work, self._chunks))).T)


class Gibbs:
    def __init__(
        self,
        design: Design,
        structure: Structure,
        theta: Theta,
        clusters: Clusters,
        kernel_walker: Metropolis | None,
        rng: np.random.Generator,
    ) -> None:
        """Without a `kernel_walker` all of θ stays as it is."""
        self.rng, self.kernel_walker = rng, kernel_walker
        self._log_scales = design.log_scales.cpu().numpy()
        self._regressions = Regressions(design, structure, theta)
        # Each pair is the level and the slope of a line in log ℓ.
        line = np.vander(self._log_scales, 2, increasing=True)
        blocks = [
            (Metropolis([f"{name}1", f"{name}2"], line.T @ line, rng), density)
            for name, density in (
                ("zeta", Clusters.log_partition_prior),
                ("d", Clusters.log_evidence),
                ("eta", Clusters.log_evidence),
            )
        ]
        self._blocks = blocks if kernel_walker else []
        self.state = self._state_of(theta, clusters)

    def _state_of(self, theta: Theta, clusters: Clusters) -> MixtureState:
        base = BaseMeasure.at(theta, self._log_scales)
        weights = clusters.weights(base)
        return MixtureState(
            theta, clusters.labels, weights / weights.sum(axis=0), *clusters.draw(base, self.rng)
        )

    def step(self, tune: bool) -> float:
        """One iteration. Returns the log-likelihood given the clusters that it started with."""
        state, current = self.state, self._regressions
        theta = state.theta
        value = current.log_likelihood(state)
        if self.kernel_walker:
            proposed: list[Regressions] = []

            def log_likelihood(theta: Theta) -> float:
                proposed.append(Regressions(current.design, current.structure, theta))
                return proposed[0].log_likelihood(state)

            theta, value = self.kernel_walker.step(theta, value, log_likelihood, tune)
            self._regressions = proposed[0] if self.kernel_walker.accepted else current
        clusters = Clusters(state.labels, self._regressions.draw_errors(state, self.rng))
        clusters.sweep(BaseMeasure.at(theta, self._log_scales), self.rng)
        clusters = Clusters(clusters.compact_labels(), clusters.errors)
        for walker, density in self._blocks:

            def log_density(theta: Theta) -> float:
                return density(clusters, BaseMeasure.at(theta, self._log_scales))  # noqa: B023

            here = log_density(theta)
            for _ in range(CHEAP_STEPS):
                theta, here = walker.step(theta, here, log_density, tune)
        self.state = self._state_of(theta, clusters)
        return value
