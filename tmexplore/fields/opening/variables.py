"""Which variables of a dataset are fields."""

import re
from collections.abc import Collection, Hashable, Sequence

import xarray as xr

from tmexplore.errors import AmbiguityError, InputError, Remedy
from tmexplore.fields.cells.reading import find_topology
from tmexplore.fields.coordinates.locating import possible_axes
from tmexplore.fields.coordinates.roles import dimension_role, dims_with_role, is_angle, role_by_name
from tmexplore.fields.opening.derived_positions import is_gathered
from tmexplore.fields.remarks import Remarks, listing
from tmexplore.fields.time.stamps import date_part, names_time

_BOUNDS = re.compile(r"(.*_)?(bnds|bounds?|vertices)(_.*)?", re.IGNORECASE)
_POINTERS = (
    "bounds",
    "climatology",
    "cell_measures",
    "ancillary_variables",
    "formula_terms",
    "face_node_connectivity",
    "edge_node_connectivity",
)


def candidate_variables(dataset: xr.Dataset) -> list[str]:
    """The variables most like a set of fields. Masks and weights appear only if nothing better does."""
    helpers = {
        word
        for variable in dataset.variables.values()
        for key in _POINTERS
        for word in str(variable.attrs.get(key, "")).split()
    }
    numeric = [name for name, array in dataset.data_vars.items() if array.dtype.kind in "iufb" and array.ndim]
    ranks = {
        str(name): (
            name not in helpers and not _is_geometry(dataset[name]),
            *_likeness(dataset, dataset[name]),
        )
        for name in numeric
    }
    return [name for name, rank in ranks.items() if rank == max(ranks.values())]


def _is_geometry(array: xr.DataArray) -> bool:
    return (
        "cf_role" in array.attrs
        or bool(_BOUNDS.fullmatch(str(array.name)))
        or is_angle(array.name, array.attrs)
    )


def _spanned(dataset: xr.Dataset, array: xr.DataArray) -> set[Hashable]:
    """The dimensions along which `array` has positions."""
    return {dim for name in possible_axes(dataset, array.name) for dim in dataset.variables[name].dims}


def _likeness(dataset: xr.Dataset, array: xr.DataArray) -> tuple[bool, ...]:
    spanned = _spanned(dataset, array)
    plain = set(dims_with_role(array, None))
    repeats = bool(dims_with_role(array, "time", "lead", "member"))
    has_space = bool(plain or spanned & set(array.dims))
    has_more = bool(plain - spanned)
    is_placed = bool(spanned) or is_gathered(array) or find_topology(dataset, array) is not None
    return is_placed, has_space, repeats, repeats or (has_more and array.ndim > 1)


def with_own_series(
    array: xr.DataArray,
    dataset: xr.Dataset,
    files: Collection[xr.Dataset],
    space: Collection[Hashable],
    remarks: Remarks,
) -> xr.DataArray:
    """With the series that all `files` hold beside the fields, such as a global mean, as coordinates."""
    lead = {dim for dim in array.dims if dim not in space and dataset.sizes.get(dim) == array.sizes[dim]}
    times = {dim for dim in lead if dimension_role(array, dim) == "time"}
    series = {
        name: dataset[name].variable
        for name, it in dataset.data_vars.items()
        if space and it.dtype.kind == "f" and times & set(it.dims) and set(it.dims) <= lead
        if not (name in array.coords or role_by_name(name) or names_time(name) or date_part(name))
        if not _is_geometry(it) and all(name in file for file in files)
    }
    if series:
        remarks.note(f"The series {listing(list(series))} beside the fields can be named as a covariate.")
    return array.assign_coords({name: it.compute(scheduler="synchronous") for name, it in series.items()})


def choose_variable(datasets: list[xr.Dataset], variable: str | None, several: bool = False) -> str:
    """With `several`, a variable that holds a single field is not offered."""
    # Ranking all variables for each one that is named would take a time that grows with their square.
    named = [dataset[variable] for dataset in datasets if variable in dataset.data_vars]
    if variable and named and all(array.dtype.kind in "iufb" and array.ndim for array in named):
        return variable
    candidates = all_candidates(datasets)
    if several and len(candidates) > 1:
        usable = [name for name in candidates if _may_have_samples(datasets, name)]
        if not usable and variable is None:
            raise InputError(
                f"Each of {listing(candidates)} holds a single field, and at least 2 fields of one variable are "
                "needed. Open several members or times, from many files if need be."
            )
        candidates = usable or candidates
    if variable is None:
        if len(candidates) > 1:
            raise AmbiguityError(
                f"Several variables could be the fields: {listing(candidates, 30)}.",
                "variable",
                candidates,
                Remedy("choose one", "variable", candidates[0]),
            )
        return candidates[0]
    names = list(dict.fromkeys(str(name) for dataset in datasets for name in dataset.data_vars))
    matches = [variable] if variable in names else [n for n in names if n.lower() == str(variable).lower()]
    if len(matches) != 1:
        raise InputError(f"There is no variable {variable!r}. Choose from {listing(candidates, 30)}.")
    if any(matches[0] in dataset and dataset[matches[0]].dtype.kind not in "iufb" for dataset in datasets):
        raise InputError(f"{variable!r} does not hold real numbers. Choose from {listing(candidates, 30)}.")
    return matches[0]


def _may_have_samples(datasets: list[xr.Dataset], name: str) -> bool:
    dataset, *others = (dataset for dataset in datasets if name in dataset.data_vars)
    spanned = _spanned(dataset, dataset[name])
    longer = [dim for dim, size in dataset[name].sizes.items() if size > 1 and dim not in spanned]
    return bool(others) or len(longer) >= (1 if spanned else 2)


def choose_variables(datasets: list[xr.Dataset], variables: Sequence[str]) -> list[str]:
    names = [choose_variable(datasets, str(variable)) for variable in variables]
    if not names or len(set(names)) < len(names):
        raise InputError(
            f"variable={list(variables)!r} must name different variables out of "
            f"{listing(all_candidates(datasets), 30)}."
        )
    return names


def all_candidates(datasets: list[xr.Dataset]) -> list[str]:
    # The files of an ensemble are alike, so one of each kind is enough.
    kinds = {tuple(dataset.data_vars): dataset for dataset in datasets}
    candidates = list(
        dict.fromkeys(name for dataset in kinds.values() for name in candidate_variables(dataset))
    )
    if not candidates:
        raise InputError("The data holds no array of real numbers. Check that it is the file you meant.")
    # A mesh in a file of its own has arrays along the cells, but none along time.
    repeating = [
        name
        for name in candidates
        if any(
            name in dataset.data_vars and _likeness(dataset, dataset[name])[-2] for dataset in kinds.values()
        )
    ]
    return (repeating if len(kinds) > 1 else []) or candidates
