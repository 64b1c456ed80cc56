"""Time and memory against N, the globe at n = 97, and cores. Each case runs in a process of its own."""

import multiprocessing
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import tmexplore as tmx
from benchmarks.common import heading, in_turns, table, threads, timed
from tmexplore.datasets.globe import simulate_globe

GRIDS = [(92, 62), (288, 192), (910, 606)]
LIMIT = 700_000_000


def isolated(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def write_globe(path: Path, n: int, grid: tuple[int, int]) -> None:
    simulate_globe(n, *grid).to_netcdf(path)


def whole_cycle(path: Path, n: int, limit: int | None) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    model = tmx.TransportMap(memory_limit=limit)
    before = psutil.Process().memory_info().rss
    fields = tmx.open_fields(path)
    seconds = {"fit": timed(lambda: model.fit(fields[:n]))[0]}
    seconds["draw"], draw = timed(lambda: model.sample(1, seed=0))
    seconds["score"], score = timed(lambda: model.log_score(fields[n:]))
    seconds["transform"] = timed(lambda: model.transform(fields[n:]))[0]
    return {
        "N": model.n_locations,
        "seconds": seconds,
        "peak": peak_bytes(),
        "before": before,
        "score": score,
        "draw": draw.values,
    }


def _seconds(result: dict[str, Any]) -> list[str]:
    return [f"{value:.3g}" for value in result["seconds"].values()]


def growth(path: Path) -> Iterator[list[str]]:
    for grid in GRIDS:
        isolated(write_globe, path, 25, grid)
        result = isolated(whole_cycle, path, 20, None)
        size, extra = result["N"], result["peak"] - result["before"]
        each = [f"{sum(result['seconds'].values()) / size * 1e6:.0f}", f"{extra / size / 1000:.0f}"]
        yield [f"{size:,}", *_seconds(result), f"{result['peak'] / 1e9:.2f}", *each]


def globe(path: Path) -> Iterator[list[str]]:
    isolated(write_globe, path, 110, GRIDS[1])
    free = None
    for limit in (None, LIMIT):
        result = isolated(whole_cycle, path, 97, limit)
        free = free or result
        difference = np.abs(result["draw"] - free["draw"]).max()
        name = f"{limit / 1e6:.0f} MB" if limit else "default"
        yield [
            name,
            *_seconds(result),
            f"{result['peak'] / 1e9:.2f}",
            f"{result['score']:.8f}",
            f"{difference:.0e}",
        ]


def cores() -> Iterator[list[str]]:
    for n, grid, rounds in ((20, GRIDS[1], 3), (80, GRIDS[0], 3), (97, GRIDS[1], 1)):
        train = tmx.open_fields(simulate_globe(n, *grid))

        def fit(count: int) -> float:
            with threads(count):
                return timed(lambda: tmx.TransportMap().fit(train))[0]

        one, two = in_turns(lambda: fit(1), lambda: fit(2), rounds=rounds)
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as neighbour:
            try:
                crowded = fit(2)
            finally:
                neighbour.kill()
        yield [
            f"{train[0].size:,} cells, n = {n}",
            f"{one:.1f}",
            f"{one / two:.2f}×",
            f"{crowded / one:.2f}×",
        ]


def main(parts: list[str]) -> None:
    heading("Scale")
    steps = ["Fit (s)", "Draw (s)", "Score (s)", "Transform (s)", "Peak (GB)"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "globe.nc"
        if "growth" in parts:
            table(["N", *steps, "µs per location", "kB per location"], growth(path))
        if "globe" in parts:
            table(["memory_limit", *steps, "Held-out score", "Draws differ by"], globe(path))
    if "cores" in parts:
        table(["Fit", "One thread (s)", "Gain from two free cores", "Time beside a busy process"], cores())


if __name__ == "__main__":
    main(sys.argv[1:] or ["growth", "globe", "cores"])
