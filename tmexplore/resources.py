"""The cores and memory this process can really use, container limits and ulimit included."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from tmexplore.errors import InputError

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """Our cgroup and its ancestors, v2 and v1: a limit on any of them binds us."""
    groups = {Path(".")}
    for line in _words(CGROUP_MEMBERSHIP):
        _, controllers, path = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        yield CGROUP_ROOT / group
        yield CGROUP_ROOT / controller / group


def available_memory() -> int:
    """Bytes that can still be allocated."""
    free = psutil.virtual_memory().available
    for folder in _cgroup_folders("memory"):
        limit = _words(folder / "memory.max") or _words(folder / "memory.limit_in_bytes")
        if not limit or not limit[0].isdigit():
            continue
        used = _words(folder / "memory.current") or _words(folder / "memory.usage_in_bytes") or ["0"]
        words = _words(folder / "memory.stat")
        stats = dict(zip(words[::2], words[1::2], strict=False))
        # The kernel counts cached files as used, and gives them up on demand.
        # In v1 only the "total_" counters include the groups below, as the usage does.
        cached = sum(
            int(stats.get(f"total_{key}", stats.get(key, 0))) for key in ("inactive_file", "active_file")
        )
        free = min(free, int(limit[0]) - int(used[0]) + cached)
    # JupyterHub and Binder announce their limit here, also where the cgroup is hidden.
    announced = os.environ.get("MEM_LIMIT", "")
    if announced.isdigit():
        free = min(free, int(announced) - psutil.Process().memory_info().rss)
    return max(min([free, *_left_under_ulimit()]), 0)


def _left_under_ulimit() -> Iterator[int]:
    """`ulimit -v` and `ulimit -d`, which Grid Engine and login nodes set, count all that is mapped."""
    if not hasattr(psutil, "RLIMIT_AS"):  # only Linux and FreeBSD enforce them
        return
    process = psutil.Process()
    mapped = process.memory_info()
    for kind, used in ((psutil.RLIMIT_AS, mapped.vms), (psutil.RLIMIT_DATA, mapped.data)):
        limit, _ = process.rlimit(kind)
        if limit != psutil.RLIM_INFINITY:
            yield limit - used


def available_cores() -> int:
    """dask's CPU_COUNT overlooks a quota on a cgroup above ours, where batch systems set it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _cgroup_folders("cpu"):
        quota = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdigit():
            cores = min(cores, math.ceil(int(quota[0]) / int(quota[1])))
    return max(cores, 1)


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB" if size < 1e6 else f"{size:.2g} TB"


def require(needed: float, allowed: float, room: str, what: str, *instead: object) -> None:
    """Refuse at once a request for more bytes than are `allowed` in some `room`, and say what to do `instead`."""
    if needed > allowed:
        raise InputError(
            f"{what} would need {format_bytes(needed)}, and {room} is {format_bytes(allowed)}.", *instead
        )


def require_memory(needed: float, what: str, instead: str) -> None:
    require(needed, available_memory(), "the free memory", what, instead)
