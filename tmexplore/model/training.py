"""The chain of invertible steps from the user's fields to a matrix in maximin order, and back."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
import xarray as xr
from scipy.spatial import KDTree

from tmexplore.errors import InputError
from tmexplore.fields import Layout, as_fields, usable_samples
from tmexplore.model.execution.engine import Engine, single_threaded
from tmexplore.model.marginals import Marginal
from tmexplore.model.regression.design import Design, with_padding
from tmexplore.model.regression.theta import Structure
from tmexplore.ordering import Ordering, embed, maximin_ordering

FEWEST_FIELDS = 3
POOLED_LOCATIONS = 50


class Scaling(NamedTuple):
    mean: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True, eq=False)
class Training:
    """The training fields, with all that is learned from them before any θ."""

    layout: Layout
    ordering: Ordering
    marginal: Marginal
    values: np.ndarray
    """(n, N) by rank, in the user's units."""
    engine: Engine
    by_correlation: bool = False
    _scalings: dict[str, Scaling] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        fields: Any,
        marginal: str = "identity",
        metric: str = "distance",
        max_neighbors: int = 30,
        memory_limit: int | None = None,
        device: str | torch.device = "cpu",
        progress: bool | None = None,
        fewest_fields: int = FEWEST_FIELDS,
    ) -> "Training":
        fields = usable_samples(as_fields(fields))
        if len(fields) < fewest_fields:
            raise InputError(
                f"A fit needs at least {fewest_fields} training fields, not {len(fields)}. Pass more; "
                "10 to 100 is usual."
            )
        layout = Layout.of(fields)
        engine = Engine.plan(
            len(fields), layout.n_locations, max_neighbors, memory_limit, torch.device(device)
        )
        values = layout.to_matrix(fields)
        transform = Marginal.learn(marginal, values)
        by_correlation = metric == "correlation"
        ordering = maximin_ordering(
            layout.points,
            layout.geographic,
            max_neighbors,
            transform.forward(values)[0] if by_correlation else None,
            progress,
            engine.workers,
        )
        return cls(layout, ordering, transform, values.take(ordering.order, axis=1), engine, by_correlation)

    @property
    def n_fields(self) -> int:
        return len(self.values)

    @property
    def n_locations(self) -> int:
        return self.layout.n_locations

    @cached_property
    def points(self) -> np.ndarray | None:
        """Embedded locations by rank."""
        points = self.layout.points
        return None if points is None else embed(points, self.layout.geographic)[self.ordering.order]

    def scaling(self, structure: Structure) -> Scaling:
        kind = "none" if not structure.intercept else "pooled" if structure.matern else "own"
        if kind not in self._scalings:
            mean, scale = np.zeros(self.n_locations), np.ones(self.n_locations)
            if structure.intercept:
                transformed = self.marginal.forward(self.values)[0]
                mean, scale = transformed.mean(axis=0), transformed.std(axis=0, ddof=1)
                scale = np.maximum(scale, 1e-12 * scale.max())
            self._scalings[kind] = Scaling(mean, self._pooled(scale) if structure.matern else scale)
        return self._scalings[kind]

    def _pooled(self, scale: np.ndarray) -> np.ndarray:
        """A smooth geometric mean of the scales nearby. Noise in them would make a smooth field rough."""
        assert self.points is not None
        tree, count = KDTree(self.points), min(POOLED_LOCATIONS, len(scale))
        log_scale = np.log(scale)

        def work(start: int) -> np.ndarray:
            distance, near = tree.query(tree.data[start : start + 4096], count)
            # The weights reach zero at the last neighbour, so ties there do not matter.
            weights = (1 - (distance / distance[:, -1:]) ** 2) ** 2
            return (weights * log_scale[near]).sum(axis=1) / weights.sum(axis=1)

        return np.exp(np.concatenate(list(self.engine.map(work, range(0, len(scale), 4096)))))

    def design(self, structure: Structure) -> Design:
        tensor, points = self.engine.tensor, self.points
        if points is None and structure.matern:
            raise InputError(
                "Matérn shrinkage needs coordinates, and these fields have none. Use shrinkage='none'."
            )
        unit = self.ordering.unit
        if points is not None and self.by_correlation:
            unit = float(np.linalg.norm(np.ptp(points, axis=0)))
        with single_threaded():
            return Design(
                tensor(with_padding(self.standardize(self.values, structure)[0])),
                tensor(self.ordering.neighbors),
                tensor(np.log(self.ordering.length_scales)),
                None if points is None else tensor(points / unit),
                self.layout.geographic,
                self.engine,
            )

    def to_ranks(self, fields: Any, allow_gaps: bool = False) -> np.ndarray:
        values = self.layout.to_matrix(fields, allow_gaps)
        if not len(values):
            raise InputError("There are no fields here: the selection is empty. Pass at least one.")
        return values.take(self.ordering.order, axis=1)

    def to_fields(self, values: np.ndarray, labels: Any = None) -> xr.DataArray:
        return self.layout.to_fields(values.take(self.ordering.ranks, axis=1), labels)

    def standardize(
        self, values: np.ndarray, structure: Structure, ranks: slice | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values at `ranks`, or the first ones, as the regressions see them, and the log Jacobian of each."""
        mean, scale = (part[ranks or slice(values.shape[-1])] for part in self.scaling(structure))
        transformed, log_slope = self.marginal.forward(values)
        standard = transformed - mean
        standard /= scale
        return standard, np.broadcast_to(log_slope - np.log(scale), values.shape)

    def restore(self, standard: np.ndarray, structure: Structure, ranks: slice = slice(None)) -> np.ndarray:
        """The inverse of `standardize`. Overwrites `standard`."""
        mean, scale = (part[ranks] for part in self.scaling(structure))
        standard *= scale
        standard += mean
        return self.marginal.inverse(standard)

    def log_jacobian(self, structure: Structure) -> float:
        """What turns the likelihood of the standardised training fields into one in the user's units."""
        log_scale = np.log(self.scaling(structure).scale).sum()
        return float(
            np.sum(self.marginal.forward(self.values)[1]) - (self.n_fields - structure.intercept) * log_scale
        )
