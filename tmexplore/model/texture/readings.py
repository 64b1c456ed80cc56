"""The values as the network reads them.

The regressions see each location's standardised anomaly. A front is smooth in the values themselves, so the network
reads those: after the transforms that all locations share, such as a square root, and before any location's own.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from tmexplore.model.data.training import Training
from tmexplore.model.margins.step import UNFORCED, Forcing, Margin, Rows

# Values crowd at their extreme, as logs of rain do at their floor, if this share of them lies within this share of
# their range from it. Of Gaussian values none but the extreme one does.
CROWD = 0.01
CROWDED_RANGE = 0.001
# The network learns in single precision.
LEAST_STEP = float(np.finfo(np.float32).eps)


@dataclass(frozen=True, eq=False)
class Readings:
    """From latent values (field, location) to readings, in which the training values lie between −1 and 1."""

    local: Margin
    """The steps that differ between locations or fields."""
    middle: float
    half_range: float
    bounds: tuple[float | None, float | None]
    """As readings."""
    edges: tuple[float, ...]
    """The readings at which values end abruptly: the bounds, and extremes at which they crowd."""
    forcing: Forcing = UNFORCED
    order: np.ndarray | None = None
    """The rank of each location, if they are in another order than the map's."""

    @classmethod
    def of(cls, margin: Margin, training: Training) -> "Readings":
        shared = Margin(tuple(takewhile(lambda step: not step.is_local, margin.steps)))

        def image(value: float) -> float:
            return shared.forward(np.array([[value]]))[0].item()

        least, most = map(image, training.extremes)
        middle = (least + most) / 2
        half_range = (most - least) / 2
        low, high = (
            None if bound is None else (image(bound) - middle) / half_range
            for bound in (margin.low, margin.high)
        )
        edges = []
        for bound, extreme, reading in zip((low, high), training.extremes, (-1.0, 1.0), strict=True):
            is_close = np.abs(training.values - extreme) <= CROWDED_RANGE * np.ptp(training.extremes)
            if bound is not None:
                edges.append(bound)
            elif is_close.sum() - 1 >= CROWD * is_close.size:
                edges.append(reading)
        return cls(Margin(margin.steps[len(shared.steps) :]), middle, half_range, (low, high), tuple(edges))

    def rows(self, rows: Rows) -> "Readings":
        return replace(self, forcing=self.forcing.rows(rows))

    def _unbounded(self, latent: np.ndarray, locations: Rows, forcing: Forcing) -> np.ndarray:
        ranks = locations if self.order is None else self.order[locations]
        for step in reversed(self.local.steps):
            latent = step.inverse(latent, ranks, forcing)
        return (latent - self.middle) / self.half_range

    def of_values(self, latent: np.ndarray, locations: Rows) -> np.ndarray:
        """A censored value reads as its bound, whatever latent value stands in for it."""
        return np.clip(self._unbounded(latent, locations, self.forcing), *self.bounds)

    def of_prediction(
        self, centre: np.ndarray, scale: np.ndarray, locations: Rows
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centre as a reading, and how much one `scale` adds to that."""
        both = np.hstack([centre.T, (centre + scale).T]).T
        readings = self._unbounded(both, locations, self._forcing_twice)
        reading, above = readings[: len(centre)], readings[len(centre) :]
        return reading, np.maximum(above - reading, LEAST_STEP)

    @cached_property
    def _forcing_twice(self) -> Forcing:
        """One pass over twice the fields halves the overhead, which a draw pays at every level."""
        return Forcing(*(it if it is None or len(it) == 1 else np.vstack([it, it]) for it in self.forcing))
