"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tmexplore.errors import InputError
from tmexplore.signals import unwinding_on_signals


def check_writable(path: str | os.PathLike[str]) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        reason = "it is a folder or a device" if target.exists() else "its folder does not exist"
        raise InputError(f"Cannot write {os.fspath(path)}: {reason}. Choose another path.")
    return target


@contextmanager
def written_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` on success, and is removed otherwise."""
    target = check_writable(path)
    temporary = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    with unwinding_on_signals():
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(target)
        except PermissionError as error:
            raise InputError(
                f"Cannot write {os.fspath(path)}: {error.strerror}. Choose another path."
            ) from error
        finally:
            temporary.unlink(missing_ok=True)
