"""What does not fit in an address: uploads, models and studies, kept for a while between one kernel and the next."""

import os
import re
import secrets
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

KEPT_SECONDS = 24 * 3600
ROOM = 1_000_000_000


def new_key() -> str:
    """It cannot be guessed, so only those who are given the address reach the file."""
    return secrets.token_hex(16)


class Store:
    """One file under each key. Several kernels share it, so anything may vanish at any time."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)

    def put(self, key: str, name: str, write: Callable[[Path], object]) -> None:
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        unfinished = self._folder / f"{key}.part"
        try:
            unfinished.mkdir()
            write(unfinished / name)
            unfinished.rename(self._folder / key)
        finally:
            shutil.rmtree(unfinished, ignore_errors=True)
        self._sweep()

    def get(self, key: object) -> Path | None:
        """Asking for a file keeps it longer."""
        self._sweep()
        if isinstance(key, str) and re.fullmatch("[0-9a-f]{32}", key):
            with suppress(OSError):
                os.utime(self._folder / key)
                return next((self._folder / key).iterdir(), None)
        return None

    def _sweep(self) -> None:
        entries = []
        used = 0
        for entry in self._folder.glob("*"):
            with suppress(OSError):
                entries.append(
                    (entry.stat().st_mtime, sum(file.stat().st_size for file in entry.iterdir()), entry)
                )
        for touched, size, entry in sorted(entries, reverse=True):
            used += size
            if used > ROOM or touched < time.time() - KEPT_SECONDS:
                shutil.rmtree(entry, ignore_errors=True)
