"""Regressions with Dirichlet-process mixture errors (the paper's Section 4)."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.estimators.mcmc.metropolis import Metropolis
from tmexplore.estimators.mcmc.mixture import Mixture
from tmexplore.estimators.mcmc.paper.clusters import Clusters
from tmexplore.estimators.mcmc.paper.gibbs import Gibbs, MixtureState
from tmexplore.estimators.mcmc.paper.predictive import MixturePredictive
from tmexplore.estimators.mcmc.sampled import KEPT_STATES, Iteration, information_at
from tmexplore.estimators.transport_map import TransportMap
from tmexplore.model.calibration.leave_one_out import LeaveOneOut
from tmexplore.model.regression.terms.paper import PAPER
from tmexplore.model.regression.theta import MIXTURE, Theta
from tmexplore.model.spatial.subsample import Subsample
from tmexplore.progress import Advance
from tmexplore.resources import require_memory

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
