"""One variable between its training places: y = g⁻¹(μ + σ z).

g is the part of the margin that all places share. The mean μ, the log of the scale σ and the standardised anomaly z
are three surfaces, each with its own covariance.
"""

from dataclasses import dataclass, replace
from itertools import takewhile
from weakref import WeakKeyDictionary

import numpy as np

from tmexplore.answers.interpolation.surfaces import Extension, Network, Simulator, Surface
from tmexplore.model.data.latent import Latent
from tmexplore.model.margins.step import UNFORCED, Margin
from tmexplore.model.runtime.noise import keys_from

# The anomalies' covariance and roughness gain nothing from more training fields than these.
MOST_FIELDS = 300


@dataclass(frozen=True, eq=False)
class Surfaces:
    latent: Latent
    """The training fields after g."""
    network: Network
    means: np.ndarray
    scales: np.ndarray
    mean: Surface
    log_scale: Surface
    anomaly: Surface

    @classmethod
    def of(cls, latent: Latent) -> "Surfaces":
        """Learned at the first request, and kept as long as the model is."""
        if latent not in _learned:
            _learned[latent] = cls._learn(_through_shared_steps(latent))
        return _learned[latent]

    @classmethod
    def _learn(cls, latent: Latent) -> "Surfaces":
        training = latent.training
        assert training.points is not None
        network = Network.of(training.points, training.ordering.neighbors)
        means, scales = latent.scaling("own").moments
        rng = np.random.default_rng(0)
        rows = rng.permutation(len(latent.values))[:MOST_FIELDS]
        anomalies = (latent.values[rows] - means) / scales
        anomaly = Surface.learn(anomalies, network)
        observed = latent.observed
        if observed.side.any():
            # The fit's guesses at censored values came from another covariance, and would pass for roughness.
            limits = (observed.values[rows] - means) / scales
            side = observed.side[rows]
            anomaly = Surface.learn(anomaly.uncensored(np.where(side, limits, anomalies), side, rng), network)
        mean = Surface.learn(means[None], network)
        log_scale = Surface.learn(np.log(scales)[None], network)
        return cls(latent, network, means, scales, mean, log_scale, anomaly)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From values by rank, with NaN at the cells that are not modelled."""
        training = self.latent.training
        columns = training.layout.columns
        return np.where(columns >= 0, values[:, training.ordering.ranks[columns]], np.nan)

    def anomalies(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """z at the training places, drawn where a value is missing or on a bound."""
        margin, is_missing = self.latent.margin, np.isnan(values)
        latent = margin.forward(np.where(is_missing, self.latent.training.extremes[1], values))[0]
        if is_missing.any():
            latent = np.where(
                is_missing, self.latent.complete(values, UNFORCED, keys_from(rng, len(values))), latent
            )
        anomalies = (latent - self.means) / self.scales
        side = margin.side(values)
        return self.anomaly.uncensored(anomalies, side, rng) if side.any() else anomalies


_learned: WeakKeyDictionary[Latent, Surfaces] = WeakKeyDictionary()


def _through_shared_steps(latent: Latent) -> Latent:
    steps = latent.margin.steps
    shared = tuple(takewhile(lambda step: not step.is_local, steps))
    values = Margin(steps[len(shared) :]).inverse(latent.values, latent.forcing)
    return Latent(latent.training, replace(latent.margin, steps=shared), values)


class Extended:
    """The surfaces at new places. Each noise is (count, M)."""

    def __init__(self, surfaces: Surfaces, points: np.ndarray) -> None:
        self.surfaces = surfaces
        self.extension = Extension(surfaces.network, points)
        self._mean = Simulator(surfaces.mean, self.extension)
        self._log_scale = Simulator(surfaces.log_scale, self.extension)
        self._anomaly = Simulator(surfaces.anomaly, self.extension)

    def means(self, noise: np.ndarray) -> np.ndarray:
        return self._mean.draw(self.surfaces.means[None], noise)

    def scales(self, noise: np.ndarray) -> np.ndarray:
        known = np.log(self.surfaces.scales)
        # The exponential of a heavy tail would give absurd draws, so no place varies more than any known one.
        return np.exp(np.minimum(self._log_scale.draw(known[None], noise), known.max()))

    def values(
        self,
        known: np.ndarray,
        means: np.ndarray,
        scales: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """In the user's units, given the values `known` at the training places."""
        anomalies = self._anomaly.draw(self.surfaces.anomalies(known, rng), noise)
        return self.surfaces.latent.margin.inverse(means + scales * anomalies)
