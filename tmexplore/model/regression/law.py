"""From a regression's centre and variance to the distribution of a value."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.paper import PAPER_G
from tmexplore.model.regression.theta import UNCALIBRATED, Calibration, Theta

# Half a Gaussian has the mean √(2/π) sd. With this, so has the imputed value where the centre lies on the limit.
IMPUTED_WIDTH = math.sqrt(8 / math.pi)
# A value's variance about an estimated mean is (1 + 1/n) σ², which is at most this many σ². Far out along a
# covariate the estimate is less certain, and may have three times the value's own standard deviation.
WIDEST, WIDEST_WITH_COVARIATES = 1.5, 9.0


class Usual(NamedTuple):
    """What each location is like in the training fields, (B, 1, 1)."""

    marginal: Tensor
    """σ², the variance of its value."""
    variance: Tensor
    """That of a prediction."""


@dataclass(frozen=True)
class ErrorLaw:
    """value = centre + u, where u + u³ / (4 dof σ²) = scale · t, and t has Student's distribution.

    Small errors vary in size from field to field, which gives them heavy tails. But the margin has made the value
    itself Gaussian, with the variance σ², so no error can be much wider or heavier-tailed than that. The cubic term
    is Fisher's (1925) expansion of t in a Gaussian u / σ, and vanishes for u ≪ σ. The paper's map has u = scale · t.
    """

    dof: float
    factor: float = 1.0
    spread: float = 0.0
    thinning: float = 0.0
    """1 with the cubic term and a variance of at most `widest` σ², and 0 without."""
    widest: float = WIDEST
    ceiling: float | None = None
    imputed_width: float = IMPUTED_WIDTH
    simplified: bool = False
    """Ignore the uncertainty of f and d, as the paper's S-maps do."""

    @classmethod
    def of(
        cls, design: Design, theta: Theta, calibration: Calibration = UNCALIBRATED, simplified: bool = False
    ) -> Self:
        """With the paper's 2α̃ degrees of freedom, unless they have been calibrated."""
        if simplified:
            return cls(math.inf, simplified=True)
        g = math.exp(theta["g"]) if "g" in theta else PAPER_G
        return cls(
            dof=calibration.tail_dof or 2 * (2 + g**-2) + design.degrees,
            factor=calibration.tail_scale * math.exp(calibration.widening),
            spread=calibration.spread,
            thinning=calibration.thinning,
            widest=WIDEST_WITH_COVARIATES if len(design.effects) > 1 else WIDEST,
            ceiling=calibration.ceiling,
            imputed_width=IMPUTED_WIDTH
            if calibration.stand_in is None
            else math.exp(calibration.stand_in / 2),
        )

    @property
    def is_plain(self) -> bool:
        """Whether `scale`, `values` and `beyond` say all. Only such a law has a compiled sweep."""
        return type(self) is ErrorLaw and not self.simplified

    def scale(self, variance: Tensor, usual: Usual) -> Tensor:
        """scale² = factor² · variance · (1 + 4 variance / σ²)^spread, so `spread` spares sharp predictions."""
        if self.thinning:
            variance = torch.minimum(variance, usual.marginal * self.widest)
        if self.ceiling is not None:
            variance = torch.minimum(variance, usual.variance * math.exp(self.ceiling))
        if self.spread:
            variance = variance * (1 + variance * (4 / usual.marginal)) ** self.spread
        return variance.sqrt() * self.factor

    def centre_and_scale(self, centre: Tensor, variance: Tensor, usual: Usual) -> tuple[Tensor, Tensor]:
        return centre, self.scale(variance, usual)

    def _width(self, usual: Usual) -> Tensor:
        """The w for which the left side is u + (4/3) u³ / w²."""
        return (usual.marginal * (16 / 3 * self.dof / self.thinning**2)).sqrt()

    def values(self, errors: Tensor, centre: Tensor, scale: Tensor, usual: Usual) -> Tensor:
        """From t. The cubic is solved by sinh 3a = 3 sinh a + 4 sinh³ a."""
        if not self.thinning:
            return centre + scale * errors
        width = self._width(usual)
        return centre + width * torch.sinh(torch.asinh(scale * errors * (3 / width)) / 3)

    def errors(self, values: Tensor, centre: Tensor, scale: Tensor, usual: Usual) -> tuple[Tensor, Tensor]:
        """The inverse of `values`, and the log of its derivative."""
        u = values - centre
        if not self.thinning:
            return u / scale, -scale.log().expand_as(u)
        cubic = 4 * (u / self._width(usual)) ** 2
        return u * (1 + cubic / 3) / scale, torch.log((1 + cubic) / scale)

    def beyond(self, limit: Tensor, side: int, centre: Tensor, scale: Tensor) -> Tensor:
        """The imputed value that later regressions read for a value that is censored below (−1) or above (1) a limit.

        It is about the value's expectation, and a function of earlier values alone, which makes the density exact.
        """
        return (limit + centre + side * torch.hypot(limit - centre, scale * self.imputed_width)) / 2
