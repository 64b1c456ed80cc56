"""Make intervals and draws mean what they say, from the training fields alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch
from scipy import optimize, stats

from tmexplore.model.execution import sweeps
from tmexplore.model.execution.factors import Factors
from tmexplore.model.fitting.subsample import Subsample
from tmexplore.model.regression import student
from tmexplore.model.regression.design import Design
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.model.regression.theta import CALIBRATION, Structure, Theta
from tmexplore.model.regression.trained import Trained
from tmexplore.progress import Advance

# The 90% interval must cover a share of the leave-one-out errors between these.
COVERAGE = (0.895, 0.905)
# Draws are left alone while their spread, relative to the best guess of the true one, is between these.
SPREAD = (0.96, 1.08)
TRIAL_DRAWS = 120
TRIAL_LOCATIONS = 3000


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Each training field predicted from the others, at a sample of locations."""

    errors: torch.Tensor
    variances: torch.Tensor
    marginals: torch.Tensor
    weights: np.ndarray

    @classmethod
    def of(
        cls, design: Design, structure: Structure, theta: Mapping[str, float], sample: Subsample
    ) -> "LeaveOneOut":
        def work(chunk: slice) -> tuple[torch.Tensor, ...]:
            trained = Trained.at(design, structure, theta, design.engine.tensor(sample.ranks[chunk]))
            return *trained.leave_one_out(), trained.marginal_variance[:, None]

        parts = zip(*design.engine.map(work, design.engine.chunks(len(sample.ranks))), strict=True)
        errors, variances, marginals = (torch.cat(part).cpu() for part in parts)
        weights = np.repeat(sample.weights, design.n_fields)
        return cls(errors, variances, marginals, weights / weights.sum())

    def _standardized(self, law: ErrorLaw) -> tuple[np.ndarray, np.ndarray]:
        scale = law.scale(self.variances, self.marginals)
        return (self.errors / scale).numpy().ravel(), scale.log().numpy().ravel()

    def score(self, law: ErrorLaw) -> float:
        """The log-score, in standardised units."""
        errors, log_scale = self._standardized(law)
        return float(np.sum(self.weights * (log_scale - student.log_density(errors, law.dof))))

    def best_law(self) -> ErrorLaw:
        """The t distribution that fits these errors best."""
        squares = self._standardized(ErrorLaw(np.inf, spread=0.0))[0] ** 2

        def loss(x: np.ndarray) -> float:
            dof = 1 / x[0]
            constant = student.log_density(np.zeros(()), dof)
            tails = np.sum(self.weights * np.log1p(squares * (np.exp(-2 * x[1]) / dof)))
            return float(x[1] - constant + (dof + 1) / 2 * tails)

        dof, scale = CALIBRATION["tail_dof"], CALIBRATION["tail_scale"]
        bounds = [(1 / dof.high, 1 / dof.low), (np.log(scale.low), np.log(scale.high))]
        x = optimize.minimize(loss, [0.1, 0.0], jac="3-point", bounds=bounds).x
        return ErrorLaw(float(1 / x[0]), float(np.exp(x[1])), 0.0)

    def covering(self, law: ErrorLaw) -> ErrorLaw:
        """`law`, rescaled as little as its 90% interval needs."""
        sizes = np.abs(self._standardized(law)[0])
        by_size = np.argsort(sizes)
        edges = np.interp(COVERAGE, np.cumsum(self.weights[by_size]), sizes[by_size]) / stats.t.ppf(
            0.95, law.dof
        )
        factor = law.factor * float(np.clip(1, *edges))
        return law._replace(factor=max(factor, CALIBRATION["tail_scale"].low))


def calibrate(
    design: Design, structure: Structure, theta: Theta, errors: LeaveOneOut, seed: int, advance: Advance
) -> Theta:
    """θ with its tails fitted to leave-one-out errors, and its spread to that of the training fields.

    Each regression can be right on its own while their errors add up to draws that vary too much or too
    little. The first ranks need no others, so trial draws of them show it.
    """
    size = min(design.n_locations, TRIAL_LOCATIONS)
    factors = Factors(design, structure, theta, stop=size)
    best = errors.best_law()
    quantiles = stats.t.ppf((np.arange(TRIAL_DRAWS) + 0.5) / TRIAL_DRAWS, best.dof)
    noise = np.random.default_rng(seed).permuted(np.tile(quantiles[:, None], size), axis=0)
    degrees = design.n_fields - 1
    # A standard deviation from few fields is more often too small than too large.
    truth = design.values[:size].std(dim=1).cpu().numpy() * np.sqrt(degrees / stats.chi2.median(degrees))

    def law_at(spread: float) -> ErrorLaw:
        return errors.covering(best._replace(spread=spread))

    def log_ratio(spread: float) -> float:
        draws = sweeps.inverse(factors, noise, law_at(spread), lambda amount: advance(0))
        return float(np.log(np.median(draws.std(axis=0) / np.maximum(truth, 1e-12))))

    tried = {0.0: log_ratio(0.0)}
    target = float(np.clip(tried[0.0], *np.log(SPREAD)))
    spread, slope = 0.0, 0.6
    for _ in range(3):
        if abs(tried[spread] - target) < 0.02:
            break
        bounds = CALIBRATION["spread"]
        following = float(np.clip(spread + (target - tried[spread]) / slope, bounds.low, bounds.high))
        if following in tried:
            break
        tried[following] = log_ratio(following)
        slope = max((tried[following] - tried[spread]) / (following - spread), 0.1)
        spread = following
    # A small correction is preferred to a large one that does little more.
    law = law_at(min(tried, key=lambda spread: abs(tried[spread] - target) + 0.05 * abs(spread)))
    return theta | {"tail_dof": law.dof, "tail_scale": law.factor, "spread": law.spread or 0.0}
