"""How held-out fields that fail their measures differ from the training fields, and what is the likely cause."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tmexplore.answers.checking import cells, regions, runs, scores
from tmexplore.answers.checking.comparison import Probe
from tmexplore.answers.checking.replicates import Record
from tmexplore.answers.checking.report import Measure, RemedyName, in_words
from tmexplore.fields.time.dates import date_parts
from tmexplore.model.data.conditions import Labelling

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
