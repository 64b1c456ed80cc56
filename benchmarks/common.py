"""What the benchmarks share: data, clocks and tables."""

import json
import os
import platform
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
import xarray as xr

import tmexplore as tmx
from tmexplore.resources import available_cores

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["TMEXPLORE_PROGRESS"] = "0"


class Case(NamedTuple):
    name: str
    train: xr.DataArray
    test: xr.DataArray
    everything: xr.DataArray
    reference: dict[str, Any]


def real_cases() -> Iterator[Case]:
    """The fixed splits of real data, if the files lie beside the checkout."""
    import iris_sample_data

    listing = SHARED / "reference" / "accuracy.json"
    if not listing.exists():
        print("Skipped: this needs the real files in ../shared, which are not part of a clone.")
        return
    for case in json.loads(listing.read_text())["cases"]:
        folder = SHARED / "data" if case["from"] == "data" else Path(iris_sample_data.path)
        fields = tmx.open_fields(folder / case["file"])
        yield Case(case["file"], fields[case["train"]], fields[case["test"]], fields, case)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest of `repeats` runs in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def in_turns(*measures: Callable[[], float], rounds: int = 3) -> np.ndarray:
    """The median of each, taken in turns so that a slow spell of the machine affects all alike."""
    return np.median([[measure() for measure in measures] for _ in range(rounds)], axis=0)


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def heading(title: str) -> None:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].split(":")[1].strip() if names else platform.processor()
    print(f"\n## {title}\n\n{processor}, {available_cores()} cores, torch {torch.__version__}\n", flush=True)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, printed as the rows arrive."""
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
