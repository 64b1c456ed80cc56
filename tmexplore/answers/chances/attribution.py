"""`attribute`: an event's chance and intensity in its own climate, and in another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.answers.batching import Batching
from tmexplore.answers.chances.climates import Climate, Means, SingleFields
from tmexplore.answers.chances.inquiry import Inquiry, marked
from tmexplore.answers.chances.quantity import Quantity
from tmexplore.answers.chances.uncertainty import Comparison, chance_of
from tmexplore.answers.counterfactual import ASSUMPTION, in_climate, with_guesses
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import InputError
from tmexplore.fields.time.runs import predecessors, times_of
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.runtime.noise import Seed

MEASURES = {
    "chance": "chance of an event at least as extreme",
    "counterfactual_chance": "chance of an event at least as extreme in the other climate",
    "probability_ratio": "chance over the counterfactual chance",
    "change": "the event less the equally rare one of the other climate",
}


class Attribution(Inquiry):
    """The arguments are those of `TransportMap.attribute`."""

    def __init__(
        self,
        quantity: Quantity,
        batching: Batching,
        event: Any,
        *,
        against: Mapping[str, Any],
        at: Mapping[str, Any] | None,
        predictors: Any,
        confidence: float,
        seed: Seed,
    ) -> None:
        chain = quantity.chain
        reader = chain.reader
        values = reader.values(event, allow_gaps=True)
        labels = reader.labelling.requested(at, reader.labels(event, len(values)))
        other = in_climate(reader.labelling, labels, against, "against")
        known = reader.predictor_values(predictors, len(values))
        continues = _continuing(chain, labels)
        conditions = [Conditions(reader.labelling.design(it), predictors=known) for it in (labels, other)]
        super().__init__(
            quantity, batching, [_climate(chain, it, continues) for it in conditions], confidence, seed
        )
        self._seen = quantity.seen(values).mean(axis=0)
        if not self._seen.any():
            raise InputError("The event has no values there. Choose another field, region or variable.")
        whole = with_guesses(chain, values, conditions[0].covariates)
        self._event = np.clip(quantity.measure(whole).mean(axis=0), *quantity.limits())

    def answer(self, n: int | None) -> xr.DataArray:
        quantity, event, count = self._quantity, self._event, self._count(n)
        # The event itself counts, which matters where values are tied, as those of dry days are.
        limits = np.nextafter(event, -np.inf)[None]
        climates, uncertainties = zip(*self._uncertainties(count), strict=True)
        own, other = (self._passing(it, count, limits) for it in climates)
        scores = own.scores[0], other.scores[0]
        comparison = Comparison(*uncertainties)
        chances = [
            chance_of(np.array([score, *it.of_chance(score)[::-1]]), 1)
            for score, it in zip(scores, uncertainties, strict=True)
        ]
        ratio = np.array([chances[0][0] / chances[1][0], *comparison.of_ratio(*scores)])
        alike = np.array([scores[0], *comparison.of_equal_rarity(scores[0])])
        level, low, high = np.clip(other.sketch.quantiles(alike.T).T, *quantity.limits())
        change = quantity.sign * (
            event - np.array([level, high, low] if quantity.sign > 0 else [level, low, high])
        )
        is_certain = event <= quantity.limits()[0]
        parts = np.array(
            [*np.where(is_certain, 1.0, [*chances, ratio]), 0.0 + np.where(is_certain, 0, change)]
        )
        is_beyond = np.r_[own.passed == 0, other.passed == 0]
        return self._labelled(parts, np.array([*is_beyond, is_beyond.any(axis=0), is_beyond[0]]), count)

    def _labelled(self, parts: np.ndarray, is_extrapolated: np.ndarray, count: int) -> xr.DataArray:
        """From (measure, 3, target): each answer, and the ends of its interval."""
        quantity, remarks = self._quantity, self._remarks()
        remarks.note(ASSUMPTION)
        known = np.where(self._seen > 0, 1.0, np.nan)
        if not np.allclose(self._seen, 1):
            remarks.note(
                f"The event lacks {1 - self._seen.mean():.1%} of its values. They are guessed from the others, which "
                "the intervals do not cover, and a cell without any has no answer."
            )
        result, low, high, flags = (
            quantity.labelled(it * known, {"measure": len(MEASURES)})
            for it in (*parts.swapaxes(0, 1), is_extrapolated)
        )
        units = {"units": quantity.grid.units} if quantity.grid.units else {}
        event = quantity.labelled(0.0 + quantity.sign * self._event * known, {})
        about = {"long_name": "the event's value"} | units
        coords = {"measure": list(MEASURES), "event": (event.dims, event.values, about)}
        result = result.assign_coords(coords | self._interval(low, high, {})).rename("attribution")
        title = f"attribution of a {'high' if quantity.sign > 0 else 'low'} value of {quantity.subject}"
        return marked(
            result.assign_attrs(long_name=title, confidence=self._confidence, draws=count), flags, remarks
        )


def _continuing(chain: Chain, labels: xr.Dataset) -> np.ndarray:
    """Whether each of the event's fields remembers the one before it."""
    labelling, count = chain.reader.labelling, labels.sizes["sample"]
    is_dated = count > 1 and labelling.step is not None and times_of(labels) is not None
    if is_dated and (predecessors(labels, labelling.step)[1:] != np.arange(count - 1)).any():
        raise InputError(
            f"An event is one field or successive ones, and these {count} do not follow each other. Select one "
            "field, or one season of one run."
        )
    return (np.arange(count) > 0) & labelling.has_memory


def _climate(chain: Chain, known: Conditions, continues: np.ndarray) -> Climate:
    if len(continues) == 1:
        return SingleFields(chain, known)
    return Means(
        Simulation(chain, xr.Dataset(), np.arange(len(continues)), continues, known), known.covariates
    )
