"""What can enter a regression, each with its own θ. Terms are added in the order of `TERMS`."""

from tmexplore.model.regression.terms.adaptive import AdaptiveNoise
from tmexplore.model.regression.terms.matern import MaternShrinkage
from tmexplore.model.regression.terms.paper import Linear, Nonlinear
from tmexplore.model.regression.terms.term import Term

TERMS: dict[str, Term] = {
    "linear": Linear(),
    "matern": MaternShrinkage(),
    "adaptive": AdaptiveNoise(),
    "nonlinear": Nonlinear(),
}
