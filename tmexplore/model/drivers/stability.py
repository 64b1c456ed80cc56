"""Memory that dies away.

The patterns' dynamics are stable by construction, and read nothing else of the variable's own past. So a run of one
variable is stable if what the local part keeps outside the patterns shrinks from step to step. Several variables
that read each other's past must be stable together too. Either is mended by sˡ on the weights of lag l, which
multiplies every eigenvalue by s.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tmexplore.model.drivers.shift import Drivers

# The largest spectral radius: a local anomaly fades within about 50 steps. What lasts longer is in the patterns.
MOST_PERSISTENT = 0.98
# A random field has about 1/√N of its length along every mode. Once it has shrunk to this share of that, no mode
# that grows can be hiding in it. At `MOST_PERSISTENT`, that takes about so many steps.
FADED = 1e-3
MOST_STEPS = 600


def spectral_radius(following: Callable[[np.ndarray], np.ndarray], size: int, order: int) -> float:
    """By the power method. `following` gives the next `size` values from the past (lag, size), the latest first."""
    past = np.random.default_rng(0).standard_normal((order, size)) / np.sqrt(order * size)
    log_growths: list[float] = []
    while len(log_growths) < MOST_STEPS and sum(log_growths) > np.log(FADED / np.sqrt(past.size)):
        past = np.vstack([following(past), past[:-1]])
        growth = np.linalg.norm(past) + 1e-300
        past /= growth
        log_growths.append(np.log(growth))
    return float(np.exp(np.mean(log_growths[len(log_growths) // 2 :])))


def _faded(drivers: Drivers, factors: np.ndarray) -> Drivers:
    """With a factor on the local part's reading of each known field."""
    factors = np.repeat(factors, np.diff(drivers.edges))
    return replace(drivers, weights=drivers.weights * factors, local=drivers.local * factors)


def damped(drivers: Drivers, patterns: np.ndarray, order: int) -> Drivers:
    """With a spectral radius of at most `MOST_PERSISTENT` outside the patterns. The own past is known first."""

    def following(past: np.ndarray) -> np.ndarray:
        shift = drivers.standard_shift(np.pad(past.ravel(), (0, drivers.columns - past.size))[:, None])[:, 0]
        return shift - patterns @ (patterns.T @ shift)

    share = MOST_PERSISTENT / spectral_radius(following, len(drivers.scale), order)
    if share >= 1:
        return drivers
    factors = np.ones(len(drivers.edges) - 1)
    factors[:order] = share ** np.arange(1, order + 1)
    return _faded(drivers, factors)


def jointly_damped(
    every: list[Drivers], sources: Sequence[Sequence[tuple[int, int]]], n_fields: int
) -> list[Drivers]:
    """The drivers of all variables, with their sources as (variable, lag). Predictors come last, and are negative."""
    edges = np.cumsum([len(drivers.scale) for drivers in every])

    def following(past: np.ndarray) -> np.ndarray:
        before = np.split(past, edges[:-1], axis=1)
        now: list[np.ndarray] = []
        for drivers, own in zip(every, sources, strict=True):
            known = np.hstack([before[it][lag - 1] if lag else now[it] for it, lag in own if it >= 0])
            now.append(
                drivers.standard_shift(np.pad(known, (0, drivers.columns - len(known)))[:, None])[:, 0]
            )
        return np.hstack(now)

    # A record cannot show a memory that is longer than itself, nor the power method a longer one than its steps.
    limit = 1 - 1 / min(n_fields, MOST_STEPS / 2)
    share = limit / spectral_radius(following, edges[-1], max(lag for _, lag in sources[0]))
    if share >= 1:
        return every
    stable = []
    for drivers, own in zip(every, sources, strict=True):
        drivers = _faded(drivers, share ** np.array([lag for _, lag in own]))
        if drivers.pattern_weights is not None:
            lags = np.concatenate([np.full(len(every[it].scale), lag) for it, lag in own if it >= 0])
            factors = share ** np.pad(lags, (0, drivers.columns - len(lags)))
            drivers = replace(drivers, pattern_weights=drivers.pattern_weights * factors[:, None])
        stable.append(drivers)
    return stable
