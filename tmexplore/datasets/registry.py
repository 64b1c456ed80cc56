"""Finding examples by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from tmexplore import plugins
from tmexplore.errors import InputError, check_choice
from tmexplore.fields import as_fields
from tmexplore.fields.remarks import ORIGIN

DEFAULT = "north-america-temperature"


@dataclass(frozen=True)
class Example:
    """A data set that `load` and the Data panel offer.

    Parameters
    ----------
    load : callable
        `load()` gives the fields, or anything that `open_fields` accepts.
    description : str
        One sentence on what they are.
    credit : str
        Who made them.
    truth : callable, optional
        For simulated data, `truth()` gives their distribution, with `sample` and `log_prob`.
    title : str, optional
        What the explorer's list calls it, if not by its name.
    needs_many : bool, optional
        Whether the explorer trains on as many fields as it can fit quickly, as seasons need. Otherwise on twenty.

    Examples
    --------
    >>> example = tmx.datasets.Example(lambda: fields[:10], "Ten fields.", "Made by us.")
    """

    load: Callable[[], Any]
    description: str
    credit: str
    truth: Callable[[], Any] | None = None
    title: str = ""
    needs_many: bool = False


def _examples() -> dict[str, Example]:
    return plugins.discover("examples", lambda plugin: isinstance(plugin, Example))


def _find(name: str) -> Example:
    return _examples()[check_choice("name", name, names())]


def names() -> list[str]:
    """The examples' names.

    Returns
    -------
    list of str
        The default first, then measured and modelled climate, then simulations.

    Examples
    --------
    >>> tmx.datasets.names()[0]
    'north-america-temperature'
    """
    examples = _examples()
    return sorted(examples, key=lambda name: (name != DEFAULT, examples[name].truth is not None, name))


def load(name: str = DEFAULT) -> xr.DataArray:
    """The fields of an example.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    xarray.DataArray
        (sample, ...space). Its attribute "source" credits those who made them.

    Examples
    --------
    >>> tmx.datasets.load("LR900").shape
    (150, 30, 30)
    """
    example = _find(name)
    return as_fields(example.load()).assign_attrs({"source": example.credit, ORIGIN: f"the example {name}"})


def describe(name: str) -> str:
    """What an example is.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    str
        A sentence or two.

    Examples
    --------
    >>> tmx.datasets.describe("LR900")
    'A Gaussian field ...'
    """
    return _find(name).description


def title_of(name: str) -> str:
    return _find(name).title or name


def needs_many(name: str) -> bool:
    return _find(name).needs_many


def credit(name: str) -> str:
    """Who made an example.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    str
        To be cited with any result.

    Examples
    --------
    >>> tmx.datasets.credit("simulated-rain")
    'Simulated by tmexplore.'
    """
    return _find(name).credit


def has_truth(name: str) -> bool:
    return _find(name).truth is not None


def truth(name: str) -> Any:
    """The distribution behind one of the paper's simulated examples.

    Parameters
    ----------
    name : str
        One of `names()`.

    Returns
    -------
    Scenario
        With `sample(n, seed=)` and an exact `log_prob(fields)`.

    Examples
    --------
    >>> tmx.datasets.truth("LR900").sample(2, seed=0).shape
    (2, 30, 30)
    """
    make = _find(name).truth
    if make is None:
        known = ", ".join(filter(has_truth, names()))
        raise InputError(f"The true distribution of {name!r} is not known. It is for {known}.")
    return make()
