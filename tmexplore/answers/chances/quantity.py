"""What a question is about: one variable at each cell, or its mean over a region."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tmexplore.errors import InputError, Remedy, check_flag
from tmexplore.fields.grid import Grid
from tmexplore.fields.layout import CellStatus
from tmexplore.fields.preparation.regional_means import region_weights
from tmexplore.fields.remarks import listing
from tmexplore.model.chain import Chain


@dataclass(frozen=True, eq=False)
class Quantity:
    """Its *targets* are the cells that have values, or the one region."""

    chain: Chain
    variable: int
    cells: np.ndarray
    weights: np.ndarray | None
    sign: float
    """−1 turns low extremes into high ones, so that all else looks upward only."""

    @classmethod
    def of(cls, chain: Chain, variable: Hashable, region: Any, below: bool) -> "Quantity":
        names = chain.space.names
        if variable not in names and (variable is not None or len(names) > 1):
            raise InputError(
                f"The answer is about one variable, and this model has {listing(names)}.",
                Remedy("choose one", "variable", example="its name"),
            )
        index = names.index(variable) if variable in names else 0
        layout = chain.space.trainings[index].layout
        cells = np.flatnonzero((layout.columns >= 0) | (layout.status == CellStatus.CONSTANT))
        weights = None if region is None else region_weights(region, layout.grid, cells)
        return cls(chain, index, cells, weights, -1.0 if check_flag("below", below) else 1.0)

    @property
    def grid(self) -> Grid:
        return self.chain.space.trainings[self.variable].layout.grid

    @property
    def size(self) -> int:
        return len(self.cells) if self.weights is None else 1

    @property
    def subject(self) -> str:
        name = str(self.grid.attrs.get("long_name") or self.grid.name or "the value")
        return name if self.weights is None else f"the region's mean of {name}"

    def _at_cells(self, values: np.ndarray) -> np.ndarray:
        return self.chain.space.expand(values)[self.variable].take(self.cells, axis=1)

    def _at_targets(self, cells: np.ndarray) -> np.ndarray:
        if self.weights is None:
            return cells
        inside = self.weights > 0
        return cells[:, inside] @ self.weights[inside, None]

    def measure(self, values: np.ndarray) -> np.ndarray:
        """(field, target), from the values of all variables by rank."""
        return self.sign * self._at_targets(self._at_cells(values))

    def seen(self, values: np.ndarray) -> np.ndarray:
        """(field, target): the share that is not missing."""
        return self._at_targets(np.isfinite(self._at_cells(values)).astype(float))

    def in_training(self) -> tuple[np.ndarray, np.ndarray]:
        """(n, target), with the fit's guesses in the gaps; and the share of each target that was observed."""
        values = self.chain.space.training_values
        seen = self.seen(values).mean(axis=0)
        if np.isnan(values).any():
            guesses = [it.margin.inverse(it.values, it.forcing) for it in self.chain.prepared.latents]
            values = np.where(np.isnan(values), np.hstack(guesses), values)
        return self.measure(values), np.maximum(seen, 1 / len(values))

    def limits(self) -> np.ndarray:
        """(2, target): the least and the greatest that is possible."""
        ends = np.empty((2, self.chain.space.n_locations))
        for latent, columns in zip(self.chain.prepared.latents, self.chain.space.columns, strict=True):
            ends[0, columns] = -np.inf if latent.margin.low is None else latent.margin.low
            ends[1, columns] = np.inf if latent.margin.high is None else latent.margin.high
        return np.sort(self.measure(ends), axis=0)

    def labelled(self, values: np.ndarray, sizes: Mapping[Hashable, int]) -> xr.DataArray:
        """(..., target) with these dimensions first, and then the grid's unless there is a region."""
        if self.weights is not None:
            return xr.DataArray(values.reshape(tuple(sizes.values())), dims=tuple(sizes))
        grid = self.grid
        cells = np.full((*sizes.values(), grid.size), np.nan)
        cells[..., self.cells] = values.reshape(*sizes.values(), -1)
        attrs = {key: grid.attrs[key] for key in ["grid_mapping"] if key in grid.attrs}
        shaped = cells.reshape(*sizes.values(), *grid.shape)
        return xr.DataArray(shaped, grid.coords, (*sizes, *grid.dims), attrs=attrs)
