"""From labels to the columns of the design: covariates u, harmonics w of the year and day, and terms pₖ(u) · wⱼ.

pₖ is the orthogonal polynomial of degree k. Beyond the range seen, the curved ones stay at their last value, so the
response goes on along its overall line. One that followed its last tangent would be far worse there.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.polynomial import polynomial

from tmexplore.errors import DataWarning, InputError, Remedy
from tmexplore.fields.remarks import counted, listing
from tmexplore.fields.time.calendars import Step
from tmexplore.fields.time.patterns import day_fraction, harmonic_waves, is_subdaily
from tmexplore.fields.time.runs import year_fraction
from tmexplore.model.response.selection import has_full_rank, useful_blocks

# Twelve monthly means fix no more than five harmonics. Three give a day its quick morning and slow night.
MOST_HARMONICS = 5
MOST_DAILY_HARMONICS = 3
# Over fewer weeks of the year, an annual cycle cannot be told from one spell of weather.
FEWEST_WEEKS = 10
# A request warns beyond the training range by this share of that range.
FAR = 0.5
# A cubic can level off at both ends. Higher degrees follow the slow weather of one run.
HIGHEST_DEGREE = 3


def read_covariates(labels: xr.Dataset, names: tuple[str, ...]) -> np.ndarray:
    """(sample, name)."""
    columns = [np.empty((labels.sizes["sample"], 0))]
    for name in names:
        if name not in labels.coords:
            others = [
                str(other)
                for other, it in labels.coords.items()
                if other != "sample" and it.dtype.kind in "iuf"
            ]
            present = f", which have {listing(others)}" if others else ""
            raise InputError(
                f"The covariate {name!r} is not a coordinate along the samples{present}. "
                f"Add it with fields.assign_coords({name}=...), such as tmx.forced_signal(fields)."
            )
        column = labels[name].values
        if column.dtype.kind not in "biuf" or not np.isfinite(column).all():
            raise InputError(
                f"The covariate {name!r} must hold a finite number for each sample. Convert dates or names to "
                "numbers, and leave out samples that have none."
            )
        columns.append(column.astype(float)[:, None])
    return np.hstack(columns)


def _whitening(columns: np.ndarray) -> np.ndarray:
    """To uncorrelated columns of unit variance, without directions in which the training fields hardly differ."""
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(columns.T, bias=True)))
    return (axes / np.sqrt(np.maximum(sizes, 1e-300)))[:, sizes > 2e-3 * max(sizes[-1], 0.05)]


def season_phases(labels: xr.Dataset, step: Step | None) -> np.ndarray:
    """(sample, 1): the fraction of the year. For steps shorter than a day, a second column has that of the day."""
    year = year_fraction(labels, step)
    return np.c_[year, day_fraction(labels)] if is_subdaily(step) else year[:, None]


class Harmonics(NamedTuple):
    annual: int = 0
    daily: int = 0
    modulated: bool = False
    """Whether the daily cycle changes through the year."""

    def waves(self, phases: np.ndarray) -> np.ndarray:
        year = harmonic_waves(phases[:, 0], self.annual)
        day = harmonic_waves(phases[:, -1], self.daily)
        slow = harmonic_waves(phases[:, 0], int(self.modulated))
        return np.c_[year, day, (slow[:, :, None] * day[:, None]).reshape(len(phases), -1)]


def _waves(harmonics: Harmonics, phases: np.ndarray | None, count: int) -> np.ndarray:
    return np.empty((count, 0)) if phases is None else harmonics.waves(phases.reshape(count, -1))


def _chosen_harmonics(phases: np.ndarray, room: int, criterion: Callable[[Harmonics], float]) -> Harmonics:
    """The daily cycle first, then the annual one, each with as many harmonics as pay. There is `room` for so many."""
    best = Harmonics()
    if phases.shape[1] > 1:
        most = int(np.clip(len(np.unique(phases[:, 1].round(3))) // 2, 0, min(MOST_DAILY_HARMONICS, room)))
        best = min((Harmonics(daily=count) for count in range(min(most, 1), most + 1)), key=criterion)
    if best.daily and len(np.unique((52 * phases[:, 0]).astype(int))) < FEWEST_WEEKS:
        return best
    if len(np.unique(phases[:, 0].round(2))) < 2:
        raise InputError(
            "Seasons need fields from several times of the year.", Remedy("leave them out", "season", False)
        )
    most = int(np.clip(room - best.daily, 1, MOST_HARMONICS))
    best = min((best._replace(annual=count) for count in range(1, most + 1)), key=criterion)
    has_room = best.daily and room >= best.annual + 3 * best.daily
    return min(best, best._replace(modulated=True), key=criterion) if has_room else best


class Term(NamedTuple):
    """A polynomial of one covariate, times the cosine and the sine of one harmonic of the year unless that is 0."""

    covariate: int
    degree: int
    harmonic: int

    @property
    def width(self) -> int:
        return 2 if self.harmonic else 1


def _orthogonal_polynomials(standard: np.ndarray) -> np.ndarray:
    """(covariate, power, degree): coefficients of polynomials that are orthonormal over these values."""
    found = np.zeros((standard.shape[1], HIGHEST_DEGREE + 1, HIGHEST_DEGREE + 1))
    for own, values in zip(found, standard.T, strict=True):
        # With k distinct values there are no more than k polynomials.
        count = min(len(np.unique(values.round(6))), HIGHEST_DEGREE + 1)
        triangle = np.linalg.qr(polynomial.polyvander(values, count - 1) / np.sqrt(len(values)), "r")
        own[:count, :count] = np.linalg.inv(triangle)
    return found


@dataclass(frozen=True, eq=False)
class Covariates:
    names: tuple[str, ...]
    harmonics: int
    """Of the year."""
    centre: np.ndarray
    whitening: np.ndarray
    seen_range: np.ndarray
    """(2, names)."""
    season_reach: float
    """The largest sum of squares of the standardised harmonics in the training fields."""
    daily_harmonics: int = 0
    is_modulated: bool = False
    terms: tuple[Term, ...] = ()
    polynomials: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def learn(
        cls,
        names: tuple[str, ...],
        values: np.ndarray,
        phases: np.ndarray | None,
        variables: Sequence[np.ndarray],
        response: str,
    ) -> "Covariates":
        """The `variables`, each (n, some locations) with NaN in its gaps, decide on the harmonics and the terms."""
        n = len(values)
        fields = np.hstack(variables)
        fields = np.where(np.isnan(fields), np.nanmean(fields, axis=0), fields)
        for name, column in zip(names, values.T, strict=True):
            if np.ptp(column) <= 1e-12 * np.abs(column).max():
                raise InputError(f"The covariate {name!r} is the same in every training field. Leave it out.")

        def criterion(harmonics: Harmonics) -> float:
            """Akaike's, with 3 for each coefficient in place of 2, since successive fields are alike."""
            x = np.c_[np.ones(n), cls._standardised(names, values, phases, harmonics).design(values, phases)]
            left = (fields - x @ np.linalg.lstsq(x, fields)[0]).var(axis=0)
            return float(n * np.log(left + 1e-9 * fields.var(axis=0) + 1e-300).mean() + 3 * x.shape[1])

        harmonics = Harmonics()
        if phases is not None:
            # A coefficient needs three fields, and a harmonic has two.
            room = max((n // 3 - 1 - len(names)) // 2, 1)
            harmonics = _chosen_harmonics(phases.reshape(n, -1), room, criterion)
        best = cls._standardised(names, values, phases, harmonics)
        design = best.design(values, phases)
        if n < design.shape[1] + 4:
            raise InputError(
                f"{n} fields are too few for these covariates. Pass at least {design.shape[1] + 4}."
            )
        if not has_full_rank(design):
            raise InputError(
                "One of the covariates follows from the others, or from the season. Leave it out."
            )
        if response == "linear" or not names:
            return best
        best = replace(best, polynomials=_orthogonal_polynomials(design[:, : len(names)]))
        every = product(range(1, HIGHEST_DEGREE + 1), range(harmonics.annual + 1), range(len(names)))
        terms = [Term(name, degree, harmonic) for degree, harmonic, name in every if degree > 1 or harmonic]
        blocks = [best.columns_of(term, design, phases) for term in terms]
        chosen = useful_blocks(np.c_[np.ones(n), design], blocks, variables)
        return replace(best, terms=tuple(terms[number] for number in chosen))

    @classmethod
    def _standardised(
        cls, names: tuple[str, ...], values: np.ndarray, phases: np.ndarray | None, harmonics: Harmonics
    ) -> "Covariates":
        waves = _waves(harmonics, phases, len(values))
        season = _whitening(waves) if waves.size else np.empty((0, 0))
        whitening = np.zeros((len(names) + len(season), len(names) + season.shape[1]))
        whitening[: len(names), : len(names)] = np.diag(1 / values.std(axis=0))
        whitening[len(names) :, len(names) :] = season
        largest = float((((waves - waves.mean(axis=0)) @ season) ** 2).sum(axis=1).max())
        ends = np.stack([values.min(axis=0), values.max(axis=0)])
        centre = np.c_[values, waves].mean(axis=0)
        return cls(
            names, harmonics.annual, centre, whitening, ends, largest, harmonics.daily, harmonics.modulated
        )

    @property
    def has_season(self) -> bool:
        return bool(self.harmonics or self.daily_harmonics)

    def design(self, values: np.ndarray, phases: np.ndarray | None) -> np.ndarray:
        harmonics = Harmonics(self.harmonics, self.daily_harmonics, self.is_modulated)
        linear = (np.c_[values, _waves(harmonics, phases, len(values))] - self.centre) @ self.whitening
        return np.hstack([linear, *(self.columns_of(term, linear, phases) for term in self.terms)])

    def columns_of(self, term: Term, linear: np.ndarray, phases: np.ndarray | None) -> np.ndarray:
        """`linear` is the design without any terms."""
        own = term.covariate
        column = linear[:, own, None]
        if term.degree > 1:
            ends = (self.seen_range[:, own] - self.centre[own]) * self.whitening[own, own]
            column = polynomial.polyval(np.clip(column, *ends), self.polynomials[own, :, term.degree])
        if not term.harmonic:
            return column
        assert phases is not None
        pair = np.array([0, self.harmonics]) + term.harmonic - 1
        waves = harmonic_waves(phases.reshape(len(column), -1)[:, 0], self.harmonics)[:, pair]
        return np.sqrt(2) * column * (waves - self.centre[len(self.names) + pair])

    @property
    def _terms_by_column(self) -> dict[int, Term]:
        repeated = [term for term in self.terms for _ in range(term.width)]
        return dict(enumerate(repeated, self.whitening.shape[1]))

    @property
    def linear_in(self) -> list[int]:
        """For each column, the column of the covariate that it is proportional to, or its own."""
        later = [it.covariate if it.degree == 1 else column for column, it in self._terms_by_column.items()]
        return [*range(self.whitening.shape[1]), *later]

    def _describe_response(self, covariate: int) -> str:
        terms = [term for term in self.terms if term.covariate == covariate]
        form = "is curved" if any(term.degree > 1 for term in terms) else "is a straight line"
        if self.harmonics:
            is_seasonal = any(term.harmonic for term in terms)
            form += ", and differs by season" if is_seasonal else ", and is the same in every season"
        return f"The response to {self.names[covariate]} {form}."

    def describe(self) -> list[str]:
        lines = [self._describe_response(covariate) for covariate in range(len(self.names))]
        if self.harmonics:
            lines.append(f"The annual cycle has {counted(self.harmonics, 'harmonic')}.")
        if self.daily_harmonics:
            change = ", and changes through the year" if self.is_modulated else ""
            lines.append(f"The daily cycle has {counted(self.daily_harmonics, 'harmonic')}{change}.")
        if self.daily_harmonics and not self.harmonics:
            lines.append("The record is too short for an annual cycle, so draws are of its time of year.")
        return lines

    def warn_if_far(self, values: np.ndarray, design: np.ndarray, training: np.ndarray) -> None:
        """`values` and `training` are (field, name)."""
        messages = []
        for name, column, (low, high) in zip(self.names, values.T, self.seen_range.T, strict=True):
            if len(far := column[np.abs(column - (low + high) / 2) > (0.5 + FAR) * (high - low)]):
                worst = far[np.abs(far - low).argmax()]
                messages.append(
                    f"{name} = {worst:.4g} is far outside the training range, {low:.4g} to {high:.4g}."
                )
        if len(self.names) > 1 and not messages:
            # The same rule along each principal axis, since covariates that move together leave most corners unseen.
            mean, sd = training.mean(axis=0), training.std(axis=0)
            axes = np.linalg.svd((training - mean) / sd, full_matrices=False)[2].T
            seen, asked = ((it - mean) / sd @ axes for it in (training, values))
            beyond = np.maximum(asked - seen.max(axis=0), seen.min(axis=0) - asked) / np.ptp(seen, axis=0)
            if beyond.max() > FAR:
                worst = values[beyond.max(axis=1).argmax()]
                pairs = ", ".join(
                    f"{name} = {value:.4g}" for name, value in zip(self.names, worst, strict=True)
                )
                messages.append(f"No training field is near {pairs} together.")
        seasons = design[:, len(self.names) : self.whitening.shape[1]]
        if ((seasons**2).sum(axis=1) > 6 * self.season_reach).any():
            messages.append("The training fields have no dates near this time of the year.")
        if messages:
            message = f"{' '.join(messages)} The response is extrapolated, and may be wrong."
            warnings.warn(message, DataWarning, stacklevel=5)
