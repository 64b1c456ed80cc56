"""What texture gains and costs: scores, cloud filling, downscaling, calibration, time and memory.

python -m benchmarks.texture [gains] [calibration] [time] [globe]
"""

import copy
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import tmexplore as tmx
from benchmarks.common import SHARED, heading, table, threads

DRAWS = 20
FIELDS = 16
CLOUD_COVER = 0.35
COARSENING = 4


def split(fields: xr.DataArray, n: int) -> tuple[xr.DataArray, xr.DataArray]:
    order = np.random.default_rng(0).permutation(len(fields))
    return fields[order[:n]].load(), fields[order[n : n + 60]].load()


def paper_data() -> tuple[xr.DataArray, xr.DataArray]:
    return split(tmx.open_fields(SHARED / "data" / "cesm_americas.nc"), 20)


def cases() -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    yield "The paper's rain, n = 20", *paper_data()
    sst = tmx.prepare(tmx.open_fields(SHARED / "data" / "oisst_pacific.nc"), deseasonalize=True)
    yield "Sea-surface temperature, n = 20", *split(sst, 20)


def with_and_without(train: xr.DataArray, predictors: Any = None, **options: Any) -> list[tmx.TransportMap]:
    plain = tmx.TransportMap(**options).fit(train, predictors=predictors)
    textured = copy.copy(plain)
    for _ in textured.texture_steps():
        pass
    return [plain, textured]


def skill(draws: np.ndarray, truth: np.ndarray) -> str:
    """The fair CRPS, the RMSE of the mean and the 90% coverage, of (draw, value)."""
    is_known = np.isfinite(draws[0]) & np.isfinite(truth)
    draws, truth = np.sort(draws[:, is_known], axis=0), truth[is_known]
    count = len(draws)
    half_spread = (2 * np.arange(count) - count + 1) @ draws / (count * (count - 1))
    crps = np.mean(np.abs(draws - truth).mean(axis=0) - half_spread)
    rmse = np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2))
    low, high = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
    return f"{crps:.3f}, {rmse:.3f}, {np.mean((low <= truth) & (truth <= high)):.0%}"


def filling(model: tmx.TransportMap, test: xr.DataArray) -> str:
    rng = np.random.default_rng(0)
    draws, truth = [], []
    for field in test[:FIELDS]:
        clouds = gaussian_filter(rng.normal(size=field.shape), 3)
        is_hidden = clouds < np.quantile(clouds, CLOUD_COVER)
        draws.append(model.fill(field.where(~is_hidden), DRAWS, seed=rng).values[:, is_hidden])
        truth.append(field.values[is_hidden])
    return skill(np.hstack(draws), np.concatenate(truth))


def coarse(fields: xr.DataArray) -> xr.DataArray:
    return fields.coarsen(dict.fromkeys(fields.dims[1:], COARSENING), boundary="trim").mean()


def downscaling(model: tmx.TransportMap, test: xr.DataArray) -> str:
    known = coarse(test[:FIELDS])
    draws = [
        model.sample(DRAWS, predictors=own, seed=seed).values.reshape(DRAWS, -1)
        for seed, own in enumerate(known)
    ]
    return skill(np.hstack(draws), test[:FIELDS].values.ravel())


def gains() -> None:
    def rows() -> Iterator[list[str]]:
        for name, train, test in cases():
            models = with_and_without(train)
            yield [name, "Log-score", *(f"{model.log_score(test):.3f}" for model in models)]
            yield [name, "Filling clouds: CRPS, RMSE, coverage", *(filling(model, test) for model in models)]
            models = with_and_without(train, coarse(train))
            scores = (model.log_score(test, predictors=coarse(test)) for model in models)
            yield [name, f"Downscaling by {COARSENING}: log-score", *(f"{score:.3f}" for score in scores)]
            yield [name, "Downscaling: CRPS, RMSE, coverage", *(downscaling(model, test) for model in models)]

    table(["Data", "Measure", "Map alone", "With texture"], rows())


def calibration() -> None:
    """The spreads are the draws' over the training fields'."""

    def measures(model: tmx.TransportMap, train: xr.DataArray, test: xr.DataArray) -> list[str]:
        varies = train.values.std(axis=0) > 0
        drawn, known = model.sample(200, seed=1).values[:, varies], train.values[:, varies]
        cell = np.median(drawn.std(axis=0, ddof=1) / known.std(axis=0, ddof=1))
        domain = drawn.mean(axis=1).std(ddof=1) / known.mean(axis=1).std(ddof=1)
        bias = np.mean(drawn.mean(axis=0) - known.mean(axis=0)) / known.std(axis=0).mean()
        return [f"{model.log_score(test):.3f}", f"{cell:.2f}", f"{domain:.2f}", f"{bias:+.2f}"]

    rows = (
        [name, calibrate, model.texture, *measures(model, train, test)]
        for name, train, test in cases()
        for calibrate in (True, False)
        for model in with_and_without(train, calibrate=calibrate)
    )
    table(
        ["Data", "calibrate", "texture", "Log-score", "Spread of cells", "Of the domain's mean", "Bias"], rows
    )


def cpu_seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def times() -> None:
    train = paper_data()[0]
    tmx.TransportMap().fit(train[:5, :10, :10])  # so that no import is timed
    models = [tmx.TransportMap(), tmx.TransportMap(texture=True)]
    with threads(1):
        fits = [cpu_seconds(lambda model=model: model.fit(train)) for model in models]
        rounds = [
            [cpu_seconds(lambda model=model: model.sample(200, seed=1)) for model in models] for _ in range(7)
        ]
    rows = {"Fit": fits, "200 draws": np.median(rounds, axis=0)}
    table(
        ["The paper's data, n = 20, one thread", "Map alone", "With texture", "Ratio", "Target"],
        ([name, f"{a:.2f} s", f"{b:.2f} s", f"{b / a:.1f}", "8"] for name, (a, b) in rows.items()),
    )


def globe() -> None:
    """In a process of its own, for its peak memory."""
    path = SHARED / "data" / "cesm_global_rain.nc"
    code = (
        f"import tmexplore as tmx; print(*tmx.TransportMap(texture=True).fit({str(path)!r}).notes, sep='\\n')"
    )
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    seconds = time.perf_counter() - start
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = usage.ru_utime + usage.ru_stime - before.ru_utime - before.ru_stime
    row = [
        "Fit with texture",
        f"{seconds:.0f} s",
        f"{cpu:.0f} s",
        f"{usage.ru_maxrss / 1e6:.2f} GB",
        "300 s, 3 GB",
    ]
    table(["The real globe", "Time", "CPU time", "Peak memory", "Target"], [row])


PARTS = {"gains": gains, "calibration": calibration, "time": times, "globe": globe}

if __name__ == "__main__":
    heading("Texture")
    if not (SHARED / "data").is_dir():
        print("Skipped: this needs the real files in ../shared, which are not part of a clone.")
    else:
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
