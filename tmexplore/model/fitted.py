"""A map at one θ. It never changes, so threads can share it while a fit goes on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tmexplore.model.candidate import Candidate
from tmexplore.model.execution import sweeps
from tmexplore.model.execution.factors import Factors
from tmexplore.model.margins.step import Margin
from tmexplore.model.regression import student
from tmexplore.model.regression.design import Design, with_padding
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.model.regression.predictor import Predictor
from tmexplore.model.regression.theta import Structure, Theta
from tmexplore.model.regression.trained import Trained
from tmexplore.model.training import Training
from tmexplore.ordering import order_gaps_last
from tmexplore.progress import Advance


@dataclass(frozen=True, eq=False)
class Fitted:
    candidate: Candidate
    theta: Theta
    simplified: bool = False

    def __getstate__(self) -> dict[str, Any]:
        # Copies, and transfers between processes, leave the factors behind.
        return {name: value for name, value in vars(self).items() if name != "factors"}

    @property
    def training(self) -> Training:
        return self.candidate.training

    @property
    def structure(self) -> Structure:
        return self.candidate.structure

    @property
    def design(self) -> Design:
        return self.candidate.design

    @property
    def margin(self) -> Margin:
        return self.candidate.margin

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.design, self.structure, self.theta)

    @property
    def law(self) -> ErrorLaw:
        return ErrorLaw.of(self.design, self.theta, self.simplified)

    def log_likelihood(self, advance: Advance) -> float:
        return float(self.factors.summary(advance)[0].sum()) + self.candidate.log_jacobian

    def errors(self, values: np.ndarray, advance: Advance) -> np.ndarray:
        """The t-distributed errors of values by rank."""
        return sweeps.forward(self.factors, self.margin.forward(values)[0], self.law, advance)[0]

    def log_density(self, values: np.ndarray, advance: Advance) -> np.ndarray:
        standard, log_jacobian = self.margin.forward(values)
        errors, log_scales = sweeps.forward(self.factors, standard, self.law, advance)
        return student.log_density(errors, self.law.dof) - log_scales + log_jacobian

    def values(self, errors: np.ndarray, advance: Advance, first: np.ndarray | None = None) -> np.ndarray:
        """The inverse of `errors`, with the values of the `first` ranks given. Overwrites `errors`."""
        known = 0 if first is None else first.shape[-1]
        if first is not None and known:
            errors[:, :known] = self.margin.forward(first)[0]
        return self.margin.inverse(sweeps.inverse(self.factors, errors, self.law, advance, known))

    def draw(self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance) -> np.ndarray:
        # Noise is drawn for every rank, so that one seed gives the same noise for every k.
        return self.values(student.draw(rng, self.law.dof, (count, self.design.n_locations)), advance, first)

    def predictor_at(self, rank: int) -> Predictor:
        return Trained.at(
            self.design, self.structure, self.theta, self.design.engine.tensor(np.array([rank]))
        ).predictor()

    def conditional(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        """The density of `values` at one rank, given the earlier ranks of `field`."""
        padded = self.design.engine.tensor(with_padding(self.margin.forward(field[None])[0]))
        predictor = self.predictor_at(rank)
        centre, scale = (part.item() for part in predictor.predict(predictor.near(padded), self.law))
        standard, log_jacobian = self.margin.forward(values, slice(rank, rank + 1))
        return np.exp(student.log_density((standard - centre) / scale, self.law.dof) + log_jacobian) / scale

    def filler(self, field: np.ndarray, rng: np.random.Generator) -> Callable[[int, Advance], np.ndarray]:
        """A function that draws completions of one field by rank, whose gaps are ordered last."""
        training, design, is_gap = self.training, self.design, np.isnan(field)
        if is_gap.all():
            return lambda count, advance: self.draw(count, np.empty(0), rng, advance)
        if not is_gap.any():
            return lambda count, advance: np.tile(field, (count, 1))
        correlated = training.margin.forward(training.values)[0] if training.by_correlation else None
        ordering = order_gaps_last(training.ordering, is_gap, training.points, correlated)
        tensor = design.engine.tensor
        padded = tensor(np.r_[ordering.order, len(field)])
        reordered = replace(
            design,
            values=design.values[padded],
            neighbors=tensor(ordering.neighbors),
            log_scales=tensor(np.log(ordering.length_scales)),
            points=None if design.points is None else design.points[padded[:-1]],
            known_roughness=design.excess_roughness[padded],
        )
        known = int((~is_gap).sum())
        # The map's own factors may already fill the budget.
        factors = Factors(reordered, self.structure, self.theta, first=known, keep=False)
        observed = self.margin.forward(field)[0][ordering.order[:known]]

        def draw(count: int, advance: Advance) -> np.ndarray:
            gaps = student.draw(rng, self.law.dof, (count, len(field) - known))
            errors = np.hstack([np.tile(observed, (count, 1)), gaps])
            advance(known)
            standard = sweeps.inverse(factors, errors, self.law, advance, known)[:, ordering.ranks]
            return np.where(is_gap, self.margin.inverse(standard), field)

        return draw
