"""Numbered members, shared out over an executor."""

import os
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, advised, check_integer
from tmexplore.progress import track

Key = TypeVar("Key", bound=Hashable)
Said = tuple[str, type[Warning], str, int]  # a warning's text, category, file and line

# Each task factorises the map anew, so tasks should not be tiny.
MOST_TASKS = 16
FEWEST_FIELDS = 64

_PROCESS = uuid.uuid4()  # with the process's number, since a fork keeps this and another host may have that


class _Overhearing:
    """Records a worker's warnings. Its threads share one record, since catch_warnings is not safe between them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._record: list[warnings.WarningMessage] = []
        self._listeners = 0

    @contextmanager
    def __call__(self) -> Iterator[list[Said]]:
        """The list is filled on leaving."""
        with self._lock:
            if not self._listeners:
                self._record = self._stack.enter_context(
                    warnings.catch_warnings(record=True, action="always")
                )
            self._listeners += 1
            start = len(self._record)
        heard: list[Said] = []
        try:
            yield heard
        finally:
            with self._lock:
                heard += [
                    (advised(it.message), it.category, it.filename, it.lineno) for it in self._record[start:]
                ]
                self._listeners -= 1
                if not self._listeners:
                    self._stack.close()


_overhearing = _Overhearing()


def _with_warnings(task: Callable[[], Any], caller: tuple[uuid.UUID, int]) -> tuple[Any, list[Said]]:
    if caller == (_PROCESS, os.getpid()):  # those of its own threads reach it anyway
        return task(), []
    with _overhearing() as heard:
        result = task()
    return result, heard


def _as_executor(executor: Any) -> Executor:
    """A dask Client also has `submit`, but its futures are of another kind."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a dask Client, not {executor!r}. "
            "Pass one, as in executor=ProcessPoolExecutor(4)."
        )
    return executor


def completed(
    executor: Executor, tasks: Mapping[Key, Callable[[], Any]]
) -> Generator[tuple[Key, Any], None, None]:
    """Results as they come, and each of the workers' warnings once.

    Waiting can be interrupted, and what has not begun is then cancelled.
    """
    executor = _as_executor(executor)
    caller = (_PROCESS, os.getpid())
    waiting = {executor.submit(partial(_with_warnings, task, caller)): key for key, task in tasks.items()}
    passed_on = set()
    try:
        while waiting:
            with track("Waiting for workers", None, False) as advance:
                while not (done := wait(waiting, 0.2, FIRST_COMPLETED).done):
                    advance(0)
            for future in done:
                result, heard = future.result()
                for warning in heard:
                    if warning not in passed_on:
                        passed_on.add(warning)
                        warnings.warn_explicit(*warning)
                yield waiting.pop(future), result
    finally:
        for future in waiting:
            future.cancel()


def distributed(
    executor: Executor,
    draw: Callable[..., Any],
    dim: str,
    count: int,
    first_member: int | None,
    request: dict[str, Any],
    progress: bool | None,
) -> Any:
    """`draw(n=, first_member=, **request)` in pieces, joined along `dim`."""
    if dim == "sample" and any(np.size(value) > 1 for value in (request["at"] or {}).values()):
        raise InputError(
            "With an executor, at= takes one value for each covariate. Make one call for each value."
        )
    if request["seed"] is None:
        request = request | {"seed": int(np.random.default_rng().integers(2**31))}
    first = check_integer("first_member", first_member or 0, 0)
    size = max(-(-count // MOST_TASKS), FEWEST_FIELDS if dim == "sample" else 4)
    tasks = {
        start: partial(draw, n=min(size, count - start), first_member=first + start, **request)
        for start in range(0, count, size)
    }
    pieces = {}
    with track("Drawing", len(tasks), progress) as advance, closing(completed(executor, tasks)) as results:
        for start, piece in results:
            pieces[start] = piece
            advance(1)
    return xr.concat(
        [pieces[start] for start in tasks], dim, coords="minimal", compat="override", join="override"
    )
