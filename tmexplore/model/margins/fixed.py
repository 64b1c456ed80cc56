"""The transforms of `TransportMap.paper` and of maps saved in format 1, in which a zero is one fixed number."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from tmexplore.errors import InputError, Remedy
from tmexplore.model.margins.step import Forcing, MarginStep, Rows


@dataclass(frozen=True)
class FixedTransform(MarginStep, name="fixed", is_local=False):
    kind: str = "identity"
    floor: float = 0.0
    """log and sqrt: what stands in for a zero, half the smallest positive training value."""
    has_zeros: bool = False
    power: float = 1.0
    centre: float = 0.0
    width: float = 1.0
    """Yeo-Johnson acts on (y − centre) / width, so the data's units do not matter."""
    nonnegative: bool = False

    def check_domain(self, values: np.ndarray) -> None:
        negative = values < 0
        if negative.any():
            raise InputError(
                f"The {self.kind} transform needs values of at least 0, and {int(negative.sum()):,} are negative "
                f"(down to {values[negative].min():.3g}). If they are rounding errors, set them to zero.",
                Remedy("allow negative values", "marginal", "yeo-johnson"),
            )

    def forward(
        self, values: np.ndarray, ranks: slice, forcing: Forcing
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The transformed values, and the log of the derivative at each."""
        if self.kind == "identity":
            return values, 0.0
        if self.kind == "yeo-johnson":
            unit = (values - self.centre) / self.width
            power = np.where(unit >= 0, self.power, 2 - self.power)
            size = np.log1p(np.abs(unit))
            return np.copysign(np.expm1(power * size) / power, unit), (power - 1) * size - np.log(self.width)
        self.check_domain(values)
        positive = np.where(values == 0, self.floor, values)
        if self.kind == "log":
            return np.log(positive), -np.log(positive)
        return np.sqrt(positive), -np.log(4 * positive) / 2

    def inverse(self, values: np.ndarray, ranks: Rows, forcing: Forcing) -> np.ndarray:
        if self.kind == "identity":
            return values
        if self.kind == "yeo-johnson":
            power = np.where(values >= 0, self.power, 2 - self.power)
            size = np.expm1(np.log1p(power * np.abs(values)) / power)
            result = self.centre + self.width * np.copysign(size, values)
            return np.maximum(result, 0) if self.nonnegative else result
        result = np.exp(np.minimum(values, 700)) if self.kind == "log" else np.maximum(values, 0) ** 2
        # The margin lets a zero come back as a zero despite rounding.
        return np.where(result < self.floor * (1 + 1e-3), 0.0, result) if self.has_zeros else result

    def describe(self) -> list[str]:
        if self.kind == "yeo-johnson":
            clipped = (
                " No training value is negative, so draws are cut off at zero." if self.nonnegative else ""
            )
            return [f"Yeo-Johnson transform with the power {self.power:.2f}.{clipped}"]
        if self.has_zeros:
            return [
                f"Zeros count as {self.floor:.3g} under the {self.kind}; smaller draws come back as zero."
            ]
        return []


def learn_fixed(kind: str, values: np.ndarray) -> FixedTransform:
    if kind == "yeo-johnson":
        return _learn_yeo_johnson(values)
    FixedTransform(kind).check_domain(values)
    return FixedTransform(kind, float(values[values > 0].min() / 2), bool((values == 0).any()))


def _thinned(values: np.ndarray) -> np.ndarray:
    """At most 2,000 locations, chosen by their values so that the file's order does not matter."""
    return values[:, np.argsort(values.mean(axis=0), kind="stable")[:: -(-values.shape[1] // 2000)]]


def _learn_yeo_johnson(values: np.ndarray) -> FixedTransform:
    """The power under which each location, with a mean and variance of its own, is most nearly Gaussian."""
    nonnegative = bool(values.min() >= 0)
    sample = _thinned(values)
    width = float(np.median(sample.std(axis=0)))

    def candidate(power: float, centre: float) -> FixedTransform:
        return FixedTransform("yeo-johnson", power=power, centre=centre, width=width, nonnegative=nonnegative)

    def loss(power: float, centre: float) -> float:
        transformed, log_slope = candidate(power, centre).forward(sample, slice(None), Forcing())
        return float(np.log(transformed.std(axis=0) + 1e-300).mean() - np.mean(log_slope))

    # Outside 0..2 the transform does not reach all real numbers, and some draws could not come back.
    centres = np.quantile(values, [0.5, 0, 1]).tolist()
    fits = [optimize.minimize_scalar(loss, bounds=(0.01, 1.99), args=(centre,)) for centre in centres]
    best = int(np.argmin([fit.fun for fit in fits]))
    return candidate(round(float(fits[best].x), 4), centres[best])
