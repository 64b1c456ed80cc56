"""The explorer's state, as a few immutable records.

A step makes new `Records` from the old ones, and they are swapped only if it succeeds. Numbers count from 1, as on
the screen.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tmexplore.app.session.fit_status import NO_FIT, FitStatus, Phase
from tmexplore.app.session.loading import READING, Data, Recipe
from tmexplore.app.session.splitting import FEWEST_FIELDS, Split, split_for, usual_split
from tmexplore.errors import InputError, check_choice, check_flag, check_integer
from tmexplore.fields import Catalogue
from tmexplore.fields.preparation.choosing import SPLITS
from tmexplore.maps.projections import PROJECTIONS
from tmexplore.registry import KINDS, OPTIONS

# The model's kind and options. The explorer starts as the library does, except that it learns from fields with gaps.
USUAL_OPTIONS = {"kind": "map"} | {name: it.default for name, it in OPTIONS.items()} | {"gaps": "learn"}
RUN_OPTIONS = ("covariates", "season", "memory")
# These describe the data, and go back to their defaults when other data are opened.
_OF_THE_DATA = ("marginal", "bounds", "gaps", "approximation", "texture", *RUN_OPTIONS)
CHOICES = {"kind": KINDS, "split": SPLITS, "projection": PROJECTIONS} | {
    name: option.choices for name, option in OPTIONS.items() if option.choices
}


class Selection(NamedTuple):
    held_out: int = 1
    rank: int = 1
    k: int = 0
    cell: int | None = None
    """The cell whose values are charted, as an index into the flattened grid."""


class Display(NamedTuple):
    projection: str = "automatic"
    extent: tuple[float, ...] | None = None
    anomalies: bool = False
    arrows: bool = True
    """Show the two components of a wind as arrows too."""
    file_units: bool = False
    """Show values in the file's units, and not in °C, mm/day or hPa. Attributes are always in the file's."""


class Attempt(NamedTuple):
    """A file that did not open, and may if it is read in another way."""

    recipe: Recipe
    catalogue: Catalogue | None
    error: InputError

    @property
    def controls(self) -> set[str]:
        """Those that try it again. The others stay with the data on screen."""
        return {*READING, *(remedy.option for remedy in self.error.remedies)}


@dataclass(frozen=True, eq=False)
class Records:
    recipe: Recipe = field(default_factory=Recipe)
    """That of `data`, or of the data that are being opened."""
    split: Split = field(default_factory=Split)
    options: Mapping[str, Any] = field(default_factory=USUAL_OPTIONS.copy)
    selection: Selection = field(default_factory=Selection)
    display: Display = field(default_factory=Display)
    data: Data | None = None
    fit: FitStatus = NO_FIT
    attempt: Attempt | None = None

    @cached_property
    def controls(self) -> dict[str, Any]:
        records = self.recipe, self.split, self.selection, self.display
        return {name: value for it in records for name, value in it._asdict().items()} | dict(self.options)

    @cached_property
    def results(self) -> dict[str, Any]:
        """What follows from the controls. A fit that is running has no model to use yet."""
        fitting = self.fit.phase is Phase.RUNNING
        model = None if fitting else self.fit.model
        of_the_fit = {"fit": self.fit, "fitting": fitting, "model": model, "history": self.fit.history}
        return {"data": self.data, "attempt": self.attempt} | of_the_fit

    def replaced(self, **controls: object) -> "Records":
        def updated(record: Any) -> Any:
            return record._replace(**{name: controls[name] for name in record._fields if name in controls})

        return replace(
            self,
            split=updated(self.split),
            options={name: controls.get(name, value) for name, value in self.options.items()},
            selection=updated(self.selection),
            display=updated(self.display),
        )

    def range_of(self, name: str) -> tuple[int, int]:
        if self.data is None:
            return 0, 10**9
        count = self.data.count
        fewest = min(self.data.count, FEWEST_FIELDS)
        model = self.results["model"]
        size = (self.data.layout if model is None else model.internals.training).n_locations
        return {
            "n_train": (fewest, count),
            "n_test": (0, count - fewest),
            "held_out": (1, self.split.n_test or self.split.n_train),
            "rank": (1, size),
            "k": (0, size),
            "cell": (0, self.data.layout.grid.size - 1),
        }[name]

    def clipped(self) -> "Records":
        """With the selection within what the data and the model have."""
        names = ("held_out", "rank", "k")
        return self.replaced(**{it: int(np.clip(self.controls[it], *self.range_of(it))) for it in names})

    def checked(self, name: str, value: Any) -> Any:
        """The value that a control takes when it is given this one."""
        default = DEFAULTS[name]
        if value is None and default is None:
            return None
        if name in CHOICES:
            return check_choice(name, value, CHOICES[name])
        if isinstance(default, bool):
            return check_flag(name, value)
        if name in OPTIONS:
            next(kind for kind in KINDS.values() if name in kind.options).make(**{name: value})
        elif name in (*Split._fields, *Selection._fields):
            with suppress(TypeError, ValueError, OverflowError):
                value = int(value)
            return check_integer(name, value, *self.range_of(name))
        elif isinstance(default, int):
            return check_integer(name, value, default)
        elif isinstance(default, dict) and not isinstance(value, dict):
            raise InputError(f"{name} is a dict of names and values, not {value!r}.")
        return _checked_extent(value) if name == "extent" else value

    def changed(self, controls: Mapping[str, object]) -> "Records":
        """After the user sets these checked controls. Those of the recipe take effect in `showing`."""
        controls = {name: it for name, it in controls.items() if differ(it, self.controls[name])}
        new = self.replaced(**({"extent": None} if "projection" in controls else {}) | controls)
        n_train, n_test = new.split
        if self.data and n_train + n_test > self.data.count:
            n_train = n_train if "n_train" in controls else self.data.count - n_test
            new = replace(new, split=Split(n_train, self.data.count - n_train))
        if n_train != self.split.n_train or controls.keys() & self.options.keys():
            return replace(new, fit=NO_FIT)
        if "n_test" in controls:
            # A run would go on scoring the fields that were held out before.
            return replace(new, fit=NO_FIT if self.results["fitting"] else self.fit.without_held_out_scores())
        return new

    def showing(self, data: Data, is_new: bool) -> "Records":
        """With these data. Unless they are new, they come from the source on screen, and the user's choices stay."""
        new = replace(
            self.replaced(extent=None, cell=None), recipe=data.recipe, data=data, fit=NO_FIT, attempt=None
        )
        if is_new or self.data is None:
            size = data.layout.n_locations
            return replace(
                new, split=usual_split(data), selection=Selection(1, min(40, size), min(50, size // 4))
            ).replaced(
                **{name: DEFAULTS[name] for name in (*_OF_THE_DATA, "projection", "anomalies")},
                metric="correlation" if data.layout.points is None else "distance",
            )
        bounds = self.options["bounds"] if data.key == self.data.key else "auto"
        if isinstance(bounds, dict):
            bounds = {own.key: bounds[own.key] for own in data.variables if own.key in bounds}
        return replace(new, split=split_for(data, self.data, self.split)).replaced(bounds=bounds)

    def with_fit(self, fit: FitStatus) -> "Records":
        """With a model that was fitted elsewhere, and the controls set to its options."""
        own = fit.model.options()
        kind = fit.model.kind
        options = {name: own[name] for name in KINDS[kind].options}
        if self.data and not self.data.is_incomplete:
            options["gaps"] = DEFAULTS["gaps"]
        return replace(self.replaced(kind=kind, **options), fit=fit)


DEFAULTS = Records().controls


def differ(one: object, other: object) -> bool:
    """Fields differ unless they are one object."""
    with suppress(TypeError, ValueError):
        return one is not other and bool(hasattr(one, "dims") or one != other)
    return True


def _checked_extent(extent: Any) -> tuple[float, ...]:
    with suppress(TypeError, ValueError):
        left, right, bottom, top = box = tuple(map(float, extent))
        if np.isfinite(box).all() and left < right and bottom < top:
            return box
    raise InputError(
        "extent is (left, right, bottom, top) in the projection's units, or None for everything."
    )
