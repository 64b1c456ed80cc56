"""`assimilate` against known posteriors, against Kalman updates on held-out fields, and its cost."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import tmexplore as tmx
from benchmarks.common import heading, table, timed
from tests import synthetic
from tests.model import posteriors
from tmexplore.answers.observing.assimilation import Assimilator
from tmexplore.answers.observing.network import Network
from tmexplore.answers.observing.table import read_observations
from tmexplore.fields.remarks import Remarks

Row = list[object]


def gaussian_rows() -> Iterator[Row]:
    fields, covariance = synthetic.gaussian(400)
    model = tmx.TransportMap(nonlinear=False, marginal="identity").fit(fields)
    cells, errors = np.arange(0, 40, 5), np.array([0, 0, 0.1, 0.3, 0.3, 0.5, 1, 2])
    values, free = synthetic.gaussian(1, seed=5)[0].values[0, cells], np.setdiff1d(np.arange(40), cells[:2])
    draws = model.assimilate(posteriors.table_at(fields, cells, values, errors), 4000, seed=0).values[:, free]
    own = model.sample(50_000, seed=0).values
    priors = {
        "The true field": (np.zeros(40), covariance),
        "The map's own moments": (own.mean(0), np.cov(own.T)),
    }
    for name, prior in priors.items():
        mean, posterior = posteriors.gaussian_posterior(*prior, np.eye(40)[cells], values, errors)
        sd = np.sqrt(posterior.diagonal()[free])
        miss, ratio = (draws.mean(axis=0) - mean[free]) / sd, draws.std(axis=0) / sd
        yield [name, f"{np.sqrt(np.mean(miss**2)):.3f}", f"{ratio.min():.2f} to {ratio.max():.2f}"]


def nonlinear_rows() -> Iterator[Row]:
    fields, rng = posteriors.bent(200), np.random.default_rng(0)
    model = tmx.TransportMap().fit(fields)
    prior = model.sample(300_000, seed=0).values
    for cells, values, errors in posteriors.BENT_CASES:
        reference = posteriors.importance_sample(prior, cells, values, errors, 20_000, rng)
        rivals = (
            model.assimilate(posteriors.table_at(fields, cells, values, errors), 1000, seed=0).values,
            posteriors.kalman_update(prior[:20_000], cells, values, errors, rng)[:1000],
            reference[:1000],
        )
        yield [", ".join(map(str, cells)), *(f"{posteriors.distance(it, reference):.3f}" for it in rivals)]


def station_rows(name: str, model: tmx.TransportMap, test: np.ndarray) -> Iterator[Row]:
    """Sixty stations, each wrong by half a standard deviation."""
    rng, train, low = np.random.default_rng(0), model.training_fields, model.internals.fitted.margin.low
    cells, truth = (
        rng.choice(model.internals.training.layout.cells, 60, replace=False),
        test.reshape(len(test), -1),
    )
    errors = 0.5 * train.values.reshape(len(train), -1).std(axis=0)[cells]
    seen = truth[:, cells] + errors * rng.standard_normal((len(truth), 60))
    prior = model.sample(2000, seed=0).values.reshape(2000, -1)
    methods = {
        "No observations": lambda values: prior[:199],
        "Kalman update of 2,000 draws": lambda values: posteriors.kalman_update(
            prior, cells, values, errors, rng
        )[:199],
        "`assimilate`": lambda values: (
            model.assimilate(posteriors.table_at(train, cells, values, errors), 199, seed=0).values
        ),
    }
    for method, update in methods.items():
        draws = np.stack([update(values).reshape(199, -1) for values in seen], axis=1)
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
        yield [
            name,
            method,
            f"{np.sqrt(np.mean((draws.mean(axis=0) - truth) ** 2)):.3f}",
            f"{np.mean((lower <= truth) & (truth <= upper)):.0%}",
            "" if low is None else f"{np.mean(draws < low):.0%}",
            "" if low is None else f"{np.mean(draws == low):.0%} (truly {np.mean(truth == low):.0%})",
        ]


def cost_rows(model: tmx.TransportMap) -> Iterator[Row]:
    unit, remarks = timed(lambda: model.sample(50, seed=0), 5)[0], Remarks()
    seconds, assimilator = timed(
        lambda: Assimilator(model.internals.chain, model.internals.batching, 50, seed=7)
    )
    yield ["The ensemble, once", f"{seconds / unit:.1f}", ""]
    field, points = model.sample(1, seed=1).values.ravel(), model.internals.training.layout.grid.points
    for count in (1, 60, 500):
        cells = np.random.default_rng(0).choice(len(field), count, replace=False)
        frame = pd.DataFrame(points[cells], columns=["x", "y"]).assign(value=field[cells], error=0.1)
        network = Network.of(
            read_observations(frame, model.internals.space, remarks), model.internals.space, remarks
        )
        seconds, draws = timed(lambda: assimilator.draws(network, remarks), 2)
        preview = timed(lambda: assimilator.draws(network, remarks, draws), 2)[0]
        yield [f"Observations: {count}", f"{seconds / unit:.1f}", f"{preview / unit:.1f}"]


def main() -> None:
    warnings.simplefilter("ignore", tmx.DataWarning)
    heading("Observations")
    table(["Exact posterior of", "Error of the mean", "Spread, as a ratio"], gaussian_rows())
    table(["Observed locations", "`assimilate`", "Kalman update", "Sampling noise"], nonlinear_rows())
    models, rows = [], []
    for name in ("north-america-temperature", "simulated-rain"):
        fields = tmx.datasets.load(name)
        fields = fields[np.random.default_rng(1).permutation(len(fields))]
        models.append(tmx.TransportMap().fit(fields[:30]))
        rows += station_rows(name, models[-1], fields[30:42].values)
    table(["Example", "Method", "RMSE of the mean", "90% coverage", "Below zero", "Dry"], rows)
    table(["Cost, in calls of `sample(50)`", "50 draws", "A preview"], cost_rows(models[0]))


if __name__ == "__main__":
    main()
