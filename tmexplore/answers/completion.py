"""`fill`: labelled completions of one field."""

import numpy as np

from tmexplore.answers.batching import Batching
from tmexplore.fields.time.clocks import Labelled
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import Conditions
from tmexplore.model.data.labels import At, FieldsLike
from tmexplore.model.data.space import Space
from tmexplore.model.filling import FillKeys, position_among
from tmexplore.model.runtime.noise import Seed, generator
from tmexplore.progress import Advance


def fill(
    chain: Chain,
    batching: Batching,
    field: FieldsLike,
    n: int,
    seed: Seed,
    at: At | None,
    predictors: FieldsLike | None,
    previous: FieldsLike | None,
) -> Labelled:
    batching.admit_draws(n, command="fill")
    reader, rng = chain.reader, generator(seed)
    values = reader.one_field(field, "field")
    conditions = reader.request(n, rng, field, at, predictors, previous)[1].shared_where_alike()
    if previous is None:
        conditions = _with_training_predecessor(chain, values, conditions)
    draw = chain.filler(values)
    keys = FillKeys.draw(rng, n)
    observed = chain.space.own_values(field, allow_gaps=True)[0]

    def completed(rows: slice, advance: Advance) -> np.ndarray:
        drawn = draw(keys.rows(rows), advance, conditions.rows(rows))
        return _keeping_orders(chain.space, drawn, observed)

    fields = batching.collect("Filling", n, completed)
    chain.space.restore(fields, field)
    return fields


def better_base(space: Space, field: FieldsLike) -> int | None:
    """A variable that is modelled as a difference, but is mostly observed where its base is not.

    Its differences are then unknown, so only a model that starts from it can use what was observed.
    """
    is_seen = ~np.isnan(space.own_values(field, allow_gaps=True)[0])
    for columns, base, _ in space.differences:
        if 2 * (is_seen[columns] & ~is_seen[base]).sum() > is_seen[columns].sum():
            return space.columns.index(columns)
    return None


def _keeping_orders(space: Space, drawn: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Completions in which a missing value lies its drawn distance from an observed one that it is ordered with.

    Between two observed values, it divides their gap as the drawn distances do.
    """
    if not space.differences:
        return drawn
    values = np.tile(observed, (len(drawn), 1))
    for _ in space.differences:
        from_below, from_above, rise, fall = np.full((4, *values.shape), np.nan)
        for columns, base, difference in space.differences:
            is_shared = difference.offsets == 0
            own = np.arange(columns.start, columns.stop)[is_shared]
            lower, upper = (base[is_shared], own) if difference.is_above else (own, base[is_shared])
            distance = np.abs(drawn[:, own])
            from_below[:, upper] = np.fmax(from_below[:, upper], values[:, lower] + distance)
            from_above[:, lower] = np.fmin(from_above[:, lower], values[:, upper] - distance)
            rise[:, upper], fall[:, lower] = distance, distance
        between = from_below + (from_above - from_below) * rise / np.maximum(rise + fall, 1e-300)
        inferred = np.where(np.isnan(between), np.fmax(from_below, from_above), between)
        values = np.where(np.isnan(values), inferred, values)
    return space.differenced(np.where(np.isnan(values), space.undifferenced(drawn), values))


def _with_training_predecessor(chain: Chain, values: np.ndarray, conditions: Conditions) -> Conditions:
    before = chain.reader.labelling.before
    if before is None:
        return conditions
    row = position_among(values, chain.space.training_values)
    if row is None or before[row] < 0:
        return conditions
    return chain.prepared.after_training(row, conditions)
