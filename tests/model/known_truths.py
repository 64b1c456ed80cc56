"""Every call that gives draws or an interval, on data from a known truth, under each option that it supports."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import tmexplore as tmx
from tests.model.truths import EAST, LAT, LON, NORTH, SHAPE, rain, raw, weather, with_gaps

N_TRAINING, N_TESTED, DRAWS = 120, 8, 199
# No training field has these cells, so they are new places.
UNSEEN = np.zeros(SHAPE, bool)
UNSEEN[[1, 3, 2], [1, 2, 4]] = True
SEEN = ~UNSEEN
ROWS, COLUMNS = np.indices(SHAPE)


class World(NamedTuple):
    covariates: bool = False
    seasons: bool = False
    memory: bool = False
    zeros: bool = False
    gaps: bool = False
    variables: bool = False

    def latent(self, heat, month, anomalies):
        forced = self.covariates * heat * (0.3 + 0.4 * NORTH) + self.seasons * np.cos(month * np.pi / 6) * (
            1 - EAST / 2
        )
        return forced + anomalies

    def shaped(self, latent):
        return rain(latent, -0.3) if self.zeros else latent

    def run(self, seed, heat):
        """Monthly from January. The variable "y" is judged, and follows "x" where there are two."""
        persistence = 0.6 * self.memory
        x = weather(len(heat), [seed, 0], persistence)
        anomalies = 0.6 * x + 0.8 * weather(len(heat), [seed, 1], persistence)
        months = np.arange(len(heat)) % 12 + 0.5
        y = self.shaped(self.latent(heat[:, None, None], months[:, None, None], anomalies))
        options = {"freq": "MS", "calendar": "360_day", "units": "1", "heat": heat}
        return xr.Dataset({"x": raw(x, "x", **options), "y": raw(y, "y", **options)})

    def chosen(self, fields):
        return fields if self.variables else fields.y

    @property
    def options(self):
        return {
            "covariates": ["heat"] * self.covariates,
            "season": self.seasons,
            "memory": int(self.memory),
            "gaps": "learn" if self.gaps else "drop",
            "max_neighbors": 12,
        }


WORLDS = {"plain": World()} | {name: World(**{name: True}) for name in World._fields}
WORLDS["all"] = World(*[True] * len(World._fields))


def inside(draws, truth, rng):
    """The share of the truth within the draws' central 90%. A tie takes any of its ranks."""
    below, tied = (draws < truth).sum(axis=0), (draws == truth).sum(axis=0)
    share = (below + rng.uniform(size=below.shape) * (tied + 1)) / (len(draws) + 1)
    return float(np.mean((share > 0.05) & (share < 0.95)))


def values_of(draws):
    return (draws.y if isinstance(draws, xr.Dataset) else draws).values


class Trial:
    """One training set of a world. Each method is the coverage of one call's 90% intervals."""

    def __init__(self, world: World, seed: int):
        self.world = world
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        training = world.run(2 * seed, np.linspace(0, 2, N_TRAINING)).where(
            xr.DataArray(SEEN, dims=("lat", "lon"))
        )
        if world.gaps:
            training["y"] = training.y.copy(data=with_gaps(training.y.values, 0.15, seed))
        self.training = world.chosen(training)
        # Far enough apart in time to be independent, and in every season.
        self.new = world.run(2 * seed + 1, np.linspace(0, 2.4, 7 * N_TESTED))
        self.tested = [self.new.isel(time=7 * step) for step in range(N_TESTED)]

    @cached_property
    def model(self):
        return tmx.TransportMap(**self.world.options).fit(self.training)

    def _at(self, field):
        at = {"heat": float(field.heat)} if self.world.covariates else {}
        return at | ({"month": int(field.time.dt.month)} if self.world.seasons else {})

    def _each(self, draw: Callable, where):
        shares = [
            inside(values_of(draw(field, step))[:, where], field.y.values[where], self.rng)
            for step, field in enumerate(self.tested)
        ]
        return float(np.mean(shares))

    def sample(self, model=None):
        model = model or self.model
        return self._each(lambda field, seed: model.sample(DRAWS, at=self._at(field), seed=seed), SEEN)

    def given(self):
        training = self.model.internals.space.trainings[-1]
        is_later = training.layout.expand(training.ordering.ranks).reshape(SHAPE) >= 5
        return self._each(
            lambda field, seed: self.model.sample(DRAWS, self.world.chosen(field), 5, seed), is_later
        )

    def transform(self):
        """A value on a bound has no coefficient of its own."""
        fields = self.world.chosen(self.new)
        return float((abs(self.model.transform(fields)) < 1.645).mean())

    def simulate(self):
        runs = values_of(self.model.simulate(self.new, DRAWS, seed=1))
        return inside(runs[..., SEEN], self.new.y.values[:, SEEN], self.rng)

    def long_means(self):
        """Of 50 years a little beyond the training range, where the doubt about the climate outweighs the weather."""
        real = self.world.run(1000 + self.seed, np.full(600, 2.5))
        runs = values_of(self.model.simulate(real, 59, seed=1))
        return inside(runs.mean(axis=1)[:, SEEN], real.y.values.mean(axis=0)[SEEN], self.rng)

    def forecast(self):
        def draw(field, seed):
            step = 7 * seed + 1
            start = self.world.chosen(self.new.isel(time=step - 1)) if self.world.memory else None
            runs = self.model.simulate(self.new.isel(time=[step]), DRAWS, start, seed)
            return inside(values_of(runs)[:, 0, SEEN], self.new.y.values[step, SEEN], self.rng)

        return float(np.mean([draw(field, step) for step, field in enumerate(self.tested)]))

    def fill(self):
        is_gap = SEEN & ((COLUMNS > 3) | ((ROWS + COLUMNS) % 4 == 0))

        def draw(field, seed):
            partial = field.assign(y=field.y.where(xr.DataArray(~is_gap, dims=("lat", "lon"))))
            return self.model.fill(self.world.chosen(partial), DRAWS, seed)

        return self._each(draw, is_gap)

    def assimilate(self):
        at_stations = SEEN & (ROWS % 2 == 0) & (COLUMNS % 2 == 1)

        def draw(field, seed):
            seen = field.y.values[at_stations] + 0.3 * self.rng.standard_normal(at_stations.sum())
            places = {"lon": LON[COLUMNS[at_stations]], "lat": LAT[ROWS[at_stations]]}
            table = pd.DataFrame(places | {"value": seen, "error": 0.3, "variable": "y"})
            return self.model.assimilate(table, DRAWS, seed, at=self._at(field))

        return self._each(draw, SEEN)

    def interpolate(self):
        places = pd.DataFrame({"lon": LON[COLUMNS[UNSEEN]], "lat": LAT[ROWS[UNSEEN]]})
        draws = self.model.interpolate(self.world.chosen(self.new), places, n=DRAWS, seed=1)
        return inside(values_of(draws), self.new.y.values[:, UNSEEN], self.rng)

    @cached_property
    def _question(self):
        """A January at a heat of 2, and its true 1-in-20 values."""
        request = {
            "at": self._at(self.new.isel(time=0).assign_coords(heat=2.0)),
            "variable": "y",
            "n": 2000,
            "seed": 1,
        }
        return request, self.world.shaped(self.world.latent(2.0, 0.5, 1.645))

    def return_level(self):
        request, truth = self._question
        level = self.model.return_level(20, **request)
        return float(((level.low <= truth) & (truth <= level.high)).values[SEEN].mean())

    def exceedance(self):
        request, truth = self._question
        chance = self.model.exceedance(truth, **request)
        return float(((chance.low <= 0.05) & (chance.high >= 0.05)).values[SEEN].mean())

    def bayesian(self):
        return self.sample(tmx.BayesianMap(20, max_neighbors=12).fit(self.training))

    def mixture(self):
        return self.sample(tmx.MixtureMap(20, max_neighbors=12).fit(self.training))


CALLS = (
    "sample",
    "given",
    "transform",
    "simulate",
    "long_means",
    "forecast",
    "fill",
    "assimilate",
    "interpolate",
)
CALLS += ("return_level", "exceedance", "bayesian", "mixture")


def supports(call, world):
    """The sampled models take independent, complete fields of one variable."""
    return call not in ("bayesian", "mixture") or world in (World(), World(zeros=True))
