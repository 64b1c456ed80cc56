"""From the errors of many steps to runs.

A sweep through the locations costs Python's overhead at every level, however few fields it carries. So the steps of
a block are swept together, in one of two ways that both give what one step after another would.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tmexplore.model.chain.chain import PREDICTORS, Chain, drivers_of, scaled
from tmexplore.model.data.conditions import Conditions, earlier_rows
from tmexplore.model.fitted.variable_map import VariableMap
from tmexplore.model.margins.step import Forcing, Margin, rows_of
from tmexplore.model.regression import student
from tmexplore.model.runtime.noise import Noise
from tmexplore.progress import Advance

# A sweep of about so many fields spends as long on arithmetic as on overhead.
SIDE_BY_SIDE = 32
# A stretch should be longer than it takes to forget its start, which is about 30 days for rain.
SHORTEST_STRETCH = 64
# A step has changed if a value moved by this share of the training range: far below single precision.
SETTLED = 1e-10


@dataclass(frozen=True, eq=False)
class Block:
    """Successive steps of `count` members. Values and errors are (step, member, rank)."""

    chain: Chain
    count: int
    known: Conditions
    """Covariates and predictors with a row for each step, and the members' past before the first."""
    continues: np.ndarray
    """Whether a step has a past. Otherwise it starts a run, with a map of its own."""

    def draw(self, rng: Noise, advance: Advance) -> np.ndarray:
        errors = np.empty((len(self.continues), self.count, self.chain.space.n_locations))
        # Step by step, so that a seed gives the same runs however they are cut into blocks.
        for own, continues in zip(errors, self.continues.tolist(), strict=True):
            for columns, dof in self._dofs[continues]:
                own[:, columns] = student.draw(rng, dof, own[:, columns].shape)
        is_linear = self.continues.any() and all(map(_ignores_its_shift, self.chain.maps))
        return self.by_recursion(errors, advance) if is_linear else self.by_relaxation(errors, advance)

    def past_after(self, values: np.ndarray) -> Conditions:
        """What the next block remembers."""
        return self._past(self._after_the_past(values), np.array([len(values)]))

    @cached_property
    def _maps(self) -> dict[bool, list[VariableMap]]:
        """Each variable's, for the steps that continue a run and for those that start one."""
        prepared = self.chain.prepared
        variables = range(len(self.chain.maps))
        return {
            lagged: [self.chain.map_given(it, prepared.sources(it, lagged=lagged)) for it in variables]
            for lagged in set(self.continues.tolist())
        }

    @cached_property
    def _dofs(self) -> dict[bool, list[tuple[slice, float]]]:
        return {
            lagged: [
                (columns, it.law.dof) for columns, it in zip(self.chain.space.columns, maps, strict=True)
            ]
            for lagged, maps in self._maps.items()
        }

    def _for_each_member(self, array: np.ndarray | None, steps: np.ndarray | slice) -> np.ndarray | None:
        own = rows_of(array, steps)
        return own if own is None or len(own) == 1 else np.repeat(own, self.count, axis=0)

    def by_recursion(self, errors: np.ndarray, advance: Advance) -> np.ndarray:
        """Where innovations do not depend on the past, one sweep draws them all. The rest is linear."""
        prepared = self.chain.prepared
        values = np.empty(errors.shape)
        forcing = Forcing(self._for_each_member(self.known.covariates, slice(None)))
        lags = prepared.labelling.lags
        # For each variable and step: its anomalies, and those at each lag before it.
        now = {variable: list(own) for variable, own in self._predictor_anomalies().items()}
        pasts: dict[int, list[list[np.ndarray]]] = {}
        for variable, columns in enumerate(self.chain.space.columns):
            latent = prepared.latents[variable]
            mean, scale = latent.scaling("pooled").moments
            totals = self._innovations(variable, errors[:, :, columns], advance)
            sources = {lagged: prepared.sources(variable, lagged=lagged) for lagged in self._maps}
            past = prepared.past_anomalies(variable, self.known) if self.continues[0] else []
            now[variable] = []
            pasts[variable] = []
            for step, lagged in enumerate(self.continues.tolist()):
                pasts[variable].append(past)
                if sources[lagged]:
                    totals[step] += drivers_of(self._maps[lagged][variable].candidate.latent).shift(
                        [pasts[it][step][lag - 1] if lag else now[it][step] for it, lag in sources[lagged]]
                    )
                anomalies = (totals[step] - mean) / scale
                now[variable].append(anomalies)
                past = [anomalies, *past[:-1]] if lagged else [anomalies]
                while len(past) < lags:
                    past.append(prepared.backcast(variable, past[-1]))
            own = latent.margin.inverse(totals.reshape(-1, totals.shape[2]), forcing)
            values[:, :, columns] = own.reshape(totals.shape)
        return values

    def _predictor_anomalies(self) -> dict[int, np.ndarray]:
        if self.known.predictors is None:
            return {}
        predictors = self.chain.prepared.latent(PREDICTORS)
        anomalies = predictors.anomalies(self.known.predictors, Forcing(self.known.covariates))
        return {PREDICTORS: np.broadcast_to(anomalies, (len(self.continues), anomalies.shape[1]))[:, None]}

    def _innovations(self, variable: int, errors: np.ndarray, advance: Advance) -> np.ndarray:
        """In the units of the variable's latent values."""
        innovations = np.empty(errors.shape)
        for lagged, maps in self._maps.items():
            fitted = maps[variable]
            steps = np.flatnonzero(self.continues == lagged)
            latent = fitted.latent(
                errors[steps].reshape(-1, errors.shape[2]),
                scaled(advance, len(steps)),
                forcing=Forcing(self._for_each_member(self.known.covariates, steps)),
            )
            unscaled = Margin(fitted.margin.steps[-1:]).inverse(latent)
            innovations[steps] = unscaled.reshape(len(steps), self.count, -1)
        return innovations

    def by_relaxation(self, errors: np.ndarray, advance: Advance) -> np.ndarray:
        """Stretches of the run go side by side, each at first as if it had no past.

        A step is stale until it has been computed from its past as that now stands. So once the stretch before it
        has ended, a stretch is begun again with the same errors, until it has forgotten the difference. The first
        stale step always has its final past, so this never takes more sweeps than there are steps.
        """
        lags = self.chain.prepared.labelling.lags
        steps = np.arange(len(errors))
        length = max(len(steps) * self.count // SIDE_BY_SIDE, SHORTEST_STRETCH)
        stretch = np.cumsum(~self.continues | (steps % length == 0))
        whole = self._after_the_past(np.full(errors.shape, np.nan))
        values = whole[lags:]
        is_stale = np.ones(len(steps), dtype=bool)
        while is_stale.any():
            stale = steps[is_stale]
            now = stale[np.diff(stretch[stale], prepend=0) > 0]
            conditions = self._past(whole, now)._replace(
                covariates=self._for_each_member(self.known.covariates, now),
                predictors=self._for_each_member(self.known.predictors, now),
            )
            new = self.chain.values(
                errors[now].reshape(-1, errors.shape[2]),
                scaled(advance, int(np.isnan(values[now, 0, 0]).sum())),
                conditions,
                are_errors=True,
            ).reshape(len(now), self.count, -1)
            is_settled = (np.abs(new - values[now]) <= self._tolerance).all(axis=(1, 2))
            values[now] = new
            is_stale[now] = False
            is_stale |= np.isin(self._earlier[:-1], lags + now[~is_settled]).any(axis=1)
        return values

    @cached_property
    def _tolerance(self) -> np.ndarray:
        trainings = self.chain.space.trainings
        return np.repeat(
            [SETTLED * np.ptp(it.extremes) for it in trainings], [it.n_locations for it in trainings]
        )

    @cached_property
    def _earlier(self) -> np.ndarray:
        """(step, lag) with one step more than the block: rows of `_after_the_past`, or −1 before a run's start."""
        lags = self.chain.prepared.labelling.lags
        continues = np.r_[np.ones(lags, dtype=bool), self.continues, True]
        return earlier_rows(np.where(continues, np.arange(len(continues)) - 1, -1), lags)[lags:]

    def _after_the_past(self, values: np.ndarray) -> np.ndarray:
        """The past, earliest first and NaN if there is none, followed by `values`."""
        past = np.full((self.chain.prepared.labelling.lags, *values.shape[1:]), np.nan)
        if self.known.previous is not None:
            past[:] = self.known.previous.swapaxes(0, 1)[::-1]
        return np.concatenate([past, values])

    def _past(self, whole: np.ndarray, steps: np.ndarray) -> Conditions:
        """That of some steps, with a row for each step and member."""
        rows = self._earlier[steps]
        if not rows.size:
            return Conditions()
        previous = whole[rows]
        previous[rows < 0] = np.nan
        previous = previous.swapaxes(1, 2).reshape(-1, rows.shape[1], whole.shape[2])
        covariates = self.known.covariates
        if covariates is None:
            return Conditions(previous=previous)
        before = np.zeros((rows.shape[1], covariates.shape[1]))
        if self.known.previous_covariates is not None:
            before = self.known.previous_covariates[0, ::-1]
        own = np.r_[before, np.broadcast_to(covariates, (len(self.continues), covariates.shape[1]))][rows]
        return Conditions(previous=previous, previous_covariates=self._for_each_member(own, slice(None)))


def _ignores_its_shift(fitted: VariableMap) -> bool:
    """Whether a value is censored depends on the shift, and so does what a texture reads."""
    return not fitted.margin.is_bounded and fitted.texture is None
