"""How wrong a chance or a return level may be, for want of training fields and of draws.

All is reckoned in normal scores, z = Φ⁻¹(the chance that a single field stays below a value). The true score z and
the model's differ by the errors of a mean, a spread and a skewness that were learned from n fields:

    model's z = g(z ± t √v),    v = h c₁ + z² c₂ / (2 ν) + (z² − 1)² c₃ / (6 ν)

v is the start of the Cornish-Fisher expansion of a quantile's error. h is the leverage of the covariates, 1 / n
without any, and ν the degrees of freedom. cₖ = (1 + ρᵏ) / (1 − ρᵏ) discounts fields that follow each other with the
correlation ρ. g gives z the mean, the spread and the skewness that the training fields' own scores have under the
model, so the interval holds also where the model's draws are a little off.

For a mean of successive fields, the training fields' own such means take their place.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from tmexplore.answers.batching import Batching
from tmexplore.answers.chances.climates import Climate, Quantity, SingleFields
from tmexplore.answers.chances.sketch import QuantileSketch
from tmexplore.answers.simulation import Simulation
from tmexplore.errors import InputError
from tmexplore.model.margins.step import fixed_effects
from tmexplore.model.runtime.noise import keys_from

# Beyond this, a record is too short to tell its correlation from a trend.
MOST_CORRELATION = 0.95
# Halvings that find an interval's inner end to a thousandth of its length.
HALVINGS = 10
# E|z|. A skew of k gives z a third moment of about 3 k times this.
MEAN_SIZE = np.sqrt(2 / np.pi)
# Keeps g well clear of flat, whatever a few fields suggest.
MOST_SKEW = 0.5
# That of a cell that is dry on nine days in ten. One that is drier still leans on its neighbours.
LEAST_INFORMATION = 0.3
# The chance of a higher score, under 1e-299, would soon round to zero.
HIGHEST_SCORE = 37.0
# A mean, a spread and a skewness take three.
FEWEST_MEANS = 4


def score_of(chance: np.ndarray | float, steps: int) -> np.ndarray:
    """From the chance that the greatest of so many steps passes a value."""
    return special.ndtri_exp(np.log1p(-chance) / steps)


def chance_of(score: np.ndarray, steps: int) -> np.ndarray:
    return -np.expm1(steps * special.log_ndtr(np.minimum(score, HIGHEST_SCORE)))


class Misfit(NamedTuple):
    """g(z) = shift + scale (z + skew (|z| − E|z|)), for each target. It is z if the model is right."""

    shift: np.ndarray
    scale: np.ndarray
    skew: np.ndarray
    information: np.ndarray
    """The variance of the scores: 1, or less where many values are tied, as zeros are."""

    @classmethod
    def of(cls, scores: np.ndarray, drawn: QuantileSketch, degrees: float) -> "Misfit":
        """From the training fields' `scores`, (n, target), among those `drawn`."""
        own = drawn.scores(drawn.values)
        mean = own @ drawn.shares
        variance, third = ((own - mean[:, None]) ** power @ drawn.shares for power in (2, 3))
        centred = scores - scores.mean(axis=0)
        # Tied values say less of the shape, so the departures are shrunk by the scores' variance.
        spread = np.sqrt((centred**2).sum(axis=0) / degrees)
        scale = np.maximum(1 + np.sqrt(variance) * spread - variance, 1e-3)
        skew = variance * ((centred**3).mean(axis=0) / scale**3 - third) / (3 * MEAN_SIZE)
        return cls(scores.mean(axis=0) - mean, scale, skew.clip(-MOST_SKEW, MOST_SKEW), variance)

    def forward(self, score: np.ndarray) -> np.ndarray:
        return self.shift + self.scale * (score + self.skew * (np.abs(score) - MEAN_SIZE))

    def inverse(self, score: np.ndarray) -> np.ndarray:
        skewed = (score - self.shift) / self.scale + self.skew * MEAN_SIZE
        return skewed / (1 + self.skew * np.sign(skewed))


@dataclass(frozen=True, eq=False)
class Record:
    """What the training fields tell of each target. Each array ends in the targets."""

    effects: np.ndarray
    """(n, p): a column of ones, and the covariates."""
    misfit: Misfit
    discounts: np.ndarray
    """(3, target): c₁, c₂ and c₃, raised for gaps, for ties and for the draws that the misfit is measured against."""
    span: int = 1
    """How many fields each value is the mean of."""

    @classmethod
    def of(
        cls, quantity: Quantity, climate: SingleFields, draws: Iterable[tuple[slice, np.ndarray]]
    ) -> "Record":
        """From the rows and the values of draws in the training fields' own climate."""
        values, seen = quantity.in_training()
        effects = fixed_effects(len(values), climate.covariates)
        trend = effects @ np.linalg.lstsq(effects, values)[0]
        drawn = QuantileSketch.of(
            (batch - trend[climate.turns(rows)] for rows, batch in draws), quantity.size
        )
        return cls._ranked(values - trend, seen, drawn, effects, climate.chain.reader.labelling.before, 1)

    @classmethod
    def of_means(
        cls,
        quantity: Quantity,
        climate: SingleFields,
        span: int,
        count: int,
        batching: Batching,
        rng: np.random.Generator,
    ) -> "Record":
        """From about `count` means of `span` fields, in runs through the training fields' own climate."""
        chain = climate.chain
        values, seen = quantity.in_training()
        effects = fixed_effects(len(values), climate.covariates)
        trend = effects @ np.linalg.lstsq(effects, values)[0]
        labelling, rows = chain.reader.labelling, np.arange(len(values))
        continues = (rows > 0) & (labelling.before is None or labelling.before == rows - 1)
        # A stretch without a break is cut into means, and what remains of it is not used.
        stretches = np.split(rows, np.flatnonzero(~continues)[1:])
        used = np.concatenate([it[: len(it) // span * span] for it in stretches])
        if len(used) < FEWEST_MEANS * span:
            raise InputError(
                f"An interval for a mean of {span} successive fields needs {FEWEST_MEANS} such means among the "
                f"training fields, and they hold {len(used) // span}. Ask about fewer fields, or fit a longer record."
            )
        size = len(used) // span
        periods = np.full(len(values), size)  # the last takes what is not used
        periods[used] = np.arange(len(used)) // span
        simulation = Simulation.under(chain, climate.known, continues & labelling.has_memory)
        own, usual = (it[used].reshape(size, span, -1).mean(axis=1) for it in (values, trend))

        def draws() -> Iterator[np.ndarray]:
            with batching.batches("Simulating the record", -(-count // size), copies=size) as batches:
                for runs, advance in batches:
                    keys = keys_from(rng, runs.stop - runs.start)
                    sums = simulation.series(keys, quantity.measure, advance, False, periods)[:, :size]
                    yield (sums / span - usual).reshape(-1, quantity.size)

        return cls._ranked(own - usual, seen, QuantileSketch.of(draws(), quantity.size), effects, None, span)

    @classmethod
    def _ranked(
        cls,
        anomalies: np.ndarray,
        seen: np.ndarray,
        drawn: QuantileSketch,
        effects: np.ndarray,
        before: np.ndarray | None,
        span: int,
    ) -> "Record":
        scores = drawn.scores(anomalies.T).T
        powers = _serial_correlation(scores, before) ** np.arange(1, 4)[:, None]
        misfit = Misfit.of(scores, drawn, len(scores) * (1 - effects.shape[1] / len(effects)))
        losses = (1 / seen + len(scores) / drawn.count) / np.maximum(misfit.information, LEAST_INFORMATION)
        return cls(effects, misfit, losses * (1 + powers) / (1 - powers), span)

    def whitened(self, covariates: np.ndarray | None) -> np.ndarray:
        """x (XᵀX)^−½ for each row x of a climate, or for their mean. Its squared length is the leverage."""
        rows = fixed_effects(1 if covariates is None else len(covariates), covariates)
        if self.span > 1:
            rows = np.sqrt(self.span) * rows.mean(axis=0, keepdims=True)
        return rows @ np.linalg.cholesky(np.linalg.inv(self.effects.T @ self.effects))


def _serial_correlation(scores: np.ndarray, before: np.ndarray | None) -> np.ndarray:
    """Zero unless it is significant. A model without memory may still have been given fields in order of time."""
    before = np.arange(len(scores)) - 1 if before is None else before
    later = np.flatnonzero(before >= 0)
    centred = scores - scores.mean(axis=0)
    correlation = (centred[later] * centred[before[later]]).mean(axis=0) / (centred.var(axis=0) + 1e-12)
    return np.where(correlation > 1.645 / np.sqrt(len(later)), np.minimum(correlation, MOST_CORRELATION), 0.0)


class Uncertainty:
    """Under one climate, of which so many `draws` were made."""

    def __init__(self, record: Record, climate: Climate, draws: int, confidence: float) -> None:
        count, columns = record.effects.shape
        self.whitened = record.whitened(climate.covariates)
        self._leverage = float((self.whitened**2).sum(axis=1).mean())
        self._degrees = (count - columns) / record.span
        self.discounts = record.discounts
        # The draws hold the doubt about the covariates' effect already, which grows with the leverage.
        narrowing = np.sqrt((1 + columns / count) / (1 + self._leverage))
        self.misfit = record.misfit._replace(scale=record.misfit.scale * narrowing)
        self.spread_error: np.ndarray | float = 0.0
        """That of the log of the spread, from its response to the covariates."""
        self._steps = climate.steps
        self._draws = draws
        self._normal = special.ndtri((1 + confidence) / 2)
        self.student = special.stdtrit(
            np.maximum(self._degrees / record.discounts[0], 2), (1 + confidence) / 2
        )

    def of_level(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The model's scores between which the value with this true score lies."""
        return _holding(score, map(self.misfit.forward, self._ends(score, score)))

    def of_chance(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true scores between which that of a value with this score in the model lies."""
        drawn = np.minimum(score, HIGHEST_SCORE)
        return _holding(score, self._ends(self.misfit.inverse(drawn), drawn))

    def log_chances(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of a value with this score in the model, as logarithms.

        The best guess of its true chance; (2, source, target): that guess at both ends of each source of error; and
        the simulation's error. The errors lean outward as in `of_chance`.
        """
        drawn = np.minimum(score, HIGHEST_SCORE)
        guess = self.misfit.inverse(drawn)
        shares = self.errors(guess) / np.linalg.norm(self.errors(guess), axis=0)
        shares = np.array([shares, -shares])
        inward = _inner_distance(self._training_error, np.abs(guess))
        moved = guess + shares * np.where(shares * guess > 0, self._training_error(guess), inward)
        best, ends, less = (
            np.log(chance_of(it, self._steps)) for it in (guess, moved, guess - self._simulation_error(drawn))
        )
        return best, ends, less - best

    def errors(self, score: np.ndarray) -> np.ndarray:
        """(source, target): what one standard error of each effect, spread and skewness does to a score."""
        mean, spread, skewness = np.sqrt(self.discounts)
        shape = np.array([spread * score / np.sqrt(2), skewness * (score**2 - 1) / np.sqrt(6)])
        return np.r_[self.whitened.T * mean, shape / np.sqrt(self._degrees), [score * self.spread_error]]

    def _ends(self, score: np.ndarray, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        outward = self._training_error(score)
        inward = _inner_distance(self._training_error, np.abs(score))
        simulation = self._simulation_error(drawn)
        down = np.hypot(np.where(score > 0, inward, outward), simulation)
        up = np.hypot(np.where(score > 0, outward, inward), simulation)
        return score - down, score + up

    def _training_error(self, score: np.ndarray) -> np.ndarray:
        mean, spread, skewness = self.discounts
        shape = spread * score**2 / 2 + skewness * (score**2 - 1) ** 2 / 6
        return self.student * np.sqrt(
            mean * self._leverage + shape / self._degrees + (score * self.spread_error) ** 2
        )

    def _simulation_error(self, score: np.ndarray) -> np.ndarray:
        """The binomial error of the chance, over the chance's slope in the score.

        Beyond the draws the tail is a line from halfway out through the last one, whose error it therefore magnifies.
        """
        last = score_of(0.5 / self._draws, self._steps)
        halfway = score_of(special.ndtr(special.ndtri(0.5 / self._draws) / 2), self._steps)
        lever = np.maximum((score - halfway) / (last - halfway), 1)
        score = np.minimum(score, last)
        chance = chance_of(score, self._steps)
        density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
        slope = self._steps * special.ndtr(score) ** (self._steps - 1) * density
        return lever * self._normal * np.sqrt(chance * (1 - chance) / self._draws) / slope


class Comparison(NamedTuple):
    """Two climates of one fit, whose errors are therefore correlated."""

    own: Uncertainty
    other: Uncertainty

    def allow_for_spreads(self, own: QuantileSketch, other: QuantileSketch) -> None:
        """The fit lets the spread respond to the covariates, and shrinks that effect towards none.

        So the effect's error is taken as its own size, and at most as the error of least squares.
        """
        effect = np.log((own.spread + 1e-300) / (other.spread + 1e-300))
        apart = np.linalg.norm(self.own.whitened - self.other.whitened)
        error = np.minimum(np.abs(effect), apart * np.sqrt(self.own.discounts[1] / 2))
        self.own.spread_error, self.other.spread_error = error / 2, -error / 2

    def of_ratio(self, own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the ratio of a value's two chances, from its two scores in the model.

        Each source of error moves both scores at once, up and then down. What the sources do to the ratio's
        logarithm adds in squares, on either side by itself, since a chance is far from linear in its score.
        """
        (p, p_moved, p_drawn), (q, q_moved, q_drawn) = (
            self.own.log_chances(own),
            self.other.log_chances(other),
        )
        moves = p_moved - q_moved - (p - q)
        # With the same noise, the draws that pass in one climate are among those that pass in the other.
        simulation = np.abs(p_drawn**2 - q_drawn**2)
        down, up = (np.sqrt((it.max(axis=0).clip(0) ** 2).sum(axis=0) + simulation) for it in (-moves, moves))
        most = -special.log_ndtr(-HIGHEST_SCORE)
        ends = np.exp(np.clip([p - q - down, p - q + up], -most, most))
        return _holding(chance_of(own, 1) / chance_of(other, 1), ends)

    def of_equal_rarity(self, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores in the other climate between which lies the value that is as rare as this one in its own.

        All errors but that of the response are common to both, and cancel.
        """
        own, other = self
        guess = own.misfit.inverse(score)
        distance = own.student * np.linalg.norm(own.errors(guess) - other.errors(guess), axis=0)
        return _holding(score, (other.misfit.forward(guess + it) for it in (-distance, distance)))


def _inner_distance(error: Callable[[np.ndarray], np.ndarray], score: np.ndarray) -> np.ndarray:
    """The d for which d = error(score − d). The error of the less extreme score counts, which makes the interval
    lean outward as the exact one for Gaussian values does, and keeps a chance's interval the inverse of a level's."""
    step = np.maximum(error(score), error(0 * score)) / 2
    distance = step
    for _ in range(HALVINGS):
        step = step / 2
        distance = distance + np.where(distance < error(np.maximum(score - distance, 0)), step, -step)
    return distance


def _holding(score: np.ndarray, ends: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Widened where need be, to hold the model's own answer."""
    low, high = ends
    return np.minimum(low, score), np.maximum(high, score)
