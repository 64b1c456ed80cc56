"""The same regressions at the same θ, for the locations in another order. An order holds the map's own ranks."""

from dataclasses import replace

import numpy as np

from tmexplore.model.data.latent import Latent
from tmexplore.model.regression.design import Design
from tmexplore.model.sweep.sweeps import SweepInputs
from tmexplore.ordering import Ordering, order_gaps_last


def reordered(design: Design, ordering: Ordering, left_out: int | None = None) -> Design:
    """Its regressions do not see the training field that is `left_out`."""
    tensor = design.engine.tensor
    fields = slice(None) if left_out is None else tensor(np.delete(np.arange(design.n_fields), left_out))
    padded = tensor(np.r_[ordering.order, design.n_locations])
    values = design.values[padded][:, fields]
    return replace(
        design,
        values=values,
        effects=design.effects[:, fields],
        inducing=min(design.inducing, values.shape[1]),
        neighbors=tensor(ordering.neighbors[:, : design.max_neighbors]),
        log_scales=tensor(np.log(ordering.length_scales)),
        points=None if design.points is None else design.points[padded[:-1]],
        known_roughness=design.excess_roughness[padded],
    )


def reordered_inputs(sweep_inputs: SweepInputs, order: np.ndarray) -> SweepInputs:
    low, high = (
        None if limit is None else limit[:, order] for limit in (sweep_inputs.low, sweep_inputs.high)
    )
    return sweep_inputs._replace(low=low, high=high)


def continued(latent: Latent, ranks: np.ndarray, is_later: np.ndarray) -> Ordering:
    """These ranks, with those that are later in maximin order after the others, which get no neighbours."""
    training = latent.training
    own = training.ordering
    ordering = order_gaps_last(
        Ordering(ranks, own.neighbors[ranks], own.length_scales[ranks], own.unit),
        is_later,
        None if training.points is None else training.points[ranks],
        latent.values[:, ranks] if training.by_correlation else None,
    )
    return replace(ordering, order=ranks[ordering.order])


def random_ordering(latent: Latent, size: int, rng: np.random.Generator) -> Ordering:
    """The first `size` ranks of a maximin order that starts at a random location."""
    # Four candidates for each rank spread them nearly as evenly as all locations would.
    candidates = rng.permutation(latent.training.n_locations)[: 4 * size]
    whole = continued(latent, candidates, np.arange(len(candidates)) > 0)
    length_scales = np.r_[1.0, whole.length_scales[1:size]]
    return Ordering(whole.order[:size], whole.neighbors[:size], length_scales, whole.unit)


def joined(orderings: list[Ordering]) -> Ordering:
    """One after another, each with neighbours among its own ranks alone."""
    starts = np.cumsum([0, *(len(own.order) for own in orderings)]).tolist()
    neighbors = [
        np.where(own.neighbors < 0, -1, own.neighbors + start)
        for own, start in zip(orderings, starts, strict=False)
    ]
    return Ordering(
        np.concatenate([own.order for own in orderings]),
        np.concatenate(neighbors),
        np.concatenate([own.length_scales for own in orderings]),
        orderings[0].unit,
    )
