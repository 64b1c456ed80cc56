"""The Bayesian transport map of Katzfuss and Schäfer (2023), and its extensions."""

import copy
import os
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from tmexplore.answers.chances.attribution import Attribution
from tmexplore.answers.chances.chances import Question
from tmexplore.answers.chances.climates import Quantity
from tmexplore.answers.checking.check import warn_if_far_off
from tmexplore.answers.coefficients import counterfactual, inverse_transform, transform
from tmexplore.answers.completion import better_base, fill
from tmexplore.answers.interpolation.interpolation import interpolate
from tmexplore.answers.observing.assimilation import assimilate
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import DataWarning, InputError, check_integer
from tmexplore.estimators.base import FieldModel
from tmexplore.estimators.ladder import Stage, stages, table_of
from tmexplore.estimators.saving import Saved, write_model
from tmexplore.model.chain import Chain, PreparedData
from tmexplore.model.data.conditions import UNCONDITIONAL, Conditions
from tmexplore.model.data.labels import At, FieldsLike
from tmexplore.model.data.reading import InputReader
from tmexplore.model.data.training import Training
from tmexplore.model.fitting.options import PAPER_OPTIONS, MapOptions
from tmexplore.model.fitting.preparing import prepare_data
from tmexplore.model.fitting.procedure import FitStep, fit_chain, notes_on, shrinkage_choices
from tmexplore.model.fitting.texture import texture_steps
from tmexplore.model.regression.theta import Theta, check_theta, neighbor_count
from tmexplore.model.runtime.distributing import distributed
from tmexplore.model.runtime.noise import Members, Seed
from tmexplore.model.runtime.threads import on_one_thread, single_threaded
from tmexplore.progress import Advance, announce, track


class TransportMap(MapOptions, FieldModel):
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

    def fit(self, fields: FieldsLike, *, predictors: FieldsLike | None = None) -> Self:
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
        fields: FieldsLike | Training,
        *,
        held_out: FieldsLike | None = None,
        start: Mapping[str, float] | None = None,
        predictors: FieldsLike | None = None,
        held_out_predictors: FieldsLike | None = None,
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

    def texture_steps(
        self, *, held_out: FieldsLike | None = None, held_out_predictors: FieldsLike | None = None
    ) -> Iterator[FitStep]:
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
        self, prepared: PreparedData, held_out: FieldsLike | None, predictors: FieldsLike | None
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

    def ladder(self, held_out: FieldsLike, *, predictors: FieldsLike | None = None) -> pd.DataFrame:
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

    def _refitted(
        self, fields: FieldsLike, options: dict[str, Any], with_predictors: bool = True
    ) -> "TransportMap":
        """Quietly, since the user has been warned about these fields before."""
        known = self.internals.reader.predictors if with_predictors else None
        model = TransportMap(**options, device=str(self.device), progress=self.progress)
        with (
            warnings.catch_warnings(action="ignore", category=DataWarning),
            track("Fitting", None, self.progress) as advance,
        ):
            for _ in model.fit_steps(fields, predictors=known.to_fields(known.values) if known else None):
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

    def transform(
        self, fields: FieldsLike, *, predictors: FieldsLike | None = None, previous: FieldsLike | None = None
    ) -> xr.DataArray:
        """The coefficients of fields. They are independent and standard normal if the model is right.

        Parameters
        ----------
        fields : xarray.DataArray or xarray.Dataset
            One field, or several along `sample`, on the training grid.
        predictors, previous : optional
            As in `log_prob`.

        Returns
        -------
        xarray.DataArray
            (sample, rank), from the largest scales to the finest. The ranks of several variables follow each other.

        Examples
        --------
        >>> tm.transform(fields[-3:]).dims
        ('sample', 'rank')
        """
        return transform(self.internals.chain, self.internals.batching, fields, predictors, previous)

    def inverse_transform(
        self,
        coefficients: ArrayLike,
        *,
        predictors: FieldsLike | None = None,
        previous: FieldsLike | None = None,
    ) -> Any:
        """The fields that have these coefficients.

        Parameters
        ----------
        coefficients : array_like
            (sample, rank) or (rank,), as `transform` returns them. Their coordinates give the covariates and times.
        predictors, previous : optional
            As in `log_prob`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            (sample, ...space), in the data's units.

        Examples
        --------
        >>> back = tm.inverse_transform(tm.transform(fields[-1]))
        >>> bool(np.allclose(back, fields[-1], atol=1e-5))
        True
        """
        return inverse_transform(
            self.internals.chain, self.internals.batching, coefficients, predictors, previous
        )

    def fill(
        self,
        field: FieldsLike,
        n: int = 100,
        seed: Seed = None,
        *,
        at: At | None = None,
        predictors: FieldsLike | None = None,
        previous: FieldsLike | None = None,
    ) -> Any:
        """Complete a field that has gaps, such as clouds, or that lacks a variable.

        Parameters
        ----------
        field : xarray.DataArray or xarray.Dataset
            One field, with NaN in its gaps.
        n : int
            How many completions. Their mean is the best guess, and their spread its uncertainty.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.
        at, predictors, previous : optional
            As in `sample`. What came before a training field is known without `previous`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            (sample, ...space). Observed values stay as they are.

        Examples
        --------
        >>> south = fields[-1].where(fields.latitude < 45)
        >>> bool(tm.fill(south, n=5, seed=1).notnull().all())
        True
        """
        n, first = check_integer("n", n, 1), better_base(self.internals.space, field)
        model = self if first is None else self._starting_from(first)
        fields = fill(
            model.internals.chain, model.internals.batching, field, n, seed, at, predictors, previous
        )
        return fields if first is None else fields[self.internals.space.names]

    def assimilate(
        self,
        table: object,
        n: int = 100,
        seed: Seed = None,
        *,
        at: At | None = None,
        predictors: FieldsLike | None = None,
        previous: FieldsLike | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> Any:
        """Draw fields that agree with observations of points and of regional means.

        Parameters
        ----------
        table : pandas.DataFrame, list of dict, or path
            The columns lon and lat (or x and y), value, and error, which is a standard deviation. A row with west,
            east, south and north observes that box's mean. Several variables need a column named variable.
        n : int
            How many fields.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.
        at, predictors, previous : optional
            As in `sample`, with one value or field each. Covariates that `at` leaves out are inferred from the
            observations.
        decimal, encoding : str, optional
            The decimal mark and the text encoding, for a file that does not show them.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            (sample, ...space). Rows that were left out or are unlikely are named in warnings, and in
            ``tmx.fields.notes(result)``.

        Examples
        --------
        >>> station = {"lon": -100, "lat": 45, "value": 1.5, "error": 0.2}
        >>> tm.assimilate([station], n=5, seed=1).sizes["sample"]
        5
        """
        chain, batching = self.internals.chain, self.internals.batching
        return assimilate(chain, batching, table, n, seed, at, predictors, previous, decimal, encoding)

    def simulate(
        self,
        scenario: object,
        n: int = 1,
        start: FieldsLike | None = None,
        seed: Seed = None,
        *,
        at: At | None = None,
        predictors: FieldsLike | None = None,
        first_member: int | None = None,
        executor: Executor | None = None,
        select: Mapping[str, object] | None = None,
        region: object = None,
    ) -> Any:
        """Simulate runs: fields that follow each other in time.

        Parameters
        ----------
        scenario : int, path, xarray object or pandas.DataFrame
            The times and covariates of the run, such as another run's fields; or a number of steps. It may hold
            many pathways: an array of (config, time), an IAMC table or a long table. Rows that are too coarse
            for the model are interpolated, which ``tmx.fields.notes(result)`` tells.
        n : int
            How many members, of each pathway. All have their own weather.
        start : xarray.DataArray or xarray.Dataset, optional
            The field before the first step, or several with the latest last. That makes the runs forecasts.
            Otherwise they start from the model's own climate.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.
        at : dict, optional
            Covariates that the scenario lacks or that are to differ: one value, or one for each step.
        predictors : xarray.DataArray, optional
            One field for each step, if the model was fitted with predictors.
        first_member, executor : optional
            As in `sample`.
        select : dict, optional
            Some of the pathways, as in ``{"Scenario": "high"}``, or one of several series for a covariate, as in
            ``{"warming": "gmst"}``.
        region : optional
            One region or several, as in `regional_mean`. Only their means are kept, and no fields are held.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            (member, time, ...space), after the dimensions that label the pathways. With several regions the last
            dimension is `region`, and with one it is `time`.

        Examples
        --------
        >>> runs = tmx.TransportMap(memory=1).fit(fields[:60]).simulate(12, n=3, start=fields[59], seed=1)
        >>> runs.dims
        ('member', 'time', 'latitude', 'longitude')
        >>> tm.simulate(12, n=3, region=(-130, -100, 30, 60), seed=1).dims
        ('member', 'time')
        """
        n = check_integer("n", n, 1)
        batching = self.internals.batching
        # Before the steps are labelled, which takes long if they are too many.
        if isinstance(scenario, Integral) and region is None:
            batching.admit_draws(n, "runs", "simulate", int(scenario))
        if executor is not None:
            request = {"scenario": scenario, "start": start, "seed": seed, "at": at, "predictors": predictors}
            request |= {"select": select, "region": region}
            return distributed(executor, self.simulate, "member", n, first_member, request, self.progress)
        simulation = Simulation.of(
            self.internals.chain, self.internals.reader, scenario, start, at, predictors, select
        )
        return simulation.runs(batching, n, seed, first_member, region)

    def exceedance(
        self,
        threshold: ArrayLike,
        region: object = None,
        at: At | None = None,
        *,
        below: bool = False,
        per: str | None = None,
        over: str | Sequence[int] | None = None,
        variable: Hashable = None,
        predictors: FieldsLike | None = None,
        confidence: float = 0.9,
        n: int | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """The chance of passing a threshold, at each cell or for a region's mean.

        The draws are streamed, so memory does not grow with their number.

        Parameters
        ----------
        threshold : float, list of float or DataArray
            In the fields' units. A list adds the dimension ``threshold``. A field, such as a result of
            `return_level`, gives each cell its own.
        region : box, shapely geometry, GeoJSON or mask, optional
            The value is then the area-weighted mean of the cells whose centres lie in it. A box is
            (west, east, south, north), GeoJSON a file or a dict, and a mask a field of booleans or weights.
        at : dict, optional
            Values of the covariates, and a "month" or "time" for the season. A list adds a dimension. What is
            left out varies as it does among the training fields.
        below : bool, default False
            The chance of being at or below the threshold, as for drought and cold.
        per : {None, "year"}
            With "year", the chance that it happens at least once in a simulated calendar year of monthly or
            daily fields. Otherwise that it happens in one field.
        over : "year" or list of int, optional
            Ask about the mean of a simulated year, or of a season with these months, such as [12, 1, 2]. A dry year
            is ``over="year", below=True``, whereas ``per="year"`` gives its driest month.
        variable : str, optional
            Which one, if the model has several.
        predictors : fields, optional
            One field, or with `per` or `over` one for each step. For single fields the default is the training ones.
        confidence : float, default 0.9
            Of the interval.
        n : int, optional
            Draws for each value of `at`. The default is 4,000 fields or 400 years. A region gets up to 150,000 fields,
            as the size of the grid allows, and up to five times that for a rare event.
        seed : int or Generator, optional

        Returns
        -------
        DataArray
            Chances from 0 to 1, (threshold, ...at, ...space), without the dimensions that have one value or a
            region. The coordinates ``low`` and ``high`` bound an interval that covers the simulation's error and
            that of having few training fields. It does not cover a response of another form than the model's.
            A chance is 0 only beyond a bound. Where no draw passes, the tail is continued, and the coordinate
            ``extrapolated`` and ``tmx.fields.notes`` say so.

        Examples
        --------
        >>> chance = tm.exceedance(float(fields.mean()), n=200, seed=1)
        >>> chance.dims == fields.dims[1:]
        True
        >>> bool(((chance.low <= chance) & (chance <= chance.high)).all())
        True
        """
        request = region, at, below, per, over, variable, predictors, confidence, seed
        question = Question(self.internals.chain, self.internals.batching, *request)
        return question.exceedance(threshold, n)

    def return_level(
        self,
        period: ArrayLike,
        region: object = None,
        at: At | None = None,
        *,
        below: bool = False,
        per: str | None = None,
        over: str | Sequence[int] | None = None,
        variable: Hashable = None,
        predictors: FieldsLike | None = None,
        confidence: float = 0.9,
        n: int | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """The value that is passed once in a period, on average, at each cell or for a region's mean.

        Parameters
        ----------
        period : float or list of float
            In fields, or with `per` or `over` in years: 100 asks for the value with a chance of 1 in 100. A list
            adds the dimension ``period``. One beyond five times the training record warns.
        region, at, below, per, over, variable, predictors, confidence, seed
            As in `exceedance`.
        n : int, optional
            Draws for each value of `at`. The default is 20 times the longest period, and at least that of
            `exceedance`.

        Returns
        -------
        DataArray
            In the fields' units, (period, ...at, ...space), with ``low`` and ``high`` as in `exceedance`.

        Examples
        --------
        >>> levels = tm.return_level([5, 20], n=400, seed=1)
        >>> levels.dims == ("period", *fields.dims[1:])
        True
        >>> bool((levels.sel(period=20) > levels.sel(period=5)).all())
        True
        """
        request = region, at, below, per, over, variable, predictors, confidence, seed
        question = Question(self.internals.chain, self.internals.batching, *request)
        return question.return_level(period, n)

    def attribute(
        self,
        event: FieldsLike,
        region: object = None,
        *,
        against: At,
        at: At | None = None,
        below: bool = False,
        variable: Hashable = None,
        predictors: FieldsLike | None = None,
        confidence: float = 0.9,
        n: int | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """How much likelier and stronger an event is than in another climate, at each cell or for a region's mean.

        The answer is about the record or the climate model that was fitted, and all that changed with the covariate
        there is taken as caused by it.

        Parameters
        ----------
        event : DataArray or Dataset
            One field with its covariates and its time. Or successive ones, such as a season's, whose mean is then
            the event. It may have gaps.
        region : optional
            As in `exceedance`.
        against : dict
            The covariates of the other climate, such as ``{"warming": 0}``. The others stay the event's.
        at : dict, optional
            Covariates that the event lacks, or that are to differ from its own.
        below : bool, default False
            The event is a low value, as for drought and cold.
        variable, confidence, n, seed : optional
            As in `exceedance`.
        predictors : fields, optional
            The event's, if the model was fitted with any. They are the same in both climates.

        Returns
        -------
        DataArray
            (measure, ...space), with ``low``, ``high`` and ``extrapolated`` as in `exceedance`, and the value of the
            ``event``. The measures are the "chance" of a value at least as extreme at that time of the year, the
            "counterfactual_chance" of one in the other climate, their "probability_ratio", and the "change": the
            event less the equally rare value of the other climate, in the fields' units.

        Examples
        --------
        >>> warming = np.linspace(0, 1, len(fields))
        >>> run = (fields + warming[:, None, None]).assign_coords(warming=("sample", warming))[::4]
        >>> model = tmx.TransportMap(covariates=["warming"]).fit(run)
        >>> result = model.attribute(run[-1], (-120, -80, 30, 50), against={"warming": 0}, n=400, seed=1)
        >>> bool(result.sel(measure="probability_ratio") > 1)
        True
        """
        quantity = Quantity.of(self.internals.chain, variable, region, below)
        attribution = Attribution(
            quantity, self.internals.batching, event, against, at, predictors, confidence, seed
        )
        return attribution.answer(n)

    def counterfactual(self, fields: FieldsLike, at: At, *, predictors: FieldsLike | None = None) -> Any:
        """The same weather in another climate: the fields that have the same coefficients there.

        Bounds hold, gaps stay gaps, and each field keeps its season and follows the one before it. It assumes
        what `attribute` does.

        Parameters
        ----------
        fields : DataArray or Dataset
            One field or a whole record, with its covariates and times.
        at : dict
            The covariates of the other climate: one value, or one for each field.
        predictors : fields, optional
            As in `attribute`.

        Returns
        -------
        DataArray or Dataset
            (sample, ...space), or one field for one, with the other climate's covariates.

        Examples
        --------
        >>> warming = np.linspace(0, 1, len(fields))
        >>> run = (fields + warming[:, None, None]).assign_coords(warming=("sample", warming))[::4]
        >>> model = tmx.TransportMap(covariates=["warming"]).fit(run)
        >>> bool(model.counterfactual(run[-1], at={"warming": 0}).mean() < run[-1].mean())
        True
        """
        return counterfactual(self.internals.chain, self.internals.batching, fields, at, predictors)

    def interpolate(self, field: FieldsLike, to: object, n: int | None = None, seed: Seed = None) -> Any:
        """Draws at places that were never observed, given a field at the training places.

        A new place's mean and scale are unknown too, and differ from draw to draw. The draws are coherent across
        places and keep the bounds. A training place gets its own value, and a place far outside the data warns.

        Parameters
        ----------
        field : DataArray or Dataset
            One field, which may have gaps. Or several, such as the result of `sample` or `simulate`.
        to : table, fields or float
            A DataFrame or a file with lon and lat (or x and y), whose other columns become coordinates. Or fields
            on another grid, whose always missing cells stay so. Or the spacing, in the coordinates' units, of a
            grid that covers the training places.
        n : int, optional
            The default is 100 draws of one field, and one draw of each of several.
        seed : int or Generator, optional

        Returns
        -------
        DataArray or Dataset
            (sample, ...places) for one field. Several keep their own dimensions, such as
            (member, time, ...places), after ``draw`` if `n` is above 1. Within a draw or a run, a place keeps
            its mean and scale.

        Examples
        --------
        >>> towns = pd.DataFrame({"name": ["Denver", "Austin"], "lon": [-105.0, -97.7], "lat": [39.7, 30.3]})
        >>> tm.interpolate(fields[0], towns, n=50, seed=1).shape
        (50, 2)
        """
        return interpolate(self.internals.chain, self.internals.batching, field, to, n, seed)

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
