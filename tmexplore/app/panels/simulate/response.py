"""The learned response of a cell or a region against the first covariate, by season, over the training fields."""

import calendar

import numpy as np

from tmexplore.app.panels.regions import quantity_of, weights_in
from tmexplore.app.panels.simulate.covariate import Covariate
from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.session.state import State
from tmexplore.fields.preparation.forcing import mean_despite_gaps
from tmexplore.fields.time.dates import date_parts
from tmexplore.fields.time.runs import times_of
from tmexplore.maps.colors import BLUE, GREEN, ORANGE, PINK

POINTS = 17
# Of each month. More would only hide each other.
MOST_DOTS = 150


def _months(state: State) -> dict[int | None, np.ndarray]:
    """Up to four months, spread over those that were seen, with their training fields. Or all fields, as None."""
    labelling = state.names.labelling
    times = times_of(labelling.labels)
    if times is None or not labelling.covariates.harmonics:
        return {None: np.arange(labelling.labels.sizes["sample"])}
    months = date_parts(times)[:, 1]
    seen = np.unique(months)
    return {int(month): np.flatnonzero(months == month) for month in seen[:: -(-len(seen) // 4)]}


def response_plot(state: State, covariate: Covariate, region: list[float] | None) -> Plot:
    """Of the first variable. Each month counts from its own mean, or the annual cycle would dwarf the response."""
    data, internals, labelling = state.data, state.model.internals, state.names.labelling
    units = state.units().of_differences
    weights = weights_in(data, region)

    def means(values: np.ndarray) -> np.ndarray:
        return mean_despite_gaps(
            internals.training.layout.expand(values[:, internals.training.ordering.ranks]), data.mean, weights
        )

    levels = np.linspace(*covariate.offered, POINTS)
    dots, lines, slopes = [], [], []
    for (month, rows), color in zip(_months(state).items(), (BLUE, GREEN, ORANGE, PINK), strict=False):
        real = means(internals.training.values[rows])
        labels = labelling.labels.isel(sample=rows)
        at = {name: float(labels[name].mean()) for name in labelling.names} | {covariate.name: levels}
        asked = labelling.requested(
            at | ({"month": month} if month else {}), labels.isel(sample=[0] * POINTS)
        )
        learned = means(internals.chain.prepared.latents[0].expected(labelling.design(asked, warn=False)))
        some = slice(None, None, -(-len(rows) // MOST_DOTS))
        x, mean = covariate.units.shown(labels[covariate.name].values[some]), np.nanmean(real)
        name = calendar.month_abbr[month] if month else "learned"
        dots.append(
            Series("" if month else "training fields", x, units.shown(real[some] - mean), "dots", color)
        )
        lines.append(
            Series(
                name,
                covariate.units.shown(levels),
                units.shown(learned - mean),
                "line",
                color if month else ORANGE,
            )
        )
        slopes.append(np.diff(np.interp([covariate.low, covariate.high], levels, learned))[0])
    least, most = min(slopes), max(slopes)
    change = (
        units.text(most) if len(slopes) == 1 else f"{units.number(least)} to {units.text(most)}, by season"
    )
    return Plot(
        covariate.units.label(covariate.name),
        units.label("change"),
        [*dots, *lines],
        finding=f"Over the training range, the {quantity_of(data, region)} moves by {change}.",
    )
