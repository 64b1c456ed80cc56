"""tmexplore beside MESMER on one annual run, one thread each: a trend, AR(1) and spatially correlated innovations."""

import warnings
from collections.abc import Iterator

import iris_sample_data
import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import tmexplore as tmx
from benchmarks.common import heading, in_turns, table, threads, timed

try:
    import mesmer
except ImportError as error:
    MISSING: str | None = f"MESMER does not import ({error}), so there are no ratios to it."
else:
    MISSING = None

RUNS = 40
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


def rows(fields: xr.DataArray) -> Iterator[list[str]]:
    our_fit, ours = timed(lambda: tmx.TransportMap(covariates=["warming"], memory=1).fit(fields))
    their_fit, theirs = (np.nan, None) if MISSING else timed(lambda: Mesmer(fields))
    runs = in_turns(
        lambda: timed(lambda: theirs.simulate(RUNS))[0] if theirs else np.nan,
        lambda: timed(lambda: ours.simulate(fields, RUNS, seed=0))[0],
    )
    for work, (their_time, our_time) in {"Fit": (their_fit, our_fit), f"{RUNS} runs": runs}.items():
        yield [work, f"{their_time:.1f}", f"{our_time:.1f}", f"{our_time / their_time:.2f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    heading("Against MESMER")
    print(MISSING or f"MESMER {mesmer.__version__}", end="\n\n")
    fields = tmx.open_fields(f"{iris_sample_data.path}/A1B_north_america.nc").load()
    fields = fields.assign_coords(warming=tmx.forced_signal(fields))
    with threads(1), threadpool_limits(1):
        table(["240 years on 1,813 cells", "MESMER (s)", "tmexplore (s)", "Ours over theirs"], rows(fields))


if __name__ == "__main__":
    main()
