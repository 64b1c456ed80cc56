"""The paper's findings beside our figures. KL divergences and log-scores are per location; lower is better.

python -m benchmarks.paper [PART ...]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from scipy import signal

import tmexplore as tmx
from benchmarks.common import Case, heading, real_cases, table, threads, timed
from tmexplore import compare
from tmexplore.compare.methods import named
from tmexplore.model.regression.likelihood import log_likelihood_terms

SIZES = (5, 20, 100)
RIVALS = ("Matérn", "local", "tapered", "Gaspari-Cohn", "fixed-rank", "VAE")
MAPS, SIMPLIFIED = ("nonlin", "linear"), ("S-nonlin", "S-linear")
SCENARIOS = {
    "LR900": MAPS + SIMPLIFIED,
    "NR900": MAPS + SIMPLIFIED,
    "NI3600": MAPS,
    "NR900B": MAPS,
    "sine-product": MAPS,
}


def print_study(title: str, scores: xr.DataArray) -> None:
    rows = (
        [name, *(f"{value:.3f}" for value in line)]
        for name, line in zip(scores["model"].values, scores.mean("split").values, strict=True)
    )
    table([title, *(f"n = {n}" for n in scores["n"].values)], rows)


def scenario(name: str, methods: tuple[str, ...]) -> None:
    fields, truth = tmx.datasets.load(name), tmx.datasets.truth(name)
    print_study(f"KL on {name}", compare.study(fields, SIZES, methods, truth=truth, zero_mean=True))


def precipitation_cases(sizes: tuple[int, ...]) -> list[Case]:
    return [case for case in real_cases() if case.name.startswith("cesm") and len(case.train) in sizes]


def as_anomalies(case: Case) -> Case:
    """As in the paper, each location is standardised over all the fields."""
    mean, sd = case.everything.mean("sample"), case.everything.std("sample")
    train, test = (fields.copy(data=((fields - mean) / sd).values) for fields in (case.train, case.test))
    return case._replace(train=train, test=test)


def print_scores(title: str, cases: list[Case], methods: tuple[str, ...], zero_mean: bool) -> None:
    def score(method: str, case: Case) -> str:
        model = named(method, zero_mean, None if zero_mean else "auto")
        return f"{model.fit(case.train).log_score(case.test):.3f}"

    if cases:
        rows = ([method, *(score(method, case) for case in cases)] for method in methods)
        table([title, *(f"n = {len(case.train)}" for case in cases)], rows)


def anomalies() -> None:
    cases = list(map(as_anomalies, precipitation_cases((10, 20, 80))))
    print_scores("Precipitation anomalies", cases, MAPS + RIVALS, zero_mean=True)


def defaults() -> None:
    for name in ("LR900", "NR900"):
        scenario(name, ("default",))
    methods = ("default", "nonlin", "Matérn", "local", "Gaspari-Cohn")
    print_scores("Precipitation, with margins", precipitation_cases((20, 80)), methods, zero_mean=False)


def draws() -> Iterator[list[str]]:
    """The standard deviation of values and of steps between adjacent cells, over the data's."""
    sources = {"LR900": tmx.datasets.load("LR900")[:100]}
    for case in precipitation_cases((80,)):
        sources["precipitation"] = as_anomalies(case).train
    for name, fields in sources.items():
        vae = compare.VariationalAutoencoder(zero_mean=True).fit(fields)
        for method, drawn in {
            "nonlin": tmx.TransportMap.paper().fit(fields).sample(200, seed=0),
            "VAE, decoded": vae.sample_decoded(200, seed=0),
            "VAE, with its noise": vae.sample(200, seed=0),
        }.items():
            ours, theirs = (
                np.median([it.std(axis=0), np.diff(it, prepend=it[..., 1:2]).std(axis=0)], axis=(1, 2))
                for it in (drawn.values, fields.values)
            )
            yield [f"{name}: {method}", *(f"{ratio:.2f}" for ratio in ours / theirs)]


def mixture() -> Iterator[list[str]]:
    fields, truth = tmx.datasets.load("NR900B"), tmx.datasets.truth("NR900B")
    test, best = fields[100:], -float(truth.log_prob(fields[100:]).mean()) / 900
    for n in (20, 100):
        plain = tmx.TransportMap.paper().fit(fields[:n])
        fitted = plain.internals.fitted
        with threads(1 if n == 20 else 2):
            one = timed(
                lambda: log_likelihood_terms(fitted.design, fitted.structure, fitted.theta, np.arange(900)), 9
            )[0]
            seconds, model = timed(lambda: tmx.MixtureMap.paper().fit(fields[:n]))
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


def print_mixture() -> None:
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


def against_pca() -> Iterator[list[str]]:
    for case in map(as_anomalies, precipitation_cases((10, 20, 80))):
        n = len(case.train)
        reduced = compare.against_pca(tmx.TransportMap.paper().fit(case.train), case.test, [n])
        yield [str(n), *(f"{value:.3f}" for value in np.r_[reduced.log_score, reduced.rmse].ravel())]


def full_bayes() -> Iterator[list[str]]:
    for case in precipitation_cases((10, 20)):
        model = tmx.BayesianMap(shrinkage="none").fit(case.train)
        yield [str(len(case.train)), *(f"{it.log_score(case.test):.3f}" for it in (model.at_mode, model))]


PARTS: dict[str, Callable[[], None]] = {
    **{name: partial(scenario, name, maps + RIVALS) for name, maps in SCENARIOS.items()},
    "anomalies": anomalies,
    "draws": lambda: table(["Draws over data", "Spread", "Steps between cells"], draws()),
    "defaults": defaults,
    "pca": lambda: table(["n", "Map at k = n", "PCA at k = n", "RMSE, map", "RMSE, PCA"], against_pca()),
    "bayes": lambda: table(["n", "At the best θ", "Full Bayes"], full_bayes()),
    "mixture": print_mixture,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Of {', '.join(PARTS)}; by default all")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"{unknown[0]} is not a part. Choose from {', '.join(PARTS)}.")
    warnings.simplefilter("ignore")
    heading("The paper's findings")
    for part in parts:
        start = time.process_time()
        PARTS[part]()
        print(f"{part} took {time.process_time() - start:.0f} s of processor time.\n", flush=True)


if __name__ == "__main__":
    main()
