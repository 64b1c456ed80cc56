"""What all questions share: draws of one quantity in some climates, and how far they can be trusted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from tmexplore.answers.batching import Batching
from tmexplore.answers.chances.climates import Climate, SingleFields
from tmexplore.answers.chances.quantity import Quantity
from tmexplore.answers.chances.sketch import QuantileSketch
from tmexplore.answers.chances.uncertainty import Record, Uncertainty, score_of
from tmexplore.errors import InputError, check_integer
from tmexplore.fields.remarks import Remarks
from tmexplore.model.runtime.noise import Seed, generator

# With these the simulation's error is below that of a few hundred training fields, or of a few decades.
FEWEST_FIELDS = 4000
FEWEST_YEARS = 400
# A region's answer is one number that will be quoted, so it gets more: some seconds' worth of values, up to so many.
REGION_VALUES, MOST_FOR_A_REGION = 60_000_000, 150_000
FEWEST_RANKED = 400
# Batches hold at most so many draws, so that memory stops growing early even on a small grid.
BATCH = 1000


class Passing(NamedTuple):
    """Of some limits, (limit, target)."""

    passed: np.ndarray
    """How many draws lie above each."""
    scores: np.ndarray
    """Where none does, they are extrapolated."""
    sketch: QuantileSketch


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

    def _count(self, n: int | None) -> int:
        if n is not None:
            return check_integer("n", n, 2)
        fields = self._steps * self._span
        fewest = max(FEWEST_FIELDS // fields, FEWEST_YEARS)
        if self._quantity.weights is None:
            return fewest
        affordable = REGION_VALUES // (fields * self._chain.space.n_locations)
        return int(np.clip(affordable, fewest, MOST_FOR_A_REGION // fields**0.5))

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

    def _passing(self, climate: Climate, count: int, limits: np.ndarray) -> Passing:
        passed = np.zeros(limits.shape, dtype=int)

        def counted() -> Iterator[np.ndarray]:
            for _, batch in self._draws(climate, count):
                passed[:] += [(batch > it).sum(axis=0) for it in limits]
                yield batch

        sketch = QuantileSketch.of(counted(), self._quantity.size)
        scores = score_of(np.clip(passed, 0.5, count - 0.5) / count, self._steps)
        beyond = sketch.scores_beyond(limits.T, self._steps).T
        return Passing(passed, np.where(passed > 0, scores, beyond), sketch)

    def _interval(
        self, low: xr.DataArray, high: xr.DataArray, attrs: dict[str, str]
    ) -> dict[str, xr.Variable]:
        title = f"end of the {100 * self._confidence:g}% interval"
        return {
            key: xr.Variable(end.dims, end.values, attrs | {"long_name": f"{word} {title}"})
            for key, end, word in (("low", low, "lower"), ("high", high, "upper"))
        }

    def _remarks(self) -> Remarks:
        remarks, labelling = Remarks(), self._chain.reader.labelling
        if self._span > 1 and labelling.order and not labelling.has_memory:
            remarks.note(
                "The model has no memory, so a mean of successive fields may vary too little. Fit it with "
                "memory='auto'."
            )
        return remarks


def marked(answer: xr.DataArray, is_extrapolated: xr.DataArray, remarks: Remarks) -> xr.DataArray:
    """With the coordinate `extrapolated`, and the remarks as its notes."""
    flags = is_extrapolated.values > 0
    if flags.any():
        remarks.note(
            f"Some values lie beyond all {answer.attrs['draws']:,} draws. Their answers are marked as extrapolated: "
            "they continue the draws' tail as a Gaussian's, which no record can confirm. Quote their intervals."
        )
    about = {"long_name": "whether the answer lies beyond all draws"}
    answer = answer.assign_coords(extrapolated=(is_extrapolated.dims, flags, about))
    remarks.attach(answer)
    return answer
