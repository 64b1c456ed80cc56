"""How often each call's 90% intervals hold a known truth, under each option. `python -m benchmarks.coverage [SETS]`."""

import sys
import warnings
from collections.abc import Iterator

import numpy as np

import tmexplore as tmx
from benchmarks.common import heading, table
from tests.model.known_truths import CALLS, WORLDS, Trial, supports


def rows(repeats: int) -> Iterator[list[str]]:
    trials = {world: [Trial(world, seed) for seed in range(repeats)] for world in WORLDS.values()}
    for call in CALLS:
        shares = [
            f"{np.mean([getattr(it, call)() for it in own]):.0%}" if supports(call, world) else ""
            for world, own in trials.items()
        ]
        yield [call, *shares]


if __name__ == "__main__":
    warnings.simplefilter("ignore", tmx.DataWarning)
    repeats = int(sys.argv[1]) if sys.argv[1:] else 10
    heading(f"Coverage of 90% intervals, over {repeats} training sets")
    table(["Call", *WORLDS], rows(repeats))
