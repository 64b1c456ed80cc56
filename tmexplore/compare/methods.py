"""The methods that a study knows by name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from tmexplore.compare.baselines import BASELINES
from tmexplore.errors import check_choice
from tmexplore.estimators import MixtureMap, TransportMap
from tmexplore.estimators.base import FieldModel
from tmexplore.model.margins.bounds import BoundsOption


def _default(zero_mean: bool, **options: Any) -> FieldModel:
    return TransportMap(**options)


def _unshrunk(zero_mean: bool, **options: Any) -> FieldModel:
    return (TransportMap.paper if zero_mean else TransportMap)(shrinkage="none", **options)


def _mixture(zero_mean: bool, **options: Any) -> FieldModel:
    return MixtureMap(**options)


_MAKERS: dict[str, Callable[..., FieldModel]] = {
    "default": _default,
    "nonlin": _unshrunk,
    "linear": partial(_unshrunk, nonlinear=False),
    "S-nonlin": partial(_unshrunk, simplified=True),
    "S-linear": partial(_unshrunk, nonlinear=False, simplified=True),
    "mixture": _mixture,
    **BASELINES,
}
METHODS = tuple(_MAKERS)


def named(method: str, zero_mean: bool, bounds: BoundsOption) -> FieldModel:
    check_choice("method", method := "Matérn" if method == "matern" else method, METHODS)
    return _MAKERS[method](zero_mean, bounds=bounds, progress=False)
