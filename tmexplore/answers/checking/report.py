"""The result of `check`: a verdict, what to try, and the table and the pictures behind it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from tmexplore.answers.checking.pictures import Picture
from tmexplore.errors import InputError, Remedy, advised

RemedyName = Literal[
    "season", "trend", "response", "memory", "texture", "margins", "defaults", "more fields", "similar fields"
]

ADVICE: dict[RemedyName, str] = {
    "season": str(Remedy("model the cycle", "season", True, call="TransportMap")),
    "trend": str(Remedy("model the trend", "covariates", example="['warming']", call="TransportMap")),
    "response": str(
        Remedy("let the response curve, and differ by season", "response", "auto", call="TransportMap")
    ),
    "memory": str(Remedy("learn how fields follow each other", "memory", "auto", call="TransportMap")),
    "texture": str(Remedy("learn the fine detail", "texture", True, call="TransportMap")),
    "margins": advised(
        "Let the model learn each cell's distribution, as it does by default.",
        Remedy("give the true bounds, if there are any", "bounds", example="(low, high)"),
    ),
    "defaults": "Try the default transport map, with its shrinkage and calibration.",
    "more fields": "Train on more fields, and make sure that they are all of one kind.",
    "similar fields": "Train on fields like the held-out ones, or use the model only for fields like its own.",
}
# What the model does not know of time spoils other measures too, so it is mended first, and in this order.
ROOT_CAUSES: tuple[RemedyName, ...] = ("season", "trend", "response", "memory")


if TYPE_CHECKING:
    from matplotlib.figure import Figure

Use = Literal["single cells", "regions", "extremes", "texture", "time", "variables together"]
USES: tuple[Use, ...] = get_args(Use)
Grade = Literal["good", "limited", "doubtful", "poor"]
# A verdict explains so many failures, and only names the others.
MOST_EXPLAINED = 3


class Measure(NamedTuple):
    """One row of a `Report`. It passes between `low` and `high`."""

    name: str
    value: float
    low: float
    high: float
    advice: str
    variable: str = ""
    use: Use = "single cells"
    is_held_out: bool = False
    """Whether it is against the held-out fields, or else the training fields."""
    is_aimed_at: bool = False
    """Whether calibration aimed at it, so that a pass says little."""
    ideal: float = 0.0
    meaning: str = ""
    fault: str = ""
    """What a miss on this side says of the draws, as in "vary too little"."""
    remedy: RemedyName = "defaults"
    is_minor: bool = False
    """Whether a miss is only a limitation."""

    @property
    def ok(self) -> bool:
        return bool(self.low <= self.value <= self.high)

    @property
    def tolerance(self) -> float:
        """From the ideal to the limit on the side of the value."""
        return abs((self.high if self.value > self.ideal else self.low) - self.ideal)

    @property
    def miss(self) -> float:
        """How far the value lies from the ideal, where its limit is 1."""
        return float(np.nan_to_num(abs(self.value - self.ideal) / self.tolerance, nan=np.inf))

    @property
    def title(self) -> str:
        return f"{self.variable}: {self.name}" if self.variable else self.name

    @property
    def limits(self) -> str:
        if np.isinf(self.low):
            return f"at most {_number(self.high)}"
        return (
            f"at least {_number(self.low)}"
            if np.isinf(self.high)
            else f"{_number(self.low)} to {_number(self.high)}"
        )

    @property
    def finding(self) -> str:
        return f"{self.title}: {self.value:.3g}, where {self.limits} passes"

    @property
    def grade(self) -> Grade:
        return "good" if self.ok else "limited" if self.is_minor else "poor"


class Values(NamedTuple):
    """How one variable's values are distributed. Each pair is of the draws and of the data."""

    variable: str
    units: str
    least: tuple[float, float]
    mean: tuple[float, float]
    most: tuple[float, float]
    edges: np.ndarray
    densities: tuple[np.ndarray, np.ndarray]

    def __str__(self) -> str:
        draws, data = (
            f"{self.least[i]:.4g} to {self.most[i]:.4g} with the mean {self.mean[i]:.4g}" for i in (0, 1)
        )
        return f"{self.variable}{': ' * bool(self.variable)}Draws run from {draws}; the data from {data}."


def _number(value: float) -> str:
    return f"{value:.2f}" if 0.01 <= abs(value) < 1000 else f"{value:.2g}"


def in_words(items: Iterable[str], last: str = "and") -> str:
    *others, final = items
    return f"{', '.join(others)} {last} {final}" if others else final


def advice_for(measures: Iterable[Measure]) -> str:
    return advised(*dict.fromkeys(it.advice for it in measures))


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """What `check` found: whether to trust the draws, for what, and what to try.

    It prints as a table with the verdict.

    Attributes
    ----------
    measures : list of Measure
        Each with its `value`, its limits `low` and `high`, `ok`, its `use` and its `meaning`.
    values : list of Values
        For each variable, the range, mean and histogram of the draws and of the training fields.
    n_draws : int
        How many fields were drawn.
    pictures : dict
        The curves behind each measure, by its title.
    differences : tuple of str
        How the held-out fields differ from the training fields, and the likely cause. Empty if they do not.
    notes : tuple of str
        What could not be judged, or only roughly.

    Examples
    --------
    >>> report = tm.check()
    >>> report.ok == (not report.failures)
    True
    >>> list(report.grades)[:2]
    ['single cells', 'regions']
    """

    measures: list[Measure]
    values: list[Values]
    n_draws: int
    pictures: Mapping[str, Picture] = field(default_factory=dict)
    differences: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def failures(self) -> list[Measure]:
        """The measures that miss their limits, apart from the `limitations`."""
        return [it for it in self.measures if not it.ok and not it.is_minor]

    @property
    def limitations(self) -> list[Measure]:
        """The misses that leave `ok` true: in texture, and in time if shuffled fields were taken as independent."""
        return [it for it in self.measures if not it.ok and it.is_minor]

    @property
    def ok(self) -> bool:
        """Whether nothing fails."""
        return not self.failures

    @property
    def grades(self) -> dict[Use, Grade]:
        """For each use that was judged: "good", "poor", "limited", or "doubtful" if single cells are poor."""
        poor = {it.use for it in self.failures}
        grades: dict[Use, Grade] = {}
        for use in USES:
            if use in poor:
                grades[use] = "poor"
            elif any(it.use == use for it in self.limitations):
                grades[use] = "limited"
            elif any(it.use == use for it in self.measures):
                grades[use] = "doubtful" if "single cells" in poor else "good"
        return grades

    @property
    def good_for(self) -> list[Use]:
        """The uses whose measures all pass."""
        return [use for use, grade in self.grades.items() if grade == "good"]

    @property
    def misses(self) -> list[Measure]:
        """The failures and then the limitations, with those first whose cause may explain the others."""

        def urgency(measure: Measure) -> tuple[bool, int, float]:
            cause = ROOT_CAUSES.index(measure.remedy) if measure.remedy in ROOT_CAUSES else len(ROOT_CAUSES)
            return measure.is_minor, cause, -measure.miss

        return sorted(self.failures + self.limitations, key=urgency)

    @property
    def headline(self) -> str:
        """The verdict's first sentence."""
        count = len(self.measures)
        against = "the held-out and the training fields" if self._has_held_out else "the training fields"
        if self.failures:
            return f"The draws fail {len(self.failures)} of {count} checks against {against}."
        if self.limitations:
            passed = count - len(self.limitations)
            uses = in_words(dict.fromkeys(it.use for it in self.limitations))
            return f"The draws pass {passed} of {count} checks against {against}, and miss only in {uses}."
        return f"The draws pass all {count} checks against {against}."

    @property
    def faults(self) -> list[Measure]:
        """The first of the `misses` that say different things, apart from those that the `differences` explain."""
        explained = bool(self.differences)
        distinct = {
            (it.variable, it.fault): it for it in reversed(self.misses) if not (explained and it.is_held_out)
        }
        return [it for it in self.misses if distinct.get((it.variable, it.fault)) is it][:MOST_EXPLAINED]

    @property
    def verdict(self) -> str:
        """A paragraph on what the draws are good for, what they are not, why, and what to try."""
        faults = self.faults
        others = [it.title for it in self.misses if it not in faults]
        sentences = [
            self.headline,
            self._uses(),
            *self.differences,
            *(f"The draws {it.fault or 'are off'} ({it.finding})." for it in faults),
            f"{'Also off' if faults else 'Off'}: {'; '.join(others)}." * bool(others),
            advice_for(self.remedied),
        ]
        return advised(*sentences)

    @property
    def remedied(self) -> list[Measure]:
        """One of the `misses` for each remedy that is worth trying now."""
        first = {it.remedy: it for it in reversed(self.misses)}
        if "season" in first:
            # A cycle that is not modelled looks like persistence.
            first.pop("memory", None)
        if first.keys() - {"more fields", "texture"}:
            first.pop("more fields", None)
        return [it for it in self.misses if first.get(it.remedy) is it]

    @property
    def _has_held_out(self) -> bool:
        return any(it.is_held_out for it in self.measures)

    def _uses(self) -> str:
        bad = [use for use, grade in self.grades.items() if grade in ("poor", "limited")]
        if not bad:
            return f"They are good for {in_words(self.good_for)}."
        if self.good_for:
            return f"They are good for {in_words(self.good_for)}, but not for {in_words(bad, 'or')}."
        if self.differences and all(it.is_held_out for it in self.failures):
            return "They stand for the training fields, but not for the held-out ones."
        doubt = ", and the rest is in doubt" if len(bad) < len(self.grades) else ""
        return f"They are not good for {in_words(bad, 'or')}{doubt}."

    def to_frame(self) -> pd.DataFrame:
        """The measures as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each measure: its `value`, its limits `low` and `high`, `ok`, its `use`, whether it is against
            the `held_out` fields, and whether calibration `aimed` at it.

        Examples
        --------
        >>> tm.check().to_frame().loc["roughness", "use"]
        'regions'
        """
        columns = ["value", "low", "high", "ok", "use", "held_out", "aimed"]
        rows = {
            it.title: (it.value, it.low, it.high, it.ok, it.use, it.is_held_out, it.is_aimed_at)
            for it in self.measures
        }
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("measure")

    def plot(self, which: str | Iterable[str] | None = None) -> "Figure":
        """Each measure's picture, draws against data.

        Parameters
        ----------
        which : str or list of str, optional
            Titles of measures, uses such as "time", or "misses". By default all measures.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each measure. A notebook shows it, and `savefig` writes it.

        Examples
        --------
        >>> len(tm.check().plot("roughness").axes)
        1
        """
        from tmexplore.answers.checking.figure import figure_of

        wanted = set(USES if which is None else [which] if isinstance(which, str) else which)
        if unknown := wanted - {"misses", *USES, *self.pictures}:
            raise InputError(
                f"The report has no measure {min(unknown, key=str)!r}. Choose a row of to_frame(), 'misses', or one of "
                f"the uses {list(self.grades)}."
            )
        chosen = [it for it in self.measures if wanted & {it.title, it.use, "" if it.ok else "misses"}]
        units = {it.variable: it.units for it in self.values}
        return figure_of([(it, self.pictures[it.title], units[it.variable]) for it in chosen], self.headline)

    def by_use(self) -> dict[Use, list[Measure]]:
        """The measures of each use that was judged."""
        return {use: [it for it in self.measures if it.use == use] for use in self.grades}

    def _cells(self, measure: Measure) -> tuple[str, str, str, str]:
        mark = {"good": "ok", "limited": "limited", "poor": "OFF"}[measure.grade]
        return (
            measure.title + " *" * measure.is_aimed_at,
            f"{measure.value:.3f}",
            measure.limits,
            mark,
        )

    @property
    def footnotes(self) -> list[str]:
        """What the table's star means, and the `notes`."""
        is_aimed = any(it.is_aimed_at for it in self.measures)
        return [*["* Calibration aimed at this, so a pass says little."] * is_aimed, *self.notes]

    def _closing(self) -> list[str]:
        return [*self.footnotes, *map(str, self.values), self.verdict]

    def __repr__(self) -> str:
        width, lines = max(len(measure.title) for measure in self.measures) + 2, []
        for use, measures in self.by_use().items():
            lines.append(f"{use.capitalize()}: {self.grades[use]}")
            rows = map(self._cells, measures)
            lines += [
                f"  {title:{width}} {value:>8}   {limits:15} {mark}" for title, value, limits, mark in rows
            ]
        return "\n".join([*lines, *self._closing()])

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Iterable[str], hint: str = "") -> str:
            first, *rest = map(escape, cells)
            others = "".join(f"<{tag}>{cell}</{tag}>" for cell in rest)
            return f'<tr title="{escape(hint)}"><{tag} style="text-align: left">{first}</{tag}>{others}</tr>'

        rows = []
        for use, measures in self.by_use().items():
            rows.append(line("th", [f"{use.capitalize()}: {self.grades[use]}", "Value", "Limits", ""]))
            rows += [line("td", self._cells(it), it.meaning) for it in measures]
        *small, verdict = (f"<p>{escape(text)}</p>" for text in self._closing())
        return f"{verdict}<table>{''.join(rows)}</table>{''.join(small)}"
