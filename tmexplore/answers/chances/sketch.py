"""The quantiles of many streams of values at once, in fixed memory."""

from collections.abc import Iterable

import numpy as np
import torch
from scipy import special

from tmexplore.model.runtime.compiler import Array, Compiled, Variable, loop, maximum, minimum, when, where

# With these a quantile is within about 0.01 standard deviations of the exact one.
KNOTS = 128
# Values wait until there are about so many, so that the knots do not depend on how they arrive.
WAITING = 1 << 19
FEWEST_WAITING, MOST_WAITING = 128, 1 << 14


def _search(rows: np.ndarray, values: np.ndarray, right: bool = False) -> np.ndarray:
    """`np.searchsorted` in each row."""
    return torch.searchsorted(
        *(torch.from_numpy(np.array(it, order="C")) for it in (rows, values)), right=right
    ).numpy()


def _between(values: np.ndarray, after: np.ndarray, share: np.ndarray) -> np.ndarray:
    low = np.take_along_axis(values, after - 1, axis=1)
    return low + share * (np.take_along_axis(values, after, axis=1) - low)


@Compiled
def _merge(old: Array, weights: Array, new: Array, middles: Array, work: Array, merged: Array) -> None:
    """Of each stream's sorted knots and new values, which both end in ∞: the values at the ranks `middles`."""
    for stream in loop(old.shape[0]):
        knot = Variable(stream * 0)
        below = Variable(weights[0] * 0)
        for place in loop(work.shape[1]):
            known, fresh = old[stream, knot], new[stream, minimum(place - knot, new.shape[1] - 1)]
            is_fresh = (fresh < known) | knot.equals(old.shape[1] - 1)
            weight = where(is_fresh, 1, weights[knot])
            work[0, place] = where(is_fresh, fresh, known)
            # A knot's run of ranks reaches halfway to the next, so a new value between two lies among both runs.
            last = maximum(knot - 1, 0)
            share = (fresh - old[stream, last]) / (known - old[stream, last])
            among = share * (weights[knot] - 1) - (1 - share) * (weights[last] - 1)
            work[1, place] = below + (weight + where(is_fresh & (last < knot), among, 0)) / 2
            below += weight
            knot.set(where(is_fresh, knot, knot + 1))
        place = Variable(stream * 0 + 1)
        for number in loop(middles.shape[0]):
            # The end of this loop moves on for as long as the ranks stay below the middle.
            end = Variable(place + 1)
            for _ in loop(place, end):
                with when((work[1, place] < middles[number]) & (place < work.shape[1] - 1)):
                    place += 1
                    end += 1
            start, stop = work[1, place - 1], work[1, place]
            share = minimum(maximum((middles[number] - start) / (stop - start), 0), 1)
            merged[stream, number] = work[0, place - 1] + share * (work[0, place] - work[0, place - 1])


class QuantileSketch:
    """After Dunning's t-digest: each knot stands for a run of ranks, which is one value long in the far tails.

    Attributes:
        values: (stream, knot), increasing.
        edges: (knot + 1,): the ranks at which the runs start and end, the same in every stream.
    """

    def __init__(self, streams: int) -> None:
        self.values = np.empty((streams, 0))
        self.edges = np.zeros(1)

    @classmethod
    def of(cls, batches: Iterable[np.ndarray], streams: int) -> "QuantileSketch":
        """Each batch is (value, stream)."""
        sketch = cls(streams)
        room = int(np.clip(WAITING // streams, FEWEST_WAITING, MOST_WAITING))
        waiting = np.empty((streams, room + 1))
        count = 0
        for batch in batches:
            while len(batch):
                taken, batch = batch[: room - count], batch[room - count :]
                waiting[:, count : count + len(taken)] = taken.T
                count += len(taken)
                if count == room:
                    sketch._add(waiting)
                    count = 0
        if count:
            sketch._add(waiting[:, : count + 1])
        return sketch

    @property
    def count(self) -> int:
        return int(self.edges[-1])

    @property
    def shares(self) -> np.ndarray:
        """The share of the values that each knot stands for."""
        return np.diff(self.edges) / self.count

    @property
    def spread(self) -> np.ndarray:
        """Each stream's standard deviation."""
        return np.sqrt((self.values - (self.values @ self.shares)[:, None]) ** 2 @ self.shares)

    def _add(self, new: np.ndarray) -> None:
        """(stream, value), which it sorts. The last column is spare."""
        new[:, -1] = np.inf
        new.sort()
        count = self.count + new.shape[1] - 1
        weights = np.r_[np.diff(self.edges), 0]
        self.edges = np.arange(count + 1.0)
        if count > KNOTS:
            scores = np.linspace(-1, 1, KNOTS - 1) * -special.ndtri(1 / count)
            self.edges = np.unique(np.r_[0, np.rint(count * special.ndtr(scores)), count])
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        old = np.pad(self.values, ((0, 0), (0, 1)), constant_values=np.inf)
        self.values = np.empty((len(new), len(middles)))
        _merge(old, weights, new, middles, np.empty((2, old.shape[1] + new.shape[1] - 2)), self.values)

    def scores(self, values: np.ndarray) -> np.ndarray:
        """The normal scores of `values`, (stream, any). Tied values share their middle rank."""
        ranks = (
            self.edges[_search(self.values, values)] + self.edges[_search(self.values, values, True)]
        ) / 2
        return special.ndtri((ranks + 0.5) / (self.count + 1))

    def quantiles(self, scores: np.ndarray, steps: int = 1) -> np.ndarray:
        """The values at these normal scores, (stream, any). Beyond the last knot they go on in a straight line.

        If each value is the greatest of some `steps`, the scores are those of a single step.
        """
        own = self._own_scores(steps)
        after = np.searchsorted(own, scores).clip(1, len(own) - 1)
        inside = scores.clip(own[0], own[-1])
        values = _between(self.values, after, (inside - own[after - 1]) / (own[after] - own[after - 1]))
        lower, upper = self._slopes(own)
        return values + np.where(scores < inside, lower, upper) * (scores - inside)

    def scores_beyond(self, values: np.ndarray, steps: int = 1) -> np.ndarray:
        """The inverse of `quantiles` for values above all knots. A stream without a slope keeps the last score."""
        own = self._own_scores(steps)
        slope = self._slopes(own)[1]
        return own[-1] + np.maximum(values - self.values[:, -1:], 0) / np.where(slope > 0, slope, np.inf)

    def _own_scores(self, steps: int) -> np.ndarray:
        return special.ndtri_exp(np.log((self.edges[1:] + self.edges[:-1]) / (2 * self.count)) / steps)

    def _slopes(self, own: np.ndarray) -> list[np.ndarray]:
        """(stream, 1) at each end. They are those of the outer quarter of the knots, since the last few are noisy."""
        span = max(len(own) // 4, 1)
        return [
            (self.values[:, end, None] - self.values[:, inner, None]) / (own[end] - own[inner])
            for end, inner in ((0, span), (-1, -1 - span))
        ]
