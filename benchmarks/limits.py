"""Every public call's time and peak memory, at its usual size and at ten times it along each axis.

`python -m benchmarks.limits [usual] [tight] [refused] [pathways]`. Each call runs in a process of its own, on one
thread. Its memory is what it adds to the resident set at the peak, which only Linux lets one measure for a single call.
"""

import ctypes
import multiprocessing
import os
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
import xarray as xr
from scipy import ndimage

import tmexplore as tmx
from benchmarks.common import heading, table
from tmexplore import cli

TIGHT = 30_000_000
BOX = (5, 30, 15, 40)
FOLDER = tempfile.TemporaryDirectory()
Row = list[object]


class Size(NamedTuple):
    cells: int = 400
    fields: int = 40
    draws: int = 100
    items: int = 30
    """Observations, thresholds, periods, steps, fields that are given, or tens of places."""
    limit: int | None = None
    freq: str = "YS"


def record(size: Size, count: int, seed: int = 0) -> xr.DataArray:
    side, warming = round(size.cells**0.5), np.linspace(0, 2, count)
    noise = np.random.default_rng(seed).standard_normal((count, side, side))
    values = 5 * ndimage.gaussian_filter(noise, (0.7, 2, 2)) + 0.1 * noise + warming[:, None, None]
    axis = np.linspace(0, 45, side)
    coords = {"time": xr.date_range("1850", periods=count, freq=size.freq), "lat": axis, "lon": axis}
    fields = xr.DataArray(values, coords, list(coords), "tas").assign_coords(warming=("time", warming))
    return tmx.open_fields(fields)


def fit(size: Size) -> tmx.TransportMap:
    return tmx.TransportMap(covariates=["warming"], memory=1).fit(record(size, size.fields))


@cache
def saved(cells: int, fields: int, freq: str) -> str:
    path = f"{FOLDER.name}/{cells}-{fields}-{freq}.nc"
    fit(Size(cells, fields, freq=freq)).save(path)
    return path


def places(count: int) -> pd.DataFrame:
    return pd.DataFrame(np.random.default_rng(0).uniform(0, 45, (count, 2)), columns=["lon", "lat"])


def observations(field: xr.DataArray, count: int) -> pd.DataFrame:
    where = places(count)
    values = field.interp(where.to_xarray()).values + np.random.default_rng(1).normal(0, 0.2, count)
    return where.assign(value=values, error=0.2)


def pathways(count: int, steps: int) -> xr.DataArray:
    warming = np.linspace(0.5, 2, count)[:, None] * np.linspace(0, 1, steps)
    return xr.DataArray(
        warming, {"config": np.arange(count), "time": 2000 + np.arange(steps)}, name="warming"
    )


def command(words: str) -> None:
    assert cli.main(f"{words} -q -o {FOLDER.name}/{os.getpid()}.nc".split()) == 0


def calls(tm: tmx.TransportMap, size: Size, path: str) -> dict[str, Callable[[], Any]]:
    n, items = size.draws, size.items
    new, at = record(size, int(np.clip(items, 2, 300)), 1), {"warming": 1}
    coefficients = tm.transform(new)
    limit = f"--memory-limit {size.limit}" if size.limit else ""
    return {
        "fit": lambda: fit(size),
        "save and load": lambda: (tm.save(f"{path}.copy"), tmx.load(f"{path}.copy")),
        "log_prob": lambda: tm.log_prob(new),
        "transform": lambda: tm.transform(new),
        "inverse_transform": lambda: tm.inverse_transform(coefficients),
        "counterfactual": lambda: tm.counterfactual(new, at),
        "check": lambda: tm.check(new),
        "sample": lambda: tm.sample(n, seed=0),
        "fill": lambda: tm.fill(new[0].where(new.lat < 25), n, seed=0),
        "simulate": lambda: tm.simulate(items, n, seed=0, at=at),
        "simulate(region=)": lambda: tm.simulate(items, n, seed=0, at=at, region=BOX),
        "assimilate": lambda: tm.assimilate(observations(new[0], items), n, seed=0),
        "interpolate": lambda: tm.interpolate(new[0], places(10 * items), n, seed=0),
        "interpolate(spacing)": lambda: tm.interpolate(new[0], 45 / items**0.5, n, seed=0),
        "exceedance": lambda: tm.exceedance(np.linspace(0, 3, items), at=at, n=40 * n, seed=0),
        "return_level": lambda: tm.return_level(np.linspace(2, 100, items), at=at, n=40 * n, seed=0),
        "return_level(per=)": lambda: tm.return_level(items, at=at, per="year", seed=0),
        "attribute": lambda: tm.attribute(new[-1], against=at, n=40 * n, seed=0),
        "tmexplore simulate": lambda: command(f"simulate {path} {items} -n {n} --at warming=1 {limit}"),
        "pathways": lambda: tm.simulate(pathways(items, 80), n, seed=0, region=BOX),
    }


class Cost(NamedTuple):
    seconds: float
    peak: float
    answer: float
    refusal: str

    def __str__(self) -> str:
        return "refused" if self.refusal else f"{self.seconds:.2g} s, {self.peak:.0f} MB"


def _status(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _measured(name: str, size: Size, path: str) -> Cost:
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    tm = tmx.load(path, memory_limit=size.limit)
    # Imports, compiled loops and the model's own factors are paid once, and not by each call.
    if name != "fit":
        calls(tm, size._replace(draws=3, items=3), path)[name]()
    call = calls(tm, size, path)[name]
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, start, refusal = _status("VmRSS"), time.process_time(), ""
    try:
        result = call()
    except tmx.InputError as error:
        result, refusal = None, str(error)
    seconds, peak = time.process_time() - start, _status("VmHWM") - before
    answer = result.to_dataset(name="answer").nbytes if isinstance(result, xr.DataArray) else 0
    return Cost(seconds, peak / 1e6, answer / 1e6, refusal)


def cost(name: str, size: Size) -> Cost:
    path = saved(size.cells, size.fields, size.freq)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tmexplore.estimators"])
    with ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_measured, name, size, path).result()


def usual_rows() -> Iterator[Row]:
    usual, of_fields = Size(), ("log_prob", "transform", "inverse_transform", "counterfactual", "check")
    axes = dict.fromkeys(("fit", "save and load"), "") | dict.fromkeys(of_fields, "items")
    axes |= dict.fromkeys(("sample", "fill", "attribute"), "draws")
    others = "simulate", "simulate(region=)", "assimilate", "interpolate", "exceedance", "return_level"
    for name, own in (axes | dict.fromkeys(others, "draws items")).items():
        larger = [
            cost(name, usual._replace(**{axis: 10 * getattr(usual, axis)}))
            if axis in f"cells fields {own}"
            else ""
            for axis in Size._fields[:4]
        ]
        yield [f"`{name}`", cost(name, usual), *larger]


def tight_rows() -> Iterator[Row]:
    requests = [
        *(
            (f"{count:,} observations", "assimilate", Size(100, draws=20, items=count))
            for count in (200, 600, 3000)
        ),
        ("3,000 thresholds", "exceedance", Size(1600, items=3000)),
        ("3,000 periods", "return_level", Size(items=3000)),
        ("20,000 places", "interpolate", Size(items=2000)),
        ("100,000 steps", "tmexplore simulate", Size(36, 400, draws=1, items=100_000, freq="D")),
        *(("1,000 draws", name, Size(draws=1000)) for name in ("sample", "fill")),
        ("4,000 draws", "attribute", Size()),
        ("30 held-out fields", "check", Size()),
    ]
    for what, name, size in requests:
        it = cost(name, size._replace(limit=TIGHT))
        yield [
            f"`{name}`",
            what,
            size.cells,
            it.refusal or f"{it.seconds:.2g}",
            f"{it.answer:.0f}",
            f"{it.peak:.0f}",
        ]


def refused_rows() -> Iterator[Row]:
    for name, size in (
        ("interpolate", Size(draws=10**9)),
        ("interpolate(spacing)", Size(items=3_000_000)),
        ("exceedance", Size(1600, items=100_000)),
        ("exceedance", Size(draws=10**9 // 40, items=1)),
        ("return_level(per=)", Size(36, 400, items=10**6, freq="D")),
        ("assimilate", Size(draws=10**9)),
        ("simulate(region=)", Size(draws=10**9)),
    ):
        it = cost(name, size)
        yield [f"`{name}`", f"{it.seconds:.2f}", it.refusal or "Not refused"]


def pathway_rows() -> Iterator[Row]:
    for count, members in ((1, 50), (50, 1), (1, 1000), (50, 20), (50, 1000)):
        it = cost("pathways", Size(100, draws=members, items=count))
        yield [count, members, f"{it.seconds:.2g}", f"{it.answer:.0f}", f"{it.peak:.0f}"]


TABLES = {
    "usual": (
        ["Call", "Usual", "10 × cells", "10 × training fields", "10 × draws", "10 × items"],
        usual_rows,
    ),
    "tight": (["Call", "Request", "Cells", "Seconds", "Answer (MB)", "Peak (MB)"], tight_rows),
    "refused": (["Call", "Seconds", "Refusal"], refused_rows),
    "pathways": (["Pathways", "Members of each", "Seconds", "Answer (MB)", "Peak (MB)"], pathway_rows),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Time on the processor, and memory")
    for title in sys.argv[1:] or TABLES:
        table(TABLES[title][0], TABLES[title][1]())
