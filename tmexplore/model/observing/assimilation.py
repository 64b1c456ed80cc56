"""`assimilate`: labelled draws given a table of observations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tmexplore.errors import InputError, check_integer
from tmexplore.fields.remarks import Remarks
from tmexplore.model.execution.engine import single_threaded
from tmexplore.model.noise import Seed, generator
from tmexplore.model.observing.ensemble import ensemble_for, members_for
from tmexplore.model.observing.network import Network
from tmexplore.model.observing.posterior import SWEEPS, Posterior
from tmexplore.model.observing.table import read_observations
from tmexplore.progress import track
from tmexplore.resources import require_memory

if TYPE_CHECKING:
    from tmexplore.model.transport_map import TransportMap


class Draws(NamedTuple):
    values: np.ndarray
    """By rank."""
    members: np.ndarray
    """Those of the ensemble that they came from."""
    components: np.ndarray
    """Those whose covariates they have."""


class Assimilator:
    """One request, which can then be given any observations. The keywords are those of `sample`."""

    def __init__(
        self,
        model: "TransportMap",
        n: int,
        seed: Seed,
        at: Mapping[str, Any] | None = None,
        predictors: Any = None,
        previous: Any = None,
    ) -> None:
        self.model, self.n = model, check_integer("n", n, 1)
        rng, size, reader = generator(seed), model.n_locations, model.reader
        count = members_for(self.n, size)
        require_memory(8 * size * (5 * count + 8 * self.n), f"{self.n:,} draws", "Ask for fewer at a time.")
        reader.request(1, rng, None, at, predictors, previous)
        self._labels, conditions = reader.request(count, rng, None, at, predictors, previous)
        first, self._seed = rng.integers(2**63, size=2).tolist()
        keep = seed is not None and 24 * count * size <= model.training.engine.cache_bytes // 4
        with single_threaded(), track("Drawing an ensemble", size, model.progress) as advance:
            self.ensemble = ensemble_for(
                model.chain, count, conditions.shared_where_alike(), first, keep, advance
            )

    def unobserved(self) -> Draws:
        first = np.arange(self.n)
        return Draws(self.ensemble.fields.values[first], first, first)

    def draws(self, network: Network, remarks: Remarks, like: Draws | None = None) -> Draws:
        """With `like`, a quick preview from the same members, which follows a changing value smoothly."""
        model = self.model
        needed = 40 * len(network) * model.n_locations
        require_memory(
            needed, f"{len(network):,} observations", "Average them over boxes, or coarsen the grid."
        )
        rng, members = np.random.default_rng(self._seed), like.members if like else None
        with single_threaded(), track("Assimilating", SWEEPS * model.n_locations, model.progress) as advance:
            posterior = Posterior(model.chain, self.ensemble, network, self.n, rng, remarks, members)
            return Draws(
                posterior.preview() if like else posterior.draws(advance),
                posterior.members,
                posterior.components,
            )

    def labelled(self, draws: Draws) -> Any:
        labels = self._labels.isel(sample=draws.components)
        fields = self.model.space.to_fields(draws.values)
        return fields.assign_coords(self.model.reader.coordinates(labels, np.arange(self.n)))


def assimilate(
    model: "TransportMap",
    table: Any,
    n: int,
    seed: Seed,
    conditions: tuple[Any, Any, Any],
    decimal: str | None,
    encoding: str | None,
) -> Any:
    model.check_room(check_integer("n", n, 1), "draws", "tmexplore sample")
    remarks = Remarks()
    network = Network.of(
        read_observations(table, model.space, remarks, decimal, encoding), model.space, remarks
    )
    if not len(network):
        raise InputError(
            f"No observation can be used. {' '.join(remarks.sentences)} {_coverage(model)} "
            "Check the columns, and that the coordinates are not swapped."
        )
    assimilator = Assimilator(model, n, seed, *conditions)
    fields = assimilator.labelled(assimilator.draws(network, remarks))
    remarks.attach(fields)
    return fields


def _coverage(model: "TransportMap") -> str:
    layout = model.training.layout
    assert layout.points is not None
    spans = zip(layout.grid.axes.names, layout.points.min(axis=0), layout.points.max(axis=0), strict=True)
    return f"The map covers {' and '.join(f'{name} {low:g} to {high:g}' for name, low, high in spans)}."
