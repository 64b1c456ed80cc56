"""`describe`: what a source offers, for a user interface to choose from."""

from contextlib import suppress
from dataclasses import dataclass
from math import prod
from typing import Any

import xarray as xr

from tmexplore.errors import AmbiguityError, InputError
from tmexplore.fields.coordinates.axes import Axes
from tmexplore.fields.coordinates.locating import guess_axes, possible_coordinates
from tmexplore.fields.coordinates.roles import UNNAMED
from tmexplore.fields.labels import Label, labels_along
from tmexplore.fields.opening.derived_positions import holders_of
from tmexplore.fields.opening.pipeline import Request, lazy_variable
from tmexplore.fields.opening.sources import Source
from tmexplore.fields.opening.variables import all_candidates, choose_variable
from tmexplore.fields.remarks import Remarks


@dataclass(frozen=True)
class Catalogue:
    """The choices that `open_fields` has for a source. `describe` makes it.

    Attributes
    ----------
    variables
        Those that could be the fields.
    variable
        The one that the other attributes describe.
    dims
        Its dimensions outside space that are longer than one, with labels that `select` accepts.
    coordinates
        Names that `coords` accepts.
    guessed_coords
        Those that are used without `coords`; empty if there is no clear choice.
    geographic
        Whether they lead to positions on the globe.
    n_cells
        The size of one field.

    Examples
    --------
    >>> tmx.fields.describe(fields).n_cells == fields[0].size
    True
    """

    variables: list[str]
    variable: str
    dims: dict[str, list[Label]]
    coordinates: list[str]
    guessed_coords: tuple[str, ...]
    geographic: bool = False
    n_cells: int = 0


def describe(
    source: Source,
    variable: str | None = None,
    *,
    coords: Any = None,
    geographic: bool | None = None,
    **options: Any,
) -> Catalogue:
    """List the variables, dimensions and coordinates of a source. NetCDF, Zarr and GRIB stay on disk.

    Parameters
    ----------
    source
        Anything that `open_fields` takes.
    variable
        The one to describe. The default is the first.
    coords, geographic, **options
        As in `open_fields`.

    Returns
    -------
    Catalogue
        What there is to choose from.

    Examples
    --------
    >>> list(tmx.fields.describe(fields).dims)
    ['sample']
    """
    request = Request(variable, coords=coords, geographic=geographic, **options)
    try:
        with request.opened(source, Remarks(quiet=True)) as datasets:
            return _catalogue(datasets, variable, request.coords, geographic)
    except AmbiguityError as error:
        if error.argument != "coords":
            raise
        # A table has no variables or dimensions until its coordinates are known.
        names = list(dict.fromkeys(name for pair in error.choices for name in pair))
        return Catalogue([UNNAMED], UNNAMED, {}, names, ())


def _catalogue(
    datasets: dict[str, xr.Dataset],
    variable: str | None,
    coords: tuple[str, ...] | None,
    geographic: bool | None,
) -> Catalogue:
    variables = all_candidates(list(datasets.values()))
    name = choose_variable(list(datasets.values()), variable or variables[0])
    dataset = next(dataset for dataset in datasets.values() if name in dataset)
    with suppress(InputError):
        dataset = next(iter(holders_of(datasets, name, None, Remarks(quiet=True)).values()))
    possible = possible_coordinates(dataset, dataset[name])
    try:
        guessed = guess_axes(dataset, dataset[name]).names
    except AmbiguityError as error:
        guessed, coords = (), coords or error.choices[0]
    try:
        array, space = lazy_variable(datasets, name, coords, geographic, (), (), Remarks(quiet=True))
    except InputError:
        # Unusable coordinates are what the user is about to correct.
        array, space = lazy_variable(datasets, name, (), None, (), (), Remarks(quiet=True))
    axes = Axes.recorded_on(array) or Axes()
    return Catalogue(
        variables=variables if name in variables else [*variables, name],
        variable=name,
        dims={
            str(dim): labels_along(array, dim)
            for dim, size in array.sizes.items()
            if size > 1 and dim not in space
        },
        coordinates=[other for other in possible if other not in variables or other in guessed],
        guessed_coords=guessed or (axes.names if coords is None else ()),
        geographic=axes.geographic,
        n_cells=prod(array.sizes[dim] for dim in space),
    )
