"""Cells that lay on a bound in every training field, as a dry cell does in a few dry days.

Such a cell is censored, and not constant, if the cells around it seldom leave the bound either. It is then modelled,
and borrows its chance from them. Tropical seas have no ice anywhere near, and a coast's zeros lie beside values that
are hardly ever zero, so both stay constant.
"""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from tmexplore.fields import CellStatus, Layout
from tmexplore.model.margins.bounds import BoundsOption, find_bounds
from tmexplore.ordering import embed

# Two cells in each direction, on a grid.
AROUND = 24
# A cell like those around it must have at least this chance of never leaving the bound in so many fields.
PLAUSIBLE = 1e-3


def always_censored(fields: xr.DataArray, layout: Layout, bounds: BoundsOption) -> np.ndarray:
    """Their flat indices."""
    grid = layout.grid
    constant = np.flatnonzero(layout.status == CellStatus.CONSTANT)
    if not len(constant) or bounds is None or grid.points is None:
        return constant[:0]
    cells = grid.flatten(fields)
    # `find_bounds` takes its first columns for a sample of the whole domain.
    spread_out = np.random.default_rng(0).permutation(layout.cells)
    ends = find_bounds(cells[:, spread_out], grid.attrs, grid.name, bounds)[:2]

    candidates = np.r_[layout.cells, constant]
    points = embed(grid.points[candidates], layout.geographic)
    nearest = KDTree(points).query(points[len(layout.cells) :], min(AROUND + 1, len(points)))[1]
    is_seen = ~np.isnan(cells)
    censored = np.zeros(len(constant), bool)
    for end in (it for it in ends if it is not None):
        share_on_it = ((cells == end).sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1))[candidates]
        likeliest = np.where(nearest < len(layout.cells), share_on_it[nearest], 0).max(axis=1)
        is_on_it = share_on_it[len(layout.cells) :] == 1
        censored |= is_on_it & (likeliest ** is_seen[:, constant].sum(axis=0) > PLAUSIBLE)
    return constant[censored]
