"""The methods of a fitted model that return answers, and not only draws."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from tmexplore.model.base import FieldModel
from tmexplore.model.runtime.noise import Seed
from tmexplore.model.tasks.chances.chances import Question
from tmexplore.model.tasks.interpolation.interpolation import Interpolator


class Answering(FieldModel):
    def exceedance(
        self,
        threshold: Any,
        region: Any = None,
        at: Mapping[str, Any] | None = None,
        *,
        below: bool = False,
        per: str | None = None,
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
        variable : str, optional
            Which one, if the model has several.
        predictors : fields, optional
            One field, or with ``per="year"`` one for each step. For single fields the default is the training ones.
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

        Examples
        --------
        >>> chance = tm.exceedance(float(fields.mean()), n=200, seed=1)
        >>> chance.dims == fields.dims[1:]
        True
        >>> bool(((chance.low <= chance) & (chance <= chance.high)).all())
        True
        """
        question = Question(
            self.internals.chain,
            self.internals.batching,
            region=region,
            at=at,
            below=below,
            per=per,
            variable=variable,
            predictors=predictors,
            confidence=confidence,
            seed=seed,
        )
        return question.exceedance(threshold, n)

    def return_level(
        self,
        period: Any,
        region: Any = None,
        at: Mapping[str, Any] | None = None,
        *,
        below: bool = False,
        per: str | None = None,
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
            In fields, or with ``per="year"`` in years: 100 asks for the value with a chance of 1 in 100. A list
            adds the dimension ``period``. One beyond five times the training record warns.
        region, at, below, per, variable, predictors, confidence, seed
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
        question = Question(
            self.internals.chain,
            self.internals.batching,
            region=region,
            at=at,
            below=below,
            per=per,
            variable=variable,
            predictors=predictors,
            confidence=confidence,
            seed=seed,
        )
        return question.return_level(period, n)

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
        return Interpolator(self.internals.chain, to).draws(field, n, seed, self.internals.batching.progress)
