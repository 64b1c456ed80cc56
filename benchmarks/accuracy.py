"""Held-out scores, coverage and the spread of draws on real data, with no options set."""

import warnings

import numpy as np

import tmexplore as tmx
from benchmarks.common import Case, heading, real_cases, table, timed

DRAWS = 300


def row(case: Case) -> list[object]:
    seconds, model = timed(lambda: tmx.TransportMap().fit(case.train))
    coverage = float((abs(model.transform(case.test)) < 1.645).mean())
    spread = model.sample(DRAWS, seed=0).std("sample", ddof=1) / case.everything.std("sample", ddof=1)
    score, ratio, reference = model.log_score(case.test), float(np.nanmedian(spread)), case.reference
    met = score <= reference["target"] and 0.87 <= coverage <= 0.93 and 0.8 <= ratio <= 1.25
    return [
        case.name,
        len(case.train),
        f"{reference['batram']:.3f}",
        f"{reference['target']:.3f}",
        f"{score:.3f}",
        f"{coverage:.1%}",
        f"{ratio:.2f}",
        model.chosen_shrinkage,
        f"{seconds:.1f}",
        "yes" if met else "NO",
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    heading("Accuracy")
    header = ["Data", "n", "batram", "Target", "Score", "Coverage", "Spread", "Chose", "Fit (s)", "Met"]
    table(header, map(row, real_cases()))


if __name__ == "__main__":
    main()
