"""Observations as linear functions of the values by rank."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from tmexplore.answers.observing.footprints import Locator
from tmexplore.answers.observing.table import BOX, report
from tmexplore.errors import InputError
from tmexplore.fields.remarks import Remarks
from tmexplore.model.data.space import Space

MOST_OBSERVATIONS = 3000


@dataclass(frozen=True, eq=False)
class Network:
    """value = offset + weights @ field + error · noise."""

    rows: pd.DataFrame
    """As `read_observations` gives them."""
    weights: sparse.csr_array
    offsets: np.ndarray
    """What constant cells add."""

    @classmethod
    def of(cls, rows: pd.DataFrame, space: Space, remarks: Remarks) -> "Network":
        """Without the rows that say nothing about any modelled location, which are reported."""
        if len(rows) > MOST_OBSERVATIONS:
            raise InputError(
                f"{len(rows):,} observations are more than the {MOST_OBSERVATIONS:,} that can be taken at once. "
                "Average them over boxes, or put them into a field and complete it with fill()."
            )
        layouts = [training.layout for training in space.trainings]
        locator, reasons, offsets, entries = Locator(layouts[0].grid), [], [], []
        constants = [layout.expand(np.zeros(layout.n_locations)) for layout in layouts]
        for row in rows.to_dict("records"):
            variable, is_box = row["variable"], not np.isnan(row["west"])
            cells, weights = locator.box(*map(row.get, BOX)) if is_box else locator.point(row["x"], row["y"])
            fixed, columns = constants[variable][cells], layouts[variable].columns[cells]
            is_known, varies = ~np.isnan(fixed), columns >= 0
            if not len(cells):
                reasons.append("outside the grid")
            elif not (is_known.any() if is_box else is_known[weights.argmax()]):
                reasons.append("on masked ground")
            elif not varies.any():
                reasons.append("where the field never varies")
            else:
                weights = weights / weights[is_known].sum()
                ranks = space.trainings[variable].ordering.ranks[columns[varies]]
                entries.append((weights[varies], ranks + space.columns[variable].start))
                offsets.append(weights[is_known] @ fixed[is_known])
                reasons.append("")
        why = np.array(reasons, dtype=object)
        for reason in dict.fromkeys(filter(None, reasons)):
            report(remarks, rows.index[why == reason], f"Left out {{}} {reason}")
        matrix = _matrix(entries, space.n_locations)
        constant = np.array(offsets) + matrix @ space.undifferenced(np.zeros(space.n_locations))
        return cls(rows[why == ""], space.on_differences(matrix), constant)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def values(self) -> np.ndarray:
        return self.rows["value"].to_numpy()

    @property
    def errors(self) -> np.ndarray:
        return self.rows["error"].to_numpy()

    def holding(self, values: np.ndarray) -> "Network":
        return replace(self, rows=self.rows.assign(value=values))

    def part(self, which: np.ndarray) -> "Network":
        return Network(self.rows[which], self.weights[np.flatnonzero(which)], self.offsets[which])

    def read(self, fields: np.ndarray) -> np.ndarray:
        """(field, observation) without noise, from values by rank."""
        return self.offsets + (self.weights @ fields.T).T


def _matrix(entries: list[tuple[np.ndarray, np.ndarray]], size: int) -> sparse.csr_array:
    if not entries:
        return sparse.csr_array((0, size))
    weights, ranks = zip(*entries, strict=True)
    starts = np.cumsum([0, *map(len, ranks)])
    matrix = sparse.csr_array((np.concatenate(weights), np.concatenate(ranks), starts), (len(entries), size))
    matrix.sum_duplicates()
    return matrix
