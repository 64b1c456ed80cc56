"""The range that a model's draws give each cell, in place of each of some fields."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg

from tmexplore.estimators.base import FieldModel
from tmexplore.fields.time.clocks import times_of

LEVELS = (0.05, 0.95)
# Values that the draws may hold together. A large grid gets fewer draws.
DRAWN_VALUES, FEWEST_DRAWS, MOST_DRAWS = 2_000_000, 40, 200


class Bands(NamedTuple):
    """Their edges are drawn for a few of the fields, and regressed on those fields' covariates and seasons."""

    design: np.ndarray
    """(field, column)."""
    coefficients: np.ndarray
    """(column, edge, cell)."""
    bounds: tuple[float | None, float | None] = (None, None)

    def at(self, cell: int) -> np.ndarray:
        """The lower and the upper edge for each field, at this cell of the flattened grid."""
        return np.clip((self.design @ self.coefficients[..., cell]).T, *self.bounds)


def cell_bands(model: FieldModel, fields: xr.DataArray) -> Bands:
    """The range that holds 90% of the draws in each cell, under the covariates and the season of each field.

    Parameters
    ----------
    model : fitted model
        Of one variable, and without predictors.
    fields : xarray.DataArray
        (sample, ...space). Only their labels are read.

    Returns
    -------
    Bands
        Its method `at(cell)` gives the lower and the upper edge for each field, at a cell of the flattened grid.

    Examples
    --------
    >>> tmx.compare.cell_bands(tm, fields[-5:]).at(40).shape
    (2, 5)
    """
    reader = model.internals.reader
    labelling = reader.labelling

    def edges(rows: list[int]) -> np.ndarray:
        """(row, edge, cell). By Weibull's rule few draws give no narrower band."""
        count = int(np.clip(DRAWN_VALUES // (model.n_locations * len(rows)), FEWEST_DRAWS, MOST_DRAWS))
        known = {name: fields[name].values for name in labelling.names}
        if labelling.has_season and (times := times_of(fields)) is not None:
            known["time"] = times
        draws = (
            model.sample(count, seed=row, at={name: it[[row]] for name, it in known.items()} or None)
            for row in rows
        )
        return np.array(
            [np.quantile(it.values.reshape(count, -1), LEVELS, 0, method="weibull") for it in draws]
        )

    design = np.ones((len(fields), 1))
    if labelling.covariates is None:
        return Bands(design, edges([0]))
    design = np.c_[design, labelling.design(reader.labels(fields, len(fields)), warn=False)]
    # Pivoting picks the fields whose covariates differ most, and the others are spread evenly.
    apart = linalg.qr(design.T, mode="r", pivoting=True)[1][: design.shape[1]]
    rows = np.r_[apart, np.random.default_rng(0).permutation(len(fields))[: 2 * design.shape[1] + 2]]
    margin = reader.latents[0].margin
    coefficients = np.tensordot(np.linalg.pinv(design[rows]), edges(rows.tolist()), 1)
    return Bands(design, coefficients, (margin.low, margin.high))
