"""Which variables of a dataset are fields."""

import re
from collections.abc import Sequence

import xarray as xr

from tmexplore.errors import AmbiguityError, InputError
from tmexplore.fields.coordinates.locating import guess_axes
from tmexplore.fields.coordinates.roles import dimension_role, evidence
from tmexplore.fields.remarks import listing

_BOUNDS = re.compile(r"(.*_)?(bnds|bounds?|vertices)(_.*)?", re.IGNORECASE)
_POINTERS = ("bounds", "climatology", "cell_measures", "ancillary_variables", "formula_terms")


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
    if "cf_role" in array.attrs or _BOUNDS.fullmatch(str(array.name)):
        return True
    return any(evidence(array.name, array.attrs, role) for role in ("longitude", "latitude"))


def _likeness(dataset: xr.Dataset, array: xr.DataArray) -> tuple[bool, ...]:
    try:
        names = guess_axes(dataset, array).names
    except AmbiguityError as error:
        names = error.choices[0]
    spanned = {dim for name in names for dim in dataset.variables[name].dims}
    roles = {dim: dimension_role(array, dim) for dim in array.dims}
    repeats = any(role in ("time", "lead", "member") for role in roles.values())
    has_space = any(role is None or dim in spanned for dim, role in roles.items())
    has_more = any(dim not in spanned and role is None for dim, role in roles.items())
    return bool(names), has_space, repeats, repeats or (has_more and array.ndim > 1)


def choose_variable(datasets: list[xr.Dataset], variable: str | None) -> str:
    candidates = all_candidates(datasets)
    if variable is None:
        if len(candidates) > 1:
            raise AmbiguityError(
                f"Several variables could be the fields: {listing(candidates, 30)}. "
                f"Pass one, as in variable={candidates[0]!r}.",
                "variable",
                candidates,
            )
        return candidates[0]
    names = list(dict.fromkeys(str(name) for dataset in datasets for name in dataset.data_vars))
    matches = [variable] if variable in names else [n for n in names if n.lower() == str(variable).lower()]
    if len(matches) != 1:
        raise InputError(f"There is no variable {variable!r}. Choose from {listing(candidates, 30)}.")
    if any(matches[0] in dataset and dataset[matches[0]].dtype.kind not in "iufb" for dataset in datasets):
        raise InputError(f"{variable!r} does not hold real numbers. Choose from {listing(candidates, 30)}.")
    return matches[0]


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
    return candidates
