"""Regressions with the paper's mixture errors. A prediction is a mixture over the chain's states and their clusters."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
import xarray as xr
from torch import Tensor

from tmexplore.estimators.sampled.base import KEPT_STATES, Iteration, Mixture, information_at
from tmexplore.estimators.sampled.clusters import JITTER, Clusters, Gibbs, MixtureState
from tmexplore.estimators.sampled.metropolis import Metropolis, choose
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.model.calibration.leave_one_out import LeaveOneOut
from tmexplore.model.regression.design import Design, with_padding
from tmexplore.model.regression.exact import Exact
from tmexplore.model.regression.paper import PAPER
from tmexplore.model.regression.predictor import Predictor
from tmexplore.model.regression.prior import Prior
from tmexplore.model.regression.theta import MIXTURE, Structure, Theta
from tmexplore.model.spatial import Subsample, by_level, runs
from tmexplore.progress import Advance
from tmexplore.resources import require_memory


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
        self.design = design
        self.structure = structure
        self.states = states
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
            ranks = self._sequence[rows]
            parts = self._parts(rows)
            for group, fields in zip(groups, padded, strict=True):
                terms[group, ranks] = self._average(parts, fields, ranks, values[group, ranks].T).T
            return len(ranks)

        for done in self.design.engine.map(work, self._slices):
            advance(done)
        return terms

    @torch.inference_mode()
    def conditional(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        """The log density of `values` at one rank, given the earlier ranks of `field`."""
        ranks = np.array([rank])
        fields = self.design.engine.tensor(with_padding(field[None]))
        return self._average(
            [self._part(state, ranks) for state in self.states], fields, ranks, values[None]
        )[0]

    def draw(self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        tensor = self.design.engine.tensor
        shape = (self.design.n_locations, count)
        # Drawn for every rank, so that one seed gives the same noise for every k.
        chosen = rng.integers(len(self.states), size=shape)
        uniform = rng.random(shape)
        normal = rng.normal(size=shape)
        means = np.zeros(shape)
        variances = np.zeros(shape)
        for index, state in enumerate(self.states):
            at = np.nonzero(chosen == index)
            slots = choose(state.weights[:, at[0]], uniform[at])
            means[at] = state.means[slots, at[0]]
            variances[at] = state.variances[slots, at[0]]
        values = tensor(np.zeros((shape[0] + 1, count)))
        values[: len(first)] = tensor(first)[:, None]
        for rows, parts in zip(self._slices, self.design.engine.map(self._parts, self._slices), strict=True):
            for run in runs(self._depth[rows]):
                ranks = self._sequence[rows][run]
                new = ranks >= len(first)
                centre = means[ranks]
                variance = variances[ranks]
                for index in np.unique(chosen[ranks[new]]):
                    learned, unsure = parts[index].regress(values, run)
                    centre += (chosen[ranks] == index) * learned
                    variance += (chosen[ranks] == index) * unsure
                values[tensor(ranks[new])] = tensor((centre + np.sqrt(variance) * normal[ranks])[new])
            advance(rows.stop - rows.start)
        return values[:-1].T.cpu().numpy().copy()


# Log-likelihood per value.
USEFUL_GAIN = 0.02
_SLOT_ARRAYS = ("weights", "means", "variances")


def _starting_point(start: TransportMap) -> tuple[Theta, np.ndarray]:
    """θ and leave-one-out errors (n, N).

    A nonlinear kernel that gains little is standing in for noise. It would blur the errors' shape, and the
    chain takes long to shed it, so then it starts small.
    """
    fitted, size = start.internals.fitted, start.n_locations
    theta = dict(fitted.theta)
    if start.nonlinear:
        linear = list(
            TransportMap(False, "none", start.marginal, seed=start.seed, bounds=None).fit_steps(
                fitted.training
            )
        )[-1]
        if (
            start.history[-1].log_likelihood - linear.log_likelihood
            < USEFUL_GAIN * fitted.training.values.size
        ):
            noise = {name: linear.theta[name] for name in ("d1", "d2", "q")}
            theta |= noise | {
                "sigma1": max(noise["d1"] - 5, PAPER["sigma1"].low),
                "sigma2": noise["d2"],
                "gamma": -1.0,
            }
    errors = LeaveOneOut.of(fitted.candidate, theta, Subsample.first(size)).errors
    return theta, errors.numpy().T


class PaperMixture(Mixture[MixtureState]):
    @staticmethod
    def chain(
        start: TransportMap, rng: np.random.Generator, tunes: Iterable[bool]
    ) -> Iterator[Iteration[MixtureState]]:
        fitted, size = start.internals.fitted, start.n_locations
        design, structure = fitted.design, fitted.structure
        needed = size * (KEPT_STATES * (2 * design.n_fields + 300) + 80 * design.n_fields)
        require_memory(needed, "The mixture's chain", "Use fewer fields, or cut the grid with tmx.prepare.")
        theta, errors = _starting_point(start)
        # The sampler merges clusters more readily than it splits them, so it starts with two.
        clusters = Clusters((errors > 0).astype(np.intp), errors)
        theta |= {name: parameter.default for name, parameter in MIXTURE.items()}
        names = [name for name in structure.names if name not in ("d1", "d2")]
        walker = Metropolis(names, information_at(start, names), rng)
        gibbs = Gibbs(design, structure, theta, clusters, walker, rng)
        for tune in tunes:
            value = gibbs.step(tune)
            state = gibbs.state._replace(labels=gibbs.state.labels.astype(np.int16))
            yield Iteration(
                {name: state.theta[name] for name in [*structure.names, *MIXTURE]},
                value,
                walker.accepted,
                state,
            )

    @cached_property
    def _predictive(self) -> MixturePredictive:
        return MixturePredictive(self.fitted.design, self.fitted.structure, self.states)

    def packed(self) -> tuple[Any, dict[str, xr.Variable]]:
        """States have different numbers of slots, so those are laid end to end."""
        labels = np.stack([state.labels for state in self.states])
        arrays = {"mixture_labels": xr.Variable(("state", "field", "rank"), labels)}
        for name in _SLOT_ARRAYS:
            values = np.concatenate([getattr(state, name) for state in self.states])
            arrays[f"mixture_{name}"] = xr.Variable(("slot", "rank"), values)
        return [{"theta": state.theta, "slots": len(state.weights)} for state in self.states], arrays

    @staticmethod
    def unpacked(values: Any, arrays: dict[str, xr.Variable]) -> list[MixtureState]:
        edges = np.cumsum([state["slots"] for state in values])[:-1]
        parts = [np.split(arrays[f"mixture_{name}"].values, edges) for name in _SLOT_ARRAYS]
        thetas = [state["theta"] for state in values]
        return [
            MixtureState(*state)
            for state in zip(thetas, arrays["mixture_labels"].values, *parts, strict=True)
        ]

    def _standardize(self, values: np.ndarray, ranks: slice | None = None) -> tuple[np.ndarray, np.ndarray]:
        return self.fitted.margin.forward(values, ranks=ranks)

    def log_density(self, values: np.ndarray, advance: Advance) -> np.ndarray:
        standard, log_jacobian = self._standardize(values)
        return self._predictive.log_density(standard, advance) + log_jacobian

    def draw(self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        standard = self._predictive.draw(count, self._standardize(first[None])[0][0], rng, advance)
        return self.fitted.margin.inverse(standard)

    def conditional(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        standard, log_jacobian = (
            part[:, 0] for part in self._standardize(values[:, None], slice(rank, rank + 1))
        )
        return np.exp(
            self._predictive.conditional(self._standardize(field[None])[0][0], rank, standard) + log_jacobian
        )
