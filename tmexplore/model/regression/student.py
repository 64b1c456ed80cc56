"""Between Student's t and the standard normal, through the log of the lower tail so outliers stay exact."""

from functools import lru_cache

import numpy as np
from scipy import special

from tmexplore.model.runtime.compiler import Array, Compiled, loop
from tmexplore.model.runtime.noise import Noise, keys_from, random_bits

# Below this a tail probability is about to underflow, and its logarithm comes from a series.
FAR_TAIL = 1e-200
# Quantiles are tabulated at 2⁶ steps for each halving of the tail, and are right to 1 in 10,000 between them.
TABLE_BITS = 6


def log_density(x: np.ndarray, dof: float) -> np.ndarray:
    if np.isinf(dof):
        return -0.5 * (x * x + np.log(2 * np.pi))
    constant = -special.betaln(dof / 2, 0.5) - 0.5 * np.log(dof)
    return constant - (dof + 1) * np.log(np.hypot(1, x / np.sqrt(dof)))


def _log_tail(size: np.ndarray, dof: float) -> np.ndarray:
    """log F(−size)."""
    tail = special.stdtr(dof, -size)
    result = np.log(np.maximum(tail, FAR_TAIL))
    far = tail < FAR_TAIL
    if far.any():
        x = size[far]
        series = special.hyp2f1((dof + 1) / 2, 1, dof / 2 + 1, np.hypot(1, x / np.sqrt(dof)) ** -2)
        result[far] = log_density(x, dof) + np.log(x * series / dof)
    return result


def log_cdf(x: np.ndarray, dof: float) -> np.ndarray:
    if np.isinf(dof):
        return special.log_ndtr(x)
    tail = _log_tail(np.abs(x), dof)
    return np.where(x < 0, tail, np.log1p(-np.exp(tail)))


def within_tail(limit: np.ndarray, share: np.ndarray, dof: float) -> np.ndarray:
    """The point that has this share of the probability below `limit` below it."""
    return np.minimum(
        special.stdtrit(dof, share * np.maximum(special.stdtr(dof, limit), FAR_TAIL)), limit - 1e-4
    )


def to_normal(x: np.ndarray, dof: float) -> np.ndarray:
    """Φ⁻¹(F(x))."""
    if np.isinf(dof):
        return x
    return np.copysign(special.ndtri_exp(_log_tail(np.abs(x), dof)), x)


def from_normal(z: np.ndarray, dof: float) -> np.ndarray:
    """F⁻¹(Φ(z)), by Newton's method on log(1 + |x|), in which the log tail is nearly straight."""
    if np.isinf(dof):
        return z
    target = special.log_ndtr(-np.abs(z)).ravel()
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        # Wallace's approximation, good to a few per cent.
        size = np.sqrt(dof * np.expm1((z.ravel() * (8 * dof + 3) / (8 * dof + 1)) ** 2 / dof))
        moving = np.flatnonzero(np.isfinite(size))
        for _ in range(20):
            x = size[moving]
            tail = _log_tail(x, dof)
            step = (tail - target[moving]) * np.exp(tail - log_density(x, dof)) / (1 + x)
            size[moving] = np.abs(x + (1 + x) * np.expm1(step))
            moving = moving[np.abs(step) > 1e-8]
            if not len(moving):
                break
    return np.copysign(size.reshape(z.shape), z)


@lru_cache(32)
def _quantiles(dof: float) -> np.ndarray:
    """At the tail probabilities x / 2⁵⁴, for the x from 1 to 2⁵³ whose mantissa has only `TABLE_BITS`."""
    halvings, steps = np.divmod(np.arange((53 << TABLE_BITS) + 1), 1 << TABLE_BITS)
    tails = np.ldexp(1 + steps / (1 << TABLE_BITS), halvings - 54)
    return -from_normal(special.ndtri(tails), dof)


@Compiled
def _fill(keys: Array, quantiles: Array, errors: Array) -> None:
    """By inversion. The exponent and the first bits of a uniform number say where it lies in the table."""
    rest = 52 - TABLE_BITS
    for position in loop(errors.shape[0]):
        for field in loop(errors.shape[1]):
            bits = random_bits(keys[field], position)
            uniform = ((bits >> 11) | 1).to("f8").view("i8")
            row = (uniform >> rest) - (1023 << TABLE_BITS)
            share = (uniform & ((1 << rest) - 1)).to("f8") * 0.5**rest
            size = quantiles[row] + share * (quantiles[row + 1] - quantiles[row])
            errors[position, field] = (size.view("i8") ^ (bits << 63)).view("f8")


def errors(keys: np.ndarray, dof: float, size: int) -> np.ndarray:
    """(key, size): independent values of t. In memory they lie rank by rank, as a sweep wants them."""
    by_rank = np.empty((size, len(keys)))
    _fill(np.ascontiguousarray(keys), _quantiles(dof), by_rank)
    return by_rank.T


def draw(rng: Noise, dof: float, shape: tuple[int, int]) -> np.ndarray:
    return errors(keys_from(rng, shape[0]), dof, shape[1])
