"""What the package raises and warns with."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Input we cannot use. The message names the cause and the way out."""


class AmbiguityError(InputError):
    """Several readings are possible: pass one of `choices` as `argument`."""

    def __init__(self, message: str, argument: str = "", choices: Iterable[Any] = ()) -> None:
        super().__init__(message)
        self.argument = argument
        self.choices = list(choices)


class DataWarning(UserWarning):
    """The data can be used, but something in it deserves a look."""


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value!r} is not known. Choose one of {', '.join(map(repr, options))}.")
    return value


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_integer(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    allowed = f"of at least {low}" if high is None else f"between {low} and {high}"
    raise InputError(f"{name} must be a whole number {allowed}, not {value!r}.")
