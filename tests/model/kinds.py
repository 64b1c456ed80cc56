"""One small map of each kind that format 2 added.

At a release, `python -m tests.model.kinds` writes the files in `saved`, which must open for good.
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr

import tmexplore as tmx
from tests.model.truths import rain, raw, weather, with_gaps

SAVED = Path(__file__).parent / "saved"
HEAT = np.linspace(0, 2, 63)
_TAS = 280 + HEAT[:, None, None] + np.exp(0.3 * HEAT)[:, None, None] * weather(63, 0, 0.6)
_MONTHLY = xr.Dataset(
    {
        "tas": raw(_TAS, freq="MS", calendar="360_day", heat=HEAT),
        "pr": raw(rain(weather(63, 1)), "pr", "MS", calendar="360_day", units="mm"),
    }
)
# The options and the fields, of which the last three are held out.
KINDS = {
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


def _predictors(name, steps):
    coarse = KINDS[name][1].isel(time=steps).coarsen(lat=2, lon=2, boundary="trim").mean()
    return coarse if name == "predictors" else None


def fitted(name):
    options, fields = KINDS[name]
    tm = tmx.TransportMap(max_neighbors=8, **options)
    return tm.fit(fields.isel(time=slice(-3)), predictors=_predictors(name, slice(-3)))


def behaviour(name, tm):
    """Scores of the held-out fields, and some values of seeded runs."""
    fields, predictors = KINDS[name][1].isel(time=slice(-3, None)), _predictors(name, slice(-3, None))
    runs = tm.simulate(fields, 2, seed=1, predictors=predictors, first_member=4).isel(lat=2, lon=[1, 4])
    return {
        "log_prob": tm.log_prob(fields, predictors=predictors).values.tolist(),
        "runs": (runs.to_array() if isinstance(runs, xr.Dataset) else runs).values.ravel().tolist(),
    }


if __name__ == "__main__":
    for name in KINDS:
        fitted(name).save(SAVED / f"v2-{name}.nc")
    expected = {name: behaviour(name, tmx.load(SAVED / f"v2-{name}.nc")) for name in KINDS}
    (SAVED / "v2.json").write_text(json.dumps(expected) + "\n")
