"""The predictive distribution under mixture errors: at each location, a mixture over states and clusters."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.estimators.mcmc.metropolis import choose
from tmexplore.estimators.mcmc.paper.gibbs import JITTER, MixtureState
from tmexplore.model.regression.design import Design, with_padding
from tmexplore.model.regression.exact import Exact
from tmexplore.model.regression.predictor import Predictor
from tmexplore.model.regression.prior import Prior
from tmexplore.model.regression.theta import Structure
from tmexplore.model.spatial.levels import by_level, runs
from tmexplore.progress import Advance


class _Part(NamedTuple):
    """One state at some locations."""

    state: MixtureState
    predictor: Predictor
    unit: Tensor

    def regress(self, values: Tensor, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of f, (B, S), in fields (N + 1, S)."""
        predictor = self.predictor.part(rows)
        centre, variance, _ = predictor.regress(predictor.near(values))
        return centre[:, 0].cpu().numpy(), (variance[:, 0] * self.unit[rows, None]).cpu().numpy()

    def log_density(self, values: Tensor, ranks: np.ndarray, own: np.ndarray) -> np.ndarray:
        centre, variance = self.regress(values)
        weights, means, variances = (part[:, ranks, None] for part in self.state[2:])
        total = variances + variance
        with np.errstate(divide="ignore"):
            terms = np.log(weights) - ((own - centre - means) ** 2 / total + np.log(2 * np.pi * total)) / 2
        top = terms.max(axis=0)
        return top + np.log(np.exp(terms - top).sum(axis=0))


class MixturePredictive:
    """On standardised values in rank order."""

    def __init__(self, design: Design, structure: Structure, states: list[MixtureState]) -> None:
        self.design, self.structure, self.states = design, structure, states
        self._sequence, self._depth = by_level(design.neighbors.cpu().numpy())
        self._slices = design.engine.chunks(design.n_locations)
        each = 8 * len(states) * (design.n_fields + 4) * (design.n_fields + design.max_neighbors)
        self._room = design.engine.cache_bytes // (2 * each)
        self._kept: dict[int, list[_Part]] = {}

    def _part(self, state: MixtureState, ranks: np.ndarray) -> _Part:
        tensor = self.design.engine.tensor
        prior = Prior.at(self.design, self.structure, state.theta, tensor(ranks))
        means, variances = map(tensor, state.of_fields(ranks))
        noise = variances / prior.noise_mean[:, None] + JITTER * prior.kernel.trace()[:, None]
        prior = replace(prior, response=prior.response - means, noise=noise)
        trained = Exact(self.design, prior)
        return _Part(state, trained.predictor(), prior.noise_mean)

    @torch.inference_mode()
    def _parts(self, rows: slice) -> list[_Part]:
        parts = self._kept.get(rows.start) or [
            self._part(state, self._sequence[rows]) for state in self.states
        ]
        if rows.stop <= self._room:
            self._kept[rows.start] = parts
        return parts

    def _average(self, parts: list[_Part], values: Tensor, ranks: np.ndarray, own: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce([part.log_density(values, ranks, own) for part in parts]) - np.log(
            len(parts)
        )

    def log_density(self, values: np.ndarray, advance: Advance) -> np.ndarray:
        terms = np.empty(values.shape)
        groups = [slice(start, start + 64) for start in range(0, len(values), 64)]
        padded = [self.design.engine.tensor(with_padding(values[group])) for group in groups]

        @torch.inference_mode()
        def work(rows: slice) -> int:
            ranks, parts = self._sequence[rows], self._parts(rows)
            for group, fields in zip(groups, padded, strict=True):
                terms[group, ranks] = self._average(parts, fields, ranks, values[group, ranks].T).T
            return len(ranks)

        for done in self.design.engine.map(work, self._slices):
            advance(done)
        return terms

    @torch.inference_mode()
    def conditional(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        """The log density of `values` at one rank, given the earlier ranks of `field`."""
        ranks, fields = np.array([rank]), self.design.engine.tensor(with_padding(field[None]))
        return self._average(
            [self._part(state, ranks) for state in self.states], fields, ranks, values[None]
        )[0]

    def draw(self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        tensor, shape = self.design.engine.tensor, (self.design.n_locations, count)
        # Drawn for every rank, so that one seed gives the same noise for every k.
        chosen, uniform, normal = (
            rng.integers(len(self.states), size=shape),
            rng.random(shape),
            rng.normal(size=shape),
        )
        means, variances = np.zeros(shape), np.zeros(shape)
        for index, state in enumerate(self.states):
            at = np.nonzero(chosen == index)
            slots = choose(state.weights[:, at[0]], uniform[at])
            means[at], variances[at] = state.means[slots, at[0]], state.variances[slots, at[0]]
        values = tensor(np.zeros((shape[0] + 1, count)))
        values[: len(first)] = tensor(first)[:, None]
        for rows, parts in zip(self._slices, self.design.engine.map(self._parts, self._slices), strict=True):
            for run in runs(self._depth[rows]):
                ranks = self._sequence[rows][run]
                new = ranks >= len(first)
                centre, variance = means[ranks], variances[ranks]
                for index in np.unique(chosen[ranks[new]]):
                    learned, unsure = parts[index].regress(values, run)
                    centre += (chosen[ranks] == index) * learned
                    variance += (chosen[ranks] == index) * unsure
                values[tensor(ranks[new])] = tensor((centre + np.sqrt(variance) * normal[ranks])[new])
            advance(rows.stop - rows.start)
        return values[:-1].T.cpu().numpy().copy()
