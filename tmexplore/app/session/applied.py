"""A fitted model together with the data on screen: what is known of each field, and what is worked out once."""

import threading
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmexplore.app.session.loading import Data
from tmexplore.fields.time.runs import predecessors, time_name
from tmexplore.model.tasks.checking.report import Report


class Applied:
    """It reads no control, so workers may use it. Fields are named by their position among all of the data's."""

    def __init__(self, model: Any, data: Data) -> None:
        self.model, self.data, self.labelling = model, data, model.internals.reader.labelling
        self._completed: dict[int, Any] = {}
        self._reports: dict[int, Report] = {}
        self.ladders: dict[int, pd.DataFrame] = {}
        """Those that have been worked out, by the number of held-out fields."""
        self._checking = threading.Lock()

    @cached_property
    def first(self) -> Any:
        """The model of the first variable, or of the only one."""
        return self.model.first_variable() if self.model.internals.space.is_joint else self.model

    @property
    def has_predictors(self) -> bool:
        return self.model.internals.reader.predictors is not None

    @cached_property
    def _before(self) -> np.ndarray:
        if not self.labelling.has_memory:
            return np.full(self.data.count, -1)
        return predecessors(self.data.fields, self.labelling.step)

    @property
    def _coordinates(self) -> dict[str, str]:
        """For each key of `at`, the coordinate that holds its values."""
        season = {"time": str(time_name(self.data.fields))} if self.labelling.has_season else {}
        return {name: name for name in self.labelling.names} | season

    def predictors(self, rows: Any) -> dict[str, Any]:
        """The keyword that passes those of these fields, if the model has any."""
        known = self.data.predictors
        return {"predictors": known[rows]} if self.has_predictors and known is not None else {}

    def conditions(self, index: int, previous: bool = False) -> dict[str, Any]:
        """Keywords for draws in place of a field: its covariates, its predictors, and if asked the field before."""
        at = {key: self.data.fields[name].values[[index]] for key, name in self._coordinates.items()}
        keywords = ({"at": at} if at else {}) | self.predictors(index)
        if previous and (before := self._before[index]) >= 0:
            keywords["previous"] = self.data.joint.isel(sample=before)
        return keywords

    def conditions_code(self, index: int, previous: bool = False) -> str:
        """The same as Python, to follow other arguments."""
        at = ", ".join(
            f"{key!r}: fields[{name!r}].values[[{index}]]" for key, name in self._coordinates.items()
        )
        code = f", at={{{at}}}" * bool(at) + f", predictors=coarse[{index}]" * self.has_predictors
        before = self._before[index]
        return code + f", previous=fields.isel(sample={before})" * bool(previous and before >= 0)

    @cached_property
    def is_incomplete(self) -> np.ndarray:
        """For each field, whether it has a gap where the model has a location."""
        pairs = zip(self.data.variables, self.model.internals.space.trainings, strict=True)
        return np.any([np.isnan(own.cells)[:, it.layout.cells].any(axis=1) for own, it in pairs], axis=0)

    def completed(self, index: int) -> Any:
        """A field with one draw in its gaps, for what cannot do with gaps."""
        field = self.data.joint.isel(sample=index)
        if not self.is_incomplete[index]:
            return field
        if index not in self._completed:
            drawn = self.model.fill(field, 1, seed=0, **self.predictors(index))
            self._completed[index] = field.fillna(drawn.isel(sample=0, drop=True))
        return self._completed[index]

    def first_completed(self, rows: range) -> xr.DataArray:
        """The first variable of these fields, likewise."""
        fields = self.data.fields[rows.start : rows.stop]
        if self.is_incomplete[rows].any():
            fields = fields.copy(data=[self.data.pick(self.completed(index)).values for index in rows])
        return fields

    def complete_held_out(self, n_test: int) -> np.ndarray:
        """The positions of the held-out fields that have a score."""
        rows = np.arange(self.data.count - n_test, self.data.count)
        return rows[~self.is_incomplete[rows]]

    def ladder(self, n_test: int) -> pd.DataFrame:
        if n_test not in self.ladders:
            rows = self.complete_held_out(n_test)
            self.ladders[n_test] = self.model.ladder(
                self.data.joint.isel(sample=rows), **self.predictors(rows)
            )
        return self.ladders[n_test]

    def report(self, n_test: int) -> Report:
        with self._checking:
            if n_test not in self._reports:
                rows = slice(-n_test, None)
                self._reports[n_test] = (
                    self.model.check(self.data.joint.isel(sample=rows), **self.predictors(rows))
                    if n_test
                    else self.model.check()
                )
            return self._reports[n_test]

    def report_code(self, n_test: int) -> str:
        known = f", predictors=coarse[-{n_test}:]" * self.has_predictors
        return f"tm.check(test{known})" if n_test else "tm.check()"
