"""Notes on what was guessed, dropped or suspicious. They travel with the data in one attribute."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import xarray as xr

from tmexplore.errors import DataWarning, Message, Remedy

NOTES = "tmexplore_notes"
ORIGIN = "tmexplore_origin"  # the files or the example, for the provenance of draws

NAME_COORDINATES = Remedy("name the coordinates", "coords", example="(x, y)", call="open_fields")
NO_COORDINATES = Remedy("do without positions", "coords", (), call="open_fields")
PICK_SAMPLES = Remedy("pick samples by their labels", "select", example="{dim: labels}", call="open_fields")
STACK_RUNS = Remedy(
    "keep every member's times", "sample_dims", example="['member', 'time']", call="open_fields"
)

_held_back: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


class _Notes(str):
    """One line for each, which is all that a file can store. In memory they keep their remedies."""

    sentences: list[str]


def notes(fields: xr.DataArray | xr.Dataset) -> list[str]:
    """What was guessed, dropped or suspicious when fields were opened and prepared.

    Parameters
    ----------
    fields
        From `open_fields`, `prepare` or `read_scenario`.

    Returns
    -------
    list of str
        One remark each, including those that were also warnings.

    Examples
    --------
    >>> tmx.fields.notes(tmx.prepare(fields, detrend=True))[-1]
    "The values are anomalies from each cell's linear trend."
    """
    lines = fields.attrs.get(NOTES, "")
    return list(lines.sentences) if isinstance(lines, _Notes) else str(lines).splitlines()


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Collect the warnings of all `Remarks` on this thread instead of raising them."""
    sentences: list[str] = []
    token = _held_back.set(sentences)
    try:
        yield sentences
    finally:
        _held_back.reset(token)


class Remarks:
    """Collects notes. Warnings are kept too, because nobody sees one raised on a worker thread."""

    def __init__(self, earlier: Iterable[str] = (), quiet: bool = False) -> None:
        self.sentences = list(earlier)
        self._quiet = quiet

    def note(self, sentence: str) -> None:
        self.sentences.append(sentence if isinstance(sentence, Message) else " ".join(sentence.split()))

    def warn(self, sentence: str) -> None:
        """Note it, and warn unless it was said before."""
        self.note(sentence)
        if self._quiet or self.sentences[-1] in self.sentences[:-1]:
            return
        if (held_back := _held_back.get()) is not None:
            held_back.append(self.sentences[-1])
        else:
            warnings.warn(sentence, DataWarning, stacklevel=4)

    def forget(self, beginning: str) -> None:
        self.sentences = [sentence for sentence in self.sentences if not sentence.startswith(beginning)]

    def attach(self, target: xr.DataArray | xr.Dataset) -> None:
        target.attrs = {key: value for key, value in target.attrs.items() if key != NOTES}
        if self.sentences:
            sentences = list(dict.fromkeys(self.sentences))
            lines = target.attrs[NOTES] = _Notes("\n".join(sentences))
            lines.sentences = sentences


def listing(items: Sequence[object], most: int = 12) -> str:
    """Items for a message, with the middle of a long list left out."""
    shown = [repr(item) for item in items]
    if len(shown) <= most:
        return ", ".join(shown)
    return f"{', '.join(shown[: most - 2])}, …, {shown[-1]} ({len(shown):,} in all)"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
