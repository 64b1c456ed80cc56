"""`attribute`: an event's chance and intensity in its own climate, and in another."""

import numpy as np
import xarray as xr

from tmexplore.answers.batching import Batching
from tmexplore.answers.chances.chances import Inquiry
from tmexplore.answers.chances.climates import Climate, Periods, Quantity, SingleFields
from tmexplore.answers.chances.uncertainty import Comparison, chance_of
from tmexplore.answers.coefficients import ASSUMPTION, in_climate, with_guesses
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import InputError
from tmexplore.fields.time.clocks import times_of
from tmexplore.fields.time.runs import predecessors
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.labels import At, FieldsLike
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
        event: FieldsLike,
        against: At,
        at: At | None,
        predictors: FieldsLike | None,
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
        quantity, event, count = self._quantity, self._event, self._count(n, len(MEASURES))
        # The event itself counts, which matters where values are tied, as those of dry days are.
        limits = np.nextafter(event, -np.inf)[None]
        climates, uncertainties = zip(*self._uncertainties(count), strict=True)
        passed = np.empty((2, *limits.shape))
        sketches = [self._sketch(it, count, limits, own) for it, own in zip(climates, passed, strict=True)]
        scores = [self._scores(it, limits, own)[0] for it, own in zip(sketches, passed, strict=True)]
        comparison = Comparison(*uncertainties)
        comparison.allow_for_spreads(*sketches)
        chances = [
            chance_of(np.array([score, *it.of_chance(score)[::-1]]), 1)
            for score, it in zip(scores, uncertainties, strict=True)
        ]
        ratio = np.array([chances[0][0] / chances[1][0], *comparison.of_ratio(*scores)])
        alike = np.array([scores[0], *comparison.of_equal_rarity(scores[0])])
        level, low, high = np.clip(sketches[1].quantiles(alike.T).T, *quantity.limits())
        change = quantity.sign * (
            event - np.array([level, high, low] if quantity.sign > 0 else [level, low, high])
        )
        is_certain = event <= quantity.limits()[0]
        parts = np.array(
            [*np.where(is_certain, 1.0, [*chances, ratio]), 0.0 + np.where(is_certain, 0, change)]
        )
        is_beyond = passed[:, 0] == 0
        return self._result(parts, np.array([*is_beyond, is_beyond.any(axis=0), is_beyond[0]]), count)

    def _result(self, parts: np.ndarray, is_extrapolated: np.ndarray, count: int) -> xr.DataArray:
        """From (measure, 3, target): each answer, and the ends of its interval."""
        quantity, remarks = self._quantity, self._remarks()
        remarks.note(ASSUMPTION)
        known = np.where(self._seen > 0, 1.0, np.nan)
        if not np.allclose(self._seen, 1):
            remarks.note(
                f"The event lacks {1 - self._seen.mean():.1%} of its values. They are guessed from the others, which "
                "the intervals do not cover, and a cell without any has no answer."
            )
        answers, flags, event = (
            quantity.blank(3, len(MEASURES)),
            quantity.blank(len(MEASURES)),
            quantity.blank(),
        )
        answers[..., quantity.slots] = parts.swapaxes(0, 1) * known
        flags[..., quantity.slots] = is_extrapolated * known
        event[quantity.slots] = 0.0 + quantity.sign * self._event * known
        attrs = {
            "long_name": f"attribution of a {'high' if quantity.sign > 0 else 'low'} value of {quantity.subject}"
        }
        result = self._labelled(answers, flags > 0, {"measure": len(MEASURES)}, attrs, count, remarks)
        about = {"long_name": "the event's value"} | quantity.units
        value = result.dims[1:], event.reshape(result.shape[1:]), about
        return result.assign_coords(measure=list(MEASURES), event=value).rename("attribution")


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
    return Periods(Simulation.under(chain, known, continues), span=len(continues))
