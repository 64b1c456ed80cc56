"""The steps that simulated runs go through: a real run's, or those of the user's table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.app.session.requests import Request, worked_out
from tmexplore.app.session.state import State
from tmexplore.errors import InputError
from tmexplore.fields import read_scenario
from tmexplore.fields.labels import readable
from tmexplore.fields.time.calendars import are_dates
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.runs import series_of, times_of
from tmexplore.model.tasks.simulation import Simulation

# A further run lies between the least and the greatest of 19 nine times in ten.
MEMBERS = 19
# The values that are kept of all runs, and the steps, along a real run. A table may take six times the values.
MOST_VALUES = 6_000_000
FEWEST_STEPS = 12
MOST_STEPS = 120
MOST_ROWS = 1200

Table = dict[str, list[Any]]


def as_table(scenario: Any) -> Table:
    """Plain columns, which a link can hold. Never a path, which a visitor could aim at any file."""
    if isinstance(scenario, xr.Dataset):
        scenario = {name: it.values for name, it in scenario.coords.items() if name != "sample"}
    if isinstance(scenario, pd.DataFrame):
        scenario = (
            scenario
            if scenario.index.name is None and scenario.index.dtype.kind == "i"
            else scenario.reset_index()
        )
        scenario = {name: column.to_numpy() for name, column in scenario.items()}
    if not isinstance(scenario, Mapping) or not scenario or any(np.ndim(it) != 1 for it in scenario.values()):
        raise InputError("A scenario table is a DataFrame or a dict of columns, such as year and warming.")
    columns = {str(name): np.asarray(values)[: MOST_ROWS + 1] for name, values in scenario.items()}
    # Nineteen characters hold a date and a time to the second.
    return {
        name: it.tolist() if it.dtype.kind in "iuf" else [str(cell)[:19] for cell in it]
        for name, it in columns.items()
    }


def _steps_that_fit(state: State, values: int) -> int:
    return max(values // (MEMBERS * state.data.layout.grid.size * len(state.data.variables)), FEWEST_STEPS)


def real_run(state: State) -> np.ndarray:
    """The positions of the last held-out run's last steps. A split at random leaves no run, so then it is whole."""
    data = state.data
    held_out = state.names.test_rows
    rows = next(series for series in series_of(data.fields) if held_out[-1] in series)
    if data.recipe.split != "random":
        rows = rows[np.isin(rows, held_out)]
    return rows[-min(_steps_that_fit(state, MOST_VALUES), MOST_STEPS) :]


@dataclass(frozen=True, eq=False)
class Course:
    simulation: Simulation
    rows: np.ndarray
    """For each step a field: the real run's, or with a table one of the same month, for the anomalies."""
    is_beside_real: bool
    simulate: Callable[..., Request]
    """The request for these runs, given `n` and `seed`."""
    notice: str = ""

    @classmethod
    def along_real(cls, state: State, extra: float, level: float | None) -> "Course":
        """With its first covariate raised by `extra`, or held at `level`."""
        names = state.names
        rows = real_run(state)
        real = names.one_variable(names.some(rows)).named("real")
        at = {
            name: real[name].values + extra if level is None else level for name in names.labelling.names[:1]
        }
        simulation, simulate = _through(state, real, **({"at": at} if at else {}), **names.predictors(rows))
        return cls(simulation, rows, True, simulate)

    @classmethod
    def of_table(cls, state: State, table: Table) -> "Course":
        names = state.names
        if names.has_predictors:
            raise InputError("This model needs predictors for each step, which a table cannot hold.")
        most = min(_steps_that_fit(state, 6 * MOST_VALUES), MOST_ROWS)
        kept = {name: column[:most] for name, column in table.items()}
        read = Request.known("tmx.fields.read_scenario", read_scenario)
        scenario = read(kept, names.labelling.names, like=names.one_variable(names.fields))
        simulation, simulate = _through(state, scenario.named("scenario"))
        notice = (
            f"These are the table's first {most:,} steps. The command tmexplore simulate takes any number."
        )
        rows = _in_the_same_months(simulation.times, times_of(state.data.fields))
        return cls(simulation, rows, False, simulate, notice * (kept != table))

    def label(self, step: int) -> str:
        return str(readable(xr.Variable("time", self.simulation.times))[step])

    def covariate(self, name: str) -> np.ndarray:
        return np.asarray(self.simulation.labels[name].values)


def _through(
    state: State, scenario: Request, **keywords: object
) -> tuple[Simulation, Callable[..., Request]]:
    """The same runs twice: as a stream for the screen, and as a request."""
    internals = state.model.internals
    known = worked_out(keywords)
    simulation = Simulation.of(
        internals.chain, internals.reader, scenario.result(), None, known.get("at"), known.get("predictors")
    )
    return simulation, partial(state.names.tm.simulate, scenario, **keywords)


def _in_the_same_months(times: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    if known is None or not (are_dates(times) and are_dates(known)):
        return np.zeros(len(times), dtype=int)
    return (date_parts(times)[:, 1, None] == date_parts(known)[:, 1]).argmax(axis=1)
