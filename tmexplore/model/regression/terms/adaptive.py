"""Noise that follows the neighbours: their values in this field, and their roughness in all."""

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.terms.term import Columns, Draft, Parameter, Term

LEVEL_NEIGHBORS = 6
ADAPTIVE = {
    "noise_level": Parameter("How the log noise follows the neighbours' mean", 0.0, -1.5, 1.5),
    "noise_local": Parameter("How the prior noise follows the roughness of the neighbours", 0.0, 0, 2),
}


class AdaptiveNoise(Term):
    parameters = ADAPTIVE

    def width(self, design: Design) -> int:
        return LEVEL_NEIGHBORS

    def add(self, draft: Draft, design: Design, theta: Columns) -> None:
        draft.level_weights = design.fading_weights(draft.ranks, LEVEL_NEIGHBORS, 0.4) / 2
        draft.level_slope = theta["noise_level"]
        around = design.excess_roughness[design.neighbors[draft.ranks]]
        roughness = (design.fading_weights(draft.ranks, design.max_neighbors, 0.2) * around).sum(1)
        draft.log_noise = draft.log_noise + theta["noise_local"] * roughness
