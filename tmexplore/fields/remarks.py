"""Notes on what was guessed, dropped or suspicious. They travel with the data in one attribute."""

import warnings
from collections.abc import Iterable, Sequence

import xarray as xr

from tmexplore.errors import DataWarning

NOTES = "tmexplore_notes"


def notes(fields: xr.DataArray | xr.Dataset) -> list[str]:
    """What was guessed, dropped or suspicious when `fields` were opened and prepared."""
    return str(fields.attrs.get(NOTES, "")).splitlines()


class Remarks:
    """Collects notes. Warnings are kept too, because nobody sees one raised on a worker thread."""

    def __init__(self, earlier: Iterable[str] = (), quiet: bool = False) -> None:
        self.sentences = list(earlier)
        self._quiet = quiet

    def note(self, sentence: str) -> None:
        self.sentences.append(" ".join(sentence.split()))

    def warn(self, sentence: str) -> None:
        self.note(sentence)
        if not self._quiet:
            warnings.warn(sentence, DataWarning, stacklevel=4)

    def forget(self, beginning: str) -> None:
        self.sentences = [sentence for sentence in self.sentences if not sentence.startswith(beginning)]

    def attach(self, target: xr.DataArray | xr.Dataset) -> None:
        target.attrs = {key: value for key, value in target.attrs.items() if key != NOTES}
        if self.sentences:
            target.attrs[NOTES] = "\n".join(dict.fromkeys(self.sentences))


def listing(items: Sequence[object], most: int = 12) -> str:
    """Items for a message, with the middle of a long list left out."""
    shown = [repr(item) for item in items]
    if len(shown) <= most:
        return ", ".join(shown)
    return f"{', '.join(shown[: most - 2])}, …, {shown[-1]} ({len(shown):,} in all)"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
