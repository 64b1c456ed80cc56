"""The Bayesian transport map of Katzfuss and Schäfer (2023), and its extensions."""

import copy
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tmexplore.answers.checking.check import warn_if_far_off
from tmexplore.errors import DataWarning, InputError
from tmexplore.estimators.answering import Answering
from tmexplore.estimators.ladder import Stage, stages, table_of
from tmexplore.estimators.saving import Saved, write_model
from tmexplore.estimators.using import Using
from tmexplore.model.chain import Chain, PreparedData
from tmexplore.model.data.conditions import UNCONDITIONAL, Conditions
from tmexplore.model.data.reading import InputReader
from tmexplore.model.fitting.options import PAPER_OPTIONS, MapOptions
from tmexplore.model.fitting.preparing import prepare_data
from tmexplore.model.fitting.procedure import FitStep, fit_chain, notes_on, shrinkage_choices
from tmexplore.model.fitting.texture import texture_steps
from tmexplore.model.regression.theta import Theta, check_theta, neighbor_count
from tmexplore.model.runtime.noise import Members
from tmexplore.model.runtime.threads import on_one_thread, single_threaded
from tmexplore.progress import Advance, announce, track


class TransportMap(MapOptions, Using, Answering):
    __doc__ = MapOptions.__doc__

    kind = "map"
    history: list[FitStep] = []  # noqa: RUF012 (replaced by a fit, never changed)
    _chain: Chain | None = None
    _scores: list[dict[str, float]] = []  # noqa: RUF012
    _remarks: list[str] = []  # noqa: RUF012

    @classmethod
    def paper(cls, theta: Mapping[str, float] | None = None, **options: Any) -> Self:
        """The paper's Algorithm 1 exactly: zero mean, no scaling, no shrinkage and no calibration.

        Parameters
        ----------
        theta : dict, optional
            The six hyperparameters, to use without optimising.
        **options
            Those of `TransportMap` that the paper's model has, such as `nonlinear` and `max_neighbors`.

        Returns
        -------
        TransportMap
            Not yet fitted. Give it anomalies, since it takes the mean as zero.

        Examples
        --------
        >>> sorted(tmx.TransportMap.paper().fit(fields[:20]).theta)
        ['d1', 'd2', 'gamma', 'q', 'sigma1', 'sigma2']
        """
        for name, value in PAPER_OPTIONS.items():
            if options.setdefault(name, value) != value:
                raise InputError(
                    f"The paper's model has {name}={value!r}. Use TransportMap({name}=...) instead."
                )
        options.setdefault("marginal", "identity")
        model = cls(theta=theta, **options)
        if model.covariates or not isinstance(model.marginal, str):
            raise InputError(
                "The paper's model has one variable and no covariates. Use TransportMap() instead."
            )
        model.marginal = "identity" if model.marginal == "auto" else model.marginal
        model.is_paper, model.kind = True, "paper"
        return model

    def fit(self, fields: Any, *, predictors: Any = None) -> Self:
        """Learn the distribution of fields. It needs no tuning, and warns if its draws are far from the data.

        Parameters
        ----------
        fields : xarray.DataArray, xarray.Dataset or path
            (sample, ...space), as `open_fields` gives them. A Dataset gives one model of all its variables.
        predictors : xarray.DataArray, optional
            Fields on any grid that will be known beforehand, one for each training field, such as coarse ones
            to downscale. Every later call then takes them too.

        Returns
        -------
        TransportMap
            The model itself. `notes` says what the fit dropped, assumed and chose.

        Examples
        --------
        >>> tmx.TransportMap().fit(fields[:10]).n_locations == fields[0].size
        True
        """
        with track("Fitting", None, self.progress) as advance:
            for _ in self.fit_steps(fields, predictors=predictors):
                advance(1)
        self.log_likelihood  # noqa: B018 (it factorises)
        with single_threaded(), track("Preparing to draw", None, self.progress) as advance:
            self.internals.chain.prepare(advance)
        for choice in filter(None, shrinkage_choices(self.internals.chain, self._scores)):
            announce(choice, self.progress)
        warn_if_far_off(self)
        return self

    def fit_steps(
        self,
        fields: Any,
        *,
        held_out: Any = None,
        start: Mapping[str, float] | None = None,
        predictors: Any = None,
        held_out_predictors: Any = None,
    ) -> Iterator[FitStep]:
        """`fit`, one step at a time. The model is usable after each, at the best θ so far, so you may leave early.

        Parameters
        ----------
        fields, predictors
            As in `fit`.
        held_out, held_out_predictors : optional
            Fields that are scored at each step. They have no influence on the fit.
        start : dict, optional
            A θ to set out from.

        Yields
        ------
        FitStep
            With `step`, `stage`, `theta`, `m`, `log_likelihood` and `held_out_score`.

        Examples
        --------
        >>> watched = tmx.TransportMap()
        >>> for step in watched.fit_steps(fields[:10], held_out=fields[-5:]):
        ...     if step.step == 3:
        ...         break
        >>> watched.sample(2).sizes["sample"]
        2
        """
        prepared, remarks = prepare_data(fields, predictors, self)
        start = self.given_theta or (None if start is None else check_theta(start, self.nonlinear))
        watched = self._watched(prepared, held_out, held_out_predictors)
        history = []
        for progress in on_one_thread(fit_chain(prepared, self, start, watched)):
            history.append(progress.step)
            self._adopt(progress.chain, history, progress.scores, remarks)
            yield progress.step

    def texture_steps(self, *, held_out: Any = None, held_out_predictors: Any = None) -> Iterator[FitStep]:
        """Add texture to a fitted model, one step at a time. It is usable after each, with the best network so far.

        Parameters
        ----------
        held_out, held_out_predictors : optional
            Fields that are scored at each step. They have no influence on the fit.

        Yields
        ------
        FitStep
            Its `texture_gain` is by how much the log-score of left-out training fields has fallen.

        Examples
        --------
        >>> textured = tmx.TransportMap().fit(fields[:10])
        >>> next(textured.texture_steps()).stage
        'texture'
        """
        if self.is_paper or self.simplified:
            raise InputError("The paper's models have no texture. Fit the default TransportMap first.")
        watched = self._watched(self.internals.chain.prepared, held_out, held_out_predictors)
        history = [step for step in self.history if step.texture_gain is None]
        for step, chain in on_one_thread(
            texture_steps(self.internals.chain, list(history), watched, self.progress)
        ):
            history.append(step)
            self.texture = True
            self._adopt(chain, history, self._scores, self._remarks)
            yield step

    def _watched(
        self, prepared: PreparedData, held_out: Any, predictors: Any
    ) -> tuple[np.ndarray, Conditions] | None:
        if held_out is None:
            return None
        return prepared.reader.read(held_out, predictors, None, self.gaps == "learn")

    def _adopt(
        self, chain: Chain, history: list[FitStep], scores: list[dict[str, float]], remarks: list[str]
    ) -> None:
        self._chain, self._learned = chain, chain.maps[0].training
        self.history, self._scores, self._remarks = history, scores, remarks
        self._reordered: dict[int, TransportMap] = {}

    def _reader_and_chain(self) -> tuple[InputReader, Chain]:
        assert self._chain is not None
        return self._chain.reader, self._chain

    @property
    def theta(self) -> Theta:
        """The hyperparameters θ by name. Of several variables, the first one's."""
        if self._chain is None and self.given_theta:
            return dict(self.given_theta)
        return self.internals.fitted.parameters.entries

    @property
    def m(self) -> int:
        """The number of neighbours in the kernel."""
        return neighbor_count(self.theta["q"], min(int(self.theta.get("neighbors", 200)), self.max_neighbors))

    @property
    def log_likelihood(self) -> float:
        """The log density of the training fields in their own units, with guesses for censored and missing values."""
        with track("Factorising", self.n_locations, self.progress) as advance:
            return sum(fitted.log_likelihood(advance) for fitted in self.internals.chain.maps)

    @property
    def chosen_shrinkage(self) -> str:
        """What the fitted map has, "none" or "matern"."""
        return self.internals.fitted.structure.shrinkage

    @property
    def notes(self) -> list[str]:
        """What the fit dropped, assumed and chose."""
        return self._remarks + notes_on(self.internals.chain, self._scores, self.history)

    def ladder(self, held_out: Any, *, predictors: Any = None) -> pd.DataFrame:
        """What each idea of the model gains on these data. It takes one further fit for each component.

        Parameters
        ----------
        held_out : xarray.DataArray or xarray.Dataset
            Complete fields that the fit has not seen.
        predictors : xarray.DataArray, optional
            One for each held-out field, if the model was fitted with predictors.

        Returns
        -------
        pandas.DataFrame
            A row for each component that the model uses, from the paper's regressions on standardised values up to
            the model itself. `log_score` is lower where better, and `gain` is how much the component lowers it.

        Examples
        --------
        >>> list(tm.ladder(fields[-20:]).index)
        ['The paper', 'Shrinkage', 'Margins', 'Calibration']
        """
        own = self.log_score(held_out, predictors=predictors)
        steps = stages(self.options(), self.internals.reader.predictors is not None)

        def score_of(stage: Stage) -> float:
            model = self._refitted(self.training_fields, stage.options, stage.has_predictors)
            return model.log_score(held_out, predictors=predictors if stage.has_predictors else None)

        steps = steps[:1] if self.is_paper else steps
        return table_of(steps, [*map(score_of, steps[:-1]), own])

    def _refitted(self, fields: Any, options: dict[str, Any], with_predictors: bool = True) -> "TransportMap":
        """Quietly, since the user has been warned about these fields before."""
        known = self.internals.reader.predictors if with_predictors else None
        model = TransportMap(**options, device=str(self.device), progress=self.progress)
        with (
            warnings.catch_warnings(action="ignore", category=DataWarning),
            track("Fitting", None, self.progress) as advance,
        ):
            for _ in model.fit_steps(fields, predictors=known and known.to_fields(known.values)):
                advance(1)
        return model

    def first_variable(self) -> Self:
        """The model of the first of several variables alone. With memory, it then has only its own past to go by.

        Returns
        -------
        TransportMap
            Fitted. With one variable, the model itself.

        Examples
        --------
        >>> tm.first_variable() is tm
        True
        """
        if not self.internals.space.is_joint:
            return self
        chain, model = self.internals.chain, copy.copy(self)
        prepared = replace(chain.prepared, latents=chain.prepared.latents[:1])
        alone = chain.map_given(0, prepared.sources(0))
        history = [step for step in self.history if step.variable == self.history[0].variable]
        model._adopt(  # noqa: SLF001
            Chain(prepared, (alone,), chain.seed, chain.others),
            history,
            self._scores[:1],
            self._remarks,
        )
        return model

    def _starting_from(self, variable: int) -> "TransportMap":
        """This model, fitted again with another of its variables first. It is kept for the next call."""
        if variable not in self._reordered:
            names = self.internals.space.names
            fields = self.training_fields[[names[variable], *names[:variable], *names[variable + 1 :]]]
            self._reordered[variable] = self._refitted(fields, self.options())
        return self._reordered[variable]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one NetCDF file, which `tmexplore.load` reads in this and every later release.

        Parameters
        ----------
        path : str or path
            The file is written whole or not at all. It holds the training fields.

        Examples
        --------
        >>> tm.save("model.nc")
        >>> tmx.load("model.nc").theta == tm.theta
        True
        """
        write_model(path, self.saved())

    def saved(self) -> Saved:
        state = {
            "paper": self.is_paper,
            "given_theta": self.given_theta,
            "scores": self._scores,
            "remarks": self._remarks,
            "history": [asdict(step) for step in self.history],
        }
        return Saved("TransportMap", self.options(), state, self.internals.chain, {})

    @classmethod
    def restore(cls, saved: Saved, **settings: Any) -> Self:
        state = saved.state
        model = (cls.paper if state["paper"] else cls)(theta=state["given_theta"], **saved.options | settings)
        model._adopt(  # noqa: SLF001
            saved.chain, [FitStep(**step) for step in state["history"]], state["scores"], state["remarks"]
        )
        return model

    def unfitted(self) -> "TransportMap":
        return TransportMap(**self.options(), device=str(self.device), progress=self.progress)

    def __repr__(self) -> str:
        kind = "TransportMap.paper" if self.is_paper else "TransportMap"
        if self._chain is None:
            return f"<{kind}, not fitted>"
        return (
            f"<{kind}: {self.internals.training.n_fields} fields, {self.n_locations:,} locations, "
            f"{'nonlinear' if self.nonlinear else 'linear'}, shrinkage={self.chosen_shrinkage!r}, m = {self.m}>"
        )

    def log_density_by_rank(
        self, values: np.ndarray, advance: Advance, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        return self.internals.chain.log_density(values, advance, conditions)

    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions = UNCONDITIONAL,
    ) -> np.ndarray:
        return self.internals.chain.draw(count, first, rng, advance, conditions)

    def _draw_members(
        self, first: np.ndarray, members: Members, advance: Advance, conditions: Conditions
    ) -> np.ndarray:
        return self.internals.chain.draw(len(members.streams), first, members, advance, conditions)

    def density_at_rank(
        self, field: np.ndarray, rank: int, values: np.ndarray, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        fitted, forcing = self.internals.chain.part(0, field[None], conditions)
        return fitted.conditional(field, rank, values, forcing)
