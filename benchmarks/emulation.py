"""Downscaling, a run with everything at once, and real gaps, on the files beside the checkout."""

import sys
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr
from scipy import interpolate, optimize
from scipy.spatial import KDTree

import tmexplore as tmx
from benchmarks.common import SHARED, heading, table, timed

DATA = SHARED / "data"
MEMBERS = 39


def rmse(guess: np.ndarray, truth: np.ndarray) -> str:
    return f"{np.sqrt(np.nanmean((guess - truth) ** 2)):.3f}"


def coverage(members: np.ndarray, truth: np.ndarray) -> str:
    """Of the 90% interval. Ties, as at zero, are broken at random."""
    seen = ~np.isnan(truth) & ~np.isnan(members[0])
    below, level = (members < truth)[:, seen].sum(axis=0), (members == truth)[:, seen].sum(axis=0)
    share = (below + np.random.default_rng(0).random(len(below)) * (level + 1)) / (len(members) + 1)
    return f"{np.mean(np.abs(share - 0.5) < 0.45):.1%}"


def bilinear(coarse: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    """Blocks of land take the nearest block of sea."""
    axes, targets = ([it[dim].values.astype(float) for dim in like.dims[1:]] for it in (coarse, like))
    blocks, values = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), coarse.values.copy()
    sea = ~np.isnan(values[0])
    values[:, ~sea] = values[:, sea][:, KDTree(blocks[sea]).query(blocks[~sea])[1]]
    surface = interpolate.RegularGridInterpolator(
        axes, values.transpose(1, 2, 0), bounds_error=False, fill_value=None
    )
    return surface(np.stack(np.meshgrid(*targets, indexing="ij"), axis=-1)).transpose(2, 0, 1)


def downscaling() -> Iterator[list[str]]:
    fine = tmx.open_fields(DATA / "oisst_pacific.nc")
    coarse, truth = tmx.prepare(fine, coarsen=5), fine.values[300:]
    smooth = bilinear(coarse, fine)
    yield ["Bilinear", rmse(smooth[300:], truth), ""]
    misses = (fine.values - smooth)[:300]
    offsets = misses.reshape(25, 12, *misses.shape[1:]).mean(axis=0)
    guess = smooth[300:] + np.tile(offsets, (4, 1, 1))
    members = guess + (misses - np.tile(offsets, (25, 1, 1)))[:: 300 // MEMBERS][:MEMBERS, None]
    yield [
        "Bilinear, with each month's mean error and resampled errors",
        rmse(guess, truth),
        coverage(members, truth),
    ]
    model = tmx.TransportMap(season=True).fit(fine[:300], predictors=coarse[:300])
    members = model.simulate(fine[300:], MEMBERS, seed=0, predictors=coarse[300:]).values
    yield ["The map", rmse(members.mean(axis=0), truth), coverage(members, truth)]


def everything() -> None:
    both = tmx.open_fields(DATA / "ipsl_monthly_tas_pr.nc", variable=["tas", "pr"])
    both = both.assign_coords(warming=tmx.forced_signal(both))
    train, test = both.isel(sample=slice(-120)), both.isel(sample=slice(-120, None))
    seconds, model = timed(lambda: tmx.TransportMap(covariates=["warming"], season=True, memory=1).fit(train))
    print(f"Fitted in {seconds:.0f} s.", *model.notes, model.check(test), sep="\n", end="\n\n")


def iterated_eofs(cells: np.ndarray, rank: int) -> np.ndarray:
    mean, gaps = np.nanmean(cells), np.isnan(cells)
    filled = np.where(gaps, 0, cells - mean)
    for count in np.repeat(np.arange(1, rank + 1), 60):
        axes = np.linalg.eigh(filled @ filled.T)[1][:, -count:]
        filled[gaps] = (axes @ (axes.T @ filled))[gaps]
    return filled + mean


def kriged(points: np.ndarray, day: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ordinary kriging from 40 neighbours, with an exponential covariance fitted to the day's variogram."""
    known, rng = np.flatnonzero(~np.isnan(day)), np.random.default_rng(0)
    tree, origins = KDTree(points[known]), rng.choice(known, 2000)
    distance, near = tree.query(points[origins], [2, 6, 20, 60, 200, min(600, len(known))])
    lags, variogram = distance.mean(axis=0), ((day[known[near]] - day[origins, None]) ** 2).mean(axis=0) / 2

    def shape(h: np.ndarray, nugget: float, sill: float, reach: float) -> np.ndarray:
        return (h > 0) * (nugget + sill * -np.expm1(-h / reach))

    start = [variogram[0] / 4, variogram[-1], lags[-1]]
    fit = optimize.curve_fit(shape, lags, variogram, start, variogram, bounds=(1e-9, np.inf))[0]
    distance, near = tree.query(points[wanted], 40)
    around = points[known[near]]
    system = np.pad(
        shape(np.linalg.norm(around[:, :, None] - around[:, None], axis=3), *fit),
        ((0, 0), (0, 1), (0, 1)),
        constant_values=1,
    )
    system[:, -1, -1] = 0
    side = np.c_[shape(distance, *fit), np.ones(len(near))]
    weights = np.linalg.solve(system, side[..., None])[..., 0]
    return (weights[:, :-1] * day[known[near]]).sum(axis=1), np.sqrt((weights * side).sum(axis=1))


def clouds() -> Iterator[list[str]]:
    """Each of the three clearest days also loses the pixels that another day's clouds hide."""
    fields = tmx.open_fields(DATA / "alboranSST_small.nc", variable="SST")
    cells = fields.values.reshape(len(fields), -1)
    by_clarity, hidden = np.argsort(np.isnan(cells).sum(axis=1)), np.zeros(cells.shape, dtype=bool)
    days = np.sort(by_clarity[:3])
    hidden[days] = np.isnan(cells[by_clarity[4:7]]) & ~np.isnan(cells[days])
    hidden &= (~np.isnan(cells) & ~hidden).any(axis=0)
    cloudy, truth = np.where(hidden, np.nan, cells), cells[hidden]
    sea = ~np.isnan(cloudy).all(axis=0)
    errors = {rank: rmse(iterated_eofs(cloudy[:, sea], rank)[hidden[:, sea]], truth) for rank in (1, 2, 3, 4)}
    yield [
        f"Iterated EOFs, at the best of 1 to 4 ({len(truth):,} pixels are hidden)",
        min(errors.values()),
        "",
        "",
    ]
    points = tmx.fields.Grid.of(fields).points
    points = points * [np.cos(np.radians(np.nanmean(points[:, 1]))), 1]
    mean, sd = np.hstack([kriged(points, cloudy[day], hidden[day]) for day in days])
    yield ["Kriging", rmse(mean, truth), f"{np.mean(np.abs(mean - truth) < 1.645 * sd):.1%}", ""]
    seen = fields.copy(data=cloudy.reshape(fields.shape))
    seconds, model = timed(lambda: tmx.TransportMap(gaps="learn").fit(seen))
    members = np.hstack(
        [model.fill(seen[day], MEMBERS, seed=0).values.reshape(MEMBERS, -1)[:, hidden[day]] for day in days]
    )
    yield ["The map", rmse(members.mean(axis=0), truth), coverage(members, truth), f"{seconds:.0f}"]


def stations() -> Iterator[list[str]]:
    """A year of the file, in which 40 days lose half of their stations, or nearly all."""
    for variable, share in product(("Tmax", "Precip"), (0.5, 0.95)):
        fields = tmx.open_fields(DATA / "noaa_stations_daily.nc", variable=variable)[:365]
        rng, hidden = np.random.default_rng(0), np.zeros(fields.shape, dtype=bool)
        days = np.arange(5, 365, 9)
        hidden[days] = rng.random((len(days), fields.shape[1])) < share
        seen, truth = fields.where(~hidden), fields.values[hidden]
        for memory in (0, 1):
            model = tmx.TransportMap(gaps="learn", season=True, memory=memory).fit(seen)
            members = np.hstack(
                [model.fill(seen[day], MEMBERS, seed=0).values[:, hidden[day]] for day in days]
            )
            yield [
                variable,
                f"{share:.0%}",
                memory,
                model.n_locations,
                rmse(members.mean(axis=0), truth),
                coverage(members, truth),
            ]


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    heading("Emulation and gaps")
    if not DATA.is_dir():
        print("Skipped: this needs the real files in ../shared, which are not part of a clone.")
        return
    if "downscaling" in parts:
        table(["Sea-surface temperature from 5° blocks", "RMSE (K)", "90% coverage"], downscaling())
    if "everything" in parts:
        everything()
    if "clouds" in parts:
        table(["Alboran Sea", "RMSE (K)", "90% coverage", "Fit (s)"], clouds())
    if "stations" in parts:
        table(["Variable", "Hidden", "memory", "Stations", "RMSE", "90% coverage"], stations())


if __name__ == "__main__":
    main(sys.argv[1:] or ["downscaling", "everything", "clouds", "stations"])
