"""Earlier versions of the saved map, as the current one."""

import json
from typing import Any


def from_version_1(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Version 1 has one variable with one fixed transform, no bounds and the exact model. Its arrays are the same."""
    options, state, transform = (json.loads(attrs[name]) for name in ("options", "state", "marginal"))
    own = state.get("start", state)
    structure = own.pop("structure")
    variable = {
        "length_unit": float(attrs["length_unit"]),
        "inducing": 0,
        "bounds": [None, None],
        "notes": [],
        "steps": [] if transform["kind"] == "identity" else [{"step": "fixed", "arrays": [], **transform}],
        "terms": ["linear", *(name for name in ("nonlinear", "matern", "adaptive") if structure[name])],
        "scaling": "none" if not structure["intercept"] else "pooled" if structure["matern"] else "own",
        "map": {"theta": own.pop("theta"), "drivers": None},
    }
    own |= {"scores": [own["scores"]], "remarks": []}
    return attrs | {
        "options": json.dumps(options | {"bounds": None, "approximation": "exact"}),
        "state": json.dumps(state),
        "chain": json.dumps({"variables": [variable], "predictors": None, "context": None}),
    }
