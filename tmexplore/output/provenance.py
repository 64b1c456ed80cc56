"""What a file of draws says about itself."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from tmexplore import __version__
from tmexplore.fields.remarks import ORIGIN

_OF_THE_MACHINE = ("memory_limit", "device", "progress")
_WORDS = {"sample": "draws", "fill": "filled", "assimilate": "assimilated", "simulate": "runs"}


@dataclass(frozen=True)
class Provenance:
    """Which model made the draws, and what it was asked for.

    Attributes:
        training: Where the training fields came from, in words.
        method: The model's method, such as "sample" or "fill", or whatever else made them.
        given: The label of the field, or the name of the table, that they are conditioned on.
        details: Anything else that was asked for, as JSON can hold it.
    """

    model: str
    options: Mapping[str, object]
    training: str
    method: str = "sample"
    seed: int | None = None
    given: str | None = None
    k: int | None = None
    details: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any, **request: Any) -> "Provenance":
        """`request` gives the attributes from `method` on."""
        options = {name: value for name, value in model.options().items() if name not in _OF_THE_MACHINE}
        values = model.internals.space.training_values
        training = origin(model.internals.space.to_fields(values[:1]), len(values))
        return cls(type(model).__name__, options, training, **request)

    @property
    def conditioning(self) -> str:
        if self.given is None:
            return (
                "none" if self.method == "sample" and not self.details else f"see the method, {self.method}"
            )
        if self.k is not None:
            return f"the first {self.k} coefficients of {self.given}"
        return f"the observed part of {self.given}" if self.method == "fill" else self.given

    def attributes(self) -> dict[str, object]:
        """The global attributes of the file."""
        kind = _WORDS.get(self.method, self.method)
        given = "" if self.given is None else f", given {self.conditioning}"
        request = {
            "method": self.method,
            "conditioning": self.conditioning,
            "seed": self.seed if self.seed is None or self.seed < 2**63 else str(self.seed),
            "given": self.given,
            "k": self.k,
            "details": _json(self.details) if self.details else None,
        }
        return {
            "title": f"Simulated fields ({kind}){given}",
            "source": f"Simulated by tmexplore {__version__} with a {self.model}",
            "history": f"tmexplore {__version__}: {self.model} fitted to {self.training}; {self.method}{given}",
            "tmexplore_model": self.model,
            "tmexplore_options": _json(self.options),
            "tmexplore_training": self.training,
        } | {f"tmexplore_{name}": value for name, value in request.items() if value is not None}

    def file_name(self) -> str:
        """As in "draws-given-2001-06-01-k50-seed0.nc"."""
        is_plain = self.conditioning == "none"
        parts = [
            _WORDS.get(self.method, self.method) + "-unconditional" * is_plain,
            "" if self.given is None else f"given-{self.given[:60]}",
            "" if self.k is None else f"k{self.k}",
            "" if self.seed is None else f"seed{self.seed}",
        ]
        return re.sub(r"[\W_]+", "-", "-".join(parts)).strip("-") + ".nc"


def request_details(**request: object) -> dict[str, object]:
    """For `Provenance.details`: what was asked for, with fields in words."""
    return {
        name: origin(value) if isinstance(value, xr.DataArray | xr.Dataset) else value
        for name, value in request.items()
        if value is not None
    }


def _json(values: Mapping[str, object]) -> str:
    return json.dumps(
        dict(values),
        default=lambda item: item.tolist() if isinstance(item, np.generic | np.ndarray) else str(item),
    )


def origin(fields: xr.DataArray | xr.Dataset, count: int | None = None) -> str:
    """Of `fields`, or of `count` fields like them."""
    arrays = [fields] if isinstance(fields, xr.DataArray) else list(fields.data_vars.values())
    names = ", ".join(str(array.name or "value") for array in arrays)
    places, credits = (
        "; ".join(dict.fromkeys(str(array.attrs[key]) for array in arrays if array.attrs.get(key)))
        for key in (ORIGIN, "source")
    )
    text = f"{count or fields.sizes['sample']} fields of {names} from {places or 'memory'}"
    return f"{text} ({credits})" if credits and credits not in places else text
