"""Ways to find out whether to trust a fit."""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

from tmexplore.errors import InputError
from tmexplore.estimators import BayesianMap, TransportMap
from tmexplore.estimators.base import FieldModel
from tmexplore.fields import Grid, as_fields, is_time_ordered, prepare
from tmexplore.fields.time.patterns import lag_one, successive_pairs
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.runtime.noise import Seed
from tmexplore.progress import track


def mean_log_density_by_rank(model: FieldModel, values: np.ndarray, conditions: Conditions) -> np.ndarray:
    """Averaged over the fields."""
    with model.internals.batching.batches("Scoring", len(values)) as batches:
        sums = [
            model.log_density_by_rank(values[rows], advance, conditions.rows(rows)).sum(axis=0)
            for rows, advance in batches
        ]
    return np.sum(sums, axis=0) / len(values)


def one_variable(model: FieldModel) -> FieldModel:
    if model.internals.space.is_joint:
        raise InputError("This looks at one variable. Pass tm.first_variable(), and that variable's fields.")
    return model


def map_of(model: FieldModel) -> TransportMap:
    """The map whose coefficients stand for the model's."""
    if isinstance(model, BayesianMap):
        return model.at_mode
    if not isinstance(model, TransportMap):
        raise InputError(f"A {type(model).__name__} has no coefficients. Fit a TransportMap to see them.")
    return model


def on_grid(model: FieldModel, by_rank: np.ndarray, name: str, units: str = "") -> xr.DataArray:
    """Values by rank as fields, NaN at every cell that is not modelled."""
    layout = one_variable(model).internals.training.layout
    cells = np.where(layout.columns >= 0, by_rank[..., model.ordering.ranks[layout.columns]], np.nan)
    fields = layout.grid.wrap(cells).rename(name)
    fields.attrs = {"units": units}
    return fields


def coefficient_fields(model: FieldModel, fields: Any) -> xr.DataArray:
    """Each coefficient at its own location. A good fit leaves white noise.

    Parameters
    ----------
    model : TransportMap
        Fitted.
    fields : xarray.DataArray
        Held-out fields, (sample, ...space).

    Returns
    -------
    xarray.DataArray
        (sample, ...space), with NaN at the cells that are not modelled.

    Examples
    --------
    >>> tmx.compare.coefficient_fields(tm, fields[-2:]).shape == fields[-2:].shape
    True
    """
    return on_grid(model, map_of(model).transform(fields).values, "coefficient")


def qq(model: FieldModel, fields: Any, points: int = 99) -> xr.DataArray:
    """Quantiles of the coefficients against those of the standard normal, evenly spaced into the tails.

    Parameters
    ----------
    model : TransportMap
        Fitted.
    fields : xarray.DataArray
        Held-out fields, (sample, ...space).
    points : int
        How many quantiles.

    Returns
    -------
    xarray.DataArray
        (normal,). A good fit gives the values of that coordinate.

    Examples
    --------
    >>> tmx.compare.qq(tm, fields[-5:], points=9).shape
    (9,)
    """
    z = map_of(model).transform(fields).values
    normal = np.linspace(-1, 1, points) * -special.ndtri(0.5 / z.size)
    return xr.DataArray(
        np.quantile(z, special.ndtr(normal), method="hazen"), {"normal": normal}, "normal", "quantile"
    )


def coverage(
    model: FieldModel, fields: Any, levels: Iterable[float] = (0.5, 0.8, 0.9, 0.95, 0.99)
) -> xr.DataArray:
    """The share of values inside their central predictive interval, for each nominal level.

    Parameters
    ----------
    model : TransportMap
        Fitted.
    fields : xarray.DataArray
        Held-out fields, (sample, ...space).
    levels : list of float
        Between 0 and 1.

    Returns
    -------
    xarray.DataArray
        (level,).

    Examples
    --------
    >>> bool(0.8 < tmx.compare.coverage(tm, fields[20:40]).sel(level=0.9) < 0.97)
    True
    """
    nominal = np.array(list(levels), dtype=float)
    if not ((nominal > 0) & (nominal < 1)).all():
        raise InputError(f"levels are probabilities between 0 and 1, such as 0.9, not {nominal.tolist()}.")
    size = np.abs(map_of(model).transform(fields).values)
    shares = [np.mean(size <= edge) for edge in special.ndtri((1 + nominal) / 2)]
    return xr.DataArray(shares, {"level": nominal}, "level", "coverage")


def noise_posterior(model: FieldModel) -> xr.Dataset:
    """The noise dᵢ of each regression.

    Parameters
    ----------
    model : TransportMap
        Fitted.

    Returns
    -------
    xarray.Dataset
        Along `rank` and in standardised units: the `posterior` and `prior` root mean square, and the
        posterior's 90% interval from `lower` to `upper`. `field` is the posterior on the grid, before
        standardising.

    Examples
    --------
    >>> noise = tmx.compare.noise_posterior(tm)
    >>> bool((noise.lower < noise.upper).all())
    True
    """
    transport = map_of(model)
    fitted = transport.internals.fitted
    with track("Factorising", model.n_locations, model.progress) as advance:
        _, alpha, beta, prior_alpha, prior_beta = fitted.factors.summary(advance)
    posterior = np.sqrt(beta / (alpha - 1))
    lower, upper = (np.sqrt(beta / stats.gamma.ppf(p, alpha[0])) for p in (0.95, 0.05))
    columns = {
        "posterior": posterior,
        "lower": lower,
        "upper": upper,
        "prior": np.sqrt(prior_beta / (prior_alpha - 1)),
    }
    units = fitted.training.layout.grid.units if not fitted.candidate.latent.margin.steps else ""
    field = on_grid(model, posterior * fitted.candidate.scaling.scale, "noise", units)
    return xr.Dataset(
        {name: ("rank", column) for name, column in columns.items()}, {"rank": np.arange(len(alpha))}
    ).assign(field=field)


def score_by_location(model: FieldModel, fields: Any) -> xr.DataArray:
    """Each location's share of the log-score, given the earlier ones. Their mean is `log_score`.

    Parameters
    ----------
    model : fitted model
        A transport map, a sampled model or a baseline.
    fields : xarray.DataArray
        Held-out fields, (sample, ...space).

    Returns
    -------
    xarray.DataArray
        (...space).

    Examples
    --------
    >>> shares = tmx.compare.score_by_location(tm, fields[-5:])
    >>> bool(np.isclose(shares.mean(), tm.log_score(fields[-5:])))
    True
    """
    return on_grid(model, -mean_log_density_by_rank(model, *model.internals.reader.read(fields)), "log_score")


def coefficient_autocorrelation(model: FieldModel, fields: Any) -> xr.DataArray:
    """The correlation of each coefficient between successive times, by rank.

    Parameters
    ----------
    model : TransportMap
        Fitted.
    fields : xarray.DataArray
        At least three, in order of time.

    Returns
    -------
    xarray.DataArray
        (rank,). Values far from zero call for ``memory=``.

    Examples
    --------
    >>> tmx.compare.coefficient_autocorrelation(tm, fields[:40]).dims
    ('rank',)
    """
    transport, fields = map_of(model), as_fields(fields)
    if not is_time_ordered(fields) or len(fields) < 3:
        raise InputError(
            "An autocorrelation needs at least 3 samples along time, and these are not. "
            "Open them with their time coordinate."
        )
    z = transport.transform(fields)
    return xr.DataArray(
        lag_one(z.values, *successive_pairs(fields)), {"rank": z["rank"]}, "rank", "autocorrelation"
    )


def _regional_mean(fields: xr.DataArray, region: Sequence[float] | None) -> np.ndarray:
    fields = fields if region is None else prepare(fields, region=region)
    grid = Grid.of(fields)
    cells, weights = grid.flatten(fields), np.ones(grid.size)
    if grid.geographic and grid.points is not None and len(grid.shape) == 2:
        weights = np.nan_to_num(np.cos(np.radians(grid.points[:, 1])))
    present = ~np.isnan(cells).any(axis=0)
    return np.average(cells[:, present], axis=1, weights=weights[present])


def draws_against_data(
    model: FieldModel, fields: Any, n: int = 200, region: Sequence[float] | None = None, seed: Seed = 0
) -> xr.Dataset:
    """Compare the spread of draws with that of real fields, at each cell and for a regional mean.

    Parameters
    ----------
    model : fitted model
        A transport map, a sampled model or a baseline.
    fields : xarray.DataArray
        Real fields, (sample, ...space).
    n : int
        How many draws.
    region : (west, east, south, north), optional
        By default everything. On a geographic grid cells count by cos(latitude).
    seed : int or numpy.random.Generator
        Fixes the draws.

    Returns
    -------
    xarray.Dataset
        `draw_spread`, `data_spread` and `spread_ratio` on the grid; the regional `draw_mean` and `data_mean`.

    Examples
    --------
    >>> compared = tmx.compare.draws_against_data(tm, fields[:20], n=100)
    >>> bool(0.8 < compared.spread_ratio.median() < 1.25)
    True
    """
    layout = one_variable(model).internals.training.layout
    data, draws = layout.to_fields(layout.to_matrix(fields)), model.sample(n, seed=seed)
    if min(len(data), len(draws)) < 2:
        raise InputError("A spread needs at least 2 fields and 2 draws. Pass more.")
    spreads = [part.std("sample", ddof=1, skipna=False) for part in (draws, data)]
    varies = layout.grid.wrap(np.where(layout.columns >= 0, 1.0, np.nan))
    return xr.Dataset(
        {
            "draw_spread": spreads[0],
            "data_spread": spreads[1],
            "spread_ratio": (spreads[0] / (spreads[1].where(spreads[1] > 0) * varies)).drop_attrs(deep=False),
            "draw_mean": ("draw", _regional_mean(draws, region)),
            "data_mean": ("field", _regional_mean(data, region)),
        }
    )


def morph(model: FieldModel, start: Any, end: Any, share: float) -> xr.DataArray:
    """The field that lies `share` of the way from `start` to `end` in coefficient space.

    The path is a quarter circle, along which independent coefficients stay standard normal.

    Parameters
    ----------
    model : TransportMap
        Fitted.
    start, end : xarray.DataArray
        One field each.
    share : float
        From 0, which gives `start`, to 1, which gives `end`.

    Returns
    -------
    xarray.DataArray
        (...space).

    Examples
    --------
    >>> tmx.compare.morph(tm, fields[0], fields[1], share=0.5).shape == fields[0].shape
    True
    """
    if not isinstance(share, Real) or not 0 <= float(share) <= 1:
        raise InputError(f"share runs from 0 (the start) to 1 (the end), not {share!r}.")
    transport, angle = map_of(model), share * np.pi / 2
    for field, name in ((start, "start"), (end, "end")):
        model.internals.reader.one_field(field, name)
    first, last = (transport.transform(field).squeeze() for field in (start, end))
    between = transport.inverse_transform(
        first.copy(data=np.cos(angle) * first.values + np.sin(angle) * last.values)
    )
    return between.drop_vars("sample")
