"""What a fit reports as it goes: its steps, and scores that are always on the same locations, so that steps compare."""

from dataclasses import dataclass

import numpy as np
import torch

from tmexplore.model.chain import PreparedData, follows
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.latent import Latent
from tmexplore.model.margins.step import Forcing
from tmexplore.model.regression.design import with_padding
from tmexplore.model.regression.likelihood import train
from tmexplore.model.regression.theta import Theta
from tmexplore.model.spatial import Subsample
from tmexplore.model.variable_map import VariableMap, effects_of, log_density_of
from tmexplore.progress import silent


@dataclass(frozen=True)
class FitStep:
    """One step of a fit, as `fit_steps` yields it and `history` keeps it.

    Parameters
    ----------
    step : int
        Counted from 1.
    stage : str
        What the fit was doing.
    shrinkage : str
        The model being tried: "none" or "matern".
    theta : dict
        The hyperparameters being tried.
    m : int
        The number of neighbours in the kernel.
    log_likelihood : float
        For all locations; on a large grid, an estimate from some of them.
    held_out_score : float, optional
        The log-score of the held-out fields, if there are any.
    accepted : bool, optional
        In a Markov chain: whether the proposed θ was taken.
    variable : str, optional
        Of several, the one that is being fitted.
    texture_gain : float, optional
        While the texture is learned: by how much the best so far lowers the log-score of left-out training fields.

    Examples
    --------
    >>> tm.history[0].step
    1
    """

    step: int
    stage: str
    shrinkage: str
    theta: Theta
    m: int
    log_likelihood: float
    held_out_score: float | None = None
    accepted: bool | None = None
    variable: str | None = None
    texture_gain: float | None = None


# The number of matrix entries that watching may cost at each step, and the fewest locations that give a steady curve.
BUDGET = 2_000_000
FEWEST_LOCATIONS = 200


class Monitor:
    """Censored and missing neighbours are read as a simple field guesses them, so then the score is approximate."""

    def __init__(self, latent: Latent, values: np.ndarray, forcing: Forcing, seed: int) -> None:
        training = latent.training
        entries = max(training.n_fields, training.ordering.neighbors.shape[1]) ** 2
        self.sample = Subsample.draw(training.n_locations, max(BUDGET // entries, FEWEST_LOCATIONS), seed)
        self.values = values
        self.forcing = forcing
        self.inputs = latent.complete(values, forcing, None)

    @classmethod
    def of(
        cls,
        prepared: PreparedData,
        variable: int,
        latent: Latent,
        values: np.ndarray,
        conditions: Conditions,
        seed: int,
    ) -> "Monitor | None":
        """For one variable of the held-out fields. With memory, for those that follow another, if any does."""
        rows = follows(conditions, len(values)) | (not prepared.labelling.has_memory)
        if not rows.any():
            return None
        forcing = prepared.forcing(latent, prepared.sources(variable), values[rows], conditions.rows(rows))
        return cls(latent, values[rows, prepared.space.columns[variable]], forcing, seed)

    def measure(self, fitted: VariableMap) -> tuple[float, float]:
        """The log-likelihood and the held-out log-score, of a map without texture."""
        design = fitted.design
        margin = fitted.margin
        law = fitted.law
        tensor = design.engine.tensor
        ranks, weights = self.sample
        inputs = tensor(with_padding(margin.steps[-1].forward(self.inputs, slice(None), self.forcing)[0]))
        targets, log_jacobian = (part[:, ranks].T for part in margin.forward(self.values, self.forcing))
        effects = effects_of(self.forcing)

        @torch.inference_mode()
        def work(chunk: slice) -> tuple[np.ndarray, ...]:
            trained = train(design, fitted.structure, fitted.theta, tensor(ranks[chunk]))
            predictor = trained.predictor()
            centre, scale = predictor.predict(inputs, law, None if effects is None else tensor(effects.T))
            errors = law.errors(tensor(targets[chunk, None]), centre, scale, predictor.usual)
            return trained.log_likelihood.cpu().numpy(), *(part[:, 0].cpu().numpy() for part in errors)

        parts = zip(*design.engine.map(work, design.engine.chunks(len(ranks))), strict=True)
        likelihood, errors, log_slopes = map(np.concatenate, parts)
        values = self.values[:, ranks].T
        density = log_density_of(errors, log_slopes + log_jacobian, margin.side(values), law.dof)
        if fitted.regional and not np.isnan(self.values).any():
            # The regional scaling ties the first ranks' errors together, so it needs them all.
            size = fitted.regional.size
            first = fitted.log_density(self.values[:, :size], silent, self.forcing)
            density[ranks < size] = first.T[ranks[ranks < size]]
        seen = ~np.isnan(values)
        score = -np.average(np.where(seen, density, 0), weights=seen * weights[:, None])
        return float(likelihood @ weights) + fitted.candidate.log_jacobian, float(score)
