"""A chain of maps in two stages: errors to latent values, and those to the user's values."""

from typing import NamedTuple

import numpy as np

from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.sweep import sweeps
from tmexplore.progress import Advance


class Fields(NamedTuple):
    """Each is (field, rank), with the variables side by side."""

    latent: np.ndarray
    """As the regressions give them, also beyond the bounds."""
    values: np.ndarray
    beyond: np.ndarray | None
    """How far the latent value lies above the upper limit, or, if negative, below the lower one."""

    def rows(self, rows: np.ndarray | slice) -> "Fields":
        return Fields(
            self.latent[rows], self.values[rows], None if self.beyond is None else self.beyond[rows]
        )

    def put(self, rows: np.ndarray | slice, other: "Fields") -> None:
        for own, new in zip(self, other, strict=True):
            if own is not None:
                own[rows] = new


def from_errors(chain: Chain, errors: np.ndarray, conditions: Conditions, advance: Advance) -> Fields:
    """`errors` are those that the regressions take, after `Regional.correlate`."""
    return _through(chain, errors, conditions, advance)


def from_latent(chain: Chain, latent: np.ndarray, conditions: Conditions) -> Fields:
    """Through the margins alone, which is quick."""
    return _through(chain, latent, conditions, None)


def _through(chain: Chain, start: np.ndarray, conditions: Conditions, sweeping: Advance | None) -> Fields:
    latent, values, beyond = start.copy(), np.empty(start.shape), None
    for variable, columns in enumerate(chain.space.columns):
        fitted, forcing = chain.part(variable, values, conditions)
        sweep_inputs, own = fitted.sweep_inputs(forcing), latent[:, columns]
        if sweeping:
            own[:] = sweeps.inverse(fitted.factors, own, fitted.law, sweep_inputs, sweeping, uncensored=True)
        with np.errstate(over="ignore"):
            values[:, columns] = fitted.margin.inverse(own, forcing)
        if fitted.margin.is_bounded:
            beyond = np.zeros(start.shape) if beyond is None else beyond
            beyond[:, columns] = own - np.clip(own, sweep_inputs.low, sweep_inputs.high)
    return Fields(latent, values, beyond)
