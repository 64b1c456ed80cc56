"""The files that a visitor may reach: those under one folder, and their own uploads."""

import glob
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Container
from pathlib import Path

from tmexplore.errors import InputError
from tmexplore.fields import readable_suffixes
from tmexplore.fields.opening.sources import natural_key
from tmexplore.fields.readers import netcdf, zarr_store
from tmexplore.locking import LIBRARY_LOCK
from tmexplore.resources import format_bytes

UPLOAD_LIMIT = 200_000_000
TABLE_LIMIT = 2_000_000
MOST_LISTED = 2000


class DataFolder:
    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = Path(root).expanduser().resolve()
        if not self.root.is_dir():
            raise InputError(f"The data folder {os.fspath(root)} does not exist. Name one that does.")

    def _holds(self, path: Path) -> bool:
        try:
            real = path.resolve()
        except (OSError, RuntimeError, ValueError):
            return False
        return real.is_relative_to(self.root) and not any(
            part[0] == "." for part in real.relative_to(self.root).parts
        )

    def name_of(self, path: Path) -> str | None:
        """What `find` knows this file by, if it is inside."""
        if not self._holds(path):
            return None
        return (path if path.is_relative_to(self.root) else path.resolve()).relative_to(self.root).as_posix()

    def _outside(self, name: str) -> InputError:
        return InputError(
            f"{name!r} is not inside the data folder. Choose a file from the list, or upload one."
        )

    def entries(self, folder: str) -> list[str]:
        """Folders, which end in a slash, and then the files that some reader knows."""
        path = self.root / folder
        suffixes = tuple(readable_suffixes())
        if not self._holds(path):
            raise self._outside(folder)
        try:
            found = [entry for entry in path.iterdir() if self._holds(entry)]
            folders = [entry.name + "/" for entry in found if entry.is_dir() and not zarr_store.sniff(entry)]
        except OSError as error:
            raise InputError(
                f"The folder {folder!r} cannot be read ({error.strerror}). Choose another."
            ) from None
        files = [
            entry.name for entry in found if entry.name.lower().endswith(suffixes) or zarr_store.sniff(entry)
        ]
        return [*sorted(folders, key=natural_key), *sorted(files, key=natural_key)][:MOST_LISTED]

    def find(self, pattern: str) -> list[Path]:
        """The files that a typed name or pattern stands for."""
        if re.match(r"\s*[a-z][a-z0-9+.-]+:/", pattern, re.IGNORECASE):
            raise InputError("URLs are not opened here. Download the file and upload it.")
        path = self.root / pattern
        # Checked first, so that the answer says nothing about what exists elsewhere.
        if not self._holds(path) or ".." in path.parts:
            raise self._outside(pattern)
        names = (
            [pattern] if path.exists() else sorted(glob.glob(pattern, root_dir=self.root), key=natural_key)
        )
        paths = [self.root / name for name in names if self._holds(self.root / name)]
        if not paths:
            raise InputError(f"No file in the data folder matches {pattern!r}. Choose one from the list.")
        for store in filter(zarr_store.sniff, paths):
            real = store.resolve()
            if any(link.is_symlink() and not link.resolve().is_relative_to(real) for link in real.rglob("*")):
                raise InputError(f"{store.name} links to files outside itself. Copy them into it.")
        return paths


class Uploads:
    """Files arrive in pieces, and go with the next one or with the explorer. Those that are `in_use` stay."""

    def __init__(self, limit: int = UPLOAD_LIMIT, in_use: Callable[[], Container[object]] = set) -> None:
        self._limit = limit
        self._in_use = in_use
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._current: Path | None = None
        self._size = 0

    def begin(self, name: str, size: int) -> None:
        self._current = None
        if not 0 <= size <= self._limit:
            raise InputError(
                f"{name} has {format_bytes(size)}, and uploads are limited to {format_bytes(self._limit)}. "
                + (
                    "Put it in the data folder, or upload a part of it."
                    if self._limit == UPLOAD_LIMIT
                    else "Choose a short table in CSV."
                )
            )
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="tmexplore-")
        for old in Path(self._folder.name).glob("*/*"):
            if old not in self._in_use():
                old.unlink()
        safe = re.sub(r"[^\w.+ -]", "_", name)[-80:].lstrip(". ") or "upload"
        self._current = Path(tempfile.mkdtemp(dir=self._folder.name)) / safe
        self._size = size
        self._current.touch()

    def append(self, piece: bytes) -> Path | None:
        """The file, once it is complete."""
        path = self._current
        if path is None or path.stat().st_size + len(piece) > self._size:
            self._current = None
            raise InputError("The upload was interrupted. Try it again.")
        with path.open("ab") as file:
            file.write(piece)
        if path.stat().st_size < self._size:
            return None
        self._current = None
        _refuse_references(path)
        return path

    def take(self, file: Path) -> Path:
        """A copy of an earlier upload, as if it had just arrived."""
        self.begin(file.name, file.stat().st_size)
        path = self._current
        self._current = None
        assert path is not None
        return Path(shutil.copyfile(file, path))

    def holds(self, path: Path) -> bool:
        return self._folder is not None and path.is_relative_to(self._folder.name)


def _refuse_references(path: Path) -> None:
    """NetCDF 4 is HDF5, whose variables can be windows onto any other file of the server."""
    import h5py

    with LIBRARY_LOCK:
        if not netcdf.sniff(path) or not h5py.is_hdf5(path):
            return

    def refers(name: str, link: object) -> str | None:
        if isinstance(link, h5py.ExternalLink):
            return name
        item = file[name] if isinstance(link, h5py.HardLink) else None
        return name if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual) else None

    try:
        with LIBRARY_LOCK, h5py.File(path) as file:
            name = file.visititems_links(refers)
    except (OSError, KeyError, RuntimeError):
        raise InputError(f"{path.name} is truncated or damaged. Copy it again and upload that.") from None
    if name:
        raise InputError(
            f"{name!r} in {path.name} refers to another file. Upload one that holds its own data."
        )
