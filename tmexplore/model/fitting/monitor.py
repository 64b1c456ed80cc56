"""Scores for watching a fit: always on the same locations, so that its steps can be compared."""

from typing import Any

import numpy as np

from tmexplore.model.fitting.search import Trial
from tmexplore.model.fitting.subsample import Subsample
from tmexplore.model.regression import student
from tmexplore.model.regression.design import with_padding
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.model.regression.theta import Structure
from tmexplore.model.regression.trained import Trained
from tmexplore.model.training import Training

# The number of matrix entries that watching may cost at each step.
BUDGET = 2_000_000


class Monitor:
    def __init__(self, training: Training, held_out: Any, seed: int, simplified: bool) -> None:
        self.training, self.simplified = training, simplified
        self.values = training.to_ranks(held_out)
        size = max(BUDGET // max(training.n_fields, training.ordering.neighbors.shape[1]) ** 2, 200)
        self.sample = Subsample.draw(training.n_locations, size, seed)
        self._prepared: dict[Structure, tuple[Any, np.ndarray]] = {}

    def measure(self, trial: Trial) -> tuple[float, float]:
        """The log-likelihood and the held-out log-score."""
        structure, design = trial.candidate.structure, trial.candidate.design
        engine, (ranks, weights) = design.engine, self.sample
        if structure not in self._prepared:
            standard, log_jacobian = trial.candidate.margin.forward(self.values)
            self._prepared[structure] = (
                engine.tensor(with_padding(standard)),
                log_jacobian.mean(axis=0)[ranks],
            )
        values, log_jacobian = self._prepared[structure]
        law = ErrorLaw.of(design, trial.theta, self.simplified)

        def work(chunk: slice) -> np.ndarray:
            trained = Trained.at(design, structure, trial.theta, engine.tensor(ranks[chunk]))
            errors, log_scales = trained.predictor().errors(values, trained.ranks, law)
            density = (student.log_density(errors, law.dof) - log_scales).mean(axis=1)
            return np.stack([trained.log_likelihood.cpu().numpy(), density])

        likelihood, density = np.hstack(list(engine.map(work, engine.chunks(len(ranks)))))
        score = -np.average(density + log_jacobian, weights=weights)
        return float(likelihood @ weights) + trial.candidate.log_jacobian, float(score)
