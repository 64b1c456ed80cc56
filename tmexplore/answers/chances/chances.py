"""`exceedance` and `return_level`, by Monte Carlo: P(Y > y) ≈ #{draws above y} / n, and the quantile at 1 − 1 / T.

Every climate is drawn with the same random numbers. The draws are streamed through a sketch of their quantiles.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from tmexplore.answers.batching import Batching, pieces_of
from tmexplore.answers.chances.climates import (
    Climate,
    Quantity,
    SingleFields,
    climates_of,
    months_in,
    values_in,
    year_of,
)
from tmexplore.answers.chances.sketch import KNOTS, WAITING, QuantileSketch
from tmexplore.answers.chances.uncertainty import Record, Uncertainty, chance_of, score_of
from tmexplore.errors import InputError, check_integer
from tmexplore.fields.opening.arrays import as_numbers
from tmexplore.fields.remarks import Remarks, counted
from tmexplore.model.chain import Chain
from tmexplore.model.data.labels import At, FieldsLike
from tmexplore.model.runtime.noise import Seed, generator

# With these the simulation's error is below that of a few hundred training fields, or of a few decades.
FEWEST_FIELDS = 4000
FEWEST_YEARS = 400
# A region's answer is one number that will be quoted, so it gets more: some seconds' worth of values, up to so many.
REGION_VALUES, MOST_FOR_A_REGION = 60_000_000, 150_000
FEWEST_RANKED = 400
# Batches hold at most so many draws, so that memory stops growing early even on a small grid.
BATCH = 1000
# Drawing a value takes as long as comparing it with so many thresholds.
COMPARISONS = 50


class Inquiry:
    def __init__(
        self,
        quantity: Quantity,
        batching: Batching,
        climates: Sequence[Climate],
        confidence: float,
        seed: Seed,
        is_of_training: bool = False,
    ) -> None:
        if not (isinstance(confidence, int | float | np.number) and 0.5 <= confidence <= 0.999):
            raise InputError(f"confidence is a share from 0.5 to 0.999, such as 0.9, not {confidence!r}.")
        self._chain = quantity.chain
        self._batching = batching
        self._confidence = float(confidence)
        self._quantity = quantity
        self._climates = climates
        self._steps = climates[0].steps
        self._span = climates[0].span
        # Every climate gets the same noise, so that their differences are not the simulation's.
        self._entropy = int(generator(seed).integers(2**63))
        self._is_of_training = is_of_training
        self._kept: dict[tuple[Climate, int], list[tuple[slice, np.ndarray]]] = {}

    def _count(self, n: int | None, answers: int, needed: float = 0) -> int:
        """The number of draws for so many `answers` in each climate. Too large a request is refused."""
        quantity, fields = self._quantity, self._steps * self._span
        values = fields * self._chain.space.n_locations
        usual = max(FEWEST_FIELDS // fields, FEWEST_YEARS)
        if quantity.weights is not None:
            usual = int(np.clip(REGION_VALUES // values, usual, MOST_FOR_A_REGION // fields**0.5))
        count = max(usual, needed) if n is None else check_integer("n", n, 2)
        sketches = 6 * quantity.size * (KNOTS + self._chain.space.trainings[0].n_fields)
        self._batching = self._batching.admit(
            f"{count:,.10g} draws of {values:,} values, for {counted(answers * len(self._climates), 'answer')},",
            "Ask for fewer draws, fewer answers at a time or milder periods.",
            working=WAITING + sketches + 2 * count * (quantity.size == 1),
            answer=3 * answers * len(self._climates) * quantity.blank().size,
            # The usual number is never too many, however large the grid.
            drawn=(count - usual) * values + count * answers * quantity.size / COMPARISONS,
        )
        return ceil(count)

    def _draws(self, climate: Climate, count: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Rows of the stream, and their values. A region's are few enough to keep."""
        if (climate, count) in self._kept:
            yield from self._kept[climate, count]
            return
        rng = np.random.default_rng([self._entropy, 0])
        kept = []
        unit = "year" if climate.steps > 1 else "mean" if climate.span > 1 else "field"
        with self._batching.batches(f"Simulating {count:,} {unit}s", count, most=BATCH) as batches:
            for rows, advance in batches:
                batch = climate.draw(self._quantity, rows, rng, advance)
                if self._quantity.size == 1:
                    kept.append((rows, batch))
                yield rows, batch
        if kept:
            self._kept = {(climate, count): kept}

    def _uncertainties(self, count: int) -> Iterator[tuple[Climate, Uncertainty]]:
        """The training fields are ranked among draws with the answer's own noise, so that its errors largely cancel.

        A map has many cells to average over, and makes do with fewer.
        """
        n_values = self._chain.space.trainings[0].n_fields // self._span
        ranked = count if self._quantity.size == 1 else max(count // 10, min(5 * n_values, FEWEST_FIELDS))
        ranked = max(ranked, FEWEST_RANKED)
        climate = self._climates[0]
        if not (self._is_of_training and isinstance(climate, SingleFields)):
            climate = SingleFields.of(self._chain, {}, None)
        if self._span == 1:
            record = Record.of(self._quantity, climate, self._draws(climate, ranked))
        else:
            rng = np.random.default_rng([self._entropy, 1])
            record = Record.of_means(self._quantity, climate, self._span, ranked, self._batching, rng)
        return ((it, Uncertainty(record, it, count, self._confidence)) for it in self._climates)

    def _sketch(self, climate: Climate, count: int, limits: np.ndarray, passed: np.ndarray) -> QuantileSketch:
        """Of the draws. It also counts in `passed`, (limit, target), how many lie above each of the `limits`."""
        passed[:] = 0

        def batches() -> Iterator[np.ndarray]:
            for _, batch in self._draws(climate, count):
                for limit, total in zip(limits, passed, strict=True):
                    total += np.count_nonzero(batch > limit, axis=0)
                yield batch

        return QuantileSketch.of(batches(), self._quantity.size)

    def _scores(self, sketch: QuantileSketch, limits: np.ndarray, passed: np.ndarray) -> np.ndarray:
        """The normal scores of those limits. Where no draw has passed, they are extrapolated."""
        scores = score_of(np.clip(passed, 0.5, sketch.count - 0.5) / sketch.count, self._steps)
        return np.where(passed > 0, scores, sketch.scores_beyond(limits.T, self._steps).T)

    def _labelled(
        self,
        parts: np.ndarray,
        is_extrapolated: np.ndarray | None,
        sizes: Mapping[Hashable, int],
        attrs: dict[str, str],
        count: int,
        remarks: Remarks,
    ) -> xr.DataArray:
        """The three `parts` are the answers and the ends of their intervals."""
        result, low, high = (self._quantity.labelled(it, sizes) for it in parts)
        title = f"end of the {100 * self._confidence:g}% interval"
        result.coords["low"] = result.dims, low.values, attrs | {"long_name": f"lower {title}"}
        result.coords["high"] = result.dims, high.values, attrs | {"long_name": f"upper {title}"}
        if is_extrapolated is not None:
            about = {"long_name": "whether the answer lies beyond all draws"}
            result.coords["extrapolated"] = result.dims, is_extrapolated.reshape(result.shape), about
            if is_extrapolated.any():
                remarks.note(
                    f"Some values lie beyond all {count:,} draws. Their answers are marked as extrapolated: they "
                    "continue the draws' tail as a Gaussian's, which no record can confirm. Quote their intervals."
                )
        remarks.attach(result)
        return result.assign_attrs(attrs, confidence=self._confidence, draws=count)

    def _remarks(self) -> Remarks:
        remarks, labelling = Remarks(), self._chain.reader.labelling
        if self._span > 1 and labelling.order and not labelling.has_memory:
            remarks.note(
                "The model has no memory, so a mean of successive fields may vary too little. Fit it with "
                "memory='auto'."
            )
        return remarks


# So many draws pass the rarest level, which fixes its chance to about a fifth.
PASSING = 20
# So many fix a region's chance to a twentieth. To that end it gets up to so many times the usual draws.
STEADY, MOST_MORE = 400, 5
# A period warns beyond this many times the record. Flood studies already stop at two to four.
FAR = 5


class Question(Inquiry):
    """All but the threshold or the period. The arguments are those of `TransportMap.exceedance`."""

    def __init__(
        self,
        chain: Chain,
        batching: Batching,
        region: object = None,
        at: At | None = None,
        below: bool = False,
        per: str | None = None,
        over: str | Sequence[int] | None = None,
        variable: Hashable = None,
        predictors: FieldsLike | None = None,
        confidence: float = 0.9,
        seed: Seed = None,
    ) -> None:
        quantity = Quantity.of(chain, variable, region, below)
        self._at = values_in(at)
        climates = list(climates_of(chain, self._at, per, over, predictors))
        is_of_training = not self._at and predictors is None and over is None
        super().__init__(quantity, batching, climates, confidence, seed, is_of_training)
        self._unit = "field" if per is None and over is None else "year"
        self._over = over

    def _steadying(self, limits: np.ndarray, count: int) -> float:
        """The draws that a region's rarest threshold calls for, by how many of the usual `count` pass it."""
        drawn = np.sort(
            np.concatenate([batch for _, batch in self._draws(self._climates[0], count)]), axis=None
        )
        passed = count - np.searchsorted(drawn, limits.ravel(), "right")
        return count * min(STEADY / passed[passed > 0].min(initial=STEADY), MOST_MORE)

    def exceedance(self, threshold: object, n: int | None) -> xr.DataArray:
        quantity = self._quantity
        thresholds, labels = _thresholds(threshold, quantity)
        # At or below a threshold is above the next number down, once the sign is turned.
        limits = thresholds if quantity.sign > 0 else np.nextafter(-thresholds, -np.inf)
        sizes, count = self._sizes(labels), self._count(n, labels.size)
        if n is None and quantity.weights is not None:
            count = self._count(None, labels.size, self._steadying(limits, count))
        least, most = quantity.limits()
        parts = quantity.blank(3, labels.size, len(self._climates))
        is_extrapolated = np.zeros(parts.shape[1:], dtype=bool)
        for column, (climate, uncertainty) in enumerate(self._uncertainties(count)):
            # The counts are as large as the answer, so they wait in its place.
            counts = parts[0, :, column, : quantity.size]
            sketch = self._sketch(climate, count, limits, counts)
            for rows in self._batches_of(labels.size):
                limit, passed = limits[rows], counts[rows]
                scores = self._scores(sketch, limit, passed)
                outer, inner = (chance_of(it, self._steps) for it in uncertainty.of_chance(scores)[::-1])
                is_possible = limit < most
                is_beyond = (passed == 0) & is_possible
                chance = np.where(is_beyond, chance_of(scores, self._steps), passed / count)
                low = np.where(limit < least, 1.0, np.minimum(outer, chance))
                high = np.where(passed < count, np.maximum(inner, chance) * is_possible, 1.0)
                passed[:] = np.nan
                parts[:, rows, column, quantity.slots] = np.where(
                    np.isnan(limit), np.nan, [chance, low, high]
                )
                is_extrapolated[rows, column, quantity.slots] = is_beyond
        side = "above" if quantity.sign > 0 else "at or below"
        attrs = {"long_name": f"chance that {self._subject} is {side} the threshold", "units": "1"}
        result = self._labelled(parts, is_extrapolated, sizes, attrs, count, self._remarks())
        return self._named(result, "chance", labels)

    def return_level(self, period: ArrayLike, n: int | None) -> xr.DataArray:
        quantity = self._quantity
        labels = _periods(period, self._unit)
        periods = labels["period"].values.reshape(-1, 1)
        sizes, count = self._sizes(labels), self._draws_for(periods, n)
        parts = quantity.blank(3, labels.size, len(self._climates))
        for column, (climate, uncertainty) in enumerate(self._uncertainties(count)):
            sketch = QuantileSketch.of((batch for _, batch in self._draws(climate, count)), quantity.size)
            for rows in self._batches_of(labels.size):
                scores = score_of(1 / periods[rows], self._steps).repeat(quantity.size, axis=1)
                levels = [
                    sketch.quantiles(it.T, self._steps).T for it in (scores, *uncertainty.of_level(scores))
                ]
                level, inner, outer = np.clip(levels, *quantity.limits())
                signed = [level, inner, outer] if quantity.sign > 0 else [-level, -outer, -inner]
                parts[:, rows, column, quantity.slots] = 0.0 + np.array(signed)  # which turns −0 into 0
        side = "exceeds" if quantity.sign > 0 else "falls below"
        attrs = {"long_name": f"level that {self._subject} {side} once in the period"} | quantity.units
        result = self._labelled(parts, None, sizes, attrs, count, self._remarks())
        return self._named(result, "return_level", labels)

    def _batches_of(self, answers: int) -> Iterator[slice]:
        return pieces_of(answers, self._batching.at_once(3 * self._quantity.size))

    def _draws_for(self, periods: np.ndarray, n: int | None) -> int:
        longest = float(periods.max())
        # A period just above one asks about the other tail.
        rarest = max(longest, float((periods / (periods - 1)).max()))
        count = self._count(n, len(periods), PASSING * min(rarest, 1e100))
        if count < rarest:
            raise InputError(
                f"{count:,} draws cannot show a period of {longest:,g}. Raise n, or leave it out."
            )
        year = year_of(self._chain.reader.labelling) if self._unit == "year" else None
        record = self._chain.space.trainings[0].n_fields / (1 if year is None else len(year))
        if longest > FAR * record:
            Remarks().warn(
                f"A period of {longest:,g} {self._unit}s is far beyond the training record of {record:,.4g}. The level "
                "rests on the shape of the model's tail, which so short a record cannot confirm.",
            )
        return count

    def _sizes(self, labels: xr.DataArray) -> dict[Hashable, int]:
        """Of the answer's first dimensions."""
        if shared := [name for name in self._at if name in labels.dims]:
            raise InputError(f"Both the threshold and at run along {shared[0]!r}. Select one, or rename it.")
        return dict(labels.sizes) | {name: it.size for name, it in self._at.items() if it.ndim}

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

    def _named(self, result: xr.DataArray, name: str, labels: xr.DataArray) -> xr.DataArray:
        coords = dict(labels.coords.variables) | self._at
        return result.assign_coords(coords).rename(name).assign_attrs(per=self._unit)


def _along(name: str, given: ArrayLike, attrs: dict[str, str]) -> xr.DataArray:
    """Labels for one number, or for a list of them."""
    values = as_numbers(given, f"The {name}")
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"The {name} is a finite number or a list of them, not {given!r}.")
    dims = (name,) * values.ndim
    return xr.DataArray(values, {name: (dims, values, attrs)}, dims)


def _periods(period: ArrayLike, unit: str) -> xr.DataArray:
    labels = _along("period", period, {"long_name": f"return period, in {unit}s"})
    if not (labels > 1).all():
        raise InputError(
            f"A period is a number of {unit}s above 1, such as 100 for 1 in 100, not {period!r}."
        )
    return labels


def _thresholds(threshold: Any, quantity: Quantity) -> tuple[np.ndarray, xr.DataArray]:
    """(threshold, target or 1), and an array with the dimensions and the labels of the first axis."""
    grid = quantity.grid
    if not isinstance(threshold, xr.DataArray):
        if np.ndim(threshold) > 1 and np.shape(threshold) == grid.shape:
            return _thresholds(grid.wrap(np.ravel(threshold)), quantity)
        labels = _along("threshold", threshold, quantity.units)
        return labels.values.reshape(-1, 1), labels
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
