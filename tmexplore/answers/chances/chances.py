"""`exceedance` and `return_level`: streams of draws, reduced to labelled answers with intervals."""

from collections.abc import Hashable, Mapping
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.answers.batching import Batching
from tmexplore.answers.chances.climates import climates_of, months_in, values_in, year_of
from tmexplore.answers.chances.inquiry import Inquiry, marked
from tmexplore.answers.chances.quantity import Quantity
from tmexplore.answers.chances.sketch import QuantileSketch
from tmexplore.answers.chances.uncertainty import chance_of, score_of
from tmexplore.errors import InputError
from tmexplore.fields.opening.arrays import as_numbers
from tmexplore.fields.remarks import Remarks
from tmexplore.model.chain import Chain
from tmexplore.model.runtime.noise import Seed

# So many draws pass the rarest level, which fixes its chance to about a fifth.
PASSING = 20
# A period warns beyond this many times the record. Flood studies already stop at two to four.
FAR = 5
# More draws than these would take days, unless they are asked for by name.
MOST_DRAWS = 20_000_000


class Question(Inquiry):
    """All but the threshold or the period. The arguments are those of `TransportMap.exceedance`."""

    def __init__(
        self,
        chain: Chain,
        batching: Batching,
        *,
        region: Any,
        at: Mapping[str, Any] | None,
        below: bool,
        per: str | None,
        variable: Hashable,
        over: Any = None,
        predictors: Any = None,
        confidence: float = 0.9,
        seed: Seed,
    ) -> None:
        quantity = Quantity.of(chain, variable, region, below)
        self._at = values_in(at)
        climates = list(climates_of(chain, self._at, per, over, predictors))
        is_of_training = not self._at and predictors is None and over is None
        super().__init__(quantity, batching, climates, confidence, seed, is_of_training)
        self._unit = "field" if per is None and over is None else "year"
        self._over = over

    def exceedance(self, threshold: Any, n: int | None) -> xr.DataArray:
        quantity = self._quantity
        thresholds, labels = _thresholds(threshold, quantity)
        # At or below a threshold is above the next number down, once the sign is turned.
        limits = thresholds if quantity.sign > 0 else np.nextafter(-thresholds, -np.inf)
        self._check_dimensions(labels)
        count = self._count(n)
        least, most = quantity.limits()
        answers = []
        for climate, uncertainty in self._uncertainties(count):
            passed, scores, _ = self._passing(climate, count, limits)
            inner, outer = uncertainty.of_chance(scores)
            is_possible = limits < most
            is_extrapolated = (passed == 0) & is_possible
            chance = np.where(is_extrapolated, chance_of(scores, self._steps), passed / count)
            low = np.where(limits < least, 1.0, np.minimum(chance_of(outer, self._steps), chance))
            high = np.where(
                passed < count, np.maximum(chance_of(inner, self._steps), chance) * is_possible, 1.0
            )
            answers.append(np.where(np.isnan(limits), np.nan, np.array([chance, low, high, is_extrapolated])))
        side = "above" if quantity.sign > 0 else "at or below"
        attrs = {"long_name": f"chance that {self._subject} is {side} the threshold", "units": "1"}
        return self._labelled(answers, labels, "chance", attrs, count)

    def return_level(self, period: Any, n: int | None) -> xr.DataArray:
        quantity = self._quantity
        labels = _periods(period, self._unit)
        periods = labels["period"].values.reshape(-1, 1)
        self._check_dimensions(labels)
        count = self._draws_for(periods, n)
        scores = np.broadcast_to(score_of(1 / periods, self._steps), (len(periods), quantity.size))
        answers = []
        for climate, uncertainty in self._uncertainties(count):
            sketch = QuantileSketch.of((batch for _, batch in self._draws(climate, count)), quantity.size)
            levels = [sketch.quantiles(it.T, self._steps).T for it in (scores, *uncertainty.of_level(scores))]
            level, inner, outer = np.clip(levels, *quantity.limits())
            # Adding zero turns −0 into 0.
            answers.append(
                0.0 + np.array([level, inner, outer] if quantity.sign > 0 else [-level, -outer, -inner])
            )
        side = "exceeds" if quantity.sign > 0 else "falls below"
        attrs = {"long_name": f"level that {self._subject} {side} once in the period"}
        attrs |= {"units": quantity.grid.units} if quantity.grid.units else {}
        return self._labelled(answers, labels, "return_level", attrs, count)

    def _draws_for(self, periods: np.ndarray, n: int | None) -> int:
        longest = float(periods.max())
        # A period just above one asks about the other tail.
        rarest = max(longest, float((periods / (periods - 1)).max()))
        count = max(self._count(n), ceil(PASSING * rarest) if n is None else 0)
        if count < rarest:
            raise InputError(
                f"{count:,} draws cannot show a period of {longest:,g}. Raise n, or leave it out."
            )
        if n is None and count > MOST_DRAWS:
            raise InputError(
                f"These periods would take {count:,} draws, and no record supports them. Choose milder ones."
            )
        year = year_of(self._chain.reader.labelling) if self._unit == "year" else None
        record = self._chain.space.trainings[0].n_fields / (1 if year is None else len(year))
        if longest > FAR * record:
            Remarks().warn(
                f"A period of {longest:,g} {self._unit}s is far beyond the training record of {record:,.4g}. The level "
                "rests on the shape of the model's tail, which so short a record cannot confirm.",
            )
        return count

    def _check_dimensions(self, labels: xr.DataArray) -> None:
        if shared := [name for name in self._at if name in labels.dims]:
            raise InputError(f"Both the threshold and at run along {shared[0]!r}. Select one, or rename it.")

    @property
    def _subject(self) -> str:
        name = self._quantity.subject
        if self._over is not None:
            months = months_in(self._over)
            return (
                f"{name} over {'a year' if months is None else 'the months ' + ', '.join(map(str, months))}"
            )
        extreme = "highest" if self._quantity.sign > 0 else "lowest"
        return name if self._steps == 1 else f"a year's {extreme} value of {name}"

    def _labelled(
        self, answers: list[np.ndarray], labels: xr.DataArray, name: str, attrs: dict[str, str], count: int
    ) -> xr.DataArray:
        """From (part, threshold or period, target) for each climate.

        The parts are the answer, the ends of its interval, and for a chance whether it is extrapolated.
        """
        sizes = dict(labels.sizes) | {name: it.size for name, it in self._at.items() if it.ndim}
        result, low, high, *flags = (self._quantity.labelled(it, sizes) for it in np.stack(answers, axis=2))
        coords = dict(labels.coords.variables) | self._at | self._interval(low, high, attrs)
        result = result.assign_coords(coords).rename(name)
        result = result.assign_attrs(attrs, confidence=self._confidence, draws=count, per=self._unit)
        if flags:
            return marked(result, flags[0], self._remarks())
        self._remarks().attach(result)
        return result


def _along(name: str, given: Any, attrs: dict[str, str]) -> xr.DataArray:
    """Labels for one number, or for a list of them."""
    values = as_numbers(given, f"The {name}")
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"The {name} is a finite number or a list of them, not {given!r}.")
    dims = (name,) * values.ndim
    return xr.DataArray(values, {name: (dims, values, attrs)}, dims)


def _periods(period: Any, unit: str) -> xr.DataArray:
    labels = _along("period", period, {"long_name": f"return period, in {unit}s"})
    if not (labels > 1).all():
        raise InputError(
            f"A period is a number of {unit}s above 1, such as 100 for 1 in 100, not {period!r}."
        )
    return labels


def _thresholds(threshold: Any, quantity: Quantity) -> tuple[np.ndarray, xr.DataArray]:
    """(threshold, target), and an array with the dimensions and the labels of the first axis."""
    grid = quantity.grid
    if not isinstance(threshold, xr.DataArray):
        if np.ndim(threshold) > 1 and np.shape(threshold) == grid.shape:
            return _thresholds(grid.wrap(np.ravel(threshold)), quantity)
        labels = _along("threshold", threshold, {"units": grid.units} if grid.units else {})
        return np.broadcast_to(labels.values.reshape(-1, 1), (labels.size, quantity.size)), labels
    # An earlier answer brings its own interval and its own climate, which say nothing of this one.
    threshold = threshold.drop_vars(["low", "high", "extrapolated"], errors="ignore")
    if not set(grid.dims) <= set(threshold.dims):
        values = _thresholds(threshold.values.ravel(), quantity)[0]
        labels = threshold.reset_coords(drop=True)
        return values, labels.assign_coords(threshold=(labels.dims, labels.values))
    if quantity.weights is not None:
        raise InputError(
            "A region's mean has one threshold, not one for each cell. Pass a number, or no region."
        )
    threshold = threshold.transpose(..., *grid.dims)
    labels = threshold.isel(dict.fromkeys(grid.dims, 0)).reset_coords(drop=True)
    fields = [threshold[index].drop_vars(labels.coords) for index in np.ndindex(labels.shape)]
    return np.vstack([grid.flatten(field) for field in fields])[:, quantity.cells], labels
