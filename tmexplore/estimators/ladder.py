"""An ablation: the paper's map, and each component that is added to it."""

from typing import Any, NamedTuple

import pandas as pd

IDEAS = {
    "The paper": "A Gaussian-process regression for each location",
    "Shrinkage": "Start from kriging",
    "Margins": "Make each cell's values Gaussian first",
    "Drivers": "Shift the mean by covariates, seasons, the past and predictors",
    "Calibration": "A last, small correction",
    "Texture": "Share what is local among all locations",
}
# Each component's options, as they are without it. Bounds stay, since scores compare only under the same ones.
SWITCHED_OFF: dict[str, dict[str, Any]] = {
    "Shrinkage": {"shrinkage": "none", "noise": "constant"},
    "Margins": {"marginal": "identity"},
    "Drivers": {"covariates": (), "season": False, "memory": 0, "predictors": False},
    "Calibration": {"calibrate": False},
    "Texture": {"texture": False},
}


class Stage(NamedTuple):
    name: str
    options: dict[str, Any]
    has_predictors: bool


def stages(options: dict[str, Any], has_predictors: bool) -> list[Stage]:
    """From the bottom up to a model with these options, without the components that it does not use."""
    current, found = options | {"predictors": has_predictors}, []
    for name in reversed(IDEAS):
        below = current | SWITCHED_OFF.get(name, {})
        if below != current or name not in SWITCHED_OFF:
            own = {key: value for key, value in current.items() if key != "predictors"}
            found.append(Stage(name, own, current["predictors"]))
        current = below
    return found[::-1]


def table_of(steps: list[Stage], scores: list[float]) -> pd.DataFrame:
    names = pd.Index([stage.name for stage in steps], name="rung")
    table = pd.DataFrame({"idea": [IDEAS[name] for name in names], "log_score": scores}, names)
    return table.assign(gain=-table["log_score"].diff())
