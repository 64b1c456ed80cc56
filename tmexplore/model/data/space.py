"""Between labelled fields of one variable or several, and values by rank with the variables side by side.

Where two variables are ordered, one's values by rank are its `Difference` from the other.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from tmexplore.errors import InputError
from tmexplore.fields import open_fields
from tmexplore.fields.remarks import Remarks
from tmexplore.fields.time.decoding import decode_times
from tmexplore.model.data.labels import Labelled, labels_along, numbered
from tmexplore.model.data.training import Difference, Training


@dataclass(frozen=True, eq=False)
class Space:
    trainings: tuple[Training, ...]

    @property
    def is_joint(self) -> bool:
        return len(self.trainings) > 1

    @property
    def names(self) -> list[Hashable]:
        return [training.layout.grid.name for training in self.trainings]

    @property
    def dims(self) -> tuple[Hashable, ...]:
        return self.trainings[0].layout.grid.dims

    @cached_property
    def columns(self) -> list[slice]:
        """Each variable's ranks among all."""
        edges = np.cumsum([0, *(training.n_locations for training in self.trainings)]).tolist()
        return list(map(slice, edges[:-1], edges[1:]))

    @property
    def n_locations(self) -> int:
        return self.columns[-1].stop

    @property
    def n_cells(self) -> int:
        return sum(training.layout.grid.size for training in self.trainings)

    @property
    def training_values(self) -> np.ndarray:
        return np.hstack([training.values for training in self.trainings])

    @cached_property
    def differences(self) -> list[tuple[slice, np.ndarray, Difference]]:
        """For each variable that is a difference: its columns, and its base's. A base comes before what rests on it."""

        def depth(training: Training) -> int:
            return 0 if training.difference is None else 1 + depth(self.trainings[training.difference.base])

        pairs = sorted(zip(self.trainings, self.columns, strict=True), key=lambda pair: depth(pair[0]))
        return [
            (columns, self.columns[it.base].start + it.ranks, it)
            for training, columns in pairs
            if (it := training.difference)
        ]

    def differenced(self, values: np.ndarray) -> np.ndarray:
        """From the variables' own values by rank to those that are modelled."""
        results = values.copy() if self.differences else values
        for columns, base, difference in self.differences:
            results[..., columns] = values[..., columns] - values[..., base] - difference.offsets
        return results

    def undifferenced(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `differenced`."""
        results = values.copy() if self.differences else values
        for columns, base, difference in self.differences:
            results[..., columns] += results[..., base] + difference.offsets
        return results

    def on_differences(self, weights: sparse.csr_array) -> sparse.csr_array:
        """Linear functions of the variables' own values, as functions of the modelled ones. Offsets are left out."""
        for columns, base, _ in reversed(self.differences):
            entries = np.ones(len(base)), (np.arange(columns.start, columns.stop), base)
            weights = weights + weights @ sparse.csr_array(entries, (self.n_locations,) * 2)
        return weights

    def opened(self, fields: Any) -> Any:
        """Files, and other arrangements of the grid, as xarray objects with our dimensions. Arrays stay."""
        if self.is_joint and not isinstance(fields, xr.Dataset):
            if isinstance(fields, xr.DataArray) and fields.name in self.names:
                return fields.to_dataset()
            if isinstance(fields, xr.DataArray | np.ndarray):
                raise InputError(f"This map has the variables {self.names}. Pass them as a Dataset.")
            return open_fields(fields, variable=list(map(str, self.names)))
        if isinstance(fields, xr.Dataset):
            # Its time bounds are lost once a variable is taken out of it.
            fields = decode_times(fields, Remarks(quiet=True), self.names)
        is_ours = isinstance(fields, Labelled) and set(self.dims) <= set(fields.dims)
        if is_ours and isinstance(fields, xr.Dataset) and not self.is_joint and self.names[0] in fields:
            return fields[self.names[0]]
        return fields

    def _lead(self, fields: Labelled) -> list[Hashable]:
        first = (
            fields if isinstance(fields, xr.DataArray) else next(fields[n] for n in self.names if n in fields)
        )
        return [dim for dim in first.dims if dim not in self.dims]

    def to_ranks(self, fields: Any, allow_gaps: bool = False) -> np.ndarray:
        """As they are modelled. With `allow_gaps` a whole variable may be absent."""
        return self.differenced(self.own_values(fields, allow_gaps))

    def own_values(self, fields: Any, allow_gaps: bool = False) -> np.ndarray:
        """Like `to_ranks`, with no variable as a difference."""
        fields = self.opened(fields)
        if not self.is_joint:
            return self.trainings[0].to_ranks(self._flat(fields), allow_gaps)
        absent = [name for name in self.names if name not in fields]
        if absent and (not allow_gaps or absent == self.names):
            raise InputError(
                f"The fields lack {absent}. Pass all of {self.names}, or simulate the others with fill()."
            )
        parts = {
            name: training.to_ranks(self._flat(fields[name]), allow_gaps)
            for name, training in zip(self.names, self.trainings, strict=True)
            if name in fields
        }
        count = max(map(len, parts.values()))
        values = np.full((count, self.n_locations), np.nan)
        for name, columns in zip(self.names, self.columns, strict=True):
            values[:, columns] = parts.get(name, np.nan)
        return values

    def _flat(self, fields: Any) -> Any:
        """Simulated runs, (member, time, ...), as one stack of fields."""
        if not isinstance(fields, xr.DataArray) or set(fields.dims) != {"member", "time", *self.dims}:
            return fields
        lead = self._lead(fields)
        coords = {name: it for name, it in fields.coords.variables.items() if not set(it.dims) & set(lead)}
        values = fields.transpose(*lead, *self.dims).values
        return xr.DataArray(
            values.reshape(-1, *values.shape[2:]), coords, ("sample", *self.dims), attrs=fields.attrs
        )

    def labels(self, fields: Any, count: int, scalars: Collection[Hashable] = ()) -> xr.Dataset:
        """The coordinates of `count` fields, along `sample`."""
        fields = self.opened(fields)
        if isinstance(fields, np.ndarray) or (isinstance(fields, list | tuple) and np.ndim(fields) > 1):
            return numbered(count)
        if not self.is_joint and not (
            isinstance(fields, xr.DataArray) and set(self.dims) <= set(fields.dims)
        ):
            fields = self.trainings[0].layout.grid.read(fields)
            return labels_along(fields, ["sample"], scalars)
        return labels_along(fields, self._lead(fields), scalars)

    def is_single(self, fields: Any) -> bool:
        """Whether this is one field, without a dimension that counts fields."""
        if isinstance(fields, xr.Dataset):
            return self.is_joint and not self._lead(fields)
        return getattr(fields, "ndim", None) == len(self.dims)

    def expand(self, values: np.ndarray) -> list[np.ndarray]:
        """Each variable on all its cells."""
        values = self.undifferenced(values)
        return [
            training.layout.expand(values[..., columns].take(training.ordering.ranks, axis=-1))
            for training, columns in zip(self.trainings, self.columns, strict=True)
        ]

    def restore(self, draws: Any, field: Any) -> None:
        """In place: what was seen of one field goes into all draws, also at cells that are left out or merged."""
        field = self.opened(field)
        for name, training in zip(self.names, self.trainings, strict=True):
            if not self.is_joint or name in field:
                cells = training.layout.grid.flatten(field[name] if self.is_joint else field)[0]
                drawn = (draws[name] if self.is_joint else draws).values.reshape(-1, len(cells))
                np.copyto(drawn, cells, where=~np.isnan(cells))

    def wrap(self, cells: list[np.ndarray], labels: Any = None) -> Any:
        parts = [
            training.layout.grid.wrap(own, labels)
            for training, own in zip(self.trainings, cells, strict=True)
        ]
        return xr.Dataset(dict(zip(self.names, parts, strict=True))) if self.is_joint else parts[0]

    def to_fields(self, values: np.ndarray, labels: Any = None) -> Any:
        return self.wrap(self.expand(values), labels)
