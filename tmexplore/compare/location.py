"""A close look at the regression of one location."""

from typing import Any

import numpy as np
import xarray as xr

from tmexplore.compare.diagnostics import map_of, one_variable
from tmexplore.errors import InputError, check_integer
from tmexplore.estimators import MixtureMap
from tmexplore.estimators.base import FieldModel
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.model.variable_map import VariableMap

CURVE_POINTS = 120


def regression_at(model: FieldModel, rank: int) -> xr.Dataset:
    """One location against its first two neighbours, in the data's units.

    Parameters
    ----------
    model : TransportMap
        Fitted. A sampled model gives the map that its chain started from.
    rank : int
        The location, by its place in the maximin order, from 0.

    Returns
    -------
    xarray.Dataset
        `value` (field) and `neighbor_value` (neighbor, field) are the training fields. `linear` and, if the
        model is, `nonlinear` are the regressions (neighbor, point) along `x`, the value of one neighbour. The
        other neighbours move with it as they do on average.

    Examples
    --------
    >>> tmx.compare.regression_at(tm, rank=40).linear.dims
    ('neighbor', 'point')
    """
    model.internals.training  # noqa: B018 (raises before a fit)
    fitted = (model.start if isinstance(model, MixtureMap) else map_of(model)).internals.fitted
    training, structure, rank = (
        fitted.training,
        fitted.structure,
        check_integer("rank", rank, 0, model.n_locations - 1),
    )
    firsts = [int(near) for near in training.ordering.neighbors[rank, :2] if near >= 0]
    if not firsts:
        raise InputError(
            "The first location has no earlier neighbours, so no regression. Choose a later rank."
        )
    linear = fitted.parameters._replace(structure=structure.without("nonlinear"))
    maps = {"linear": VariableMap.of(fitted.candidate.latent, linear)}
    if "nonlinear" in structure:
        maps["nonlinear"] = fitted
    curves: dict[str, list[np.ndarray]] = {name: [] for name in ("x", *maps)}
    # The regressions were fitted before calibration changed the margin's tails.
    margin = fitted.candidate.margin_at()
    with single_threaded():
        for near in firsts:
            along = fitted.design.values[near]
            x = fitted.design.engine.tensor(np.linspace(along.min().item(), along.max().item(), CURVE_POINTS))
            for name, variant in maps.items():
                predictor = variant.predictor_at(rank)
                slopes = predictor.near(fitted.design.values) @ along / (along @ along)
                centre = predictor.regress(slopes[..., None] * x)[0][0, 0].cpu().numpy()
                curves[name].append(margin.inverse(centre[:, None], ranks=slice(rank, rank + 1))[:, 0])
            curves["x"].append(margin.inverse(x.cpu().numpy()[:, None], ranks=slice(near, near + 1))[:, 0])
    points = {
        "value": ("field", training.values[:, rank]),
        "neighbor_value": (("neighbor", "field"), training.values[:, firsts].T),
    }
    lines = {name: (("neighbor", "point"), np.stack(curve)) for name, curve in curves.items()}
    return xr.Dataset({**points, **lines}, {"neighbor": firsts})


def predictive_density(model: FieldModel, field: Any, rank: int) -> xr.DataArray:
    """The density of one location's value, given the values of a field at all earlier ranks.

    Parameters
    ----------
    model : fitted model
        A transport map, a sampled model or a baseline.
    field : xarray.DataArray
        One field.
    rank : int
        The location, by its place in the maximin order, from 0.

    Returns
    -------
    xarray.DataArray
        (value,). The attribute "observed" is the field's own value there. A bound's probability is not part of
        the curve.

    Examples
    --------
    >>> density = tmx.compare.predictive_density(tm, fields[-1], rank=40)
    >>> round(float(density.integrate("value")), 1)
    1.0
    """
    training, rank = model.internals.training, check_integer("rank", rank, 0, model.n_locations - 1)
    values = one_variable(model).internals.reader.one_field(field, "field")
    if np.isnan(values[: rank + 1]).any():
        raise InputError(f"The field is missing at some of the ranks up to {rank}. Complete it with fill().")
    values = np.where(np.isnan(values), np.nanmean(training.values, axis=0), values)
    seen = np.r_[training.values[:, rank], values[rank]]
    seen, conditions = (
        seen[~np.isnan(seen)],
        model.internals.reader.request(1, np.random.default_rng(0), field, None, None, None)[1],
    )
    low, high = seen.min() - 2 * np.ptp(seen), seen.max() + 2 * np.ptp(seen)
    for latent in model.internals.reader.latents:
        floors = [getattr(step, "floor", 0) for step in latent.margin.steps]
        ends, inset = [latent.margin.low, *filter(None, floors)], (high - low) / 2000
        low = max(low, *(end + inset for end in ends if end is not None), -np.inf)
        high = high if latent.margin.high is None else min(high, latent.margin.high - inset)
    with single_threaded():
        # A first look finds where the mass is, which can be a sliver of the location's range.
        coarse = np.unique(np.r_[np.linspace(low, high, 2000), np.clip(values[rank], low, high)])
        density = model.density_at_rank(values, rank, coarse, conditions)
        visible = np.flatnonzero(
            (density >= 2e-3 * density.max()) | (coarse == np.clip(values[rank], low, high))
        )
        x = np.linspace(coarse[max(visible[0] - 1, 0)], coarse[min(visible[-1] + 1, len(coarse) - 1)], 300)
        density = model.density_at_rank(values, rank, x, conditions)
    return xr.DataArray(density, {"value": x}, "value", "density", {"observed": float(values[rank])})
