"""From the Data panel's settings to fields on the screen."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tmexplore import datasets
from tmexplore.errors import AmbiguityError
from tmexplore.fields import Catalogue, CellStatus, Layout, describe, notes, open_fields, prepare
from tmexplore.fields.coordinates.labels import readable
from tmexplore.fields.coordinates.roles import role_by_name
from tmexplore.fields.coordinates.runs import elapsed, time_name
from tmexplore.fields.opening.screening import identical_pairs
from tmexplore.fields.preparation.choosing import members_of
from tmexplore.maps.colors import known_mean, steady_limits
from tmexplore.maps.places import Places
from tmexplore.maps.projections import Projection

OPENING = ("variable", "sample_dims", "select", "coords", "geographic")
PREPARATION = ("region", "coarsen", "period", "months", "detrend", "deseasonalize", "every", "split")


@dataclass(frozen=True, eq=False)
class Recipe:
    """The arguments of `open_fields` and `prepare`. The source may also be an example's name."""

    source: Any
    variable: str | None = None
    sample_dims: Any = None
    select: Mapping[str, Any] = field(default_factory=dict)
    coords: Any = None
    geographic: bool | None = None
    reader_options: Mapping[str, Any] = field(default_factory=dict)
    region: Any = None
    coarsen: int = 1
    months: Any = None
    detrend: bool = False
    deseasonalize: bool = False
    period: Any = None
    every: int = 1
    split: str = "last"
    split_seed: int = 0

    def settings(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)[1:]}

    def arguments(self, names: tuple[str, ...]) -> dict[str, Any]:
        """Those that differ from their defaults."""
        plain = Recipe(None)
        return {name: value for name in names if (value := getattr(self, name)) != getattr(plain, name)}

    @property
    def opening(self) -> dict[str, Any]:
        return self.arguments(OPENING) | dict(self.reader_options)

    @property
    def preparation(self) -> dict[str, Any]:
        return self.arguments(PREPARATION) | ({"seed": self.split_seed} if self.split == "random" else {})

    @property
    def is_example(self) -> bool:
        return isinstance(self.source, str) and self.source in datasets.names()

    @property
    def title(self) -> str:
        if isinstance(self.source, list | tuple) and self.source:
            return Path(self.source[0]).name + f" and {len(self.source) - 1} more" * (len(self.source) > 1)
        return Path(self.source).name if isinstance(self.source, str | os.PathLike) else "your fields"

    def catalogue(self) -> Catalogue | None:
        if self.is_example:
            return None
        return describe(
            self.source, self.variable, coords=self.coords, geographic=self.geographic, **self.reader_options
        )


RECIPE = frozenset(Recipe(None).settings())


@dataclass(frozen=True, eq=False)
class Data:
    recipe: Recipe
    opened: xr.DataArray
    """Before preparation."""
    fields: xr.DataArray
    layout: Layout
    guesses: list[str]
    identical: list[tuple[int, int]]
    """Each field that repeats an earlier one, as (earlier, later)."""
    saved_map: Path | None = None
    unmasked: xr.DataArray | None = None
    """The fields with the cells that the model leaves out, if it does."""

    @classmethod
    def load(cls, recipe: Recipe, catalogue: Catalogue | None, previous: "Data | None") -> "Data":
        guesses: list[str] = []
        previous = previous if previous and previous.recipe.source is recipe.source else None
        if previous and previous.recipe.opening == recipe.opening:
            opened, guesses = previous.opened, previous.guesses
        elif recipe.is_example:
            opened = datasets.load(recipe.source)
        else:
            while True:
                try:
                    opened = open_fields(recipe.source, **recipe.opening)
                    break
                except AmbiguityError as question:
                    recipe = _with_a_guess(recipe, catalogue, question, guesses)
        prepared = prepare(opened, **recipe.preparation)
        layout, unmasked = Layout.of(prepared), None
        if (layout.status == CellStatus.PARTLY_MISSING).any():
            # Training and held-out fields then have the same cells, however they are split.
            unmasked = prepared
            prepared = prepared.where(prepared.notnull().all("sample")).assign_attrs(prepared.attrs)
        saved_map = previous.saved_map if previous else None
        return cls(recipe, opened, prepared, layout, guesses, identical_pairs(prepared), saved_map, unmasked)

    @property
    def title(self) -> str:
        return self.saved_map.name if self.saved_map else self.recipe.title

    @property
    def count(self) -> int:
        return len(self.fields)

    @cached_property
    def member_ends(self) -> np.ndarray:
        """Where each member's fields end, in the order of a split by member."""
        return np.cumsum([len(samples) for samples in members_of(self.fields)])

    @cached_property
    def time_span(self) -> list[Any] | None:
        """The first and the last time before preparation, if the samples are times."""
        if (name := time_name(self.opened)) is None:
            return None
        order = elapsed(self.opened)
        first, last = readable(self.opened[name].variable[[np.nanargmin(order), np.nanargmax(order)]])
        return None if first == last else [first, last]

    @cached_property
    def cells(self) -> np.ndarray:
        return self.layout.grid.flatten(self.fields)

    @cached_property
    def all_cells(self) -> np.ndarray:
        """Every value there is, whatever the model leaves out."""
        return self.cells if self.unmasked is None else self.layout.grid.flatten(self.unmasked)

    @cached_property
    def places(self) -> Places:
        return Places(self.layout.grid)

    @cached_property
    def projection(self) -> Callable[[str], Projection]:
        """By name, and always the same object: the canvas tells views apart by it."""
        return cache(partial(Projection, self.places))

    @cached_property
    def mean(self) -> np.ndarray:
        return known_mean(self.all_cells)

    @cached_property
    def limits(self) -> dict[str, tuple[float, float]]:
        """Colour limits that stay the same from field to field."""
        return steady_limits(self.all_cells, self.mean, self.places.by_area())

    @property
    def name(self) -> str:
        return str(self.fields.attrs.get("long_name") or self.fields.name or "value").replace("_", " ")

    @property
    def units(self) -> str:
        return self.layout.grid.units

    def label(self, index: int) -> str:
        """A field's number on the screen, and its own label where that says more."""
        own = str(self.fields["sample"].values[index])
        return f"{index + 1}" if own in (str(index), str(index + 1)) else f"{index + 1} ({own})"

    @property
    def notes(self) -> list[str]:
        return [*self.guesses, *self.layout.summary(), *notes(self.fields)]


def _with_a_guess(
    recipe: Recipe, catalogue: Catalogue | None, question: AmbiguityError, told: list[str]
) -> Recipe:
    """Any variable or level is worth a look. A wrong guess about a table would be a misreading, so none is made."""
    if question.argument == "variable" and recipe.variable is None:
        told.append(f"Showing {question.choices[0]!r}, the first of several variables.")
        return replace(recipe, variable=question.choices[0])
    if question.argument == "select" and not set(question.choices[0]) & set(recipe.select):
        told.extend(f"Showing the first {dim}, {label}." for dim, label in question.choices[0].items())
        return replace(recipe, select={**recipe.select, **question.choices[0]})
    if question.argument == "sample_dims" and catalogue and recipe.sample_dims is None:
        roles = {dim: role_by_name(dim) for dim in question.choices}
        dim = max(
            roles, key=lambda dim: (roles[dim] == "member", roles[dim] != "lead", len(catalogue.dims[dim]))
        )
        told.append(f"Taking {dim!r} as the samples, out of {', '.join(roles)}.")
        return replace(recipe, sample_dims=[dim])
    raise question
