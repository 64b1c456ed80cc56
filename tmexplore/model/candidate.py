"""A model before its θ: the terms, the whole margin, and the training values as the regressions see them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tmexplore.errors import InputError
from tmexplore.model.execution.engine import single_threaded
from tmexplore.model.margins.scaling import Scaling
from tmexplore.model.margins.step import Margin
from tmexplore.model.regression.design import Design, with_padding
from tmexplore.model.regression.theta import Structure
from tmexplore.model.training import Training


class Variant(NamedTuple):
    structure: Structure
    scaling: str
    """Either "own" or "pooled" scales, with an unknown mean; or "none", with the paper's mean of zero."""


@dataclass(frozen=True, eq=False)
class Candidate:
    training: Training
    structure: Structure
    scaling: Scaling
    margin: Margin
    design: Design
    log_jacobian: float
    """What turns the likelihood of the design's values into one in the user's units."""

    @classmethod
    def of(cls, training: Training, variant: Variant) -> "Candidate":
        tensor, points, ordering = training.engine.tensor, training.points, training.ordering
        if points is None and "matern" in variant.structure:
            raise InputError(
                "Matérn shrinkage needs coordinates, and these fields have none. Use shrinkage='none'."
            )
        scaling = training.scaling(variant.scaling)
        margin, effects = (
            training.margin.then(scaling),
            np.ones((int(variant.scaling != "none"), training.n_fields)),
        )
        values, log_jacobian = margin.forward(training.values)
        unit = ordering.unit
        if points is not None and training.by_correlation:
            unit = float(np.linalg.norm(np.ptp(points, axis=0)))
        with single_threaded():
            design = Design(
                tensor(with_padding(values)),
                tensor(ordering.neighbors),
                tensor(np.log(ordering.length_scales)),
                None if points is None else tensor(points / unit),
                training.layout.geographic,
                training.engine,
                tensor(effects),
            )
        total = float(log_jacobian.sum() + len(effects) * np.log(scaling.scale).sum())
        return cls(training, variant.structure, scaling, margin, design, total)

    @property
    def n_values(self) -> int:
        return self.design.n_locations * self.design.degrees
