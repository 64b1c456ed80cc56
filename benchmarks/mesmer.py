"""tmexplore beside MESMER on three runs, one thread each: a trend, AR(1) and spatially correlated innovations.

Name some of them to leave out the others: `python -m benchmarks.mesmer regional coarse`.
"""

import sys
import warnings
from collections.abc import Iterator

import iris_sample_data
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import tmexplore as tmx
from benchmarks.common import SHARED, heading, in_turns, table, threads, timed

try:
    import mesmer
except ImportError as error:
    MISSING: str | None = f"MESMER does not import ({error}), so there are no ratios to it."
else:
    MISSING = None

# A short search, in kilometres. MESMER stops at the first radius that is worse than the one before.
RADII, FOLDS = range(1000, 6001, 500), 5
SPIN_UP = 20


class Mesmer:
    """Its local trend and local variability, without the global variability that it draws apart from them."""

    def __init__(self, fields: xr.DataArray) -> None:
        cells = fields.stack(cell=fields.dims[1:]).reset_index("cell").astype(float)
        lat, lon = (cells[name] for name in fields.dims[1:])
        self.predictors = {"warming": cells["warming"].reset_coords(drop=True)}
        cells = cells.reset_coords(drop=True)
        self.trend = mesmer.stats.LinearRegression()
        self.trend.fit(self.predictors, cells, "sample")
        residuals = cells - self.response
        self.memory = mesmer.stats.fit_auto_regression(residuals, "sample", lags=1)
        tapers = mesmer.stats.gaspari_cohn_correlation_matrices(
            mesmer.geospatial.geodist_exact(lon, lat), RADII
        )
        weights = xr.DataArray(np.ones(len(cells)), dims="sample")
        found = mesmer.stats.find_localized_empirical_covariance(
            residuals, weights, tapers, "sample", k_folds=FOLDS
        )
        self.covariance = mesmer.stats.adjust_covariance_ar1(found.localized_covariance, self.memory.coeffs)

    @property
    def response(self) -> xr.DataArray:
        return self.trend.predict(self.predictors)["prediction"]

    def simulate(self, count: int) -> xr.DataArray:
        steps = self.predictors["warming"].size
        runs = mesmer.stats.draw_auto_regression_correlated(
            self.memory,
            self.covariance,
            time=steps,
            realisation=count,
            seed=0,
            buffer=SPIN_UP,
            time_dim="sample",
        )
        return runs["samples"] + self.response


def regional() -> xr.DataArray:
    return tmx.open_fields(f"{iris_sample_data.path}/A1B_north_america.nc")


def coarse() -> xr.DataArray:
    return tmx.open_fields(SHARED / "data" / "ipsl_annual.nc", variable="tas", select={"run": "ssp585_r1"})


def fine() -> xr.DataArray:
    fields = tmx.open_fields(SHARED / "data" / "b003_TS_200-299.nc", variable="TS")
    return tmx.prepare(fields, deseasonalize=True)


# Each with its number of runs.
CASES = {"regional": (regional, 40), "coarse": (coarse, 100), "fine": (fine, 100)}


def rows(fields: xr.DataArray, count: int) -> Iterator[list[str]]:
    fields = fields.load().assign_coords(warming=tmx.forced_signal(fields))
    fitted = {}

    def our_fit() -> float:
        seconds, fitted["ours"] = timed(
            lambda: tmx.TransportMap(covariates=["warming"], memory=1).fit(fields)
        )
        return seconds

    def their_fit() -> float:
        seconds, fitted["theirs"] = (np.nan, None) if MISSING else timed(lambda: Mesmer(fields))
        return seconds

    def our_runs() -> float:
        return timed(lambda: fitted["ours"].simulate(fields, count, seed=0))[0]

    def their_runs() -> float:
        return np.nan if MISSING else timed(lambda: fitted["theirs"].simulate(count))[0]

    rounds = 3 if fields[0].size < 5000 else 1
    size = f"{len(fields)} steps on {fields[0].size:,} cells"
    for work, measures in {
        f"Fit to {size}": (their_fit, our_fit),
        f"{count} runs of them": (their_runs, our_runs),
    }.items():
        theirs, ours = in_turns(*measures, rounds=rounds)
        yield [work, f"{theirs:.2f}", f"{ours:.2f}", f"{ours / theirs:.2f}"]


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    heading("Against MESMER")
    print(MISSING or f"MESMER {mesmer.__version__}", end="\n\n")
    if not SHARED.exists():
        print("The other runs need the real files in ../shared, which are not part of a clone.")
        names = ["regional"]
    with threads(1), threadpool_limits(1):
        found = (row for name in names for row in rows(CASES[name][0](), CASES[name][1]))
        table(["Work", "MESMER (s)", "tmexplore (s)", "Ours over theirs"], found)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))
