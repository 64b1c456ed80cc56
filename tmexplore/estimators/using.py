"""What a fitted transport map does beyond scoring and drawing. Each call hands its chain to a task."""

from abc import abstractmethod
from collections.abc import Mapping
from concurrent.futures import Executor
from numbers import Integral
from typing import Any

import xarray as xr

from tmexplore.answers.coefficients import inverse_transform, transform
from tmexplore.answers.completion import better_base, fill
from tmexplore.answers.observing.assimilation import assimilate
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import check_integer
from tmexplore.estimators.base import FieldModel
from tmexplore.model.runtime.distributing import distributed
from tmexplore.model.runtime.noise import Seed


class Using(FieldModel):
    @abstractmethod
    def _starting_from(self, variable: int) -> "Using":
        """This model, with another of its variables first."""

    def transform(self, fields: Any, *, predictors: Any = None, previous: Any = None) -> xr.DataArray:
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

    def inverse_transform(self, coefficients: Any, *, predictors: Any = None, previous: Any = None) -> Any:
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
        field: Any,
        n: int = 100,
        seed: Seed = None,
        *,
        at: Mapping[str, Any] | None = None,
        predictors: Any = None,
        previous: Any = None,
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
        table: Any,
        n: int = 100,
        seed: Seed = None,
        *,
        at: Mapping[str, Any] | None = None,
        predictors: Any = None,
        previous: Any = None,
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
        conditions = at, predictors, previous
        return assimilate(
            self.internals.chain, self.internals.batching, table, n, seed, conditions, decimal, encoding
        )

    def simulate(
        self,
        scenario: Any,
        n: int = 1,
        start: Any = None,
        seed: Seed = None,
        *,
        at: Mapping[str, Any] | None = None,
        predictors: Any = None,
        first_member: int | None = None,
        executor: Executor | None = None,
        select: Mapping[str, Any] | None = None,
        region: Any = None,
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
