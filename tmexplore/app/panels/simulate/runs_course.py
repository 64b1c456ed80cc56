"""The steps that simulated runs go through: a real run's, or those of the user's table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.app.session.script import literal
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
    data, held_out = state.data, state.test_rows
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
    code: tuple[str, str]
    """A line of Python that defines the scenario, and the arguments that pass it to `simulate`."""
    notice: str = ""

    @classmethod
    def along_real(cls, state: State, extra: float, level: float | None) -> "Course":
        """With its first covariate raised by `extra`, or held at `level`."""
        applied, rows = state.applied, real_run(state)
        real, at, more = state.data.fields[rows], {}, ""
        for name in applied.labelling.names[:1]:
            at = {name: real[name].values + extra if level is None else level}
            value = f"real[{name!r}].values + {extra!r}" if level is None else repr(level)
            more = f", at={{{name!r}: {value}}}"
        chosen = f"slice({rows[0]}, {rows[-1] + 1})" if (np.diff(rows) == 1).all() else literal(rows)
        more += f", predictors=coarse[{chosen}]" * applied.has_predictors
        known = applied.predictors(rows).get("predictors")
        simulation = Simulation.of(
            applied.model.internals.chain, applied.model.internals.reader, real, None, at, known
        )
        return cls(simulation, rows, True, (f"real = fields.isel(sample={chosen})", f"real{more}"))

    @classmethod
    def of_table(cls, state: State, table: Table) -> "Course":
        model, fields = state.applied.model, state.data.fields
        if state.applied.has_predictors:
            raise InputError("This model needs predictors for each step, which a table cannot hold.")
        most = min(_steps_that_fit(state, 6 * MOST_VALUES), MOST_ROWS)
        kept = {name: column[:most] for name, column in table.items()}
        scenario = read_scenario(kept, state.applied.labelling.names, like=fields)
        simulation = Simulation.of(model.internals.chain, model.internals.reader, scenario, None, None, None)
        notice = (
            f"These are the table's first {most:,} steps. The command tmexplore simulate takes any number."
        )
        rows = _in_the_same_months(simulation.times, times_of(fields))
        return cls(
            simulation, rows, False, (f"scenario = {literal(kept)}", "scenario"), notice * (kept != table)
        )

    def lines(self, seed: int) -> list[str]:
        first, arguments = self.code
        return [first, f"runs = tm.simulate({arguments}, n={MEMBERS}, seed={seed})"]

    def label(self, step: int) -> str:
        return str(readable(xr.Variable("time", self.simulation.times))[step])

    def covariate(self, name: str) -> np.ndarray:
        return np.asarray(self.simulation.labels[name].values)


def _in_the_same_months(times: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    if known is None or not (are_dates(times) and are_dates(known)):
        return np.zeros(len(times), dtype=int)
    return (date_parts(times)[:, 1, None] == date_parts(known)[:, 1]).argmax(axis=1)
