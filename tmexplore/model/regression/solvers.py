"""Which way the regressions of a design are solved."""

from collections.abc import Mapping

from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.exact import Exact
from tmexplore.model.regression.low_rank import LowRank
from tmexplore.model.regression.prior import Prior
from tmexplore.model.regression.theta import Structure
from tmexplore.model.regression.trained import Trained


def solver_of(design: Design) -> type[Exact] | type[LowRank]:
    return LowRank if design.inducing else Exact


def train(design: Design, structure: Structure, theta: Mapping[str, float], ranks: Tensor) -> Trained:
    return solver_of(design)(design, Prior.at(design, structure, theta, ranks))
