"""This checkout against the last release, on one thread and in turns, and the cost of many fields and of long runs.

Each measurement is a process of its own, which imports either the release from the git history or the checkout.
"""

import io
import json
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

RELEASE = "cdf20c9"
CHECKOUT = Path(__file__).resolve().parents[1]


def clock(work: Callable[[], Any], repeats: int = 1) -> float:
    """Processor seconds, which a busy machine disturbs less than it does the wall clock."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def measure(
    path: str,
    n: int,
    draws: int = 0,
    tested: int = 0,
    members: int = 0,
    days: int = 0,
    period: int = 0,
    **options: Any,
) -> dict[str, float]:
    """Runs in the child, and uses only what the release has."""
    import tmexplore as tmx

    warnings.simplefilter("ignore")
    fields = tmx.open_fields(path)
    if options.get("covariates"):
        fields = fields.assign_coords(warming=tmx.forced_signal(fields))
    tmx.TransportMap().fit(fields[:5, :6, ...])
    before, model = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, tmx.TransportMap(**options)
    result = {"fit": clock(lambda: model.fit(fields[:n]), 3 if n <= 20 else 1)}
    if draws:
        result["draws"] = clock(lambda: model.sample(draws, seed=0), 2)
    if members:
        result["first run"] = clock(lambda: model.simulate(fields[:n], seed=0))
        result["second run"] = clock(lambda: model.simulate(fields[:n], seed=0))
        result["runs"] = clock(lambda: model.simulate(fields[:n], members, seed=0))
    if days:
        result["days"] = clock(lambda: model.simulate(days, seed=0), 3)
    if period:
        result["levels"] = clock(lambda: model.return_level(period, seed=0))
    if tested:
        result["score"] = model.log_score(fields[-tested:])
    unit = (1 if sys.platform == "darwin" else 1024) / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result | {"peak": peak * unit, "growth": (peak - before) * unit}


class Bench:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        archive = subprocess.check_output(["git", "archive", RELEASE, "tmexplore"], cwd=CHECKOUT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")

    def stored(self, fields: Any) -> str:
        path = self.folder / "fields.nc"
        fields.drop_attrs(deep=False).drop_encoding().assign_coords(sample=np.arange(len(fields))).to_netcdf(
            path
        )
        return str(path)

    def run(self, is_release: bool, **request: Any) -> dict[str, float]:
        home = self.folder if is_release else CHECKOUT
        environment = os.environ | {
            "PYTHONPATH": str(home),
            "OMP_NUM_THREADS": "1",
            "TMEXPLORE_PROGRESS": "0",
        }
        command = [sys.executable, "-P", __file__, "--measure", json.dumps(request)]
        return json.loads(subprocess.check_output(command, env=environment, cwd=self.folder))

    def both(self, rounds: int = 1, **request: Any) -> tuple[dict[str, float], dict[str, float]]:
        """The release's figures and ours: medians of so many rounds, taken in turns."""
        pairs = [(self.run(True, **request), self.run(False, **request)) for _ in range(rounds)]
        theirs, ours = (
            {key: statistics.median(run[key] for run in runs) for key in runs[0]}
            for runs in zip(*pairs, strict=True)
        )
        return theirs, ours


def compared(work: str, pair: tuple[dict[str, float], dict[str, float]], key: str) -> list[str]:
    theirs, ours = (result[key] for result in pair)
    return [work, f"{theirs:.3g}", f"{ours:.3g}", f"{theirs / ours:.2f}"]


def fits(bench: Bench) -> Iterator[list[str]]:
    import tmexplore as tmx
    from benchmarks.common import real_cases

    for case in real_cases():
        if len(case.train) == 20 and "cesm" in case.name:
            pair = bench.both(3, path=bench.stored(case.train), n=20)
            yield compared("Fit, precipitation, n = 20 (s)", pair, "fit")
    path = bench.stored(tmx.datasets.load("north-america-temperature"))
    for n in (20, 120, 240):
        pair = bench.both({20: 5, 120: 3}.get(n, 1), path=path, n=n, draws=1000 * (n == 240))
        yield compared(f"Fit, temperature, n = {n} (s)", pair, "fit")
    yield compared("1,000 draws, n = 240 (s)", pair, "draws")


def exactness(bench: Bench) -> Iterator[list[str]]:
    import tmexplore as tmx

    path = bench.stored(tmx.datasets.load("north-america-temperature"))
    for approximation in ("low-rank", "exact"):
        result = bench.run(False, path=path, n=200, tested=40, approximation=approximation)
        yield [approximation, f"{result['fit']:.1f}", f"{result['score']:.4f}"]


def globe(bench: Bench) -> Iterator[list[str]]:
    import tmexplore as tmx

    path = bench.stored(tmx.datasets.load("simulated-globe"))
    pair = bench.both(path=path, n=97, draws=1, tested=4)
    yield from (compared(f"The globe, {what}", pair, key) for what, key in GLOBE_ROWS)
    yield ["The globe, held-out score", *(f"{result['score']:.3f}" for result in pair), ""]
    pair = bench.both(path=path, n=97, draws=1, memory_limit=700_000_000)
    yield from (compared(f"The globe in 700 MB, {what}", pair, key) for what, key in GLOBE_ROWS[1:])


GLOBE_ROWS = [("fit (s)", "fit"), ("one draw (s)", "draws"), ("peak (GB)", "peak")]


def growth(bench: Bench) -> Iterator[list[str]]:
    import tmexplore as tmx
    from benchmarks.common import SHARED

    if (source := SHARED / "data" / "ncep_slp_daily.nc").exists():
        path = bench.stored(tmx.open_fields(source))
        for n in (300, 3000):
            result = bench.run(False, path=path, n=n, tested=600)
            yield [f"{n:,}", f"{result['fit']:.1f}", f"{result['growth']:.2f}", f"{result['score']:.3f}"]


def emulation(bench: Bench) -> Iterator[list[str]]:
    import iris_sample_data

    request = {"n": 240, "members": 40, "covariates": ["warming"], "memory": 1}
    pair = bench.both(path=f"{iris_sample_data.path}/A1B_north_america.nc", **request)
    yield compared("The fit to 240 years on 1,813 cells (s)", pair, "fit")
    yield compared("40 runs of them (s)", pair, "runs")
    yield compared("One run, first after the fit (s)", pair, "first run")
    yield compared("One run, again (s)", pair, "second run")


def draws(bench: Bench) -> Iterator[list[str]]:
    import xarray as xr

    import tmexplore as tmx
    from benchmarks.common import SHARED, real_cases

    for case in real_cases():
        if len(case.train) == 20 and "cesm" in case.name:
            pair = bench.both(path=bench.stored(case.train), n=20, draws=1000)
            yield compared("1,000 draws of the paper's data, n = 20 (s)", pair, "draws")
    path = bench.stored(tmx.datasets.load("north-america-temperature"))
    yield compared(
        "A map of 100-year levels, n = 100 (s)", bench.both(path=path, n=100, period=100), "levels"
    )
    if (source := SHARED / "data" / "noaa_stations_daily.nc").exists():
        path = str(bench.folder / "rain.nc")
        xr.load_dataset(source)["Precip"].dropna("station").to_netcdf(path)
        pair = bench.both(path=path, n=1461, days=3650, season=True, memory="auto")
        yield compared("Ten years of daily rain at stations, one run (s)", pair, "days")


def cores(bench: Bench) -> Iterator[list[str]]:
    import iris_sample_data

    import tmexplore as tmx
    from benchmarks.common import in_turns, threads, timed

    fields = tmx.open_fields(f"{iris_sample_data.path}/A1B_north_america.nc")
    fields = fields.assign_coords(warming=tmx.forced_signal(fields))
    model = tmx.TransportMap(covariates=["warming"], memory=1).fit(fields)

    def seconds(count: int) -> float:
        with threads(count):
            return timed(lambda: model.simulate(fields, 128, seed=0))[0]

    one, two = in_turns(lambda: seconds(1), lambda: seconds(2))
    yield ["128 runs of 240 years (s)", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]


PARTS = {
    "fits": (["Work", "Release", "Now", "Ratio"], fits),
    "exactness": (["n = 200", "Fit (s)", "Held-out score"], exactness),
    "globe": (["n = 97", "Release", "Now", "Ratio"], globe),
    "growth": (["Daily pressure, n", "Fit (s)", "Memory added (GB)", "Held-out score"], growth),
    "emulation": (["Work", "Release", "Now", "Ratio"], emulation),
    "draws": (["Work", "Release", "Now", "Ratio"], draws),
    "cores": (["Work", "One core", "Two", "Ratio"], cores),
}


def main(parts: list[str]) -> None:
    from benchmarks.common import heading, table

    warnings.simplefilter("ignore")
    heading("Against the release")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        for header, rows in map(PARTS.__getitem__, parts):
            table(header, rows(bench))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(**json.loads(sys.argv[2]))))
    else:
        main(sys.argv[1:] or list(PARTS))
