"""Held-out scores against the number of training fields, for several methods and splits."""

import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.compare.methods import named
from tmexplore.compare.trials import Trial, run_trial
from tmexplore.errors import DataWarning, InputError, check_flag, check_integer
from tmexplore.estimators.base import FieldModel
from tmexplore.fields import Layout, as_fields, usable_samples
from tmexplore.fields.time.runs import series_of
from tmexplore.model.margins.bounds import BoundsOption, check_bounds, find_bounds
from tmexplore.model.response.persistence import lag_one_correlation
from tmexplore.model.runtime.distributing import completed
from tmexplore.progress import track

Methods = Iterable[str] | Mapping[str, Any]
Cell = tuple[int, int, int]

# A correlation between a test field and a training field that no longer flatters the score.
FADED = 0.1


def _shared_bounds(layout: Layout, values: np.ndarray, option: BoundsOption) -> BoundsOption:
    """From all the fields. Each fit would find its own, and scores under different bounds do not compare."""
    spread_out = np.random.default_rng(0).permutation(values.shape[1])
    low, high, _ = find_bounds(values[:, spread_out], layout.grid.attrs, layout.grid.name, option)
    return None if low is None and high is None else (low, high)


def _splits(values: np.ndarray, in_time: np.ndarray, n_test: int, count: int, seed: int) -> list[np.ndarray]:
    """Orders of the fields, whose first are trained on and whose last `n_test` are scored.

    Where fields resemble the ones before them, those last are one stretch of time. The fields next to it, until the
    correlation has faded, are the last to be trained on.
    """
    rng = np.random.default_rng(seed)
    anomalies = (values - values.mean(axis=0))[in_time]
    correlation = lag_one_correlation(anomalies[1:], anomalies[:-1], np.ones((len(values) - 1, 1)))
    if correlation < max(FADED, 1 / np.sqrt(len(values))):
        return [rng.permutation(len(values)) for _ in range(count)]
    reach = np.log(FADED) / np.log(correlation)
    splits = []
    for start in rng.integers(len(values) - n_test + 1, size=count):
        steps = rng.permutation(len(values))
        distance = np.maximum(start - steps, steps - (start + n_test - 1))
        splits.append(in_time[steps[np.argsort(-np.minimum(distance, reach), kind="stable")]])
    return splits


def _results(
    tasks: dict[Cell, tuple], executor: Executor | None
) -> Generator[tuple[Cell, Trial | str], None, None]:
    if executor is None:
        yield from ((cell, run_trial(*task)) for cell, task in tasks.items())
        return
    yield from completed(executor, {cell: partial(run_trial, *task) for cell, task in tasks.items()})


class _Scoreboard:
    """The results so far, and what has to be said of them."""

    def __init__(self, name: str, coords: dict[str, Any], attrs: dict[str, Any]) -> None:
        self._name, self._coords, self._attrs = name, coords, attrs
        self._shape = tuple(map(len, coords.values()))
        self._measures = {name: np.full(self._shape, np.nan)}
        self._limits: dict[str, np.ndarray] = {}
        self._on_bounds: dict[tuple[int, int], tuple[Cell, int]] = {}

    def _no_limits(self) -> np.ndarray:
        return np.full((2, self._shape[1]), np.nan)

    def _warn(self, key: str, message: str) -> None:
        warnings.warn(message, DataWarning, stacklevel=2)
        self._attrs[key] = message

    def _describe(self, cell: Cell) -> tuple[str, int]:
        return self._coords["model"][cell[0]], self._coords["n"][cell[1]]

    def fail(self, cell: Cell, reason: str) -> None:
        name, n = self._describe(cell)
        self._warn("failed", f"{name} has no score at n = {n}: {reason}")

    def enter(self, cell: Cell, score: float, trial: Trial) -> None:
        for name, value in ({self._name: score} | trial.measures).items():
            self._measures.setdefault(name, np.full(self._shape, np.nan))[cell] = value
        for name, (low, high) in trial.limits.items():
            limits = self._limits.setdefault(name, self._no_limits())[:, cell[1]]
            limits[:] = np.fmin(limits[0], low), np.fmax(limits[1], high)
        self._compare_measures(cell, trial)

    def _compare_measures(self, cell: Cell, trial: Trial) -> None:
        if (unscored := self._attrs["locations"] - trial.locations) > 0 and "unscored" not in self._attrs:
            self._warn(
                "unscored",
                f"At n = {self._describe(cell)[1]}, {unscored:,} locations are constant in the training fields and "
                "get no log-score. Compare methods at one n, or start from a larger one.",
            )
        first, count = self._on_bounds.setdefault((cell[2], trial.locations), (cell, trial.on_bounds))
        if count != trial.on_bounds and "incomparable" not in self._attrs:
            one, other = (f"{name} at n = {n}" for name, n in map(self._describe, (first, cell)))
            self._warn(
                "incomparable",
                f"The log-scores do not all compare: {one} counts {count:,} test values as on a bound, with a "
                f"probability in place of a density, and {other} counts {trial.on_bounds:,}. "
                "Give every model the same bounds=.",
            )

    def array(self, with_measures: bool) -> xr.DataArray:
        if not with_measures:
            return xr.DataArray(
                self._measures[self._name].copy(), self._coords, list(self._coords), self._name, self._attrs
            )
        coords = {"measure": list(self._measures), **self._coords}
        low, high = np.stack([self._limits.get(name, self._no_limits()) for name in self._measures], axis=1)
        result = xr.DataArray(
            np.stack(list(self._measures.values())), coords, list(coords), "value", self._attrs
        )
        return result.assign_coords(low=(("measure", "n"), low), high=(("measure", "n"), high))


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
    bounds: Any = "auto",
    check: bool = False,
) -> Iterator[xr.DataArray]:
    """`study` as a generator, one fit at a time.

    Parameters
    ----------
    fields, sizes, methods, splits, n_test, truth, zero_mean, executor, seed, bounds, check
        As in `study`.

    Yields
    ------
    xarray.DataArray
        The result so far, with NaN for the fits to come.

    Examples
    --------
    >>> steps = tmx.compare.study_steps(fields, sizes=[5, 10], methods=["Matérn"])
    >>> int(next(steps).count())
    1
    """
    fields = usable_samples(as_fields(fields))
    sizes = sorted({check_integer("Each size", n, 3, max(len(fields) - 1, 3)) for n in sizes})
    # Cells with gaps are left out for every method and split alike.
    layout = Layout.of(fields)
    values, bounds, check = layout.to_matrix(fields), check_bounds(bounds), check_flag("check", check)
    in_time = np.concatenate(series_of(fields))
    fields = layout.to_fields(values)
    if isinstance(bounds, tuple) and (zero_mean or isinstance(methods, Mapping)):
        raise InputError(
            "bounds= is for methods given by name, without zero_mean. Give your own models their own bounds=."
        )
    if isinstance(methods, Mapping):
        models, bounds = dict(methods), None
    else:
        bounds = None if zero_mean else _shared_bounds(layout, values, bounds)
        names = [methods] if isinstance(methods, str) else methods
        models = {name: named(name, zero_mean, bounds) for name in names}
    if check and (other := [name for name, model in models.items() if not isinstance(model, FieldModel)]):
        raise InputError(f"check=True needs tmexplore's models, and {other[0]} is not one. Leave either out.")
    if not sizes or not models or sizes[-1] >= len(fields):
        raise InputError(
            f"A study needs a method, and a size of at least 3 that leaves some of the {len(fields)} fields to test on."
        )
    spare = len(fields) - sizes[-1]
    n_test = min(spare, 50) if n_test is None else check_integer("n_test", n_test, 1, spare)
    orders = _splits(
        values, in_time, n_test, check_integer("splits", splits, 1), check_integer("seed", seed, 0)
    )
    shuffled = [fields[order] for order in orders]
    best = [0.0 if truth is None else -float(truth.log_prob(split[-n_test:]).mean()) for split in shuffled]
    tasks: dict[Cell, tuple] = {
        (i, j, s): (model, split[:n], split[-n_test:], layout, check)
        for (s, split), (j, n), (i, model) in product(
            enumerate(shuffled), enumerate(sizes), enumerate(models.values())
        )
    }
    coords = {"model": list(models), "n": sizes, "split": np.arange(splits)}
    attrs: dict[str, Any] = {"n_test": n_test, "locations": layout.n_locations}
    if isinstance(bounds, tuple):
        attrs |= {
            name: end
            for name, end in zip(("lower_bound", "upper_bound"), bounds, strict=True)
            if end is not None
        }
    board = _Scoreboard("log_score" if truth is None else "kl_divergence", coords, attrs)
    with closing(_results(tasks, executor)) as results:
        for cell, result in results:
            if isinstance(result, str):
                board.fail(cell, result)
            else:
                board.enter(cell, (result.log_score - best[cell[2]]) / layout.n_locations, result)
            yield board.array(check)


def study(
    fields: Any,
    sizes: Iterable[int] = (5, 10, 20, 40),
    methods: Methods = ("default", "nonlin", "linear", "Matérn"),
    splits: int = 1,
    *,
    progress: bool | None = None,
    **options: Any,
) -> xr.DataArray:
    """Held-out log-scores of several methods, against the number of training fields.

    A value on a bound counts with a probability and not with a density, so log-scores compare only under the same
    bounds. If your own models differ in that, the study warns and sets the attribute "incomparable". It sets
    "unscored" if few fields leave some locations constant, since those get no score.

    Parameters
    ----------
    fields : xarray.DataArray
        All there are. Each split shuffles them, trains on the first n and tests on the last. Where fields resemble
        the ones before them in time, it tests on one stretch, and trains as far from that as need be.
    sizes : list of int
        The values of n.
    methods : list of str, or dict
        Of "default", "nonlin", "linear", "S-nonlin", "S-linear", "mixture", "Matérn", "tapered", "Gaspari-
        Cohn", "fixed-rank", "local" and "VAE", which `METHODS` lists. Or a mapping from your own names to
        unfitted models.
    splits : int
        How many shuffles.
    progress : bool, optional
        Whether to draw a bar.
    n_test : int, optional
        Test fields in each split. By default what the largest n leaves, up to 50.
    truth : optional
        The distribution behind the fields, from `datasets.truth`. The result is then the KL divergence.
    zero_mean : bool
        Use the paper's versions of its methods, which take the mean to be zero and know no bounds.
    executor : concurrent.futures.Executor or dask Client, optional
        Runs the fits side by side.
    seed : int
        Fixes the shuffles.
    bounds : "auto", None or (low, high)
        For all the named methods alike. "auto" finds them in all the fields.
    check : bool
        Judge the draws too. A first dimension, "measure", then holds the score, "CRPS" in the data's units,
        "checks failed", and each measure of `check`, which passes between the coordinates "low" and "high".

    Returns
    -------
    xarray.DataArray
        (model, n, split), per location. Lower is better.

    Examples
    --------
    >>> tmx.compare.study(fields, sizes=[5, 10], methods=["linear", "Matérn"]).dims
    ('model', 'n', 'split')
    """
    with track("Studying", 1, progress) as advance:
        for scores in study_steps(fields, sizes, methods, splits, **options):
            advance(scores.sizes.get("measure", 1) / scores.size)
    return scores
