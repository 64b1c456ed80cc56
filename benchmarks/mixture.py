"""What mixture errors gain. Log-scores are per location, on held-out fields; lower is better.

Name tables to print only those: python -m benchmarks.mixture bimodal chain precipitation
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

import tmexplore as tmx
from benchmarks.common import heading, real_cases, table
from tmexplore.datasets.scenarios import TriangularScenario
from tmexplore.estimators.base import FieldModel
from tmexplore.fields import Grid

AMPLITUDES = (1, 2)
STOPS = (20, 100, 300)
ABOVE_THE_FLOOR = -23


def bimodal() -> Iterator[list[object]]:
    yield ["Amplitude", "n", "Truth", "Default", "Mixture", "Gain", "Target", "Draws pass"]
    for amplitude in AMPLITUDES:
        truth = tmx.datasets.truth("NR900B").with_amplitude(amplitude)
        fields = truth.sample(200, seed=1)
        test = fields[100:]
        for n, target in ((20, -0.01), (100, 0.02)):
            model = tmx.MixtureMap().fit(fields[:n])
            best, plain, mixed = (-it.log_prob(test).values / 900 for it in (truth, model.start, model))
            gain = f"{np.mean(plain - mixed):.3f} ± {np.std(plain - mixed) / np.sqrt(len(test)):.3f}"
            scores = (f"{score.mean():.3f}" for score in (best, plain, mixed))
            yield [amplitude, n, *scores, gain, target, model.check().ok]


def chain() -> Iterator[list[object]]:
    """On a smaller grid, since the paper's chain is slow."""
    yield ["Amplitude, 16 × 16", *(f"Paper's, {stop} iterations" for stop in STOPS), "Default", "Mixture"]
    grid = Grid.of(tmx.datasets.load("NR900B")[:, :16, :16])
    for amplitude in AMPLITUDES:
        fields = TriangularScenario(grid, amplitude, bimodal=True).sample(150, seed=0)
        train, test, paper = fields[:100], fields[100:], tmx.MixtureMap.paper(STOPS[-1])
        scores = [paper.log_score(test) for step in paper.fit_steps(train) if step.step in STOPS]
        model = tmx.MixtureMap().fit(train)
        scores += [model.start.log_score(test), model.log_score(test)]
        yield [amplitude, *(f"{score:.3f}" for score in scores)]


def terms(model: FieldModel, fields: xr.DataArray) -> np.ndarray:
    return -model.log_density_by_rank(model.internals.training.to_ranks(fields), lambda done: None)


def nonlin_terms(train: xr.DataArray, test: xr.DataArray) -> np.ndarray:
    """The paper fits its map to standardised anomalies."""
    mean, sd = train.mean("sample"), train.std("sample", ddof=1)
    model = tmx.TransportMap.paper().fit((train - mean) / sd)
    return terms(model, (test - mean) / sd) + np.log(model.internals.training.to_ranks(sd))


def precipitation() -> Iterator[list[object]]:
    yield ["n", "nonlin", "Paper's mixture, 200 iterations", "Default", "Mixture"]
    for case in real_cases():
        if case.name.startswith("cesm"):
            train, test = case.train, case.test
            model = tmx.MixtureMap().fit(train)
            paper = terms(tmx.MixtureMap.paper(200).fit(train), test) if len(train) >= 80 else None
            above = model.internals.training.to_ranks(test) > ABOVE_THE_FLOOR
            found = nonlin_terms(train, test), paper, terms(model.start, test), terms(model, test)
            yield [
                len(train),
                *("" if it is None else f"{it.mean():.3f} ({it[above].mean():.3f})" for it in found),
            ]


def main() -> None:
    warnings.simplefilter("ignore")
    heading("Mixture errors")
    tables = {make.__name__: make for make in (bimodal, chain, precipitation)}
    for name in sys.argv[1:] or tables:
        rows = tables[name]()
        table(list(map(str, next(rows))), rows)


if __name__ == "__main__":
    main()
