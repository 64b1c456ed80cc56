"""The protocol of a term, and the draft of a prior that terms add to."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from tmexplore.model.regression.design import Design

Columns = dict[str, Tensor]
"""θ, with one value for each location of a batch. A term may change it for those that follow."""


class Parameter(NamedTuple):
    meaning: str
    default: float
    low: float
    high: float
    """The optimiser stays between `low` and `high`. A θ that the user gives is not held to them."""


@dataclass
class Draft:
    """A batch of B regressions while its terms are added. It starts as the paper's linear one."""

    ranks: Tensor
    near: Tensor
    """(B, width, n): the neighbours' training values."""
    log_size: Tensor
    """What the kernels' amplitudes are powers of: log ℓ, unless a term knows better."""
    log_noise: Tensor
    """log E(d²)."""
    inverse_g2: Tensor
    """1 / g², for the prior spread g of d² relative to its mean."""
    linear: Tensor
    """The linear kernel's amplitude."""
    nonlinear: Tensor | None = None
    """σ², the variance of the nonlinear kernel."""
    rate: Tensor | None = None
    """√3 / γ."""
    mean_weights: Tensor | None = None
    """(B, width): the prior mean is these times the neighbours' values."""
    level_weights: Tensor | None = None
    """(B, few): the noise follows these times the neighbours' values, with `level_slope`."""
    level_slope: Tensor | None = None


class Term(ABC):
    """One thing that enters the regressions."""

    parameters: Mapping[str, Parameter]

    @abstractmethod
    def add(self, draft: Draft, design: Design, theta: Columns) -> None: ...

    def width(self, design: Design) -> int:
        """How many neighbours it reads, if that can be more than the kernel's m."""
        return 0
