"""What can enter a regression, each with its own θ. Terms are added in the order of `TERMS`."""

from tmexplore.model.regression.terms.adaptive import AdaptiveNoise
from tmexplore.model.regression.terms.coarse import CoarseScales
from tmexplore.model.regression.terms.matern import MaternShrinkage
from tmexplore.model.regression.terms.paper import Linear, Nonlinear
from tmexplore.model.regression.terms.term import Term

TERMS: dict[str, Term] = {
    "coarse": CoarseScales(),
    "linear": Linear(),
    "matern": MaternShrinkage(),
    "adaptive": AdaptiveNoise(),
    "nonlinear": Nonlinear(),
}
