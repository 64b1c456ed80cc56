"""Events whose chances with and without warming are known, and how often the intervals of `attribute` hold them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from tests.model.known_extremes import AREAS, EVERYWHERE
from tests.model.truths import COVARIANCE, SHAPE, quick, run, weather

WARMING = 1.5
"""At the end of the record, and in the event."""
PERIODS = [5, 50]
SUMMER = slice(5, 8)


class Truth(NamedTuple):
    """A cell is its `shape` of standard normal weather, plus the warming. Monthly events are a summer's mean."""

    years: int
    shape: Callable[[np.ndarray], np.ndarray] = np.asarray
    inverse: Callable[[np.ndarray], np.ndarray] = np.asarray
    persistence: float = 0.0
    is_monthly: bool = False

    def record(self, seed):
        count = self.years * (12 if self.is_monthly else 1)
        warming = np.linspace(0, WARMING, count)
        values = self.shape(weather(count, seed, self.persistence)) + warming[:, None, None]
        return run(values, freq="MS" if self.is_monthly else "YS", units="1", warming=warming)

    def fit(self, fields):
        return quick(covariates=["warming"], memory=int(self.persistence > 0), season=self.is_monthly).fit(
            fields
        )

    def weather_of(self, is_regional):
        """The event's value without warming at a normal score, and the score of a value."""
        lags = np.arange(3 if self.is_monthly else 1)
        sd = np.sqrt((self.persistence ** np.abs(lags[:, None] - lags)).mean())
        if not is_regional:
            return lambda score: self.shape(sd * score), lambda value: self.inverse(value) / sd
        if self.shape is np.asarray:
            weights = np.broadcast_to(AREAS, SHAPE).ravel()
            sd *= np.sqrt(weights @ COVARIANCE @ weights)
            return lambda score: sd * score, lambda value: value / sd
        return _regional_weather(self.shape)


_REGIONAL = {}


def _regional_weather(shape):
    """From four million draws, which reach a chance of a few in a million."""
    scores = np.linspace(-4, 4.6, 87)
    if shape not in _REGIONAL:
        means = [(shape(weather(100_000, 10**6 + it)) * AREAS).sum(axis=(1, 2)) for it in range(40)]
        _REGIONAL[shape] = np.quantile(means, stats.norm.cdf(scores))
    values = _REGIONAL[shape]
    return lambda score: np.interp(score, scores, values), lambda value: np.interp(
        value, values, scores, right=np.nan
    )


TRUTHS = {
    "Gaussian, 40 years": Truth(40),
    "Gaussian, 120 years": Truth(120),
    "skewed, 40 years": Truth(40, lambda z: np.expm1(0.3 * z) / 0.3, lambda x: np.log1p(0.3 * x) / 0.3),
    "a summer's mean, 30 years": Truth(30, persistence=0.5, is_monthly=True),
}
TRUTHS["skewed, 120 years"] = TRUTHS["skewed, 40 years"]._replace(years=120)


def coverage(truth, seed, draws, regions=(None, EVERYWHERE)):
    """(region, period, measure): the share of the cells, or of the one mean, whose interval holds the truth."""
    fields = truth.record(seed)
    model = truth.fit(fields)
    like = fields[-12:][SUMMER] if truth.is_monthly else fields[-1:]
    like = like.assign_coords(warming=0 * like.warming + WARMING)
    held = []
    for region in regions:
        value_at, score_of = truth.weather_of(region is not None)
        for period in PERIODS:
            value = value_at(stats.norm.isf(1 / period)) + WARMING
            without = stats.norm.sf(score_of(value))
            true = np.array([1 / period, without, 1 / period / without, WARMING])
            assert np.isfinite(true).all()
            event = like.copy(data=np.full(like.shape, value))
            answer = model.attribute(event, region, against={"warming": 0}, n=draws, seed=seed)
            low, high = (it.values.reshape(4, -1).T for it in (answer.low, answer.high))
            held.append(((low <= true) & (true <= high)).mean(axis=0))
    return np.reshape(held, (len(regions), len(PERIODS), 4))
