"""Random numbers for draws.

Each field or run gets one key, from a single stream or from its member's own. Its numbers are then a function of the
key and of their position, as in SplitMix64 (Steele, Lea and Flood 2014), so that no split of the work changes them.
"""

from collections.abc import Iterable

import numpy as np

from tmexplore.errors import InputError, check_integer
from tmexplore.model.runtime.compiler import Number

Seed = int | np.random.Generator | None

# SplitMix64's constants, as signed numbers.
STEP, FIRST_MIX, SECOND_MIX = (
    it - 2**64 for it in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


def generator(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(check_integer("seed", seed, 0))


class Members:
    """A member's numbers depend on the seed and on its own number, however the work is split."""

    def __init__(self, streams: Iterable[np.random.Generator]) -> None:
        self.streams = list(streams)

    @classmethod
    def numbered(cls, seed: Seed, numbers: Iterable[int]) -> "Members":
        if seed is None or isinstance(seed, np.random.Generator):
            raise InputError(
                "Numbered members are fixed by a seed. Pass a whole number, the same in every job."
            )
        entropy = check_integer("seed", seed, 0)
        return cls(np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(i,))) for i in numbers)

    def integers(self, high: int, size: int) -> np.ndarray:
        return np.array([stream.integers(high) for stream in self.streams])


Noise = np.random.Generator | Members


def keys_from(noise: Noise, count: int) -> np.ndarray:
    return noise.integers(2**63, size=count)


def skipping(keys: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    """The keys whose numbers begin so many later."""
    return keys + np.atleast_1d(count).astype(np.int64) * STEP


def random_bits(key: Number, position: Number) -> Number:
    bits = key + position * STEP
    bits = (bits ^ (bits >> 30)) * FIRST_MIX
    bits = (bits ^ (bits >> 27)) * SECOND_MIX
    return bits ^ (bits >> 31)


def noise_for(noise: Noise, rows: slice) -> Noise:
    return Members(noise.streams[rows]) if isinstance(noise, Members) else noise


def member_numbers(count: int, first_member: int | None) -> np.ndarray:
    return np.arange(count) + (0 if first_member is None else check_integer("first_member", first_member, 0))
