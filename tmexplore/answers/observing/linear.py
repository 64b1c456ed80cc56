"""The linearised maps of a chain, joined. They say which errors move what is observed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmexplore.answers.observing.stages import Fields
from tmexplore.model.calibration.linearised import Linearised
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.drivers.shift import Drivers
from tmexplore.model.spatial import solve_triangular


class Response(NamedTuple):
    """Of some linear functions of the total latent values."""

    covariance: np.ndarray
    errors: np.ndarray
    """(function, rank): their covariance with the errors."""
    latent: np.ndarray
    """Likewise with the regressions' latent values."""


class Link(NamedTuple):
    """What the totals of the earlier variables add to one variable's: drivers(reading @ totals) / scale."""

    columns: slice
    drivers: Drivers
    reading: sparse.csr_array
    scale: np.ndarray

    def added(self, totals: np.ndarray) -> np.ndarray:
        return self.drivers.shift([(self.reading @ totals.T).T]) / self.scale

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return self.reading.T @ self.drivers.transposed(weights[self.columns] / self.scale[:, None])


class LinearChain(NamedTuple):
    """contrasts @ latent = slopes · errors + rest · noise.

    The slopes and the rest are fitted to an ensemble, and a total adds what earlier variables predict. Its
    covariances have far less sampling noise than those of the ensemble itself.
    """

    contrasts: sparse.csr_array
    slopes: np.ndarray
    rest: np.ndarray
    links: list[Link]
    error_covariance: sparse.csr_array
    means: np.ndarray
    """Of the latent values."""
    spreads: np.ndarray
    """Of the total ones."""

    @classmethod
    def of(cls, chain: Chain, errors: np.ndarray, fields: Fields, conditions: Conditions) -> "LinearChain":
        errors, latent = (without(part, conditions.covariates) for part in (errors, fields.latent))
        blocks, covariances, links, total = [], [], [], latent.copy()
        for variable, columns in enumerate(chain.space.columns):
            fitted = chain.part(variable, fields.values[:1], conditions.rows(slice(1)))[0]
            size = columns.stop - columns.start
            blocks.append(Linearised.of(fitted.candidate, fitted.factors, size).contrasts)
            factor = fitted.regional.factor if fitted.regional else np.eye(1)
            variance = np.median(errors[:, columns].var(axis=0)[len(factor) - 1 :])
            parts = [sparse.csr_array(factor @ factor.T), sparse.eye_array(size - len(factor))]
            covariances.append(variance * sparse.block_diag(parts))
            if variable:
                links.append(_link(chain, variable, fields, total, conditions))
                total[:, columns] += links[-1].added(total)
        contrasts = sparse.csr_array(sparse.block_diag(blocks))
        innovations = (contrasts @ latent.T).T
        slopes = (innovations * errors).sum(axis=0) / (errors**2).sum(axis=0)
        return cls(
            contrasts,
            slopes,
            (innovations - slopes * errors).std(axis=0),
            links,
            sparse.csr_array(sparse.block_diag(covariances)),
            fields.latent.mean(axis=0),
            np.maximum(total.std(axis=0), 1e-12),
        )

    def response(self, functions: sparse.csr_array) -> Response:
        of_latent = functions.T.toarray()
        for link in reversed(self.links):
            of_latent += link.transposed(of_latent)
        of_innovations = solve_triangular(self.contrasts.T, of_latent, lower=False)
        slopes = self.slopes[:, None]
        errors = self.error_covariance @ (slopes * of_innovations)
        innovations = slopes * errors + self.rest[:, None] ** 2 * of_innovations
        return Response(
            of_innovations.T @ innovations, errors.T, solve_triangular(self.contrasts, innovations).T
        )


def without(values: np.ndarray, covariates: np.ndarray | None) -> np.ndarray:
    """Less their mean, and less what the covariates explain if those differ between the fields."""
    values = values - values.mean(axis=0)
    if covariates is None or len(covariates) == 1:
        return values
    covariates = covariates - covariates.mean(axis=0)
    return values - covariates @ (np.linalg.pinv(covariates, 1e-8) @ values)


def _link(chain: Chain, variable: int, fields: Fields, total: np.ndarray, conditions: Conditions) -> Link:
    prepared, columns = chain.prepared, chain.space.columns
    fitted, forcing = chain.part(variable, fields.values[:1], conditions.rows(slice(1)))
    drivers = fitted.candidate.latent.margin.steps[-1]
    assert isinstance(drivers, Drivers)
    reading = []
    for other, lag in prepared.sources(variable, lagged=conditions.previous is not None):
        known = prepared.latent(other)
        count = known.training.n_locations
        if lag or other < 0:
            reading.append(sparse.csr_array((count, total.shape[1])))
            continue
        given = forcing._replace(covariates=conditions.covariates, shift=None)
        anomalies, own = known.anomalies(fields.values[:, columns[other]], given), total[:, columns[other]]
        slopes = (anomalies * own).sum(axis=0) / (own**2).sum(axis=0)
        reading.append(
            sparse.diags_array(slopes, offsets=columns[other].start, shape=(count, total.shape[1]))
        )
    return Link(
        columns[variable], drivers, sparse.csr_array(sparse.vstack(reading)), fitted.candidate.scaling.scale
    )
