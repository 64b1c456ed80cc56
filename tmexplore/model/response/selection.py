"""Forward selection of the response's terms, by blocked cross-validation."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tmexplore.model.response.persistence import variance_inflation

# Stretches that are left out in turn. They are long, so that what persists in time does not pass for a response.
FOLDS = 20
# No regression has more coefficients than a fifth of its fields.
FIELDS_PER_COEFFICIENT = 5
# A record that is worth fewer independent fields cannot tell curvature from slow weather.
FEWEST_INDEPENDENT = 10
# Of a χ² statistic, whose tail is long: chance passes this less than once in a hundred.
STANDARD_ERRORS = 4


class BlockedRegression:
    """Least squares for some locations of one variable, on any subset of the columns of `design`."""

    def __init__(self, design: np.ndarray, values: np.ndarray) -> None:
        """`values` are (field, location), with NaN in their gaps."""
        self.n_fields = len(values)
        seen = ~np.isnan(values)
        values = np.where(seen, values - np.nanmean(values, axis=0), 0) / np.nanstd(values)
        residuals = seen * (values - design @ np.linalg.lstsq(design, values)[0])
        self.inflation = variance_inflation(residuals, design)
        # As so many independent ones, by Satterthwaite's rule.
        self.n_locations = np.sum(residuals**2) ** 2 / (np.sum((residuals.T @ residuals) ** 2) + 1e-300)
        # Without gaps, all locations share their normal equations.
        weights = np.ones((1, len(values))) if seen.all() else seen.T
        edges = np.linspace(0, len(values), FOLDS + 1).astype(int)
        folds = [slice(start, stop) for start, stop in pairwise(edges)]
        self.grams = np.array([[design[it].T * own[it] @ design[it] for own in weights] for it in folds])
        self.products = np.array([values[it].T @ design[it] for it in folds])
        self.squares = np.array([np.sum(values[it] ** 2, axis=0) for it in folds])

    def errors(self, columns: list[int]) -> np.ndarray:
        """Each location's sum of squared errors, when the other stretches predict each one."""
        grams = self.grams[..., columns, :][..., columns]
        products = self.products[..., columns, None]
        # The ridge only settles a location whose few values cannot.
        inverses = np.linalg.inv(grams.sum(axis=0) - grams + 1e-6 * np.eye(len(columns)))
        coefficients = inverses @ (products.sum(axis=0) - products)
        errors = self.squares + np.sum(coefficients * (grams @ coefficients - 2 * products), axis=(2, 3))
        return errors.sum(axis=0) + 1e-9 * self.squares.sum(axis=0)

    def gains_by(self, kept: list[int], added: list[int]) -> bool:
        """Whether the errors fall, at the typical location or in all: curvature can be confined to the edge of the ice.

        A useless column raises them by a share of about 1 / n, for n independent fields. It must gain twice that,
        or more where few independent locations leave more to chance.
        """
        if self.n_fields < FEWEST_INDEPENDENT * self.inflation:
            return False
        before = self.errors(kept)
        after = self.errors(kept + added)
        gain = max(np.log(before / after).mean(), np.log(before.sum() / after.sum()))
        margin = max(STANDARD_ERRORS * np.sqrt(2 / (len(added) * self.n_locations + 1e-300)) - 1, 2)
        return bool(gain > margin * len(added) * self.inflation / self.n_fields)


def useful_blocks(
    base: np.ndarray, blocks: Sequence[np.ndarray], variables: Sequence[np.ndarray]
) -> list[int]:
    """Which `blocks` of columns help to predict any of the variables, beside the `base` and the blocks before."""
    design = np.hstack([base, *blocks])
    regressions = [BlockedRegression(design, values) for values in variables if values.size]
    edges = np.cumsum([base.shape[1], *(block.shape[1] for block in blocks)])
    kept = list(range(base.shape[1]))
    chosen = []
    for number, (start, stop) in enumerate(pairwise(edges)):
        added = list(range(start, stop))
        has_room = FIELDS_PER_COEFFICIENT * len(kept + added) <= len(design)
        is_new = has_room and has_full_rank(design[:, kept + added])
        if is_new and any(regression.gains_by(kept, added) for regression in regressions):
            kept += added
            chosen.append(number)
    return chosen


def has_full_rank(columns: np.ndarray) -> bool:
    """Of standardised columns."""
    return bool(np.linalg.svd(columns, compute_uv=False)[-1] >= 1e-4 * np.sqrt(len(columns)))
