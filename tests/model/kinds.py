"""One small map of each kind that a format holds.

For a new format, `python -m tests.model.kinds` writes its files in `saved`, which must open for good.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import tmexplore as tmx
from tests.model.truths import EAST, rain, raw, weather, with_gaps
from tmexplore.estimators.saving import FORMAT_VERSION
from tmexplore.model.regression import student

SAVED = Path(__file__).parent / "saved"
HEAT = np.linspace(0, 2, 63)
_TAS = 280 + HEAT[:, None, None] + np.exp(0.3 * HEAT)[:, None, None] * weather(63, 0, 0.6)
_MONTHLY = xr.Dataset(
    {
        "tas": raw(_TAS, freq="MS", calendar="360_day", heat=HEAT),
        "pr": raw(rain(weather(63, 1)), "pr", "MS", calendar="360_day", units="mm"),
    }
)
_BEND = -0.3 * np.cos(2 * np.pi * (np.arange(603) % 12 + 0.01) / 12)[:, None, None]
_LOWEST = 280 + weather(103, 0, 0.5)
_ORDERED = xr.Dataset(
    {"tmin": raw(_LOWEST, freq="D"), "tmax": raw(_LOWEST + np.exp(weather(103, 1)), freq="D")}
)
_SWINGING = 3 * np.sin(np.arange(123) * 0.7)[:, None, None] * (EAST - 0.5) + 0.3 * weather(123)
_UNEVEN = weather(203) * np.exp(2 * weather(203, 1)[:, :1, :1] * (EAST - 0.5))
# The options and the fields, of which the last three are held out.
SINCE_VERSION_2 = {
    "rain": ({}, raw(np.expm1(rain(weather(23), -0.5) / 3), "pr", units="mm")),
    "skewed": ({"nonlinear": False, "bounds": None}, raw(np.exp(0.6 * weather(33)))),
    "gaps": ({"gaps": "learn"}, raw(np.r_[with_gaps(weather(15)), weather(3, 1)])),
    "predictors": ({"shrinkage": "none"}, raw(weather(23))),
    "runs": (
        {
            "covariates": ["heat"],
            "season": True,
            "memory": 1,
            "shrinkage": "none",
            "approximation": "low-rank",
        },
        _MONTHLY,
    ),
}
SINCE_VERSION_3 = SINCE_VERSION_2 | {
    "texture": ({"texture": True, "marginal": "identity"}, raw(_UNEVEN)),
    "patterns": ({"memory": 2}, raw(_SWINGING)),
    "ordered": ({"memory": "auto"}, _ORDERED),
    "seasons": ({"season": True, "nonlinear": False}, raw(np.expm1(_BEND * weather(603)) / _BEND, freq="MS")),
    "log": ({"marginal": "log", "calibrate": False}, raw(rain(weather(23), -0.5), "pr", units="mm")),
}
_LONG_HEAT = np.linspace(0, 2, 183)
_WINTER = np.cos(2 * np.pi * np.arange(183) / 12)
_FORCED = (_LONG_HEAT * (_WINTER + _LONG_HEAT))[:, None, None] + weather(183)
_RESPONDING = xr.Dataset(
    {"tas": raw(_FORCED, freq="MS", heat=_LONG_HEAT), "psl": raw(weather(183, 1), "psl", "MS")}
)
KINDS = SINCE_VERSION_3 | {
    "response": ({"covariates": ["heat"], "season": True, "memory": 1, "nonlinear": False}, _RESPONDING)
}
# Of version 4 only the kinds are kept that it changed.
BY_VERSION = {2: SINCE_VERSION_2, 3: SINCE_VERSION_3, 4: ("rain", "patterns", "seasons", "response")}


def _predictors(name, steps):
    coarse = KINDS[name][1].isel(time=steps).coarsen(lat=2, lon=2, boundary="trim").mean()
    return coarse if name == "predictors" else None


def fitted(name):
    options, fields = KINDS[name]
    tm = tmx.TransportMap(max_neighbors=8, **options)
    return tm.fit(fields.isel(time=slice(-3)), predictors=_predictors(name, slice(-3)))


def behaviour(name, tm):
    """Scores of the held-out fields, and some values of runs from given errors.

    Those are the errors that a seed gave members 4 and 5 before format 4.
    """
    fields, predictors = KINDS[name][1].isel(time=slice(-3, None)), _predictors(name, slice(-3, None))
    chain, coefficients = tm.internals.chain, tm.transform(fields, predictors=predictors)
    members = []
    for number in (4, 5):
        rng = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(number,)))
        for step, own in enumerate(coefficients.values):
            for variable, columns in enumerate(chain.space.columns):
                dof = chain.map_given(variable, chain.prepared.sources(variable, lagged=step > 0)).law.dof
                own[columns] = student.to_normal(rng.standard_t(dof, len(own[columns])), dof)
        members.append(tm.inverse_transform(coefficients, predictors=predictors))
    runs = xr.concat(members, "run").isel(lat=2, lon=[1, 4])
    return {
        "log_prob": tm.log_prob(fields, predictors=predictors).values.tolist(),
        "runs": (runs.to_array() if isinstance(runs, xr.Dataset) else runs).values.ravel().tolist(),
    }


if __name__ == "__main__":
    record = SAVED / f"v{FORMAT_VERSION}.json"
    if record.exists():
        raise SystemExit(f"The files of version {FORMAT_VERSION} exist, and must stay as they are.")
    expected = {}
    for name in BY_VERSION[FORMAT_VERSION]:
        fitted(name).save(path := SAVED / f"v{FORMAT_VERSION}-{name}.nc")
        expected[name] = behaviour(name, tmx.load(path))
    record.write_text(json.dumps(expected) + "\n")
