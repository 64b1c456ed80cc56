"""Held-out scores against the number of training fields, for several methods and splits."""

import copy
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.compare.baselines import MaternField, TaperedCovariance
from tmexplore.errors import DataWarning, InputError, check_choice, check_integer
from tmexplore.fields import Layout, as_fields, usable_samples
from tmexplore.model import MixtureMap, TransportMap
from tmexplore.model.execution.distributing import completed
from tmexplore.progress import track

METHODS = ("default", "nonlin", "linear", "S-nonlin", "S-linear", "mixture", "Matérn", "tapered")

Methods = Iterable[str] | Mapping[str, Any]
Cell = tuple[int, int, int]


def _named(method: str, zero_mean: bool) -> Any:
    check_choice("method", method := "Matérn" if method == "matern" else method, METHODS)
    if method in ("default", "mixture"):
        return (TransportMap if method == "default" else MixtureMap)(progress=False)
    if method in ("Matérn", "tapered"):
        return (MaternField if method == "Matérn" else TaperedCovariance)(zero_mean, progress=False)
    make = TransportMap.paper if zero_mean else TransportMap
    return make(
        nonlinear="nonlin" in method, shrinkage="none", simplified=method.startswith("S-"), progress=False
    )


def _score(model: Any, train: xr.DataArray, test: xr.DataArray) -> float | str:
    """The summed log-score of a test field, or why there is none."""
    try:
        return -float(np.mean(copy.deepcopy(model).fit(train).log_prob(test)))
    except InputError as error:
        return str(error)


def _results(
    tasks: dict[Cell, tuple], executor: Executor | None
) -> Generator[tuple[Cell, float | str], None, None]:
    if executor is None:
        yield from ((cell, _score(*task)) for cell, task in tasks.items())
        return
    yield from completed(executor, {cell: partial(_score, *task) for cell, task in tasks.items()})


def study_steps(
    fields: Any,
    sizes: Iterable[int] = (5, 10, 20, 40),
    methods: Methods = ("default", "nonlin", "linear", "Matérn"),
    splits: int = 1,
    *,
    n_test: int | None = None,
    truth: Any = None,
    zero_mean: bool = False,
    executor: Executor | None = None,
    seed: int = 0,
) -> Iterator[xr.DataArray]:
    """`study` as a generator: the array so far after each fit, with NaN for those to come."""
    fields = usable_samples(as_fields(fields))
    sizes = sorted({check_integer("Each size", n, 3, max(len(fields) - 1, 3)) for n in sizes})
    methods = [methods] if isinstance(methods, str) else methods
    models = (
        dict(methods) if isinstance(methods, Mapping) else {name: _named(name, zero_mean) for name in methods}
    )
    if not sizes or not models or sizes[-1] >= len(fields):
        raise InputError(
            f"A study needs a method, and a size of at least 3 that leaves some of the {len(fields)} fields to test on."
        )
    spare = len(fields) - sizes[-1]
    n_test = min(spare, 50) if n_test is None else check_integer("n_test", n_test, 1, spare)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    # Cells with gaps are left out for every method and split alike.
    layout = Layout.of(fields)
    fields = layout.to_fields(layout.to_matrix(fields))
    shuffled = [fields[rng.permutation(len(fields))] for _ in range(check_integer("splits", splits, 1))]
    best = [0.0 if truth is None else -float(truth.log_prob(split[-n_test:]).mean()) for split in shuffled]
    tasks: dict[Cell, tuple] = {
        (i, j, s): (model, split[:n], split[-n_test:])
        for (s, split), (j, n), (i, model) in product(
            enumerate(shuffled), enumerate(sizes), enumerate(models.values())
        )
    }
    coords = {"model": list(models), "n": sizes, "split": np.arange(splits)}
    scores = xr.DataArray(np.nan, coords, list(coords), "log_score" if truth is None else "kl_divergence")
    scores = scores.copy(data=np.full(scores.shape, np.nan)).assign_attrs(
        n_test=n_test, locations=layout.n_locations
    )
    with closing(_results(tasks, executor)) as results:
        for cell, result in results:
            if isinstance(result, str):
                message = f"{list(models)[cell[0]]} has no score at n = {sizes[cell[1]]}: {result}"
                warnings.warn(message, DataWarning, stacklevel=2)
                scores.attrs["failed"] = message
            else:
                scores[cell] = (result - best[cell[2]]) / layout.n_locations
            yield scores.copy()


def study(
    fields: Any,
    sizes: Iterable[int] = (5, 10, 20, 40),
    methods: Methods = ("default", "nonlin", "linear", "Matérn"),
    splits: int = 1,
    *,
    progress: bool | None = None,
    **options: Any,
) -> xr.DataArray:
    """Held-out log-scores per location, (model, n, split). Lower is better.

    Args:
        fields: All there are. Each split shuffles them, trains on the first n and tests on the last.
        sizes: The values of n.
        methods: Names from `METHODS`, or a mapping from your own names to unfitted models.
        splits: How many shuffles.
        n_test: Test fields in each; by default what the largest n leaves, up to 50.
        truth: The distribution behind the fields. With it, the result is the KL divergence per location.
        zero_mean: Use the paper's versions of its methods, which take the mean to be zero.
        executor: Any `concurrent.futures` executor, such as a dask client's `get_executor()`.
        seed: Fixes the shuffles.
    """
    with track("Studying", 1, progress) as advance:
        for scores in study_steps(fields, sizes, methods, splits, **options):
            advance(1 / scores.size)
    return scores
