"""Zip and tar archives and compressed files, unpacked into a temporary folder."""

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tmexplore.errors import InputError
from tmexplore.fields.readers import first_bytes, is_claimed, is_tar, readable_suffixes, reading
from tmexplore.resources import format_bytes

UNPACKED_LIMIT = 2_000_000_000  # bytes, for all that one call opens
MOST_MEMBERS = 100_000
DEEPEST = 3  # a tar file, compressed, in a zip archive

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_PROSE = re.compile(r"readme|licen[cs]e|citation|provenance|manifest", re.IGNORECASE)


class Unpacker:
    """Its files last until `stack` is closed."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._left = UNPACKED_LIMIT

    def files_in(self, path: Path, shown: Path | None = None, depth: int = 0) -> dict[Path, Path]:
        """The files to read, under names for the user: `path` itself unless it is an archive."""
        shown = shown or path
        with reading(shown.name):
            head = first_bytes(path)
            opener = next((opener for mark, opener in _COMPRESSIONS.items() if head.startswith(mark)), None)
            is_zip = head.startswith((b"PK\3\4", b"PK\5\6"))
            if not (opener or is_zip or is_tar(path)) or is_claimed(path):
                return {shown: path}
            if depth == DEEPEST:
                raise InputError(
                    f"{shown.name} is packed more than {DEEPEST} times over. Unpack it yourself."
                )
            # Windows cannot delete a file that a library still has open.
            temporary = tempfile.TemporaryDirectory(prefix="tmexplore-", ignore_cleanup_errors=True)
            folder = Path(self._stack.enter_context(temporary))
            inner = shown.with_name(re.sub(r"(?i)(?<=.)\.(gz|bz2|xz)$", "", shown.name))
            # An archive that we unpacked ourselves, as the tar in a .tar.gz, makes way for what it holds.
            self._left += path.stat().st_size if depth else 0
            if opener:
                self._decompress(path, opener, folder / inner.name)
            else:
                (self._unzip if is_zip else self._untar)(path, folder)
            if depth:
                path.unlink()
        if opener:
            return self.files_in(folder / inner.name, inner, depth + 1)
        files: dict[Path, Path] = {}
        for member in _data_in(folder, shown.name):
            files |= self.files_in(member, shown / member.relative_to(folder), depth + 1)
        return files

    def _decompress(self, path: Path, opener: Callable[..., Any], target: Path) -> None:
        """Counts what is written, since the size that a file states may be wrong."""
        with opener(path) as stream, target.open("wb") as file:
            while block := stream.read(1 << 22):
                self._reserve(len(block), path, target.parent)
                file.write(block)

    def _unzip(self, path: Path, folder: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if any(member.flag_bits & 1 for member in members):
                raise InputError(f"{path.name} is a zip archive with a password. Unpack it yourself.")
            self._reserve(sum(member.file_size for member in members), path, folder, len(members))
            for member in members:
                member.filename = member.filename.replace("\\", "/")  # as Windows used to write them
                if ".." in member.filename.split("/"):
                    raise InputError(
                        f"{path.name} holds {member.filename!r}, which points outside the archive. Pack it again."
                    )
            archive.extractall(folder, members)

    def _untar(self, path: Path, folder: Path) -> None:
        with tarfile.open(path, "r:") as archive:
            members = [member for member in archive if member.isfile()]  # no links or devices
            self._reserve(sum(member.size for member in members), path, folder, len(members))
            archive.extractall(folder, members, filter="data")

    def _reserve(self, size: int, path: Path, folder: Path, count: int = 1) -> None:
        if size > self._left or count > MOST_MEMBERS:
            raise InputError(
                f"Unpacking {path.name} would pass the limit of {format_bytes(UNPACKED_LIMIT)} or "
                f"{MOST_MEMBERS:,} files. Unpack it yourself, and open what it holds."
            )
        if size > (free := shutil.disk_usage(folder).free):
            raise InputError(
                f"Unpacking {path.name} needs more than the {format_bytes(free)} that is free in "
                f"{folder.parent}. Unpack it yourself on another disk."
            )
        self._left -= size


def _data_in(folder: Path, name: str) -> list[Path]:
    """Without the licences, pictures and notes that come with a download."""
    found = _files_and_stores(folder)
    known = [
        path for path in found if path.is_dir() or path.name.lower().endswith(tuple(readable_suffixes()))
    ]
    known = [path for path in known if not _PROSE.match(path.name)]
    data = [path for path in known if path.suffix.lower() != ".txt"] or known
    data = data or [path for path in found if not _PROSE.match(path.name) and is_claimed(path)]
    if not data:
        held = ", ".join(path.name for path in found[:5]) or "nothing"
        raise InputError(f"{name} is an archive with no data in a known format: it holds {held}.")
    return data


def _files_and_stores(folder: Path) -> list[Path]:
    if is_claimed(folder):
        return [folder]
    entries = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX"))]
    return [file for path in entries for file in (_files_and_stores(path) if path.is_dir() else [path])]
