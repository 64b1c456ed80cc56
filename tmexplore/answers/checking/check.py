"""The whole check, the quick one after a fit, and how held-out fields that fail differ from the training fields."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tmexplore.answers.checking import cells, regions, runs, scores
from tmexplore.answers.checking.cells import values_of
from tmexplore.answers.checking.comparison import (
    PROBES,
    Against,
    Checkable,
    Climate,
    Comparison,
    Probe,
    Record,
    one_step_replicates,
    replicates,
)
from tmexplore.answers.checking.pictures import Picture
from tmexplore.answers.checking.report import (
    ADVICE,
    USES,
    Measure,
    RemedyName,
    Report,
    Use,
    advice_for,
    in_words,
)
from tmexplore.answers.checking.scores import predictions
from tmexplore.answers.checking.uncertainty import Standard
from tmexplore.errors import DataWarning, advised
from tmexplore.fields.time.dates import date_parts
from tmexplore.model.calibration.trial import AIMED_AT
from tmexplore.model.chain import follows
from tmexplore.model.data.conditions import Labelling
from tmexplore.model.data.labels import FieldsLike
from tmexplore.model.margins.step import Margin
from tmexplore.model.runtime.noise import Seed, generator

# Once the held-out fields fail, a measure that has moved by this share of its tolerance helps to say why.
NOTABLE = 0.6
# No climate moves by so many standard deviations, or changes its spread by such a factor. A change of units does.
OTHER_UNITS = 40

Measures = Mapping[Probe, Measure]


class Difference(NamedTuple):
    sentence: str
    remedy: RemedyName


def _times(factor: float, more: str, less: str) -> str:
    return (
        more.format(f"{factor:.3g}" if factor > 10 else f"{factor:.1f}")
        if factor > 1
        else less.format(f"{factor:.2g}")
    )


def _cause_of_shift(training: Record, held_out: Record, labelling: Labelling) -> Difference:
    if training.dates is not None and held_out.dates is not None and not labelling.has_season:
        ours, theirs = (date_parts(it.dates)[:, 1] for it in (training, held_out))  # type: ignore[arg-type]
        shares = [np.bincount(it, minlength=13) / len(it) for it in (ours, theirs)]
        if np.minimum(*shares).sum() < 0.5:
            return Difference(
                "They are from other times of the year, so the likely cause is the season.", "season"
            )
    if labelling.names:
        return Difference(
            "The likely cause is a change that the covariates do not explain.", "similar fields"
        )
    if training.clock is None or held_out.clock is None:
        return Difference("The likely cause is a trend, a season or another source.", "trend")
    middle, (first, last) = np.median(held_out.clock), np.quantile(training.clock, [0.1, 0.9])
    if first <= middle <= last:
        return Difference("The likely cause is another source, member or scenario.", "similar fields")
    return Difference(
        f"They come {'later' if middle > last else 'earlier'}, so the likely cause is a trend.", "trend"
    )


def difference(
    old: Measures, new: Measures, training: Record, held_out: Record, labelling: Labelling
) -> Difference | None:
    """From one variable's measures against the training fields (`old`) and against the held-out ones (`new`).

    The draws are the go-between: where they match the one and not the other, the two differ.
    """
    twins = [it for it in new if it in old and old[it].ok and not new[it].is_minor]
    scores_worse = scores.log_score in new and not new[scores.log_score].ok
    if not scores_worse and all(new[it].ok for it in twins):
        return None
    notable = [it for it in twins if abs(new[it].value - old[it].value) > NOTABLE * new[it].tolerance]

    def factor(probe: Probe) -> float:
        return old[probe].value / new[probe].value

    shift = old[cells.level].value - new[cells.level].value
    spread = factor(cells.spread)
    # Fields that vary more have larger steps too, without being rougher.
    roughness = factor(regions.roughness) / spread
    is_rougher = regions.roughness in twins and not 0.75 < roughness < 1 / 0.75
    is_wider = cells.spread in notable or (regions.roughness in notable and not is_rougher)
    ways = []
    if cells.level in notable:
        ways.append(f"are {abs(shift):.3g} standard deviations {'higher' if shift > 0 else 'lower'}")
    elif cells.means in notable:
        ways.append("have other means in places")
    is_shifted = bool(ways)
    if is_wider:
        ways.append(_times(spread, "vary {} times as much", "vary only {} times as much"))
    if is_rougher:
        ways.append(_times(roughness, "are {} times as rough", "are only {} times as rough"))
    others = {
        cells.on_bounds: ("lie on a bound more often", "lie on a bound less often"),
        regions.domain_spread: ("vary more in the domain's mean", "vary less in the domain's mean"),
        cells.rare_values: ("have wilder extremes", "have milder extremes"),
        runs.persistence: ("persist longer", "persist less"),
    }
    ways = ways or [
        it[new[probe].value > new[probe].ideal] for probe, it in others.items() if probe in notable
    ]
    if not (ways or scores_worse):
        return None
    ways = ways or ["score worse than training fields that the model has not seen"]

    if abs(shift) > OTHER_UNITS or not 1 / OTHER_UNITS < spread < OTHER_UNITS:
        cause = Difference("The likely cause is other units.", "similar fields")
    elif is_shifted:
        cause = _cause_of_shift(training, held_out, labelling)
    elif is_rougher:
        cause = Difference("The likely cause is another resolution, regridding or noise.", "similar fields")
    else:
        cause = Difference(
            "The likely cause is another source, season or period of averaging.", "similar fields"
        )
    variable = old[cells.level].variable
    subject = f"The held-out fields{f' of {variable}' * bool(variable)} differ from the training fields"
    return cause._replace(sentence=f"{subject}: they {in_words(ways)}. {cause.sentence}")


# The nominal chance that a measure of one variable fails by chance. Floors, cautious variances and measures that fail
# together keep the whole report's under one in ten, which benchmarks/verdicts.py counts.
FALSE_ALARMS = 0.015
# Values that may be drawn against the training fields, against held-out ones, and after a fit.
TRAINING_VALUES, HELD_OUT_VALUES, QUICK_VALUES = 4_000_000, 2_000_000, 80_000
# Beyond so many real fields the floors decide the limits, and not chance. A run is drawn step by step, which is slow.
FEWEST_FIELDS, MOST_FIELDS, LONGEST_RUN = 12, 1500, 730
# Three replicates add a sixth to the standard error. More are drawn until they hold so many fields.
REPLICATES, ENOUGH_DRAWS = (3, 12), 400
# After a fit only what is plainly wrong earns a warning: three times the floors, and one false alarm in 1,000.
QUICK_PROBES = [it for it in PROBES if it.is_quick]
QUICK = Standard(0.001 / len(QUICK_PROBES), 3.0)
QUICK_FIELDS = (6, 60)
# With fewer real fields than this, the report says that its limits are wide.
FEW_FIELDS = 15


def _climates(model: Checkable, training: Record) -> list[Climate]:
    reader = model.internals.reader
    space, values = reader.space, reader.space.undifferenced(training.values)
    margins = [latent.margin for latent in reader.latents] or [Margin()]
    return [
        # The bounds of a difference between two variables say nothing of the variable itself.
        Climate.of(
            own,
            values[:, columns],
            training.effects,
            reader.labelling.covariates,
            Margin() if own.difference else margin,
        )
        for own, margin, columns in zip(space.trainings, margins, space.columns, strict=True)
    ]


def _against(*kinds: Against) -> list[Probe]:
    return [it for it in PROBES if it.against in kinds]


def _replicated(
    model: Checkable, record: Record, budget: int, rng: np.random.Generator
) -> tuple[Record, np.ndarray]:
    """As much of the record as `budget` values can replicate, and those replicates."""
    has_memory, fields = model.internals.reader.labelling.has_memory, budget // record.values.shape[1]
    most = LONGEST_RUN if has_memory else MOST_FIELDS
    record = record.excerpt(int(np.clip(fields // REPLICATES[0], FEWEST_FIELDS, most)))
    # Runs are drawn side by side, so more of them cost little.
    enough = fields if has_memory else min(fields, ENOUGH_DRAWS)
    return record, replicates(model, record, int(np.clip(enough // len(record), *REPLICATES)), rng)


@dataclass
class _Sheet:
    """The measures of one variable against one set of fields, as they are taken."""

    model: Checkable
    variable: int
    comparison: Comparison
    minor_uses: tuple[Use, ...] = ()
    measures: dict[Probe, Measure] = field(default_factory=dict)
    pictures: dict[str, Picture] = field(default_factory=dict)

    @property
    def name(self) -> str:
        space = self.model.internals.space
        return str(space.names[self.variable]) if space.is_joint else ""

    @property
    def _is_calibrated(self) -> bool:
        chain = self.model.internals.underlying_chain
        return chain is not None and chain.maps[self.variable].calibration.tail_dof is not None

    def _remedy(self, probe: Probe) -> RemedyName:
        reader, chain = self.model.internals.reader, self.model.internals.underlying_chain
        is_bounded = bool(reader.latents) and reader.latents[self.variable].margin.is_bounded
        has: dict[RemedyName, bool] = {
            "season": reader.labelling.has_season,
            "trend": bool(reader.labelling.names),
            "response": getattr(self.model, "response", "auto") == "auto",
            "memory": getattr(self.model, "memory", 0) == "auto",
            "texture": chain is not None and chain.maps[self.variable].texture is not None,
            "margins": self._is_calibrated and is_bounded,
            "defaults": self._is_calibrated,
        }
        candidates: tuple[RemedyName, ...] = (*probe.remedies, "defaults", "more fields")
        return next(it for it in candidates if not has.get(it))

    def take(self, probes: Iterable[Probe], *arguments: object, other: str = "") -> None:
        is_held_out = self.comparison.is_held_out
        for probe in probes:
            if (found := probe.statistic(self.comparison, *arguments)) is None:
                continue
            value, low, high, ideal, _ = found.limits
            is_twin = is_held_out and probe.against in ("training", "both")
            remedy = self._remedy(probe)
            measure = Measure(
                "held-out " * is_twin + probe.name.replace("{other}", other),
                value,
                low,
                high,
                ADVICE[remedy],
                self.name,
                probe.use,
                is_held_out,
                self._is_calibrated and probe.aim in AIMED_AT and not is_held_out,
                ideal,
                probe.meaning,
                probe.faults[-1 if value > ideal else 0],
                remedy,
                probe.use in self.minor_uses,
            )
            self.measures[replace(probe, name=measure.name) if other else probe] = measure
            self.pictures[measure.title] = found.picture


def _sheets(
    model: Checkable,
    climates: list[Climate],
    record: Record,
    draws: np.ndarray,
    standard: Standard,
    is_held_out: bool = False,
    minor_uses: tuple[Use, ...] = (),
) -> list[_Sheet]:
    """For each variable that has values."""
    space = model.internals.space
    values, draws = space.undifferenced(record.values), space.undifferenced(draws)
    comparisons = [
        Comparison(climate, record, values[:, columns], draws[..., columns], standard, is_held_out)
        for climate, columns in zip(climates, space.columns, strict=True)
    ]
    return [
        _Sheet(model, variable, it, minor_uses) for variable, it in enumerate(comparisons) if it.seen.any()
    ]


def _notes(training: Record, held_out: Record | None, measures: list[Measure]) -> list[str]:
    notes = []
    for record, name in ((training, "training"), (held_out, "held-out")):
        if record is not None and len(record) < FEW_FIELDS:
            fields = f"{len(record)} {name} field{'s' * (len(record) > 1)}"
            notes.append(f"With only {fields} the limits are wide, and small faults go unseen.")
    if held_out is None:
        notes.append(
            "Without held-out fields, this does not show whether the model holds for other times or sources."
        )
    elif seen := len(
        {row.tobytes() for row in training.values[:, :100] if np.ptp(row)}
        & {row.tobytes() for row in held_out.values[:, :100]}
    ):
        notes.append(f"{seen:,} of the held-out fields are training fields too, which flatters the model.")
    if training.clock is not None and not any(it.meaning == runs.persistence.meaning for it in measures):
        notes.append("Too few fields follow each other in time to judge persistence and propagation.")
    return notes


def check(model: Checkable, held_out: FieldsLike | None, predictors: FieldsLike | None, seed: Seed) -> Report:
    reader, chain, rng = model.internals.reader, model.internals.underlying_chain, generator(seed)
    training = Record.of_training(reader)
    new = None if held_out is None else Record.of_fields(reader, held_out, predictors)
    climates = _climates(model, training)
    standard = Standard(FALSE_ALARMS / len(climates))
    # Whoever shuffles fields, and models nothing of time, has chosen to take them as independent.
    is_timeless = not reader.labelling.labels.sizes and training.is_shuffled
    minor_uses: tuple[Use, ...] = ("texture", "time") if is_timeless else ("texture",)
    differences = []
    # Draws that overflow are a finding, and no reason for a warning.
    with np.errstate(all="ignore"):
        record, draws = _replicated(model, training, TRAINING_VALUES, rng)
        sheets = _sheets(model, climates, record, draws, standard, False, minor_uses)
        for sheet in sheets:
            sheet.take(_against("training", "both"))
        for one, other in combinations(sheets, 2):
            other.take(_against("pairs"), one.comparison, other=one.name)
        values = [values_of(sheet.comparison, sheet.name) for sheet in sheets]
        n_draws = len(draws) * len(record)

        if new is not None:
            taken = {sheet.variable: sheet.measures for sheet in sheets}
            predicted = {} if chain is None else predictions(chain, model.internals.batching, new, rng)
            record, draws = _replicated(model, new, HELD_OUT_VALUES, rng)
            n_draws += len(draws) * len(record)
            for sheet in _sheets(model, climates, record, draws, standard, True, minor_uses):
                old = taken.get(sheet.variable, {})
                untried = [it for it in _against("training") if it.use == "time" and it not in old]
                sheet.take([*_against("both"), *untried, *_against("held-out")])
                if sheet.variable in predicted:
                    sheet.take(_against("predictions"), *predicted[sheet.variable])
                if old and (found := difference(old, sheet.measures, training, new, reader.labelling)):
                    differences.append(found.sentence)
                    sheet.measures = {
                        key: it
                        if key in untried
                        else it._replace(remedy=found.remedy, advice=ADVICE[found.remedy])
                        for key, it in sheet.measures.items()
                    }
                sheets.append(sheet)

    measures = sorted(
        (it for sheet in sheets for it in sheet.measures.values()), key=lambda it: USES.index(it.use)
    )
    pictures = {title: it for sheet in sheets for title, it in sheet.pictures.items()}
    return Report(
        measures, values, n_draws, pictures, tuple(differences), tuple(_notes(training, new, measures))
    )


def far_off(model: Checkable) -> list[Measure]:
    """What a few draws show to be plainly wrong. With memory each is one step on from real fields."""
    training = Record.of_training(model.internals.reader)
    count = int(np.clip(QUICK_VALUES // training.values.shape[1], *QUICK_FIELDS))
    record = training.excerpt(count)
    if model.internals.reader.labelling.has_memory:
        record = record.with_past(model.internals.reader)
        record = record.rows(np.flatnonzero(follows(record.conditions, len(record))))
    if not len(record):
        return []
    with np.errstate(all="ignore"):
        draws = one_step_replicates(model, record, max(count // len(record), 1), np.random.default_rng(0))
        sheets = _sheets(model, _climates(model, training), record, draws, QUICK)
        for sheet in sheets:
            sheet.take(QUICK_PROBES)
    return [it for sheet in sheets for it in sheet.measures.values() if not it.ok]


def warn_if_far_off(model: Checkable) -> None:
    if off := far_off(model):
        findings = "; ".join(it.finding for it in off)
        message = advised(
            f"The draws are far from the data: {findings}.", advice_for(off), "check() has the details."
        )
        warnings.warn(message, DataWarning, stacklevel=3)
