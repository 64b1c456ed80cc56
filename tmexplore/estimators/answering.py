"""The methods of a fitted model that return answers, and not only draws."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from tmexplore.answers.chances.attribution import Attribution
from tmexplore.answers.chances.chances import Question
from tmexplore.answers.chances.climates import Quantity
from tmexplore.answers.coefficients import counterfactual
from tmexplore.answers.interpolation.interpolation import interpolate
from tmexplore.estimators.base import FieldModel
from tmexplore.model.runtime.noise import Seed


class Answering(FieldModel):
    def exceedance(
        self,
        threshold: Any,
        region: Any = None,
        at: Mapping[str, Any] | None = None,
        *,
        below: bool = False,
        per: str | None = None,
        over: str | Sequence[int] | None = None,
        variable: Hashable = None,
        predictors: Any = None,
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
            as the size of the grid allows.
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
        period: Any,
        region: Any = None,
        at: Mapping[str, Any] | None = None,
        *,
        below: bool = False,
        per: str | None = None,
        over: str | Sequence[int] | None = None,
        variable: Hashable = None,
        predictors: Any = None,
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
        event: Any,
        region: Any = None,
        *,
        against: Mapping[str, Any],
        at: Mapping[str, Any] | None = None,
        below: bool = False,
        variable: Hashable = None,
        predictors: Any = None,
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
        attribution = Attribution(
            Quantity.of(self.internals.chain, variable, region, below),
            self.internals.batching,
            event,
            against=against,
            at=at,
            predictors=predictors,
            confidence=confidence,
            seed=seed,
        )
        return attribution.answer(n)

    def counterfactual(self, fields: Any, at: Mapping[str, Any], *, predictors: Any = None) -> Any:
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

    def interpolate(self, field: Any, to: Any, n: int | None = None, seed: Seed = None) -> Any:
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
