"""The posterior map on standardised values in rank order: forward by chunks, backward by levels."""

from collections.abc import Generator, Mapping
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tmexplore.errors import InputError
from tmexplore.model.execution.engine import CHUNK_ENTRIES, single_threaded
from tmexplore.model.execution.levels import by_level, runs
from tmexplore.model.regression.design import Design, with_padding
from tmexplore.model.regression.predictor import ErrorLaw, Predictor, Trained
from tmexplore.model.regression.prior import input_width
from tmexplore.model.regression.theta import OVERFLOW, Structure, neighbor_count
from tmexplore.progress import Advance


class _Level(NamedTuple):
    ranks: np.ndarray
    on_device: Tensor
    predictor: Predictor


class _Chunk(NamedTuple):
    whole: _Level
    levels: list[_Level]
    summary: np.ndarray


class Posterior:
    """Keeps the factors that fit the memory budget, and recomputes the others on each pass."""

    def __init__(
        self,
        design: Design,
        structure: Structure,
        theta: Mapping[str, float],
        first: int = 0,
        stop: int | None = None,
        keep: bool = True,
    ) -> None:
        """Covers the ranks from `first` up to `stop`."""
        self.design, self.structure, self.theta = design, structure, dict(theta)
        self.stop = design.n_locations if stop is None else stop
        width = input_width(design, structure, neighbor_count(theta["q"], design.max_neighbors))
        self._sequence, self._depth = by_level(design.neighbors[: self.stop, :width].cpu().numpy(), first)
        self._slices = design.engine.chunks(len(self._sequence))
        entries = Predictor.entries(design, structure, theta)
        each = 8 * (entries + 2 * design.n_fields + width + 16)
        room = min(design.engine.cache_bytes // each, len(self._sequence)) if keep else 0
        # One allocation, whose pages are touched only when used. Many small ones would fragment the heap.
        with torch.inference_mode():
            self._storage = design.values.new_empty(max(room, 0), entries)
        self._kept: dict[int, _Chunk] = {}
        self._summary: np.ndarray | None = None

    def _chunk(self, rows: slice) -> _Chunk:
        chunk = self._kept.get(rows.start)
        if chunk is not None:
            return chunk
        ranks = self._sequence[rows]
        with torch.inference_mode():
            index = self.design.engine.tensor(ranks)
            trained = Trained(self.design, self.structure, self.theta, index)
            predictor = trained.predictor()
            # The row of zeros that a missing neighbour reads comes after the last rank covered.
            predictor.neighbors.clamp_(max=self.stop)
            prior = trained.prior
            parts = [trained.log_likelihood, trained.alpha, trained.beta, prior.alpha, prior.beta]
            summary = torch.stack(parts).cpu().numpy()
            if not np.isfinite(summary).all():
                raise InputError(OVERFLOW)
            fits = rows.stop <= len(self._storage)
            if fits:
                predictor = predictor.moved_to(self._storage[rows])
            levels = [_Level(ranks[run], index[run], predictor.part(run)) for run in runs(self._depth[rows])]
        chunk = _Chunk(_Level(ranks, index, predictor), levels, summary)
        if fits:
            self._kept[rows.start] = chunk
        return chunk

    def _chunks(self, slices: list[slice]) -> Generator[_Chunk, None, None]:
        if all(rows.start in self._kept for rows in slices):
            return (self._kept[rows.start] for rows in slices)
        return self.design.engine.map(self._chunk, slices)

    def _group_size(self) -> int:
        """Fields handled together: enough for fast matrix products, within a chunk's share of memory."""
        return max(self.design.n_fields, self.design.max_neighbors) * 2

    def summary(self, advance: Advance) -> np.ndarray:
        """Five rows by rank: the log-likelihood, α̃, β̃, α and β."""
        if self._summary is None:
            summary = np.zeros((5, self.stop))
            for chunk in self._chunks(self._slices):
                summary[:, chunk.whole.ranks] = chunk.summary
                advance(len(chunk.whole.ranks))
            self._summary = summary
        return self._summary

    def forward(self, values: np.ndarray, law: ErrorLaw, advance: Advance) -> tuple[np.ndarray, np.ndarray]:
        """Standardised errors and the log of their scales, for fields (S, N)."""
        errors, log_scales = np.zeros(values.shape), np.zeros(values.shape)
        groups = _groups(len(values), self._group_size())
        padded = [self.design.engine.tensor(with_padding(values[group])) for group in groups]

        def work(rows: slice) -> int:
            ranks, index, predictor = self._chunk(rows).whole
            with torch.inference_mode():
                for group, fields in zip(groups, padded, strict=True):
                    error, log_scale = predictor.errors(fields, index, law)
                    errors[group, ranks], log_scales[group, ranks] = error.T, log_scale.T
            return len(ranks)

        for done in self.design.engine.map(work, self._slices):
            advance(done)
        return errors, log_scales

    def inverse(self, errors: np.ndarray, law: ErrorLaw, advance: Advance, known: int = 0) -> np.ndarray:
        """Fields (S, N) from standardised errors. The first `known` columns hold values, and stay."""
        engine = self.design.engine
        groups = _groups(len(errors), self._group_size())
        states = [engine.tensor(with_padding(errors[group])) for group in groups]
        slices = [rows for rows in self._slices if self._sequence[rows].max() >= known]
        # With every factor at hand, groups of draws are independent from start to end.
        at_hand = len(groups) > 1 and self._slices[-1].stop <= len(self._storage)
        with single_threaded():
            if at_hand:
                self.summary(lambda amount: None)
                stride = max(
                    16 * CHUNK_ENTRIES // (engine.chunk * self._group_size() * self.design.n_fields), 1
                )
                batches = [slices[start : start + stride] for start in range(0, len(slices), stride)]
                for batch in batches:
                    chunks = list(self._chunks(batch))
                    done = sum(len(chunk.whole.ranks) for chunk in chunks) / len(states)
                    for _ in engine.map(partial(_simulate, chunks, law, known), states):
                        advance(done)
            else:
                with closing(self._chunks(slices)) as source:
                    for chunk in source:
                        for state in states:
                            _simulate([chunk], law, known, state)
                            advance(len(chunk.whole.ranks) / len(states))
        fields = np.empty(errors.shape)
        for group in groups:
            fields[group] = states.pop(0)[:-1].T.cpu().numpy()
        return fields


def _groups(count: int, largest: int) -> list[slice]:
    size = -(-count // -(-count // largest))
    return [slice(start, start + size) for start in range(0, count, size)]


@torch.inference_mode()
def _simulate(chunks: list[_Chunk], law: ErrorLaw, known: int, state: Tensor) -> None:
    """Replace errors by values in `state`, one level after another."""
    rows = state[:, None]
    for chunk in chunks:
        for ranks, index, predictor in chunk.levels:
            if ranks[-1] < known:
                continue
            centre, scale = predictor.predict(predictor.near(state), law)
            values = centre.addcmul_(scale, rows.index_select(0, index))
            if ranks[0] < known:
                new = int(np.searchsorted(ranks, known))
                index, values = index[new:], values[new:]
            rows.index_copy_(0, index, values)
