"""What only models saved by earlier releases need. No new fit uses anything here.

Every constant is fixed by those files, which must score and draw as they did.
"""

import json
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.drivers.shift import Drivers
from tmexplore.model.margins.spline import Spline
from tmexplore.model.margins.step import Forcing, Margin, MarginStep, Rows, Scaling
from tmexplore.model.regression.design import Design
from tmexplore.model.regression.law import ErrorLaw, Usual
from tmexplore.model.regression.theta import UNCALIBRATED, Calibration, Theta
from tmexplore.model.response.distribution import from_gaussian, shape_at, to_gaussian

# Every constant here is fixed by the saved models, which must score and draw as they did.
USUAL_REACH = 3.2
THINNING = 0.8
STEEPEST = 2.0


def is_legacy(calibration: Calibration) -> bool:
    return not calibration.is_current and bool({"spread", "reach", "shift", "lean"} & set(calibration.names))


def looseness(reach: float) -> float:
    return max(reach / USUAL_REACH, 1.0)


@dataclass(frozen=True)
class LegacyLaw(ErrorLaw):
    """value = centre + scale · t, with tails that thin out beyond `reach` standard deviations."""

    caps_variance: bool = False
    reach: float | None = None
    lean: float = 0.0

    @classmethod
    def of(
        cls, design: Design, theta: Theta, calibration: Calibration = UNCALIBRATED, simplified: bool = False
    ) -> Self:
        law = super().of(design, theta, calibration, simplified)
        if simplified:
            return law
        return replace(
            law, caps_variance="spread" in calibration.names, reach=calibration.reach, lean=calibration.lean
        )

    def scale(self, variance: Tensor, usual: Usual) -> Tensor:
        return super().scale(variance.minimum(9 * usual.marginal) if self.caps_variance else variance, usual)

    def centre_and_scale(self, centre: Tensor, variance: Tensor, usual: Usual) -> tuple[Tensor, Tensor]:
        """`lean` raises predictions near the mean and lowers those far from it, in proportion to their variance."""
        scale = self.scale(variance, usual)
        if not self.lean:
            return centre, scale
        share = scale**2 / (scale**2 + usual.marginal)
        bump = 12 / (3 + centre**2 / usual.marginal) - 3.2
        return centre + self.lean * usual.marginal.sqrt() * share * bump, scale

    def _excess(self, values: Tensor, centre: Tensor, scale: Tensor, usual: Usual) -> tuple[Tensor, Tensor]:
        """How far values lie beyond where the tails thin out, in units of the width that is returned too."""
        assert self.reach is not None
        edge = usual.marginal.sqrt() * self.reach
        loose = usual.marginal.sqrt() * looseness(self.reach)
        room = 0.3 * loose + (1.3 + self.dof / 12) * scale
        low = centre.minimum(-edge).maximum(centre - room)
        high = centre.maximum(edge).minimum(centre + room)
        width = loose * THINNING
        return (values - values.clamp(low, high)) / width, width

    def values(self, errors: Tensor, centre: Tensor, scale: Tensor, usual: Usual) -> Tensor:
        """An excess of u + u³ comes out as u, up to `STEEPEST` and in a straight line from there."""
        values = centre + scale * errors
        if self.reach is None:
            return values
        excess, width = self._excess(values, centre, scale, usual)
        bent = excess.clamp(-STEEPEST - STEEPEST**3, STEEPEST + STEEPEST**3)
        thinned = torch.sinh(torch.asinh(bent * (1.5 * math.sqrt(3))) / 3) * (2 / math.sqrt(3))
        return values + (thinned + (excess - bent) / (1 + 3 * STEEPEST**2) - excess) * width

    def errors(self, values: Tensor, centre: Tensor, scale: Tensor, usual: Usual) -> tuple[Tensor, Tensor]:
        errors, log_slopes = super().errors(values, centre, scale, usual)
        if self.reach is None:
            return errors, log_slopes
        excess, width = self._excess(values, centre, scale, usual)
        bent = excess.clamp(-STEEPEST, STEEPEST)
        errors = errors + bent**2 * (3 * excess - 2 * bent) * width / scale
        return errors, log_slopes + torch.log1p(3 * bent**2)


# The slope at so many training ranges beyond the most extreme training value.
DISTANCES, RANGE_SLOPES = np.array([0.0, 0.15, 0.4, 0.7]), np.array([1.0, 1.3, 4.0, 12.0])


@dataclass(frozen=True)
class RangeTails(MarginStep, name="tails", is_local=False):
    """Changes nothing between `least` and `most`. Beyond, at an open end, each step further takes a larger one
    of the latent value."""

    least: float
    most: float
    below: bool
    above: bool
    looseness: float

    def _apply(self, values: np.ndarray, invert: bool) -> tuple[np.ndarray, np.ndarray | float]:
        width = self.looseness * (self.most - self.least)
        spline = Spline(DISTANCES, RANGE_SLOPES[:, None])
        result = values
        log_slope: Any = 0.0
        for is_open, end, sign in ((self.below, self.least, -1), (self.above, self.most, 1)):
            if is_open and (at := values < end if sign < 0 else values > end).any():
                distance = (sign * (values[at] - end) / width)[None]
                result = result.copy()
                moved, slope = (spline.inverse(distance), 1.0) if invert else spline.forward(distance)
                result[at] = end + sign * width * moved[0]
                if not invert:
                    log_slope = log_slope + np.zeros(values.shape)
                    log_slope[at] = np.log(slope).ravel()
        return result, log_slope

    def forward(
        self, values: np.ndarray, ranks: slice, forcing: Forcing
    ) -> tuple[np.ndarray, np.ndarray | float]:
        return self._apply(values, invert=False)

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        return self._apply(values, invert=True)[0]


def legacy_margin(
    margin: Margin, scaling: Scaling, extremes: tuple[float, float] | None, calibration: Calibration
) -> Margin:
    """`extremes` are the training values', or None where covariates or other fields may take the values anywhere."""
    shifted = Scaling(scaling.mean + calibration.shift * scaling.scale, scaling.scale)
    if calibration.reach is None or extremes is None:
        return margin.then(shifted)
    tails = RangeTails(*extremes, margin.low is None, margin.high is None, looseness(calibration.reach))
    return replace(margin, steps=(tails, *margin.steps, shifted))


@dataclass(frozen=True, eq=False)
class LingeringDrivers(Drivers, name="drivers"):
    """With one pattern, the domain's mean, of which the share `lingering` outlasts what the stencils keep."""

    lingering: float = 0.0

    def __post_init__(self) -> None:
        if not self.lingering:
            return
        pattern = self.scale[:, None] / np.linalg.norm(self.scale)
        weights = np.zeros((self.columns, 1))
        weights[: len(pattern)] = self.lingering * pattern
        object.__setattr__(self, "patterns", pattern)
        object.__setattr__(self, "pattern_weights", weights)

    def describe(self) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class SeasonalShape(MarginStep, name="seasonal_shape"):
    mean: np.ndarray
    scale: np.ndarray
    effects: np.ndarray
    seen_range: np.ndarray

    def _shape(self, ranks: Rows, forcing: Forcing) -> np.ndarray:
        x = np.zeros_like(self.seen_range[:1]) if forcing.covariates is None else forcing.covariates
        return shape_at(self.effects[..., ranks], np.clip(x, *self.seen_range))

    def forward(self, values: np.ndarray, ranks: slice, forcing: Forcing) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean[ranks]
        scale = self.scale[ranks]
        shaped, log_slope = to_gaussian((values - mean) / scale, *self._shape(ranks, forcing))
        return mean + scale * shaped, log_slope

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        mean = self.mean[ranks]
        scale = self.scale[ranks]
        return mean + scale * from_gaussian((values - mean) / scale, *self._shape(ranks, forcing))

    def describe(self) -> list[str]:
        return ["The skewness and the tails follow the seasons and covariates."]


def from_version_1(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Version 1 has one variable with one fixed transform, no bounds and the exact model. Its arrays are the same."""
    options, state, transform = (json.loads(attrs[name]) for name in ("options", "state", "marginal"))
    own = state.get("start", state)
    structure = own.pop("structure")
    variable = {
        "length_unit": float(attrs["length_unit"]),
        "inducing": 0,
        "bounds": [None, None],
        "notes": [],
        "steps": [] if transform["kind"] == "identity" else [{"step": "fixed", "arrays": [], **transform}],
        "terms": ["linear", *(name for name in ("nonlinear", "matern", "adaptive") if structure[name])],
        "scaling": "none" if not structure["intercept"] else "pooled" if structure["matern"] else "own",
        "map": {"theta": own.pop("theta"), "drivers": None},
    }
    own |= {"scores": [own["scores"]], "remarks": []}
    return attrs | {
        "options": json.dumps(options | {"bounds": None, "approximation": "exact"}),
        "state": json.dumps(state),
        "chain": json.dumps({"variables": [variable], "predictors": None, "context": None}),
    }
