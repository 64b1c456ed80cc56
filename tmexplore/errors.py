"""What the package raises and warns with, and the options that mend it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any


@dataclass(frozen=True)
class Remedy:
    """An option that mends a problem. Python, the command and the screen each say how to set it.

    Parameters
    ----------
    purpose
        What it achieves, to follow "To", without a full stop.
    option
        The name of the Python argument.
    value
        A Python literal, if one value is right. By default the user chooses.
    example
        What Python shows in place of a value that the user chooses, such as "(low, high)".
    call
        What takes the argument, if that is not the call that failed.

    Examples
    --------
    >>> from tmexplore.errors import Remedy
    >>> print(Remedy("model the seasons", "season", True, call="TransportMap"))
    To model the seasons, pass season=True to TransportMap.
    """

    purpose: str
    option: str
    value: Any = ...
    example: str = "…"
    call: str = ""

    @property
    def has_value(self) -> bool:
        return self.value is not ...

    def __str__(self) -> str:
        value = repr(self.value) if self.has_value else self.example
        receiver = f" to {self.call}" if self.call else ""
        message = Message(f"To {self.purpose}, pass {self.option}={value}{receiver}.")
        message.parts = (self,)
        return message


class Message(str):
    """The text of an error, a warning or a note as Python shows it, which keeps its remedies as data.

    Join it to other text with `advised`. Any operation on strings gives the bare text.
    """

    parts: tuple[str | Remedy, ...] = ()

    def __str__(self) -> str:
        return self


def _parts(message: object) -> tuple[str | Remedy, ...]:
    text = message.advice if isinstance(message, DataWarning) else str(message)
    return text.parts if isinstance(text, Message) else (text,)


def advised(*pieces: object) -> Message:
    """Sentences, remedies, errors and other messages, one after the other."""
    parts = tuple(part for piece in pieces for part in _parts(piece) if part)
    message = Message(" ".join(map(str, parts)).strip())
    message.parts = parts
    return message


def remedies_of(message: object) -> list[Remedy]:
    """Those that an error, a warning or a note carries."""
    return [part for part in _parts(message) if isinstance(part, Remedy)]


def worded(message: object, word: Callable[[Remedy], str]) -> str:
    """An error, a warning or a note, with each remedy as the sentence that `word` makes of it."""
    sentences = (word(part) if isinstance(part, Remedy) else part for part in _parts(message))
    return " ".join(filter(None, sentences)).strip()


class InputError(ValueError):
    """Input we cannot use. The message names the cause and the way out."""

    def __init__(self, message: object = "", *remedies: object) -> None:
        super().__init__(advised(message, *remedies))

    @property
    def remedies(self) -> list[Remedy]:
        """The options that would mend it."""
        return remedies_of(self)


class AmbiguityError(InputError):
    """Several readings are possible: pass one of `choices` as `argument`.

    Attributes
    ----------
    argument : str
        The name of the argument that decides.
    choices : list
        Its possible values.
    """

    def __init__(
        self, message: str, argument: str = "", choices: Iterable[Any] = (), *remedies: Remedy
    ) -> None:
        super().__init__(message, *remedies)
        self.argument = argument
        self.choices = list(choices)


class DataWarning(UserWarning):
    """The data can be used, but something in it deserves a look."""

    def __init__(self, *pieces: object) -> None:
        self.advice = advised(*pieces)
        # Test runners send a warning's text between processes, and refuse any but a plain string.
        super().__init__("".join(self.advice))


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
