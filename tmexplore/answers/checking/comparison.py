"""One variable's real fields beside their replicates, all prepared in the same way. Arrays are (field, rank)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmexplore.answers.checking.pictures import Picture
from tmexplore.answers.checking.replicates import Record
from tmexplore.answers.checking.uncertainty import TINY, Contrast, Estimate, Limits, Standard, jackknife
from tmexplore.model.calibration.regional import owners
from tmexplore.model.data.training import Training
from tmexplore.model.margins.bounds import find_bounds
from tmexplore.model.margins.step import Margin
from tmexplore.model.response.covariates import Covariates

# Statistics of single cells read the first ranks, which are spread evenly over the domain.
CELLS = 300
REGIONS = 6
# A cell's scale is that of a patch of about so many, since few fields say little about one cell.
PATCH = 16
PAIRS_PER_BAND = 300
# With fewer fields than this, their own mean would take up too much of their variation.
FEWEST_FOR_CENTRING = 5
# Draws that overflow are capped at this many standard deviations, where they fail every measure of size.
ABSURD = 1e6
# So many of the fields' extremes tell how heavy the tails are.
TAIL_FIELDS = 6
# The CRPS of so many fields is within 1% of that of any more.
ENSEMBLE = 100
EARTH_RADIUS_KM = 6371.0


class Finding(NamedTuple):
    limits: Limits
    picture: Picture


def least_squares(effects: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each column's coefficients. Gaps are filled with the fit so far, a few times over."""
    solve, gaps = np.linalg.pinv(effects), np.isnan(values)
    if not gaps.any():
        return solve @ values
    filled = np.where(gaps, np.nansum(values, axis=0) / np.maximum((~gaps).sum(axis=0), 1), values)
    for _ in range(4 * (effects.shape[1] > 1)):
        filled = np.where(gaps, effects @ (solve @ filled), values)
    return solve @ filled


def evenly(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many rows, from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def standardised(values: np.ndarray) -> np.ndarray:
    """Anomalies over the root mean square of their column."""
    return values / (np.sqrt(np.mean(values**2, axis=0)) + TINY)


@dataclass(frozen=True, eq=False)
class Climate:
    """What the training fields say of one variable, and the groups and pairs of cells that statistics look at."""

    training: Training
    margin: Margin
    """Only its bounds matter."""
    response: np.ndarray
    """(effect, rank): the mean, and how it follows the covariates."""
    variances: np.ndarray
    """Of each cell about that mean."""
    examples: np.ndarray
    """Some of the fields less that mean, at the first ranks."""
    design: np.ndarray
    """(field, effect) of the training fields."""
    covariates: tuple[str, ...]
    """The names of the first effects after the mean."""
    n_linear: int
    """How many of those effects are the covariates' straight lines and the seasons."""
    extremes: tuple[float, float]
    tail_scale: float
    """The mean excess of the fields' few most extreme values over the next, on the side where it is larger."""

    @classmethod
    def of(
        cls,
        training: Training,
        values: np.ndarray,
        effects: np.ndarray,
        covariates: Covariates | None,
        margin: Margin,
    ) -> "Climate":
        if not margin.is_bounded:
            # A model that was given no bounds is still held to those that the data show.
            grid = training.layout.grid
            margin = Margin((), *find_bounds(values, grid.attrs, grid.name, "auto")[:2])
        response = least_squares(effects, values)
        residuals = values - effects @ response
        variances, examples = np.nanmean(residuals**2, axis=0), evenly(residuals[:, :CELLS], ENSEMBLE)
        peaks = np.sort([-np.nanmin(values, axis=1), np.nanmax(values, axis=1)])[:, -TAIL_FIELDS:]
        extremes = float(-peaks[0, -1]), float(peaks[1, -1])
        tail_scale = float((peaks[:, 1:] - peaks[:, :1]).mean(axis=1).max())
        names, n_linear = (covariates.names, covariates.whitening.shape[1]) if covariates else ((), 0)
        return cls(
            training, margin, response, variances, examples, effects, names, n_linear, extremes, tail_scale
        )

    @property
    def size(self) -> int:
        return self.training.n_locations

    @cached_property
    def unit(self) -> float:
        """The standard deviation of a typical cell, in which all anomalies are counted."""
        return float(np.sqrt(self.variances.mean())) or 1.0

    @cached_property
    def scales(self) -> np.ndarray:
        """Each cell's standard deviation as its patch has it, in `unit`s. Nearly constant patches get a tenth."""
        patches = self.groups(max(self.size // PATCH, 1))
        pooled = patches @ (self.variances @ patches / patches.sum(axis=0))
        return np.maximum(np.sqrt(pooled) / self.unit, 0.1)

    def groups(self, count: int) -> sparse.csr_array:
        """(rank, group): ones that split the domain into so many compact parts."""
        owner = owners(self.training.ordering, count)
        return sparse.csr_array((np.ones(self.size), owner, np.arange(self.size + 1)), (self.size, count))

    @cached_property
    def regions(self) -> np.ndarray:
        """(rank, 1 + region): weights that give the domain's mean, and then those of its parts."""
        weights = np.c_[np.ones(self.size), self.groups(min(REGIONS, self.size)).toarray()]
        return weights / weights.sum(axis=0)

    def nearest(self, ranks: np.ndarray) -> np.ndarray:
        return self.training.ordering.neighbors[ranks, 0]

    @cached_property
    def bands(self) -> list[np.ndarray]:
        """Ranks whose nearest earlier neighbours lie about equally far away: the later, the nearer."""
        count = int(np.clip(np.log(self.size / 8) / np.log(3), 1, 6))
        edges = np.r_[1, np.geomspace(8, self.size, count + 1)[1:-1].astype(int), self.size]
        return [np.arange(a, b, -((a - b) // PAIRS_PER_BAND)) for a, b in pairwise(edges)]

    def spacing(self, ranks: np.ndarray) -> float:
        """The median distance from these ranks to their nearest earlier neighbours."""
        ordering, points = self.training.ordering, self.training.points
        if points is None:
            return float(np.median(ordering.length_scales[ranks]) * ordering.unit)
        distance = np.median(np.linalg.norm(points[ranks] - points[self.nearest(ranks)], axis=1))
        return float(distance * (EARTH_RADIUS_KM if self.training.layout.geographic else 1))

    @cached_property
    def distances(self) -> np.ndarray:
        """For each of the `bands`."""
        return np.array([self.spacing(ranks) for ranks in self.bands])

    @property
    def distance_label(self) -> str:
        if self.training.points is None:
            return "distance by correlation"
        return "distance (km)" if self.training.layout.geographic else "distance"

    def leverage(self, effects: np.ndarray) -> np.ndarray:
        """xᵀ(XᵀX)⁻¹x for each row: the variance of the fitted mean there, over that of a field. Often 1 / n."""
        return np.sum((effects @ np.linalg.pinv(self.design)) ** 2, axis=1)


class Sample(NamedTuple):
    """The real fields or one replicate. Each has the gaps of the real fields."""

    values: np.ndarray
    """In the user's units, with NaN in the gaps."""
    residuals: np.ndarray
    """Less the mean that the training fields lead one to expect, in `Climate.unit`s, with zeros in the gaps."""
    anomalies: np.ndarray
    """Likewise, less the sample's own mean."""


@dataclass(frozen=True, eq=False)
class Comparison:
    climate: Climate
    record: Record
    """For its times and covariates."""
    values: np.ndarray
    draws: np.ndarray
    """(replicate, field, rank)."""
    standard: Standard
    is_held_out: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def expected(self) -> np.ndarray:
        return self.record.effects @ self.climate.response

    def _sample(self, values: np.ndarray) -> Sample:
        gaps, effects = ~self.seen, self.record.effects
        residuals = np.nan_to_num((values - self.expected) / self.climate.unit, nan=ABSURD).clip(
            -ABSURD, ABSURD
        )
        if gaps.any():
            values, residuals = np.where(gaps, np.nan, values), np.where(gaps, np.nan, residuals)
        # The training fields have shaped the response, so their replicates get a response of their own too.
        is_whole = not self.is_held_out and len(self) >= 2 * effects.shape[1]
        effects = effects if is_whole else effects[:, : int(len(self) >= FEWEST_FOR_CENTRING)]
        anomalies = residuals - effects @ least_squares(effects, residuals)
        anomalies[gaps] = residuals[gaps] = 0
        return Sample(values, residuals, anomalies)

    @cached_property
    def data(self) -> Sample:
        return self._sample(self.values)

    @cached_property
    def replicates(self) -> list[Sample]:
        return [self._sample(values) for values in self.draws]

    @cached_property
    def widening(self) -> float:
        """The log of how much more than the data the draws may rightly vary, as they hold the fit's uncertainty.

        A Gaussian's predictive variance is (1 + leverage) ν / (ν − 2) times its estimate, with ν degrees of freedom.
        """
        count, effects = self.climate.design.shape
        leverage = self.climate.leverage(self.record.effects).mean()
        return float(np.log1p(leverage) / 2 + 1.5 / max(count - effects, 1))

    def contrast(self, statistic: Callable[[Sample], Estimate], **how: bool) -> Contrast:
        return self.contrast_of(statistic(self.data), [statistic(it) for it in self.replicates], **how)

    def contrast_of_means(self, draws: np.ndarray, data: np.ndarray, **how: bool) -> Contrast:
        """Of a number for each field, as `each` gives them."""
        return self.contrast_of(
            jackknife(data), [jackknife(it) for it in np.split(draws, len(self.draws))], **how
        )

    def contrast_of(
        self,
        data: Estimate,
        replicates: list[Estimate],
        *,
        is_ratio: bool = False,
        is_pooled: bool = True,
        is_of_means: bool = False,
    ) -> Contrast:
        """Against held-out fields the fit's own error counts too. That of its means grows as it extrapolates."""
        share = 0.0
        if self.is_held_out:
            at = self.record.effects if is_of_means else self.climate.design
            share = len(self) * float(self.climate.leverage(at.mean(axis=0, keepdims=True))[0])
        return Contrast.of(data, replicates, self.standard, share, is_ratio, is_pooled)

    def each(self, function: Callable[[Sample], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Of all the draws, one replicate after another, and of the data."""
        return np.concatenate([function(sample) for sample in self.replicates]), function(self.data)

    def mean_where_seen(self, values: np.ndarray, *columns: np.ndarray | slice) -> np.ndarray:
        """For each field, over the elements of `values` whose cells are seen in all these `columns`."""
        seen = np.all([self.seen[:, it] for it in columns], axis=0)
        counts = seen.sum(axis=1)
        means = np.sum(values, axis=1, where=seen) / np.maximum(counts, 1)
        return np.where(counts > 0, means, means.sum() / max(np.count_nonzero(counts), 1))
