"""Other values of θ for the first ranks.

The likelihood is mostly the many fine ranks', while the few coarse ones decide how regional means vary.
"""

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.terms.term import Columns, Draft, Parameter, Term

COARSE = {
    "coarse_range": Parameter("At the largest scales: added to the log of the Matérn range", 0.0, -5, 4),
    "coarse_nugget": Parameter("At the largest scales: added to the log of the nugget", 0.0, -4, 12),
    "coarse_d1": Parameter("At the largest scales: added to the log of the noise", 0.0, -6, 6),
    "coarse_linear1": Parameter(
        "At the largest scales: added to the log of the linear amplitude", 0.0, -6, 6
    ),
}


class CoarseScales(Term):
    parameters = COARSE

    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        coarseness = design.coarseness(draft.ranks)
        for name in COARSE:
            if (target := name.removeprefix("coarse_")) in theta:
                theta[target] = theta[target] + coarseness * theta[name]
