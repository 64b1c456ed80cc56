"""Each location's mean and scale, from Gaussian values of which some are censored or missing (Tobin's model)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tmexplore.model.spatial import NEAR, Surroundings


@dataclass(frozen=True, eq=False)
class Observed:
    """Training values, (n, N)."""

    values: np.ndarray
    """A censored value holds its limit, and a missing one any finite number."""
    side: np.ndarray
    seen: np.ndarray
    effects: np.ndarray
    """(n, p): a column of ones, and the covariates."""

    @property
    def exact(self) -> np.ndarray:
        return self.seen & (self.side == 0)

    def holding(self, values: np.ndarray) -> "Observed":
        return replace(self, values=values)

    def part(self, fields: np.ndarray | slice, ranks: np.ndarray | slice) -> "Observed":
        values, side, seen = (array[:, ranks][fields] for array in (self.values, self.side, self.seen))
        return Observed(values, side, seen, self.effects[fields])

    def thinned(self, most: int) -> "Observed":
        """At most so many fields, taken at random so that no season is favoured."""
        count = len(self.values)
        return (
            self
            if count <= most
            else self.part(np.sort(np.random.default_rng(0).permutation(count)[:most]), slice(None))
        )

    def normal_terms(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standard normal log-likelihood of each z, its derivative, and minus its second derivative."""
        terms = -z * z / 2 * self.seen
        pull = -z * self.seen
        curvature = self.seen.astype(float)
        at = np.nonzero(self.side)
        side = self.side[at]
        depth = np.maximum(-side * z[at], -1e3)
        terms[at] = special.log_ndtr(depth)
        hazard = np.exp(-depth * depth / 2 - terms[at]) / np.sqrt(2 * np.pi)
        pull[at] = -side * hazard
        curvature[at] = np.clip(hazard * (depth + hazard), 0, 1)
        return terms, pull, curvature


class Cells(NamedTuple):
    coefficients: np.ndarray
    """(p, N), of the mean."""
    scale: np.ndarray

    def standardize(self, observed: Observed) -> np.ndarray:
        return (observed.values - observed.effects @ self.coefficients) / self.scale


class CellPrior(NamedTuple):
    scale: np.ndarray
    log_scale_variance: np.ndarray | float
    mean: np.ndarray
    mean_weight: np.ndarray | float
    """As a number of fields."""
    slopes: np.ndarray | float = 0.0
    """(p, N): what the covariates' coefficients are drawn toward."""
    slope_weight: float = 0.25


def plain_moments(observed: Observed) -> Cells:
    """As if the limits were values, and without covariates."""
    counts = np.maximum(observed.seen.sum(axis=0), 1)
    coefficients = np.zeros((observed.effects.shape[1], len(counts)))
    coefficients[0] = (observed.values * observed.seen).sum(axis=0) / counts
    scale = np.sqrt(((observed.values - coefficients[0]) ** 2 * observed.seen).sum(axis=0) / counts)
    varies = scale > 1e-9 * scale.max()
    return Cells(coefficients, np.where(varies, scale, np.median(scale[varies]) if varies.any() else 1.0))


def improved(
    cells: Cells, observed: Observed, prior: CellPrior, steps: int, relative: np.ndarray | float = 1.0
) -> Cells:
    """Newton's method in (b / σ, 1 / σ), where the likelihood is concave. `relative` multiplies σ for each value."""
    x = observed.effects
    count = observed.exact.sum(axis=0)
    p = x.shape[1]
    products = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
    # The mean's coefficients take their share of the degrees of freedom.
    count = count * np.maximum(1 - p / np.maximum(observed.seen.sum(axis=0), 1), 0.0)
    for _ in range(steps):
        z = cells.standardize(observed) / relative
        _, pull, curvature = observed.normal_terms(z)
        # With a = σ_old / σ and g = (b − b_old) / σ, the standardised value is a z − g·x / relative.
        offset = (prior.mean - cells.coefficients[0]) / cells.scale
        ridge = np.r_[0.0, np.full(p - 1, prior.slope_weight)]
        slopes = (cells.coefficients - prior.slopes).T / cells.scale[:, None]
        gradient = np.c_[-(pull / relative).T @ x - ridge * slopes, (pull * z).sum(axis=0) + count]
        hessian = np.empty((len(count), p + 1, p + 1))
        hessian[:, :p, :p] = ((curvature / relative**2).T @ products).reshape(-1, p, p) + np.diag(ridge)
        hessian[:, :p, p] = -(curvature * z / relative).T @ x
        hessian[:, p, p] = (curvature * z * z).sum(axis=0) + count + 1 / prior.log_scale_variance
        gradient[:, p] += (
            np.log(cells.scale / prior.scale) / prior.log_scale_variance - prior.mean_weight * offset**2
        )
        gradient[:, 0] += prior.mean_weight * offset
        hessian[:, 0, 0] += prior.mean_weight
        hessian[:, 0, p] -= prior.mean_weight * offset
        hessian[:, p, p] += prior.mean_weight * offset**2
        hessian[:, p, :p] = hessian[:, :p, p]
        step = np.linalg.solve(hessian + 1e-9 * np.eye(p + 1), gradient[..., None])[..., 0]
        step /= np.maximum(-step[:, p:] / 0.6, 1)
        scale = cells.scale / (1 + step[:, p])
        cells = Cells(cells.coefficients + step[:, :p].T * scale, scale)
    return cells


def weak_prior(cells: Cells) -> CellPrior:
    return CellPrior(cells.scale, 4.0, cells.coefficients[0], 1e-3)


def prior_from_neighbors(cells: Cells, observed: Observed, surroundings: Surroundings) -> CellPrior:
    """A location is believed to be like those around it, as far as they are like each other."""
    weights = observed.exact.sum(axis=0) ** 1.5
    log_scale = np.log(cells.scale)
    mean = cells.coefficients[0]
    usual_scale = surroundings.weighted_average(log_scale, weights, NEAR + 4)
    scatter = surroundings.weighted_average((log_scale - usual_scale) ** 2, weights)
    usual_mean = surroundings.average(mean, NEAR)
    mean_scatter = surroundings.average((mean - usual_mean) ** 2, NEAR + 4) + (mean - usual_mean) ** 2 / 2
    weight = np.minimum(np.exp(2 * usual_scale) / (mean_scatter + 1e-300) / 4, 3.0)
    prior = CellPrior(np.exp(usual_scale), 0.02 + 2 * scatter, usual_mean, weight)
    if observed.seen.all() or len(cells.coefficients) == 1:
        return prior
    # A station that reports only in winter has to learn its summer from those that report all year.
    reports = observed.seen.mean(axis=0) ** 3
    slopes = np.stack([surroundings.weighted_average(own, reports) for own in cells.coefficients])
    mean = surroundings.weighted_average(mean, reports, NEAR)
    return prior._replace(mean=mean, slopes=slopes, slope_weight=2.0)


def _borrowing(cells: Cells, observed: Observed, surroundings: Surroundings) -> Cells:
    """A location that is always censored has no estimate of its own. It starts from the chance of those around it."""
    counts = observed.exact.sum(axis=0)
    side = np.sign(observed.side.sum(axis=0))
    is_lacking = (counts == 0) & (side != 0)
    if not is_lacking.any():
        return cells
    seen = np.maximum(observed.seen.sum(axis=0), 1)
    scale = np.exp(surroundings.weighted_average(np.log(cells.scale), counts, NEAR + 4))
    chance = surroundings.average((counts + 0.1) / (seen + 0.2))
    coefficients = np.stack(
        [surroundings.weighted_average(own, counts, NEAR + 4) for own in cells.coefficients]
    )
    coefficients[0] = plain_moments(observed).coefficients[0] - side * scale * special.ndtri(chance)
    return Cells(
        np.where(is_lacking, coefficients, cells.coefficients), np.where(is_lacking, scale, cells.scale)
    )


def fit_cells(observed: Observed, surroundings: Surroundings) -> tuple[Cells, CellPrior]:
    """Least squares if every value is exact. Otherwise locations with few exact values lean on their neighbours."""
    if observed.exact.all():
        coefficients = np.linalg.pinv(observed.effects) @ observed.values
        residuals = observed.values - observed.effects @ coefficients
        scale = np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / (len(residuals) - len(coefficients)))
        cells = Cells(coefficients, np.maximum(scale, 1e-12 * scale.max()))
        return cells, weak_prior(cells)
    start = plain_moments(observed)
    cells = _borrowing(improved(start, observed, weak_prior(start), 5), observed, surroundings)
    prior = prior_from_neighbors(cells, observed, surroundings)
    return improved(cells, observed, prior, 4), prior
