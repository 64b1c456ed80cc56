"""Our own worker threads, in place of those of torch and of NumPy's BLAS."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

from tmexplore.resources import available_cores

Result = TypeVar("Result")

# Re-entrant, since the garbage collector may close a generator that restores a setting while it is held.
_lock = threading.RLock()
_own = threading.local()


def _in_new_thread(work: Callable[[], Result]) -> Result:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def _set_own_threads(count: int) -> int:
    """Set torch's threads for the calling thread alone. Returns the user's latest setting, from any thread.

    `torch.set_num_threads` also sets what new threads start with, which only a new thread can read.
    """
    with _lock:
        shared = _in_new_thread(torch.get_num_threads)
        torch.set_num_threads(count)
        if shared != count:
            _in_new_thread(lambda: torch.set_num_threads(shared))
    return shared


@cache
def _blas() -> ThreadpoolController:
    """That of NumPy and SciPy. torch's own follows its setting."""
    return ThreadpoolController().select(internal_api="openblas")


def _serial_blas() -> AbstractContextManager[object]:
    """There is one setting for the whole process. A thread that finds it lowered leaves it to whoever did that."""
    with _lock:
        is_serial = all(library.num_threads == 1 for library in _blas().lib_controllers)
        return nullcontext() if is_serial else _blas().limit(limits=1)


@contextmanager
def single_threaded() -> Iterator[None]:
    """Run torch and NumPy on one thread, then restore the user's settings.

    Their threads spin while they wait, which takes a core from our workers, and is ruinous beside another process.
    """
    before = torch.get_num_threads()
    state = vars(_own)
    try:
        if before > 1:
            state["allowed"] = _set_own_threads(1)
        with torch.inference_mode(False), _serial_blas():
            yield
    finally:
        if before > 1:
            state.pop("allowed", None)
            if torch.get_num_threads() == 1:
                _set_own_threads(before)


def on_one_thread(steps: Iterator[Result]) -> Iterator[Result]:
    """The user's settings are back in place whenever their code runs."""
    while True:
        with single_threaded():
            step = next(steps, None)
        if step is None:
            return
        yield step


def worker_count() -> int:
    """Our threads: one for each usable core, within what `torch.set_num_threads` allows."""
    allowed = getattr(_own, "allowed", torch.get_num_threads())
    return min(allowed, available_cores()) if allowed > 1 else 1


def pool_of(workers: int) -> ThreadPoolExecutor:
    """One for each calling thread, kept: new threads would have to fault in their buffers again."""
    key = (os.getpid(), workers)
    if getattr(_own, "key", None) != key:
        _own.key = key
        _own.pool = ThreadPoolExecutor(workers, "tmexplore", _start_thread)
    return _own.pool


def _start_thread() -> None:
    # A thread takes the last setting at its first use of torch, so that use has to come first.
    torch.get_num_threads()
    _set_own_threads(1)
