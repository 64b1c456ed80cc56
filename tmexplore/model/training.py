"""The training fields as a matrix in maximin order, with all that is learned from them before any θ."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import torch
import xarray as xr

from tmexplore import registry
from tmexplore.errors import InputError
from tmexplore.fields import Layout, as_fields, usable_samples
from tmexplore.model.execution.engine import Engine
from tmexplore.model.margins.scaling import Scaling
from tmexplore.model.margins.step import Margin
from tmexplore.ordering import Ordering, embed, maximin_ordering

FEWEST_FIELDS = 3


@dataclass(frozen=True, eq=False)
class Training:
    layout: Layout
    ordering: Ordering
    margin: Margin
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
        transform = Margin(registry.MARGINALS[marginal].load()(values))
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

    def scaling(self, kind: str) -> Scaling:
        """See `Variant.scaling`."""
        if kind not in self._scalings:
            if kind == "pooled":
                assert self.points is not None
                self._scalings[kind] = self.scaling("own").pooled(self.points, self.engine)
            elif kind == "own":
                self._scalings[kind] = Scaling.own(self.margin.forward(self.values)[0])
            else:
                self._scalings[kind] = Scaling.none(self.n_locations)
        return self._scalings[kind]

    def to_ranks(self, fields: Any, allow_gaps: bool = False) -> np.ndarray:
        values = self.layout.to_matrix(fields, allow_gaps)
        if not len(values):
            raise InputError("There are no fields here: the selection is empty. Pass at least one.")
        return values.take(self.ordering.order, axis=1)

    def to_fields(self, values: np.ndarray, labels: Any = None) -> xr.DataArray:
        return self.layout.to_fields(values.take(self.ordering.ranks, axis=1), labels)
