"""What each idea of the default model gains: it is switched off, and the rest is fitted or calibrated again.

Each of six data sets is split in two ways. Name ideas to run only those: python -m benchmarks.ablation spread domain
Or switch off one part of the calibration on the yardstick: python -m benchmarks.ablation stretches --yardstick extremes
"""

import argparse
import runpy
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import tmexplore as tmx
from benchmarks.common import SHARED, heading, table
from tmexplore.model.calibration import moments, trial
from tmexplore.model.chain import calibrated
from tmexplore.model.data import latent
from tmexplore.model.margins import tails, transforms

# Each file with its number of training fields.
FILES = {
    "cesm_americas.nc": 20,
    "cordex_iberia_pr.nc": 100,
    "fice.nc": 20,
    "hgt_djf.nc": 20,
    "kaplan_sst.nc": 100,
}
DRAWS, HELD_OUT = 400, 60
MEASURES = ["Cell", "Domain", "Pattern", "Roughness", "Records"]
Refit = Callable[[tmx.TransportMap, xr.DataArray], tmx.TransportMap]


def splits() -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    sources = [(tmx.open_fields(SHARED / "data" / name), n) for name, n in FILES.items()]
    for fields, n in [*sources, (tmx.datasets.load("north-america-temperature"), 20)]:
        for seed in (0, 1):
            order = np.random.default_rng(seed).permutation(len(fields))
            yield fields[order[:n]], fields[order[n : n + HELD_OUT]]


def with_options(**options: Any) -> Refit:
    return lambda model, train: tmx.TransportMap(**options).fit(train)


def with_theta(**entries: float) -> Refit:
    return lambda model, train: tmx.TransportMap(theta=model.theta | entries).fit(train)


def calibrated_under(patch: Callable[[], AbstractContextManager]) -> Refit:
    def refit(model: tmx.TransportMap, train: xr.DataArray) -> tmx.TransportMap:
        with patch():
            theta = calibrated(model.internals.fitted, model.seed).parameters.entries
        return tmx.TransportMap(theta=theta).fit(train)

    return refit


def fitted_under(patch: Callable[[], AbstractContextManager]) -> Refit:
    def refit(model: tmx.TransportMap, train: xr.DataArray) -> tmx.TransportMap:
        with patch():
            return tmx.TransportMap().fit(train)

    return refit


def without_moment(name: str) -> Callable[[], AbstractContextManager]:
    """With no limit on its statistic, a parameter stays at zero unless it helps another."""
    loose = [it._replace(tolerance=np.inf) if it.parameter == name else it for it in moments.MOMENTS]
    return lambda: mock.patch.object(moments, "MOMENTS", loose)


PATCHES = {
    **{name: without_moment(name) for name in moments.NAMES},
    "stretches": lambda: mock.patch.object(tails, "MOST_COST", 0.0),
    "far_tails": lambda: mock.patch.object(tails, "FAR_EXCESS", 0.0),
    "like samples": lambda: mock.patch.object(trial, "_typical_sd", lambda draws, size: draws.std(axis=0)),
}
IDEAS: dict[str, Refit] = {
    "nothing": lambda model, train: model,
    "another seed": with_options(seed=1),
    "shrinkage": with_options(shrinkage="none", noise="adaptive"),
    "adaptive noise": with_options(noise="constant"),
    "margins": with_options(marginal="identity"),
    "shared spline": fitted_under(
        lambda: mock.patch.object(transforms, "warped", lambda margin, observed: margin)
    ),
    "own splines": fitted_under(lambda: mock.patch.object(latent, "learn_shape", return_value=None)),
    "calibration": with_options(calibrate=False),
    "thinning": with_theta(thinning=0.0),
    **{name: calibrated_under(patch) for name, patch in PATCHES.items()},
}


def measured(model: tmx.TransportMap, train: xr.DataArray, test: xr.DataArray) -> list[float]:
    """The held-out log-score, the draws' reach, and then the `MEASURES` as ratios to what is due."""
    training = model.internals.training
    drawn, known = training.to_ranks(model.sample(DRAWS, seed=1)), training.values
    varies = known.std(axis=0) > 0
    mean, nearest = known.mean(axis=0), np.maximum(training.ordering.neighbors[:, 0], 0)
    pattern = np.linalg.svd(known - mean, full_matrices=False)[2][0]

    def sizes(values: np.ndarray) -> list[np.ndarray]:
        anomalies = values - mean
        spreads = [
            it.std(axis=0, ddof=1) for it in (values[:, varies], values.mean(axis=1), values @ pattern)
        ]
        return [*spreads, np.abs(anomalies - anomalies[:, nearest]).mean()]

    ratios = [np.median(ours / theirs) for ours, theirs in zip(sizes(drawn), sizes(known), strict=True)]
    reach = max(drawn.max() - known.max(), known.min() - drawn.min()) / np.ptp(known)
    records = np.mean(drawn > known.max(axis=0)) * (len(known) + 1)
    return [model.log_score(test), reach, *ratios, records]


def rows(names: list[str]) -> Iterator[list[str]]:
    fitted = [(tmx.TransportMap().fit(train), train, test) for train, test in splits()]
    whole = np.array([measured(*case) for case in fitted])
    for name in names:
        found = np.array([measured(IDEAS[name](model, train), train, test) for model, train, test in fitted])
        lost = found[:, 0] - whole[:, 0]
        ranges = [f"{column.min():.2f} to {column.max():.2f}" for column in found[:, 2:].T]
        yield [name, f"{lost.mean():+.3f}", f"{lost.max():+.3f}", f"{found[:, 1].max():.2f}", *ranges]


def on_the_yardstick(name: str, words: list[str]) -> None:
    script = SHARED / "yardstick" / "cases.py"
    sys.path.insert(0, str(script.parent))
    with PATCHES[name](), mock.patch.object(sys, "argv", [str(script), *words]):
        runpy.run_path(str(script), run_name="__main__")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ideas", nargs="*", help=f"Of {', '.join(IDEAS)}")
    parser.add_argument("--yardstick", nargs="+", metavar="GROUP [CASE]")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    heading("Each idea switched off")
    if not (SHARED / "data").is_dir():
        print("Skipped: this needs the real files in ../shared, which are not part of a clone.")
    elif arguments.yardstick:
        for idea in arguments.ideas or PATCHES:
            on_the_yardstick(idea, arguments.yardstick)
    else:
        table(
            ["Without", "Log-score, mean", "Worst", "Reach", *MEASURES], rows(arguments.ideas or list(IDEAS))
        )
