"""The paper's findings beside our figures. KL divergences and log-scores are per location; lower is better."""

import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import signal

import tmexplore as tmx
from benchmarks.common import heading, real_cases, table, threads, timed
from tmexplore import compare
from tmexplore.model.fitting.likelihood import log_likelihood_terms

SIZES = (5, 20, 100)
METHODS = ("nonlin", "linear", "S-nonlin", "S-linear", "Matérn", "tapered", "default")


def print_study(title: str, scores: xr.DataArray) -> None:
    rows = (
        [name, *(f"{value:.3f}" for value in line)]
        for name, line in zip(scores["model"].values, scores.mean("split").values, strict=True)
    )
    table([title, *(f"n = {n}" for n in scores["n"].values)], rows)


def scenarios() -> None:
    for name in ("LR900", "NR900", "NI3600", "NR900B", "sine-product"):
        fields, truth = tmx.datasets.load(name), tmx.datasets.truth(name)
        print_study(f"KL on {name}", compare.study(fields, SIZES, METHODS, truth=truth, zero_mean=True))


def mixture() -> Iterator[list[str]]:
    fields, truth = tmx.datasets.load("NR900B"), tmx.datasets.truth("NR900B")
    test, best = fields[100:], -float(truth.log_prob(fields[100:]).mean()) / 900
    for n in (20, 100):
        plain = tmx.TransportMap.paper().fit(fields[:n])
        fitted = plain.fitted
        with threads(1 if n == 20 else 2):
            one = timed(
                lambda: log_likelihood_terms(fitted.design, fitted.structure, fitted.theta, np.arange(900)), 9
            )[0]
            seconds, model = timed(lambda: tmx.MixtureMap().fit(fields[:n]))
        gain = (model.log_prob(test) - plain.log_prob(test)).values / 900
        densities = [compare.predictive_density(model, test[0], rank).values for rank in range(10, 900, 20)]
        bimodal = np.mean(
            [len(signal.find_peaks(density, prominence=0.1 * density.max())[0]) > 1 for density in densities]
        )
        kl = [f"{each.log_score(test) - best:.3f}" for each in (plain, model)]
        yield [
            str(n),
            *kl,
            f"{gain.mean():.3f} ± {gain.std() / np.sqrt(len(gain)):.3f}",
            f"{bimodal:.0%}",
            f"{seconds:.0f}",
            f"{seconds / one:,.0f}",
        ]


def precipitation() -> Iterator[list[str]]:
    for case in real_cases():
        if case.name.startswith("cesm"):
            n = len(case.train)
            bent, straight = (tmx.TransportMap(flag, "none").fit(case.train) for flag in (True, False))
            reduced = compare.against_pca(bent, case.test, [n])
            bayesian = (
                tmx.BayesianMap(shrinkage="none").fit(case.train).log_score(case.test) if n <= 20 else np.nan
            )
            values = [
                bent.log_score(case.test),
                straight.log_score(case.test),
                bayesian,
                *reduced.log_score.values.ravel(),
                *reduced.rmse.values.ravel(),
            ]
            yield [str(n), *(f"{value:.3f}".replace("nan", "–") for value in values)]


def main() -> None:
    warnings.simplefilter("ignore")
    heading("The paper's findings")
    scenarios()
    table(
        [
            "n on NR900B",
            "KL, nonlin",
            "KL, mixture",
            "Gain",
            "Bimodal",
            "500 iterations (s)",
            "In likelihood evaluations",
        ],
        mixture(),
    )
    header = [
        "n on precipitation",
        "nonlin",
        "linear",
        "nonlin, full Bayes",
        "Map at k = n",
        "PCA at k = n",
        "RMSE, map",
        "RMSE, PCA",
    ]
    table(header, precipitation())


if __name__ == "__main__":
    main()
