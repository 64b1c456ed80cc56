"""What the sampled models share: a chain that can be watched, stopped, summarised and saved."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any, Generic, NamedTuple, NoReturn, Self, TypeVar

import numpy as np
import xarray as xr

from tmexplore.answers.checking.check import warn_if_far_off
from tmexplore.errors import InputError, check_integer
from tmexplore.estimators.base import FieldModel
from tmexplore.estimators.saving import Saved, write_model
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.fields import as_joint_fields
from tmexplore.model.chain import Chain
from tmexplore.model.data.labels import FieldsLike
from tmexplore.model.data.reading import InputReader
from tmexplore.model.data.training import Training
from tmexplore.model.fitting.procedure import FitStep
from tmexplore.model.regression.likelihood import terms_and_gradients
from tmexplore.model.regression.theta import Theta, neighbor_count
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.model.spatial import Subsample
from tmexplore.model.variable_map import VariableMap
from tmexplore.progress import Advance, track

State = TypeVar("State")

KEPT_STATES = 16


class Iteration(NamedTuple, Generic[State]):
    theta: Theta
    log_likelihood: float
    """Of the standardised training fields."""
    accepted: bool
    state: State


class SampledModel(FieldModel, Generic[State]):
    """The first half of the chain is burn-in. Predictions average over states spread across the second."""

    def __init__(self, iterations: int, start: TransportMap) -> None:
        asked = {
            "covariates": start.covariates,
            "a season": start.season,
            "memory": start.memory,
            "gaps": start.gaps == "learn",
        }
        if any(asked.values()):
            self._refuse(" or ".join(name for name, is_asked in asked.items() if is_asked))
        if start.texture:
            raise InputError(f"A {type(self).__name__} cannot have texture. Use a TransportMap for that.")
        if start.given_theta is not None:
            raise InputError(
                f"A {type(self).__name__} samples θ. To hold it fixed, use TransportMap(theta=...)."
            )
        self.iterations = check_integer("iterations", iterations, 2)
        self.seed = start.seed
        self.memory_limit = start.memory_limit
        self.progress = start.progress
        self.history: list[FitStep] = []
        self._settings = self.start = start
        self._states: list[State] = []

    @abstractmethod
    def _chain(self, start: TransportMap, rng: np.random.Generator) -> Iterator[Iteration[State]]:
        """`self.iterations` iterations, from a fitted map."""

    @abstractmethod
    def _adopt(self, states: list[State]) -> None:
        """Predict with these states from now on."""

    @abstractmethod
    def _packed(self) -> tuple[Any, dict[str, xr.Variable]]:
        """The states as JSON values and arrays."""

    @abstractmethod
    def _unpacked(self, values: Any, arrays: dict[str, xr.Variable]) -> list[State]: ...

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(
            f"A {type(self).__name__} takes independent, complete fields of one variable, so it cannot have "
            f"{what}. Use a TransportMap for that."
        )

    def _accepted(self, fields: Any, predictors: FieldsLike | None) -> Any:
        if predictors is not None:
            self._refuse("predictors")
        if isinstance(fields, Training):
            return self._refuse("gaps") if np.isnan(fields.values).any() else fields
        if isinstance(fields := as_joint_fields(fields), xr.Dataset):
            self._refuse(f"several variables ({', '.join(map(str, fields.data_vars))})")
        return fields

    def fit(self, fields: Any, *, predictors: FieldsLike | None = None) -> Self:
        """Find θ as `TransportMap` does, then run the chain from there.

        Parameters
        ----------
        fields : xarray.DataArray
            (sample, ...space).
        predictors : None
            Refused. Use a `TransportMap` for them.

        Returns
        -------
        model
            Itself.

        Examples
        --------
        >>> small = tmx.prepare(fields[:10], coarsen=2)
        >>> bayesian = tmx.BayesianMap(iterations=10, shrinkage="none")
        >>> len(bayesian.fit(small).history)
        10
        """
        with track("Sampling", self.iterations, self.progress) as advance:
            for _ in self.fit_steps(fields, predictors=predictors):
                advance(1)
        warn_if_far_off(self)
        return self

    def fit_steps(self, fields: Any, *, predictors: FieldsLike | None = None) -> Iterator[FitStep]:
        """`fit` as a generator of iterations. After each, the model uses the later half of the chain so far.

        Parameters
        ----------
        fields : xarray.DataArray
            (sample, ...space).
        predictors : None
            Refused. Use a `TransportMap` for them.

        Yields
        ------
        FitStep
            With `theta`, `log_likelihood` and `accepted`.

        Examples
        --------
        >>> small = tmx.prepare(fields[:10], coarsen=2)
        >>> bayesian = tmx.BayesianMap(iterations=10, shrinkage="none")
        >>> next(bayesian.fit_steps(small)).stage
        'burn-in'
        """
        start = self._settings.unfitted()
        with track("Finding a start", None, self.progress) as advance:
            for _ in start.fit_steps(self._accepted(fields, predictors)):
                advance(1)
        fitted = start.internals.fitted
        log_jacobian = fitted.candidate.log_jacobian
        chain = self._chain(start, np.random.default_rng(self.seed))
        thinning = max(self.iterations // (2 * KEPT_STATES), 1)
        history: list[FitStep] = []
        kept: dict[int, State] = {}
        for step in range(1, self.iterations + 1):
            with single_threaded():
                theta, log_likelihood, accepted, state = next(chain)
            stage = "burn-in" if self._is_burn_in(step) else "sampling"
            m = neighbor_count(theta["q"], start.max_neighbors)
            total = log_likelihood + log_jacobian
            history.append(
                FitStep(step, stage, start.chosen_shrinkage, dict(theta), m, total, None, accepted)
            )
            kept = {
                at: old
                for at, old in kept.items()
                if 2 * at > step and (self.iterations - at) % thinning == 0
            }
            kept[step] = state
            self.start = start
            self._learned = fitted.training
            self.history = history
            self._adopt(list(kept.values())[-KEPT_STATES:])
            yield history[-1]

    @property
    def trace(self) -> xr.DataArray:
        """θ at every iteration, (iteration, parameter), burn-in included."""
        self._check_fitted()
        first = self.history[0].theta
        coords = {"iteration": [step.step for step in self.history], "parameter": list(first)}
        values = [[step.theta[name] for name in first] for step in self.history]
        return xr.DataArray(values, coords, ("iteration", "parameter"), "theta")

    def intervals(self, level: float = 0.9) -> xr.DataArray:
        """The posterior median and central interval of each entry of θ.

        Parameters
        ----------
        level : float
            The probability of the interval.

        Returns
        -------
        xarray.DataArray
            (parameter, bound), with the bounds "lower", "median" and "upper". An entry that the chain held at its
            fitted value, as a `MixtureMap` does with the map's, has that median and NaN for the ends.

        Examples
        --------
        >>> small = tmx.prepare(fields[:10], coarsen=2)
        >>> bayesian = tmx.BayesianMap(iterations=10, shrinkage="none").fit(small)
        >>> bayesian.intervals(0.9).dims
        ('parameter', 'bound')
        """
        if not 0 < level < 1:
            raise InputError(f"level is a probability between 0 and 1, such as 0.9, not {level!r}.")
        trace = self.trace[len(self.history) // 2 :]
        bounds = np.quantile(trace.values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0).T
        bounds[np.ptp(self.trace.values, axis=0) == 0, ::2] = np.nan
        coords = {"parameter": trace["parameter"].values, "bound": ["lower", "median", "upper"]}
        return xr.DataArray(bounds, coords, ("parameter", "bound"), "theta")

    @property
    def theta(self) -> Theta:
        """Posterior medians."""
        medians = self.intervals().sel(bound="median")
        return dict(zip(medians["parameter"].values.tolist(), medians.values.tolist(), strict=True))

    @property
    def m(self) -> int:
        """The number of neighbours in the kernel, at the posterior median."""
        return neighbor_count(self.theta["q"], self.start.max_neighbors)

    @property
    def acceptance_rate(self) -> float:
        """The share of proposals for θ that were accepted after burn-in."""
        self._check_fitted()
        return float(np.mean([bool(step.accepted) for step in self.history[len(self.history) // 2 :]]))

    @property
    def notes(self) -> list[str]:
        """What the fit dropped, assumed and chose."""
        return self.start.notes

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, which `tmexplore.load` reads.

        Parameters
        ----------
        path : str or Path
            An existing file is replaced only once the new one is whole.

        Examples
        --------
        >>> small = tmx.prepare(fields[:10], coarsen=2)
        >>> bayesian = tmx.BayesianMap(iterations=10, shrinkage="none").fit(small)
        >>> bayesian.save("bayesian.nc")
        >>> tmx.load("bayesian.nc").iterations
        10
        """
        self._check_fitted()
        start = self.start.saved()
        values, arrays = self._packed()
        state = {
            "iterations": self.iterations,
            "start": start.state,
            "states": values,
            "history": [asdict(step) for step in self.history],
        }
        write_model(path, Saved(type(self).__name__, start.options, state, start.chain, arrays))

    @classmethod
    def restore(cls, saved: Saved, **settings: Any) -> Self:
        start = TransportMap.restore(saved._replace(state=saved.state["start"]), **settings)
        model = cls.__new__(cls)
        SampledModel.__init__(model, saved.state["iterations"], start)
        model.take_states(saved)
        return model

    def take_states(self, saved: Saved) -> None:
        self._learned = self.start.internals.training
        self.history = [FitStep(**step) for step in saved.state["history"]]
        self._adopt(self._unpacked(saved.state["states"], saved.arrays))

    def __repr__(self) -> str:
        if self._learned is None:
            return f"<{type(self).__name__}, not fitted>"
        size = f"{self._learned.n_fields} fields, {self.n_locations:,} locations"
        return f"<{type(self).__name__}: {size}, {len(self.history)} iterations>"

    def _reader_and_chain(self) -> tuple[InputReader, Chain]:
        return self.start.internals.reader, self.start.internals.chain

    def options(self) -> dict[str, Any]:
        return self.start.options() | {"iterations": self.iterations}

    def _is_burn_in(self, step: int) -> bool:
        return 2 * step <= self.iterations


def information_at(start: TransportMap, names: list[str]) -> np.ndarray:
    """The Fisher information about `names`, from the scatter of the locations' gradients."""
    fitted = start.internals.fitted
    ranks, weights = Subsample.draw(start.n_locations, 2000, start.seed)
    gradients = terms_and_gradients(fitted.design, fitted.structure, fitted.theta, ranks)[1]
    chosen = gradients[:, [fitted.structure.names.index(name) for name in names]]
    return np.einsum("i,ij,ik", weights, chosen, chosen)


class Mixture(ABC, Generic[State]):
    """Predicts with some states of its chain. Values are (field, rank), in the user's units."""

    def __init__(self, fitted: VariableMap, states: list[State]) -> None:
        self.fitted, self.states = fitted, states

    @staticmethod
    @abstractmethod
    def chain(
        start: TransportMap, rng: np.random.Generator, tunes: Iterable[bool]
    ) -> Iterator[Iteration[State]]:
        """One iteration for each of `tunes`, which tells whether the proposals may still learn."""

    @abstractmethod
    def packed(self) -> tuple[Any, dict[str, xr.Variable]]:
        """The states as JSON values and arrays."""

    @staticmethod
    @abstractmethod
    def unpacked(values: Any, arrays: dict[str, xr.Variable]) -> list[State]: ...

    @abstractmethod
    def log_density(self, values: np.ndarray, advance: Advance) -> np.ndarray: ...

    @abstractmethod
    def draw(
        self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray: ...

    @abstractmethod
    def conditional(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        """The density of `values` at one rank, given the earlier ranks of `field`."""
