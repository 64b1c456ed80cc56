"""How often the 90% intervals of `attribute` hold a known truth, and a real event beside a shifting Gaussian."""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
from scipy import stats

import tmexplore as tmx
from benchmarks.common import SHARED, heading, table
from tests.model.known_events import PERIODS, TRUTHS, coverage

REPEATS = 40
MEASURES = ["Chance", "Without warming", "Ratio", "Change"]
EUROPE = (-10, 40, 35, 70)


def known_rows(repeats: int) -> Iterator[list[object]]:
    for name, truth in TRUTHS.items():
        held = np.mean([coverage(truth, seed, draws=2000) for seed in range(repeats)], axis=0)
        for place, shares in zip(("cells", "region"), held, strict=True):
            yield [name, place, *(" / ".join(f"{share:.0%}" for share in it) for it in shares.T)]


def shifting_gaussian(warming: np.ndarray, values: np.ndarray, event: int) -> np.ndarray:
    """(3, measure): by least squares, with the ends of a bootstrap over years."""

    def measures(rows: np.ndarray) -> list[float]:
        line = np.polyfit(warming[rows], values[rows], 1)
        sd = np.std(values[rows] - np.polyval(line, warming[rows]), ddof=2)
        own, other = stats.norm.sf(values[event], np.polyval(line, [warming[event], 0]), sd)
        return [own, other, own / other, line[0] * warming[event]]

    again = [measures(it) for it in np.random.default_rng(0).integers(len(values), size=(2000, len(values)))]
    return np.vstack([measures(np.arange(len(values))), np.quantile(again, [0.05, 0.95], axis=0)])


def real_rows() -> Iterator[list[object]]:
    runs = tmx.open_fields(SHARED / "data" / "ipsl_annual.nc", variable="tas", select={"run": "ssp585_r1"})
    run = runs.assign_coords(warming=tmx.forced_signal(runs, baseline=(1850, 1900)))
    run = tmx.prepare(run, period=(1850, 2025))
    europe = tmx.prepare(run, region=EUROPE)
    means = europe.weighted(np.cos(np.radians(europe.lat))).mean(europe.dims[1:]).values
    event = int(means.argmax())
    model = tmx.TransportMap(covariates=["warming"]).fit(run)
    answer = model.attribute(run[event], EUROPE, against={"warming": 0}, seed=1)
    for name, parts in (
        ("attribute", np.array([answer, answer.low, answer.high])),
        ("a shifting Gaussian", shifting_gaussian(run.warming.values, means, event)),
    ):
        yield [name, *("{:.3g} ({:.3g} to {:.3g})".format(*it) for it in parts.T)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", tmx.DataWarning)
    repeats = int(sys.argv[1]) if sys.argv[1:] else REPEATS
    if repeats:
        heading(f"Coverage for events of 1 in {' / '.join(map(str, PERIODS))}, over {repeats} training sets")
        table(["Truth", "Of", *MEASURES], known_rows(repeats))
    if (SHARED / "data" / "ipsl_annual.nc").exists():
        heading("Europe's hottest year up to 2025 in IPSL-CM6A-LR")
        table(["Method", *MEASURES], real_rows())
