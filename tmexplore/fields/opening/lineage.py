"""Which file continues which, and which only repeats another: from their times, names and attributes."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from tmexplore.fields.coordinates.axes import Attrs
from tmexplore.fields.coordinates.roles import dimension_role, text_attr
from tmexplore.fields.remarks import Remarks, counted, listing

PROBES = 8  # fields that two files must have in common before one counts as a repeat of the other
# Of a field's range. Packing into 16 bits errs by 1e-5 of it, and members of an ensemble differ by far more.
SAME_VALUES = 2e-4

_MEMBER = re.compile(
    r"(?<![^\W_])(r\d+(?:i\d+p\d+(?:f\d+)?)?|(?:mem|member|ens)[-_]?\d+)(?![^\W_])", re.IGNORECASE
)
_PERIOD = re.compile(r"\d{4,14}[-_]\d{4,14}")
_MODEL_ATTRS = ("source_id", "model_id")  # of CMIP6 and CMIP5


def member_in(path: str) -> str | None:
    """The word that names an ensemble member, such as r1i1p1f1 or mem03."""
    found = _MEMBER.findall(Path(path).stem)
    return found[-1].lower() if found else None


@dataclass(eq=False)
class Piece:
    """One file's stretch of time."""

    path: str
    attrs: Attrs
    array: xr.DataArray
    dim: Hashable
    times: np.ndarray
    """Positions among the times of all files."""
    parent: "Piece | None" = None
    children: "list[Piece]" = field(default_factory=list)
    _probed: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def identity(self) -> dict[str, str]:
        """What the file says about its member and its model."""
        scalars = [name for name, it in self.array.coords.items() if not it.ndim]
        stated = {
            "member": text_attr(self.attrs, "variant_label") or member_in(self.path),
            "model": next((text_attr(self.attrs, key) for key in _MODEL_ATTRS if key in self.attrs), None),
            **{
                str(name): str(self.array[name].values)
                for name in scalars
                if dimension_role(self.array, name) == "member"
            },
        }
        return {key: it for key, it in stated.items() if it}

    @cached_property
    def words(self) -> list[str]:
        stated = [*self.identity.values(), text_attr(self.attrs, "experiment_id")]
        return re.findall(r"[^\W_]+", " ".join([os.path.splitext(self.path)[0], *stated]))

    def may_be_run_of(self, other: "Piece") -> bool:
        return all(other.identity.get(key, it) == it for key, it in self.identity.items())

    def kinship(self, other: "Piece") -> tuple[int, int]:
        """The words that both have in the same place, and those that both have anywhere."""
        in_place = sum(ours == theirs for ours, theirs in zip(self.words, other.words, strict=False))
        return in_place, len(set(self.words) & set(other.words))

    def values_at(self, time: int) -> np.ndarray:
        if time not in self._probed:
            one = self.array.variable.isel({self.dim: int(np.argmax(self.times == time))})
            self._probed[time] = np.asarray(one.compute(scheduler="synchronous").values, dtype=float)
        return self._probed[time]

    def forget_values(self) -> None:
        self._probed.clear()

    def leave_out(self, times: np.ndarray) -> None:
        is_kept = ~np.isin(self.times, times)
        self.array = self.array.isel({self.dim: is_kept})
        self.times = self.times[is_kept]


def overlapping(pieces: Sequence[Piece]) -> Iterator[tuple[Piece, Piece, np.ndarray]]:
    """The longer and the shorter of each two that have times in common, and those times."""
    running: list[Piece] = []
    for piece, start in sorted(((it, it.times.min()) for it in pieces), key=lambda pair: pair[1]):
        for other in running:
            if not other.times.size or other.times.max() < start:
                other.forget_values()
        running = [other for other in running if other.times.size and other.times.max() >= start]
        for other in running:
            if (shared := np.intersect1d(other.times, piece.times)).size:
                longer, shorter = sorted((other, piece), key=lambda it: -len(it.times))
                yield longer, shorter, shared
        running.append(piece)


def without_repeats(pieces: Sequence[Piece], remarks: Remarks) -> list[Piece]:
    """Fields that two files of one run both hold are kept once, from the longer file."""
    if np.ptp(np.bincount(np.concatenate([piece.times for piece in pieces]))) == 0:
        return list(pieces)  # a full ensemble, or a plain series
    repeated: Counter[str] = Counter()
    for longer, shorter, shared in overlapping(pieces):
        if not longer.may_be_run_of(shorter):
            continue
        name = Path(shorter.path).name
        if _agree(longer, shorter, shared):
            repeated[name] += len(shared)
            shorter.leave_out(shared)
        elif len(shared) == len(shorter.times) < len(longer.times) and _differ_in_period(longer, shorter):
            remarks.warn(
                f"Left out {name}, whose period lies inside that of {Path(longer.path).name}, although its "
                "values differ. If it is another member, say so in its name."
            )
            shorter.leave_out(shared)
    if repeated:
        remarks.note(
            f"Counted once: {counted(repeated.total(), 'field')} of {listing(list(repeated), 4)} that another "
            "file also holds."
        )
    return [piece for piece in pieces if piece.times.size]


def without_shared_ends(pieces: list[Piece], remarks: Remarks) -> list[Piece]:
    """Some scenarios start with the last time of their history, and some restarts with the last that was written."""
    # Where a file goes on across that time, as with forecasts, files overlap for other reasons.
    crossed = set(np.concatenate([np.sort(piece.times)[1:-1] for piece in pieces]).tolist())
    ending: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces:
        if piece.times.size > 2:
            ending[int(piece.times.max())].append(piece)
    cut = []
    for piece in pieces:
        start = int(piece.times.min())
        if piece.times.size > 2 and start not in crossed and any(map(piece.may_be_run_of, ending[start])):
            piece.leave_out(np.array([start]))
            cut.append(Path(piece.path).name)
    if cut:
        remarks.warn(
            f"Left out the first field of {listing(cut, 4)}, whose time is the last of the file before."
        )
    return pieces


def _differ_in_period(first: Piece, second: Piece) -> bool:
    """Whether the periods in their names are all that tells them apart."""
    return _PERIOD.sub("", first.path) == _PERIOD.sub("", second.path)


def _agree(first: Piece, second: Piece, shared: np.ndarray) -> bool:
    """From the last time backwards, since members and scenarios start alike. Dry days agree by chance."""
    has_varied = False
    for time in np.unique(shared[np.linspace(0, len(shared) - 1, PROBES).astype(int)])[::-1].tolist():
        ours, theirs = first.values_at(time), second.values_at(time)
        if ours.shape != theirs.shape:
            return False
        known = ours[np.abs(ours) < 1e30]
        spread = np.ptp(known) if known.size else 0.0
        if not np.allclose(ours, theirs, rtol=2e-7, atol=SAME_VALUES * spread, equal_nan=True):
            return False
        has_varied |= spread > 0
    return has_varied


def runs_of(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """Each piece continues the earlier one that is most like it. Where several continue one, runs branch."""
    ending: dict[int, list[Piece]] = defaultdict(list)
    loose: dict[Piece, int] = {}  # the last time of those that nothing continues yet
    in_order = sorted(pieces, key=lambda piece: piece.times.min())
    for piece in in_order:
        start = int(piece.times.min())
        ends = dict.fromkeys(ending[start - 1], start - 1) | loose
        ranks = {
            other: (piece.kinship(other), end, -len(other.children))
            for other, end in ends.items()
            if end < start and piece.may_be_run_of(other)
        }
        if ranks:
            piece.parent = max(ranks, key=ranks.__getitem__)
            piece.parent.children.append(piece)
            loose.pop(piece.parent, None)
        loose[piece] = int(piece.times.max())
        ending[loose[piece]].append(piece)
    runs = [[piece] for piece in pieces if piece.parent is None or len(piece.parent.children) > 1]
    for run in runs:
        while len(run[-1].children) == 1:
            run += run[-1].children
    # A history comes before the runs that branch off it.
    return sorted(runs, key=lambda run: 0 if run[0].parent is None else run[0].times.min())


def names_of(runs: Sequence[Sequence[str]]) -> list[str]:
    """For the files of each run: the name of its one file, or the words that all its files share."""

    def shared(names: Sequence[str]) -> str:
        words = [name.split("_") for name in names]
        return "_".join(word for word in words[0] if all(word in others for others in words))

    for names in (
        [shared([Path(path).stem for path in run]) for run in runs],
        [Path(run[0]).stem for run in runs],
    ):
        if all(names) and len(set(names)) == len(names):
            return names
    return relative_names([run[0] for run in runs])


def relative_names(paths: Sequence[str]) -> list[str]:
    """Without the folders that all share. On Windows they may not even share a drive."""
    parts = [Path(path).parts for path in paths]
    shared = next(
        i
        for i, level in enumerate(zip(*parts, strict=False))
        if len(set(level)) > 1 or i == len(parts[0]) - 1
    )
    return ["/".join(own[shared:]) for own in parts]
