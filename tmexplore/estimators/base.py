"""What every model of a field shares: labelled fields in and out, checks, batches and progress."""

from abc import ABC, abstractmethod
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from tmexplore.answers.batching import labels_of, shaped_like
from tmexplore.answers.checking.check import check
from tmexplore.answers.checking.report import Report
from tmexplore.errors import InputError, check_integer
from tmexplore.estimators.internals import Internals
from tmexplore.model.chain import Chain
from tmexplore.model.data.conditions import UNCONDITIONAL, Conditions
from tmexplore.model.data.labels import At, FieldsLike
from tmexplore.model.data.reading import InputReader
from tmexplore.model.data.space import Space
from tmexplore.model.data.training import Training
from tmexplore.model.runtime.distributing import distributed
from tmexplore.model.runtime.noise import Members, Noise, Seed, generator, member_numbers, noise_for
from tmexplore.model.runtime.threads import single_threaded
from tmexplore.ordering import Ordering
from tmexplore.progress import Advance


class FieldModel(ABC):
    """A distribution over fields: `fit`, then `log_prob` and `sample`.

    A subclass works on values by rank, (field, rank) in the user's units, and this class does the rest.
    """

    memory_limit: int | None = None
    progress: bool | None = None
    _learned: Training | None = None

    @abstractmethod
    def fit(self, fields: FieldsLike) -> Self:
        """Learn from training fields, and return the model itself."""

    @abstractmethod
    def log_density_by_rank(
        self, values: np.ndarray, advance: Advance, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        """(S, N) terms that add up to the log density."""

    @abstractmethod
    def draw_by_rank(
        self,
        count: int,
        first: np.ndarray,
        rng: np.random.Generator,
        advance: Advance,
        conditions: Conditions = UNCONDITIONAL,
    ) -> np.ndarray:
        """(count, N) values, given the values of the `first` ranks."""

    def _draw_members(
        self, first: np.ndarray, members: Members, advance: Advance, conditions: Conditions
    ) -> np.ndarray:
        """Each from its own stream of random numbers."""
        count = len(members.streams)
        return np.vstack(
            [self.draw_by_rank(1, first, rng, lambda done: advance(done / count)) for rng in members.streams]
        )

    def density_at_rank(
        self, field: np.ndarray, rank: int, values: np.ndarray, conditions: Conditions = UNCONDITIONAL
    ) -> np.ndarray:
        """The density of `values` at one rank, given the earlier ranks of `field`."""
        fields = np.tile(field, (len(values), 1))
        fields[:, rank] = values
        return np.exp(self.log_density_by_rank(fields, lambda done: None, conditions)[:, rank])

    @property
    def internals(self) -> Internals:
        """For the package's own use: it may change in any release."""
        self._check_fitted()
        return Internals(*self._reader_and_chain(), self.memory_limit, self.progress)

    def _check_fitted(self) -> None:
        if self._learned is None:
            raise InputError(f"This {type(self).__name__} has not been fitted. Call fit(fields) first.")

    def _reader_and_chain(self) -> tuple[InputReader, Chain | None]:
        assert self._learned is not None
        return InputReader(Space((self._learned,))), None

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            # The manual never named these, but a program may have found them on the model.
            if name in ("chain", "fitted", "reader", "space", "training"):
                return getattr(self.internals, name)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def n_locations(self) -> int:
        """N: the locations that are modelled, of all variables together."""
        return self.internals.space.n_locations

    @property
    def ordering(self) -> Ordering:
        """The maximin order: `order`, `neighbors` (ranks, padded with −1) and `length_scales`. Ranks count from 0."""
        return self.internals.training.ordering

    @property
    def training_fields(self) -> Any:
        """The fields it was fitted to, at the modelled locations."""
        return self.internals.space.to_fields(self.internals.space.training_values).assign_coords(
            self.internals.reader.labelling.labels.coords
        )

    def log_prob(
        self, fields: FieldsLike, *, predictors: FieldsLike | None = None, previous: FieldsLike | None = None
    ) -> xr.DataArray:
        """The log density of each field, in the units of the data.

        A value on a bound, such as a dry day's zero, counts with its probability. With covariates or memory, a field
        is scored given its own coordinates and the fields before it.

        Parameters
        ----------
        fields : xarray.DataArray or xarray.Dataset
            One complete field, or several along `sample`, on the training grid.
        predictors : xarray.DataArray, optional
            One for each field, if the model was fitted with predictors.
        previous : xarray.DataArray or xarray.Dataset, optional
            With memory: the field before the first, or several with the latest last.

        Returns
        -------
        xarray.DataArray
            (sample,). Higher is better.

        Examples
        --------
        >>> tm.log_prob(fields[-3:]).shape
        (3,)
        """
        values, conditions = self.internals.reader.read(fields, predictors, previous)
        totals = np.empty(len(values))
        with self.internals.batching.batches("Scoring", len(values)) as batches:
            for rows, advance in batches:
                totals[rows] = self.log_density_by_rank(values[rows], advance, conditions.rows(rows)).sum(
                    axis=1
                )
        result = xr.DataArray(totals, {"sample": labels_of(fields, len(values))}, "sample", "log_prob")
        return shaped_like(self.internals.space, fields, result)

    def log_score(
        self, fields: FieldsLike, *, predictors: FieldsLike | None = None, previous: FieldsLike | None = None
    ) -> float:
        """Minus the mean log density of fields, per modelled location.

        Parameters
        ----------
        fields, predictors, previous
            As in `log_prob`. Use fields that the fit has not seen.

        Returns
        -------
        float
            Lower is better. Scores compare only in the same units and under the same bounds.

        Examples
        --------
        >>> tm.log_score(fields[-20:]) < tm.log_score(fields[-20:] * 2)
        True
        """
        return (
            -float(self.log_prob(fields, predictors=predictors, previous=previous).mean()) / self.n_locations
        )

    def sample(
        self,
        n: int = 1,
        given: FieldsLike | None = None,
        k: int | None = None,
        seed: Seed = None,
        *,
        at: At | None = None,
        predictors: FieldsLike | None = None,
        previous: FieldsLike | None = None,
        first_member: int | None = None,
        executor: Executor | None = None,
    ) -> Any:
        """Draw new, independent fields.

        Parameters
        ----------
        n : int
            How many.
        given : xarray.DataArray or xarray.Dataset, optional
            A field whose large scales every draw keeps.
        k : int, optional
            How many of its first coefficients, and so values, are kept of each variable. If `at` changes the
            field's own covariates or season, the coefficients are kept, and the values are those of the same weather
            in that climate.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.
        at : dict, optional
            Values of the covariates, and a "time" or "month" for the season. What it leaves out is that of
            `given`, or else that of a training field picked at random, moved along with the covariates that it names.
        predictors : xarray.DataArray, optional
            One field of those that the model was fitted with, or one for each draw.
        previous : xarray.DataArray or xarray.Dataset, optional
            With memory: the field one step earlier, or several with the latest last.
        first_member : int, optional
            Number the draws from here. Each then depends on the seed and its number alone, so jobs can be split.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Shares the numbered draws out.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            (sample, ...space), on the training grid and in its units.

        Examples
        --------
        >>> tm.sample(5, seed=1).dims
        ('sample', 'latitude', 'longitude')
        >>> similar = tm.sample(5, given=fields[-1], k=20, seed=1)
        """
        n = check_integer("n", n, 1)
        self.internals.batching.admit_draws(n)
        if executor is not None:
            if (known := self.internals.reader.predictor_values(predictors, n)) is not None and len(
                known
            ) > 1:
                raise InputError(
                    "With an executor, predictors= takes one field. For several, use simulate()."
                )
            request = {
                "given": given,
                "k": k,
                "seed": seed,
                "at": at,
                "predictors": predictors,
                "previous": previous,
            }
            return distributed(executor, self.sample, "sample", n, first_member, request, self.progress)
        first, numbers = self._first_values(given, k), member_numbers(n, first_member)
        noise: Noise = generator(seed) if first_member is None else Members.numbered(seed, numbers.tolist())
        labels, conditions = self.internals.reader.request(n, noise, given, at, predictors, previous)
        kept = self._coefficients_to_move(first, given, at, predictors, previous)

        def draw(rows: slice, advance: Advance) -> np.ndarray:
            own, known = noise_for(noise, rows), conditions.rows(rows)
            if kept is not None:
                return self.internals.chain.draw(
                    rows.stop - rows.start, np.empty(0), own, advance, known, kept
                )
            if isinstance(own, Members):
                values = self._draw_members(first, own, advance, known)
            else:
                values = self.draw_by_rank(rows.stop - rows.start, first, own, advance, known)
            np.copyto(values[:, : len(first)], first, where=~np.isnan(first))
            return values

        draws = self.internals.batching.collect("Drawing", n, draw).assign_coords(sample=numbers)
        if kept is None and len(first) == self.n_locations and not np.isnan(first).any():
            self.internals.space.restore(draws, given)
        return draws.assign_coords(self.internals.reader.coordinates(labels, numbers))

    def check(
        self, held_out: FieldsLike | None = None, *, predictors: FieldsLike | None = None, seed: Seed = 0
    ) -> Report:
        """Judge the draws against the training fields, and against held-out ones.

        Parameters
        ----------
        held_out : xarray.DataArray or xarray.Dataset, optional
            Fields that the fit has not seen. They may have gaps. Without them, the check cannot tell whether the
            model holds for new data.
        predictors : xarray.DataArray, optional
            One for each held-out field, if the model was fitted with predictors.
        seed : int or numpy.random.Generator
            Fixes the draws.

        Returns
        -------
        Report
            It prints as a verdict and a table, and has `ok`, `verdict`, `failures`, `to_frame` and `plot`.

        Examples
        --------
        >>> tm.check(fields[-20:] + 3).ok
        False
        """
        return check(self, held_out, predictors, seed)

    def _coefficients_to_move(
        self,
        first: np.ndarray,
        given: FieldsLike | None,
        at: At | None,
        predictors: FieldsLike | None,
        previous: FieldsLike | None,
    ) -> np.ndarray | None:
        """By rank, with NaN for those that are drawn. None unless `at` names another climate than the field's own."""
        if given is None or not len(first):
            return None
        reader = self.internals.reader
        own = reader.own_conditions(given, at, predictors, previous)
        if own is None:
            return None
        field = reader.one_field(given, "given")[None]
        with single_threaded(), np.errstate(invalid="ignore"):
            coefficients = self.internals.chain.coefficients(field, lambda done: None, own)[0]
        is_kept = np.pad(~np.isnan(first), (0, self.n_locations - len(first)))
        return np.where(is_kept, coefficients, np.nan)

    def _first_values(self, given: FieldsLike | None, k: int | None) -> np.ndarray:
        """By rank, up to the last one that is kept. NaN where a variable's own k have ended."""
        size, columns = self.n_locations, self.internals.space.columns
        if given is None and k is None:
            return np.empty(0)
        if given is None:
            check_integer("k", k, 0, size)
            raise InputError("k counts the coefficients kept from one field. Pass that field as given=.")
        if k is None:
            raise InputError(
                f"Say how many of the given field's coefficients to keep: k between 0 and {size}."
            )
        field, ranks = (
            self.internals.reader.one_field(given, "given"),
            np.hstack([np.arange(it.stop - it.start) for it in columns]),
        )
        is_kept = ranks < check_integer("k", k, 0, size)
        if (is_missing := is_kept & np.isnan(field)).any():
            raise InputError(
                f"The given field is missing at rank {int(ranks[is_missing].min())}, which is among the "
                f"first k = {k}. Lower k to that rank, or complete the field with fill()."
            )
        return np.where(is_kept, field, np.nan)[: columns[-1].start + k]
