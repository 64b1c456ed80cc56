"""From a regression's centre and variance to the distribution of a value."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.terms.paper import PAPER_G

# With this the stand-in for a censored value is about its expectation.
CENTRAL = math.log(8 / math.pi)
# In standard deviations: over this distance beyond `reach`, the tails thin out.
THINNING = 0.8
STEEPEST = 2.0
USUAL_REACH = 3.2
CALIBRATED = ("spread", "reach", "ceiling", "stand_in", "lean")

_ONE = torch.ones((), dtype=torch.float64, device="cpu")


def looseness(reach: float) -> float:
    """Where new values are found far out, as with very few fields, all that thins the tails acts later."""
    return max(reach / USUAL_REACH, 1.0)


@dataclass(eq=False)
class Usual:
    """What each location is like in the training fields, (B, 1, 1)."""

    marginal: Tensor
    """The variance of its value."""
    variance: Tensor
    """That of a prediction."""
    _limits: "tuple[ErrorLaw, _Limits] | None" = field(default=None, init=False)

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.marginal, self.variance))

    def limits(self, law: "ErrorLaw") -> "_Limits":
        """Kept for the last law, since a draw asks at each of hundreds of levels."""
        known = self._limits
        if known is None or known[0] != law:
            sd, most = self.marginal.sqrt(), self.marginal * (math.inf if law.spread is None else 9)
            most = most if law.ceiling is None else torch.minimum(most, self.variance * math.exp(law.ceiling))
            edge, loose = sd * (law.reach or 0), sd * looseness(law.reach or 0)
            tails, leaning = (edge, loose * 0.3, loose * THINNING), (3 * self.marginal, 4 * law.lean * sd)
            known = self._limits = law, _Limits(most, 4 / self.marginal, *tails, *leaning)
        return known[1]


class _Limits(NamedTuple):
    variance: Tensor
    per_variance: Tensor
    edge: Tensor
    slack: Tensor
    width: Tensor
    three_variances: Tensor
    drift: Tensor


class ErrorLaw(NamedTuple):
    """value = centre + scale · t, with the corrections that `theta.CALIBRATION` describes."""

    dof: float
    factor: float = 1.0
    spread: float | None = None
    reach: float | None = None
    ceiling: float | None = None
    stand_in: float = CENTRAL
    lean: float = 0.0
    simplified: bool = False
    """Ignore the uncertainty of f and d, as the paper's S-maps do."""

    @classmethod
    def of(cls, design: Design, theta: Mapping[str, float], simplified: bool = False) -> "ErrorLaw":
        """With 2α̃ degrees of freedom, unless θ has been calibrated."""
        if simplified:
            return cls(math.inf, simplified=True)
        g = math.exp(theta["g"]) if "g" in theta else PAPER_G
        dof = theta.get("tail_dof", 2 * (2 + g**-2) + design.degrees)
        return cls(dof, theta.get("tail_scale", 1.0) * math.exp(theta.get("widening", 0.0)))._replace(
            **{name: theta[name] for name in CALIBRATED if name in theta}  # type: ignore[arg-type]
        )

    def as_theta(self) -> dict[str, float]:
        values = {name: getattr(self, name) for name in CALIBRATED if getattr(self, name) is not None}
        return {"tail_dof": self.dof, "tail_scale": self.factor} | values

    def scale(self, variance: Tensor, usual: Usual) -> Tensor:
        """`spread` acts on predictions that are about as uncertain as the location itself."""
        if self.spread is not None or self.ceiling is not None:
            limits = usual.limits(self)
            variance = torch.minimum(variance, limits.variance)
            if self.spread:
                variance.mul_(torch.addcmul(_ONE, variance, limits.per_variance).pow_(self.spread))
        return variance.sqrt() if self.factor == 1 else variance.sqrt().mul_(self.factor)

    def centre(self, centre: Tensor, scale: Tensor, usual: Usual) -> Tensor:
        """Noise that follows the level skews the draws. `lean` lifts middling predictions and lowers extreme ones,
        by lean · sd · share · (12 / (3 + (centre / sd)²) − 3.2), where share = scale² / (sd² + scale²).

        A drift in proportion to the variance is the cheapest in log-score: sharp predictions hardly move.
        """
        if not self.lean:
            return centre
        limits, variance = usual.limits(self), scale * scale
        bump = (
            torch.addcmul(limits.three_variances, centre, centre).reciprocal_().mul_(limits.three_variances)
        )
        return torch.addcmul(
            centre, bump.sub_(0.8).mul_(limits.drift), variance.div_(variance + usual.marginal)
        )

    def _excess(
        self, values: Tensor, centre: Tensor, scale: Tensor, usual: Usual
    ) -> tuple[Tensor, Tensor] | None:
        """How far values lie beyond where the tails thin out, in units of the width that is returned too.

        That is beyond both `reach` and the centre, or far from the centre for the location itself: a heavy tail
        comes from small errors of varying size, and does not hold for large ones.
        """
        if self.reach is None:
            return None
        limits = usual.limits(self)
        room = torch.add(limits.slack, scale, alpha=1.3 + self.dof / 12)
        nearest = torch.sub(values, centre).abs_().sub_(room).clamp_(min=values.abs().sub_(limits.edge))
        if not nearest.max().item() > 0:
            return None
        low = torch.minimum(centre, -limits.edge).clamp_(min=centre - room)
        high = torch.maximum(centre, limits.edge).clamp_(max=room.add_(centre))
        return (values - values.clamp(low, high)).div_(limits.width), limits.width

    def values(self, errors: Tensor, centre: Tensor, scale: Tensor, usual: Usual) -> Tensor:
        """An excess of u + u³ comes out as u, up to `STEEPEST` and in a straight line from there."""
        values = torch.addcmul(centre, scale, errors)
        if found := self._excess(values, centre, scale, usual):
            excess, width = found
            bent = excess.clamp(-STEEPEST - STEEPEST**3, STEEPEST + STEEPEST**3)
            thinned = torch.asinh(bent * (1.5 * math.sqrt(3))).div_(3).sinh_().mul_(2 / math.sqrt(3))
            values.addcmul_(thinned.add_(excess - bent, alpha=1 / (1 + 3 * STEEPEST**2)).sub_(excess), width)
        return values

    def errors(self, values: Tensor, centre: Tensor, scale: Tensor, usual: Usual) -> tuple[Tensor, Tensor]:
        """The inverse of `values`, and the log of its derivative."""
        distance, log_slope = values - centre, -scale.log()
        if found := self._excess(values, centre, scale, usual):
            excess, width = found
            bent = excess.clamp(-STEEPEST, STEEPEST)
            distance = distance + bent**2 * (3 * excess - 2 * bent) * width
            log_slope = log_slope + torch.log1p(3 * bent**2)
        return distance / scale, log_slope.expand_as(distance)

    def beyond(self, limit: Tensor, side: int, centre: Tensor, scale: Tensor) -> Tensor:
        """What later regressions read for a value that is censored below (−1) or above (1) a limit.

        It is a function of earlier values alone, which is what makes the density exact.
        """
        return (limit + centre).add_(
            torch.hypot(limit - centre, scale * math.exp(self.stand_in / 2)), alpha=side
        ) / 2
