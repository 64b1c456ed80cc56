"""A small convolutional variational autoencoder."""

from typing import Any

import numpy as np
from scipy import special

from tmexplore.compare.baselines.base import Baseline
from tmexplore.compare.baselines.importance import Posterior
from tmexplore.compare.baselines.network import Network, Raster, flattened, single, train
from tmexplore.errors import check_integer
from tmexplore.model.data.conditions import UNCONDITIONAL, Conditions
from tmexplore.model.data.training import Training
from tmexplore.model.runtime.noise import Seed, generator
from tmexplore.progress import Advance

IMPORTANCE_SAMPLES = 256
DECODED_AT_ONCE = 128


class VariationalAutoencoder(Baseline):
    """Our version of the paper's VAE: a field is a decoded standard normal code, plus white noise.

    It has four convolutions each way, on a raster of up to about 4,096 pixels. A fifth of the fields is kept back to
    set the noise and to stop early. `log_prob` is estimated by importance sampling, and errs on the low side.

    Parameters
    ----------
    zero_mean : bool
        As in the paper: no mean, no scales, no bounds and no learned margins.
    progress, marginal, bounds, seed : optional
        As for `TransportMap`.
    code_size : int
        How many numbers a field is reduced to.
    steps : int
        The most steps of the optimiser.

    Attributes
    ----------
    parameters : dict
        What the fit found.

    Examples
    --------
    >>> baseline = tmx.compare.VariationalAutoencoder(steps=20).fit(fields[:10])
    >>> baseline.sample(3, seed=1).sizes["sample"]
    3
    """

    parameters: dict[str, float]

    def __init__(
        self,
        zero_mean: bool = False,
        progress: bool | None = None,
        *,
        code_size: int = 32,
        steps: int = 600,
        **options: Any,
    ) -> None:
        super().__init__(zero_mean, progress, **options)
        self.code_size = check_integer("code_size", code_size, 1, 256)
        self.steps = check_integer("steps", steps, 1)

    def _learn(self, training: Training, values: np.ndarray, advance: Advance) -> None:
        assert training.points is not None
        rng, self._unit = np.random.default_rng(self.seed), float(np.sqrt(np.mean(values**2)))
        network = Network(Raster(flattened(training.points, training.layout.geographic)), self.code_size, rng)
        self._network, noise = train(network, values / self._unit, self.steps, rng, advance)
        weights = sum(weight.numel() for weight in network.weights)
        self.parameters = {"noise": noise * self._unit**2, "weights": weights}

    def _decode(self, codes: np.ndarray) -> np.ndarray:
        blocks = single(codes).split(DECODED_AT_ONCE)
        return self._unit * np.vstack([self._network.decode(block).numpy() for block in blocks], dtype=float)

    def _posterior(self, first: np.ndarray) -> Posterior:
        standard, sd = self._margin.forward(first[None])[0][0], self.parameters["noise"] ** 0.5
        return Posterior(self._decode, sd, standard, self._margin.side(first))

    def log_density_by_rank(
        self, values: np.ndarray, advance: Advance, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        terms = np.array(self._margin.forward(values)[1])
        for field, own in zip(values, terms, strict=True):
            posterior = self._posterior(field)
            start = self._network.encode(single(posterior.values[None] / self._unit))[0][0].double().numpy()
            # The same random numbers for each field, so that its score does not depend on the others.
            own += posterior.log_density(start, IMPORTANCE_SAMPLES, np.random.default_rng(self.seed))
            advance(0)
        advance(self.n_locations)
        return terms

    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions = UNCONDITIONAL,
    ) -> np.ndarray:
        if len(first):
            pool = IMPORTANCE_SAMPLES + 8 * count
            codes, log_weights = self._posterior(first).weighted_codes(np.zeros(self.code_size), pool, rng)
            codes = rng.choice(codes, count, p=special.softmax(log_weights))
        else:
            codes = rng.standard_normal((count, self.code_size))
        advance(self.n_locations)
        return self._margin.inverse(rng.normal(self._decode(codes), self.parameters["noise"] ** 0.5))

    def sample_decoded(self, n: int = 1, seed: Seed = None) -> Any:
        """`n` new fields without the white noise, as pictures of a VAE's draws usually show them.

        Parameters
        ----------
        n : int
            How many.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.

        Returns
        -------
        xarray.DataArray
            (sample, ...space).

        Examples
        --------
        >>> vae = tmx.compare.VariationalAutoencoder(steps=20).fit(fields[:10])
        >>> vae.sample_decoded(3).sizes["sample"]
        3
        """
        self.internals.batching.admit_draws(check_integer("n", n, 1))
        codes = generator(seed).standard_normal((n, self.code_size))
        return self.internals.batching.collect(
            "Drawing", n, lambda rows, _: self._margin.inverse(self._decode(codes[rows]))
        )
