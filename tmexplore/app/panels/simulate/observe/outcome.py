"""The work behind the Observe mode, which runs on a worker."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tmexplore.answers.observing.assimilation import Assimilator, Draws
from tmexplore.answers.observing.network import Network
from tmexplore.answers.observing.table import read_observations
from tmexplore.app.panels.simulate.observe.readings import Reading, as_records
from tmexplore.app.session.requests import Request, worked_out
from tmexplore.app.session.scene import Box
from tmexplore.estimators import TransportMap
from tmexplore.fields.remarks import Remarks
from tmexplore.maps.places import Places


class Outcome(NamedTuple):
    draws: Draws
    cells: np.ndarray
    """The draws on the flattened grid."""
    mean: np.ndarray
    spread: np.ndarray
    unobserved_spread: np.ndarray
    used: int
    narrowing: tuple[float, float]
    """The spread of the observed quantities, without the observations and with them."""
    sites: np.ndarray
    """The cell nearest to each observed point."""
    warnings: list[str]


def network_of(model: TransportMap, readings: Sequence[Reading], remarks: Remarks) -> Network:
    """Warnings name its rows by their places, which is how the user finds them on the map."""
    space = model.internals.space
    grid = model.internals.training.layout.grid
    rows = read_observations(pd.DataFrame(as_records(readings, grid)), space, remarks)
    position = Places(grid).position
    rows.index = [
        f"the pin at {position(*place)}"
        if len(place) == 2
        else f"the box around {position(*Box(0, *place).position)}"
        for *place, _, _ in readings
    ]
    return Network.of(rows, space, remarks)


class Updater:
    """Gives what `model.assimilate(table, n, seed=0, **conditions)` does, from an ensemble that it draws once."""

    def __init__(
        self, model: TransportMap, n: int, conditions: dict[str, object], unobserved: Request
    ) -> None:
        """`unobserved` gives the draws while there is no observation."""
        self.model = model
        self.n = n
        self._conditions = conditions
        self.unobserved = unobserved

    @cached_property
    def _assimilator(self) -> Assimilator:
        internals = self.model.internals
        return Assimilator(internals.chain, internals.batching, self.n, 0, **worked_out(self._conditions))

    @cached_property
    def _unobserved_spread(self) -> np.ndarray:
        return self.model.internals.space.expand(self._assimilator.ensemble.fields.values.std(axis=0))[0]

    def outcome(self, readings: Sequence[Reading], like: Draws | None = None) -> Outcome:
        """With `like` it is a preview."""
        remarks = Remarks(quiet=True)
        assimilator = self._assimilator
        network = network_of(self.model, readings, remarks) if readings else None
        if network:
            draws = assimilator.draws(network, remarks, like)
        else:
            values = self.model.internals.training.to_ranks(self.unobserved.result())
            draws = assimilator.unobserved()._replace(values=values)
        cells = self.model.internals.space.expand(draws.values)[0]
        spread = cells.std(axis=0, ddof=1)
        maps = cells, cells.mean(axis=0), spread, self._unobserved_spread
        if not network:
            return Outcome(draws, *maps, 0, (0, 0), np.empty(0, dtype=int), remarks.sentences)
        before, after = (
            float(np.sqrt(network.read(values).var(axis=0, ddof=1).mean()))
            for values in (assimilator.ensemble.fields.values, draws.values)
        )
        return Outcome(draws, *maps, len(network), (before, after), self._sites(network), remarks.sentences)

    def _sites(self, network: Network) -> np.ndarray:
        training = self.model.internals.training
        is_point = network.rows["x"].notna().to_numpy()
        return training.layout.cells[training.ordering.order[network.weights.argmax(axis=1)[is_point]]]
