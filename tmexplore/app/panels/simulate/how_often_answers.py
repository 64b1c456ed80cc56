"""What "How often?" works out, away from the screen's thread, and how it is told."""

import hashlib
import pickle
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.app.panels.regions import regional_means, weights_in
from tmexplore.app.session.loading import Variable
from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.session.script import literal
from tmexplore.app.session.warming import Covariate
from tmexplore.fields.remarks import quietly
from tmexplore.fields.time.calendars import are_dates, describe_step
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.runs import member_codes, time_step, times_of
from tmexplore.maps.colors import BLUE, GREY, RED, rounded
from tmexplore.maps.units import Units
from tmexplore.model.tasks.batching import Batching
from tmexplore.model.tasks.chances.chances import Question
from tmexplore.model.tasks.chances.climates import year_of

PERIODS = [1.2, 1.5, 2, 3, 5, 10, 20, 50, 100]
# For one warming: so many values take a few seconds. Within the limits, they set the number of draws.
VALUES = 6_000_000
DRAWS = (400, 2000)
KEPT_BYTES = 200_000_000
MOST_DOTS = 60


class _RememberingChain:
    """A chain that draws the same fields only once, so that another region or threshold needs no new ones."""

    def __init__(self, chain: Any) -> None:
        self._chain = chain
        self._kept: OrderedDict[bytes, tuple[np.ndarray, Any]] = OrderedDict()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._chain, name)

    def draw(
        self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Any, conditions: Any
    ) -> np.ndarray:
        key = hashlib.sha256(pickle.dumps((count, rng.bit_generator.state, conditions))).digest()
        if key not in self._kept:
            self._kept[key] = (
                self._chain.draw(count, first, rng, advance, conditions),
                rng.bit_generator.state,
            )
        self._kept.move_to_end(key)
        values, rng.bit_generator.state = self._kept[key]
        while sum(kept.nbytes for kept, _ in self._kept.values()) > KEPT_BYTES:
            self._kept.popitem(last=False)
        return values


class Request(NamedTuple):
    variable: str
    below: bool
    per_year: bool
    seed: int


class Levels(NamedTuple):
    """A region's return levels at each warming, and the chance at the last of the first's rarest level."""

    curves: list[xr.DataArray]
    chance: xr.DataArray | None
    warnings: list[str]


class Oracle:
    """Answers from one model. They are those of its `exceedance` and `return_level`."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._remembering = _RememberingChain(model.internals.chain)
        self._labelling = model.internals.reader.labelling
        year = None if model.internals.reader.predictors else year_of(self._labelling)
        self.steps_in_a_year = 1 if year is None else len(year)

    def draws(self, request: Request) -> int:
        steps = self.steps_in_a_year if request.per_year else 1
        return int(np.clip(VALUES // (self._model.n_locations * steps), *DRAWS))

    def keywords(self, request: Request, warming: Any) -> dict[str, Any]:
        """A simulated year needs every covariate, so there the further ones are at their means."""
        first, *others = self._labelling.names or [None]
        at = {} if first is None else {first: warming}
        at |= {name: float(self._labelling.labels[name].mean()) for name in others * request.per_year}
        return {
            "at": at or None,
            "below": request.below,
            "per": "year" if request.per_year else None,
            "variable": request.variable if self._model.internals.space.is_joint else None,
            "seed": request.seed,
        }

    def code(self, request: Request, warmings: Sequence[Any]) -> str:
        keywords = self.keywords(request, list(warmings)) | {"n": self.draws(request)}
        return "".join(
            f", {name}={literal(value)}" for name, value in keywords.items() if value or name == "seed"
        )

    def _question(self, request: Request, warming: float | None, region: Any) -> Question:
        chain: Any = self._model.internals.chain if request.per_year else self._remembering
        batching = Batching(self._model.internals.space, self._model.memory_limit, False)
        return Question(chain, batching, region=region, **self.keywords(request, warming))

    def chances(self, request: Request, warming: float | None, thresholds: Any) -> xr.DataArray:
        return self._question(request, warming, None).exceedance(thresholds, self.draws(request))

    def levels(self, request: Request, warmings: Sequence[float | None], region: Any) -> Levels:
        questions = [self._question(request, warming, region) for warming in warmings]
        with quietly() as warnings:
            curves = [question.return_level(PERIODS, self.draws(request)) for question in questions]
        chance = questions[1].exceedance(float(curves[0][-1]), self.draws(request)) if questions[1:] else None
        return Levels(curves, chance, warnings[:1])


def step_name(fields: xr.DataArray) -> str:
    """What one field is: a "year", a "month" or a "day", or else a "field"."""
    step = time_step(fields)
    count, unit = describe_step(step).split() if step else ("", "")
    return unit if count == "1" and unit != "unit" else "field"


@dataclass(frozen=True)
class Telling:
    """A region's return levels as a chart with its sentence."""

    request: Request
    variable: Variable
    n_train: int
    region: list[float] | None
    covariate: Covariate | None
    warmings: Sequence[Any]
    units: Units

    @property
    def unit(self) -> str:
        return "year" if self.request.per_year else step_name(self.variable.fields)

    def plot(self, levels: Levels) -> Plot:
        shown, series = self.units.shown, []
        for curve, warming, color in zip(levels.curves, self.warmings, (BLUE, RED), strict=False):
            outline = np.r_[curve["low"].values, curve["high"].values[::-1]]
            name = self.covariate.text(warming) if self.covariate else "the model"
            series += [
                Series("", PERIODS + PERIODS[::-1], shown(outline), "band", color),
                Series(name, PERIODS, shown(curve.values), "line", color),
            ]
        periods, values = self._training_values()
        moved = f", moved to {self.covariate.text(self.warmings[0])}" if self.covariate else ""
        series.append(Series(f"training{moved}", periods, shown(values), "dots", GREY))
        label = self.units.label("region's mean" if self.region else "mean")
        return Plot(f"return period ({self.unit}s)", label, series, log_x=True, finding=self.sentence(levels))

    def sentence(self, levels: Levels) -> str:
        unit, level, chance = self.unit, levels.curves[0][-1], levels.chance
        rare = f"A 1-in-{PERIODS[-1]} {'low ' * self.request.below}{unit}"
        if chance is None or self.covariate is None:
            ends = f"{self.units.number(float(level['low']))} to {self.units.number(float(level['high']))}"
            return f"{rare} has a mean of {self.units.text(float(level))} (90% interval: {ends})."
        first, second = map(self.covariate.text, self.warmings)
        if chance > 0.9:
            return f"{rare} at {first} comes nearly every {unit} at {second}."
        if chance == 0:
            return f"{rare} at {first} never came in {chance.draws:,} simulated {unit}s at {second}."
        return f"{rare} at {first} comes once in {rounded(1 / float(chance), 2)} {unit}s at {second}."

    def _training_values(self) -> tuple[np.ndarray, np.ndarray]:
        """Their return periods by Weibull's rule, and the values, moved along their trend to the first warming."""
        own, sign = self.variable, -1 if self.request.below else 1
        fields = own.fields[: self.n_train]
        values = sign * regional_means(own.cells[: self.n_train], own.mean, weights_in(own, self.region))
        if self.covariate:
            x, known = fields[self.covariate.name].values, np.isfinite(values)
            values = values + np.polyfit(x[known], values[known], 1)[0] * (self.warmings[0] - x)
        times = times_of(fields)
        if self.request.per_year and times is not None and are_dates(times):
            years = pd.Series(values).groupby([member_codes(fields), date_parts(times)[:, 0]])
            # A year that lacks some of its steps may lack its extreme.
            values = years.max()[years.count() >= 0.9 * years.count().max()].to_numpy()
        values = np.sort(values[np.isfinite(values)])[::-1]
        periods = (len(values) + 1) / np.arange(1, len(values) + 1)
        ranks = np.unique(np.geomspace(1, max(len(values), 1), MOST_DOTS).round().astype(int) - 1)[
            : len(values)
        ]
        ranks = ranks[periods[ranks] >= PERIODS[0]]
        return periods[ranks], sign * values[ranks]
