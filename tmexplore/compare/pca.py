"""Dimension reduction: k map coefficients against k principal components."""

from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np
import xarray as xr

from tmexplore.answers.batching import labels_of, shaped_like
from tmexplore.compare.diagnostics import mean_log_density_by_rank, one_variable
from tmexplore.errors import InputError, check_integer
from tmexplore.estimators import BayesianMap, TransportMap
from tmexplore.estimators.base import FieldModel
from tmexplore.fields import Layout, as_fields, usable_samples
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.regression import student
from tmexplore.progress import Advance, track

MOST_LEFT_OUT = 100
DRAWS = 24


def _axes(gram: np.ndarray) -> np.ndarray:
    """Weights on centred fields that give their unit principal axes, largest first, and zeros beyond the rank."""
    sizes, vectors = np.linalg.eigh(gram)
    scale = np.where(sizes > 1e-12 * sizes[-1], np.maximum(sizes, 1e-300) ** -0.5, 0)
    return (vectors * scale)[:, :0:-1]


class PCA:
    """Principal components (EOFs) about the training mean. n fields have at most n − 1.

    Attributes
    ----------
    n_components : int
        After `fit`, how many there are.

    Examples
    --------
    >>> pca = tmx.compare.PCA().fit(fields[:20])
    >>> pca.n_components
    19
    """

    _layout: Layout | None = None

    def fit(self, fields: Any) -> Self:
        """Find the principal components.

        Parameters
        ----------
        fields : xarray.DataArray
            (sample, ...space).

        Returns
        -------
        PCA
            Itself.

        Examples
        --------
        >>> tmx.compare.PCA().fit(fields[:5]).n_components
        4
        """
        fields = usable_samples(as_fields(fields))
        layout = Layout.of(fields)
        return self.fit_matrix(layout, layout.to_matrix(fields))

    def fit_matrix(self, layout: Layout, values: np.ndarray) -> Self:
        n, size = values.shape
        self._layout, self._mean = layout, values.mean(axis=0)
        centred = values - self._mean
        gram = centred @ centred.T
        self.n_components = min(n - 1, size)
        self._components = _axes(gram).T[: self.n_components] @ centred
        left = []
        for out in range(0, n, -(-n // MOST_LEFT_OUT)):
            # Centre on the mean of the others, which is −centred[out] / (n − 1).
            shift = np.eye(n) + np.eye(n)[out] / (n - 1)
            shifted, others = shift @ gram @ shift.T, np.arange(n) != out
            scores = shifted[out, others] @ _axes(shifted[np.ix_(others, others)])
            left.append(shifted[out, out] - np.cumsum(np.r_[0, scores**2, 0]))
        self._variances = np.maximum(np.mean(left, axis=0), 1e-12 * gram.trace() / n) / size
        return self

    def _count(self, k: int) -> int:
        if self._layout is None:
            raise InputError("This PCA has not been fitted. Call fit(fields) first.")
        return min(check_integer("k", k, 0), self.n_components)

    def error_variance(self, k: int) -> float:
        """τ²: the mean squared error when each training field is reconstructed from the others.

        Parameters
        ----------
        k : int
            How many numbers a field is reduced to.

        Returns
        -------
        float
            In the square of the fields' units.

        Examples
        --------
        >>> pca = tmx.compare.PCA().fit(fields[:20])
        >>> pca.error_variance(10) < pca.error_variance(1)
        True
        """
        count = self._count(k)
        return float(self._variances[count])

    def project(self, values: np.ndarray, k: int) -> np.ndarray:
        components = self._components[: self._count(k)]
        return self._mean + (values - self._mean) @ components.T @ components

    def reconstruct(self, fields: Any, k: int) -> xr.DataArray:
        """Each field from its first k scores, or from all there are.

        Parameters
        ----------
        fields : xarray.DataArray
            Held-out fields, (sample, ...space).
        k : int
            How many numbers a field is reduced to.

        Returns
        -------
        xarray.DataArray
            Shaped like `fields`.

        Examples
        --------
        >>> pca = tmx.compare.PCA().fit(fields[:20])
        >>> pca.reconstruct(fields[-1], 5).shape == fields[-1].shape
        True
        """
        self._count(k)
        assert self._layout is not None
        values = self._layout.to_matrix(fields)
        result = self._layout.to_fields(self.project(values, k), labels_of(fields, len(values)))
        return result[0] if getattr(fields, "ndim", None) == len(self._layout.grid.shape) else result


def pca_of(model: FieldModel) -> PCA:
    training = one_variable(model).internals.training
    values = np.where(np.isnan(training.values), np.nanmean(training.values, axis=0), training.values)
    return PCA().fit_matrix(training.layout, values[:, training.ordering.ranks])


def _reconstructed(
    model: FieldModel, values: np.ndarray, k: int, advance: Advance, conditions: Conditions
) -> np.ndarray:
    """By rank. Draws in opposite pairs cancel most of their noise, so few are needed."""
    model, rng = model.at_mode if isinstance(model, BayesianMap) else model, np.random.default_rng(0)
    if isinstance(model, TransportMap):
        pairs, rows = 4, np.tile(np.arange(len(values)), 8)
        errors = student.draw(rng, model.internals.fitted.law.dof, (pairs, model.n_locations))
        errors = np.repeat(np.r_[errors, -errors], len(values), axis=0)
        draws = model.internals.chain.values(
            errors, advance, conditions.rows(rows), values[rows, :k], are_errors=True
        )
        means = draws.reshape(2 * pairs, *values.shape).mean(axis=0)
    else:

        def share(done: float) -> None:
            advance(done / len(values))

        means = np.stack([model.draw_by_rank(DRAWS, field[:k], rng, share).mean(axis=0) for field in values])
    means[:, :k] = values[:, :k]
    return means


def reconstruct(model: FieldModel, fields: Any, k: int) -> xr.DataArray:
    """Each field from its first k coefficients: the mean of draws that share them.

    Parameters
    ----------
    model : fitted model
        A transport map, a sampled model or a baseline.
    fields : xarray.DataArray
        Held-out fields, (sample, ...space).
    k : int
        How many numbers a field is reduced to.

    Returns
    -------
    xarray.DataArray
        Shaped like `fields`.

    Examples
    --------
    >>> tmx.compare.reconstruct(tm, fields[-1], k=20).shape == fields[-1].shape
    True
    """
    (values, conditions), k = (
        one_variable(model).internals.reader.read(fields),
        check_integer("k", k, 0, model.n_locations),
    )
    with model.internals.batching.batches("Reconstructing", len(values), copies=8) as batches:
        for rows, advance in batches:
            values[rows] = _reconstructed(model, values[rows], k, advance, conditions.rows(rows))
    return shaped_like(
        model.internals.space,
        fields,
        model.internals.training.to_fields(values, labels_of(fields, len(values))),
    )


def default_ks(model: FieldModel) -> list[int]:
    most = max(model.n_locations // 2, 1)
    steps = 3 ** np.arange(int(np.log(most) / np.log(3)) + 1)
    return sorted(
        {*steps[steps < most / 1.5].tolist(), most, min(model.internals.training.n_fields - 1, most)}
    )


def against_pca(model: FieldModel, fields: Any, ks: Iterable[int] | None = None) -> xr.Dataset:
    """Reduce held-out fields to k numbers with the transport map and with PCA, and score what is lost.

    Both are judged on the N − k locations that the map does not keep exactly. PCA adds the training mean back and
    stays at n − 1 components for larger k. Its error variance comes from leaving out training fields, where the paper
    takes it from the test field. The map's reconstruction is the mean of four pairs of opposite draws.

    Parameters
    ----------
    model : fitted model
        A transport map, a sampled model or a baseline.
    fields : xarray.DataArray
        Held-out fields, (sample, ...space).
    ks : list of int, optional
        By default powers of three, up to half the locations.

    Returns
    -------
    xarray.Dataset
        `log_score` and `rmse`, (model, k). Lower is better.

    Examples
    --------
    >>> tmx.compare.against_pca(tm, fields[-5:], ks=[5, 50]).rmse.dims
    ('model', 'k')
    """
    ks = default_ks(model) if ks is None else list(ks)
    with track("Comparing with PCA", len(ks) + 2, model.progress) as advance:
        for curves in against_pca_steps(model, fields, ks):  # noqa: B007 (the last is the result)
            advance(1)
    return curves


def against_pca_steps(
    model: FieldModel, fields: Any, ks: Iterable[int] | None = None
) -> Iterator[xr.Dataset]:
    """`against_pca` as it fills in, with NaN for what is still to come.

    PCA's curves come at once. The map's log-scores take one pass over the locations, and its RMSE one for each k.
    """
    training, size, pca = model.internals.training, model.n_locations, pca_of(model)
    ks = default_ks(model) if ks is None else [check_integer("k", k, 0, size - 1) for k in ks]
    (values, conditions), (order, ranks) = (
        model.internals.reader.read(fields),
        (training.ordering.order, training.ordering.ranks),
    )
    scores, errors = np.full((2, 2, len(ks)), np.nan)

    def so_far() -> xr.Dataset:
        dims, components = ("model", "k"), np.minimum(ks, pca.n_components)
        coords = {
            "model": ["map", "PCA"],
            "k": ks,
            "components": ("k", components, {"long_name": "kept by PCA"}),
        }
        rmse = (dims, np.sqrt(errors), {"units": training.layout.grid.units})
        return xr.Dataset({"log_score": (dims, scores.copy()), "rmse": rmse}, coords)

    def squared_error(guess: np.ndarray, k: int) -> float:
        return float(np.mean((guess - values)[:, k:] ** 2))

    errors[1] = [squared_error(pca.project(values[:, ranks], k)[:, order], k) for k in ks]
    variances = np.array([pca.error_variance(k) for k in ks])
    scores[1] = (np.log(2 * np.pi * variances) + errors[1] / variances) / 2
    yield so_far()
    terms = mean_log_density_by_rank(model, values, conditions)
    scores[0] = [-terms[k:].mean() for k in ks]
    yield so_far()
    # The largest k leaves the fewest locations to draw.
    for column in np.argsort(ks)[::-1]:
        errors[0, column] = squared_error(
            training.to_ranks(reconstruct(model, fields, ks[column])), ks[column]
        )
        yield so_far()
