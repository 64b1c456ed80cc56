"""Writing files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tmexplore.errors import InputError
from tmexplore.signals import unwinding_on_signals

FileName = str | os.PathLike[str]


def check_writable(path: FileName) -> Path:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        reason = "it is a folder or a device" if target.exists() else "its folder does not exist"
        raise InputError(f"Cannot write {os.fspath(path)}: {reason}. Choose another path.")
    return target


@contextmanager
def written_atomically(path: FileName) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` on success, and is removed otherwise."""
    with written_together(path) as draft_of:
        yield draft_of(path)


@contextmanager
def written_together(name: FileName) -> Iterator[Callable[[FileName], Path]]:
    """Like `written_atomically`, for as many paths as the yielded function is given. Errors call them `name`."""
    targets: dict[Path, Path] = {}

    def draft_of(path: FileName) -> Path:
        target = check_writable(path)
        draft = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
        targets[draft] = target
        # The file that it replaces may be private.
        draft.touch(0o600 if target.exists() else 0o666)
        return draft

    with unwinding_on_signals():
        try:
            yield draft_of
            for draft, target in targets.items():
                with draft.open("rb+") as file:
                    os.fsync(file.fileno())
                if target.exists():
                    shutil.copymode(target, draft)
            _rename_all(targets)
        except (OSError, RuntimeError) as error:
            cause: Exception | None = _failure_to_write(list(targets)[-1]) if targets else None
            if cause is None and isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
                raise
            cause = cause or error
            problem = f"Cannot write {os.fspath(name)}: {getattr(cause, 'strerror', None) or cause}."
            if isinstance(cause, PermissionError):
                raise InputError(f"{problem} Choose another path.") from error
            raise OSError(f"{problem} Make room on its disk, or choose another path.") from error
        finally:
            for draft in targets:
                if draft.exists():
                    draft.unlink()


def _failure_to_write(draft: Path) -> OSError | None:
    """HDF5 reports a full disk as "HDF error" or as "Permission denied", so the system is asked itself."""
    try:
        with draft.open("ab") as file:
            file.write(bytes(1 << 16))
    except OSError as error:
        return error
    return None


def _rename_all(targets: dict[Path, Path]) -> None:
    """The old files are gone once this has begun, so an interrupt waits for the end."""
    interrupt: BaseException | None = None
    while waiting := [draft for draft in targets if draft.exists()]:
        try:
            for draft in waiting:
                draft.replace(targets[draft])
        except KeyboardInterrupt:
            interrupt = KeyboardInterrupt("the output was already complete, and was written.")
        except SystemExit as ending:
            interrupt = ending
    if interrupt:
        raise interrupt
