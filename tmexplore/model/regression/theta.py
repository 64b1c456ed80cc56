"""The hyperparameters θ: their names, what they mean, and which a model has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from tmexplore.errors import InputError

Theta = dict[str, float]

SMALLEST_WEIGHT = 0.01
PAPER_G = 4.0
OVERFLOW = "This θ overflows on these data. Fit θ instead, or set values closer to zero."


class Parameter(NamedTuple):
    meaning: str
    default: float
    low: float
    high: float
    """The optimiser stays between `low` and `high`. A θ that the user gives is not held to them."""


PAPER = {
    "sigma1": Parameter("Nonlinearity: log of its variance at the largest scale", 0.0, -80, 80),
    "sigma2": Parameter("Nonlinearity: how fast it fades toward small scales", 0.0, -4, 16),
    "d1": Parameter("Noise: log of its prior variance at the largest scale", 0.0, -80, 80),
    "d2": Parameter("Noise: how fast it fades toward small scales", 0.0, -4, 16),
    "gamma": Parameter("Log of the range of the nonlinear kernel", 0.0, -40, 40),
    "q": Parameter("Log of the decay of the neighbour weights; sets m", -0.5, -4.6, -0.02),
}
MATERN = {
    "linear1": Parameter("Log of the amplitude of the linear kernel", -2.0, -20, 4),
    "linear2": Parameter("How fast that amplitude fades toward small scales", 1.0, -1, 5),
    "g": Parameter("Log of the prior spread of the noise, relative to its mean", 0.5, -2.5, 1.5),
    "range": Parameter("Log of the Matérn range, in units of ℓ₁", -2.0, -16, 3),
    "nugget": Parameter("Log of the Matérn nugget", -7.0, -20, 3),
    "smoothness": Parameter(
        "Blends Matérn smoothness ½ (below 0), 3/2 (near 3) and 5/2 (above 6)", 3.0, -6, 12
    ),
    "aspect": Parameter("Log of how much farther correlation reaches along x than along y", 0.0, -3, 3),
    "shear": Parameter("Tilt of the Matérn correlation", 0.0, -3, 3),
}
ADAPTIVE = {
    "noise_level": Parameter("How the log noise follows the neighbours' mean", 0.0, -1.5, 1.5),
    "noise_local": Parameter("How the prior noise follows the roughness of the neighbours", 0.0, 0, 2),
}
# Set after the likelihood has converged, from leave-one-out errors and trial draws.
CALIBRATION = {
    "tail_dof": Parameter("Degrees of freedom of the predictive t distribution", math.nan, 4, 200),
    "tail_scale": Parameter("Factor on the predictive scale", 1.0, 0.05, 20),
    "spread": Parameter("Narrows (below 0) or widens the least certain predictions", 0.0, -1, 0.5),
}
MIXTURE = {
    "zeta1": Parameter("Mixture: log of the concentration at the largest scale", -1.0, -12, 3),
    "zeta2": Parameter("Mixture: how fast the concentration fades toward small scales", 0.0, -1, 6),
    "eta1": Parameter("Mixture: log of how tightly the clusters' means are held to zero", -1.0, -12, 12),
    "eta2": Parameter("Mixture: how that changes toward small scales", 0.0, -4, 4),
}
PARAMETERS = PAPER | MATERN | ADAPTIVE | CALIBRATION
RANGES = PARAMETERS | MIXTURE
NONLINEAR = ("sigma1", "sigma2", "gamma")


@dataclass(frozen=True)
class Structure:
    """Which parts a model has."""

    nonlinear: bool = True
    intercept: bool = True
    matern: bool = False
    adaptive: bool = False

    @property
    def names(self) -> list[str]:
        """The parameters of the likelihood."""
        names = [*PAPER, *(MATERN if self.matern else ()), *(ADAPTIVE if self.adaptive else ())]
        return [name for name in names if self.nonlinear or name not in NONLINEAR]

    @property
    def shrinkage(self) -> str:
        return "matern" if self.matern else "none"

    def complete(self, theta: Mapping[str, float]) -> Theta:
        """θ with defaults for what it leaves out. The paper's six names are always there."""
        return {name: PARAMETERS[name].default for name in [*PAPER, *self.names]} | dict(theta)


def neighbor_count(q: float, max_neighbors: int) -> int:
    """m = max{k : exp(θ_q k) ≥ 0.01}, held between 1 and `max_neighbors`."""
    if q * max_neighbors >= math.log(SMALLEST_WEIGHT):
        return max_neighbors
    return max(int(math.log(SMALLEST_WEIGHT) / q + 1e-12), 1)


def check_theta(theta: Mapping[str, float], nonlinear: bool) -> Theta:
    if not isinstance(theta, Mapping):
        raise InputError(
            f"theta is a mapping with the keys {', '.join(PAPER)}, not a {type(theta).__name__}."
        )
    unknown = [name for name in theta if name not in PARAMETERS]
    if unknown:
        raise InputError(f"theta has the unknown keys {unknown}. The keys are {', '.join(PARAMETERS)}.")
    missing = [name for name in PAPER if name not in theta and (nonlinear or name not in NONLINEAR)]
    if missing:
        raise InputError(f"theta lacks {', '.join(missing)}. Give all of {', '.join(PAPER)}.")
    checked = {}
    for name, value in theta.items():
        try:
            checked[name] = float(value)
        except (TypeError, ValueError):
            checked[name] = math.nan
        largest = 1e9 if name == "tail_dof" else 200
        if not abs(checked[name]) <= largest:
            raise InputError(f"theta[{name!r}] must be a number between ±{largest:g}, not {value!r}.")
        if name in ("tail_dof", "tail_scale") and checked[name] <= 0:
            raise InputError(f"theta[{name!r}] must be positive, not {value!r}.")
    return checked
