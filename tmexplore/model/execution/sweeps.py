"""Passes of fields over all locations: forward by chunks, backward by levels."""

from contextlib import closing
from functools import partial

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.execution.engine import CHUNK_ENTRIES, single_threaded
from tmexplore.model.execution.factors import Chunk, Factors
from tmexplore.model.regression.design import with_padding
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.progress import Advance


def _group_size(factors: Factors) -> int:
    """Fields handled together: enough for fast matrix products, within a chunk's share of memory."""
    return max(factors.design.n_fields, factors.design.max_neighbors) * 2


def _groups(count: int, largest: int) -> list[slice]:
    size = -(-count // -(-count // largest))
    return [slice(start, start + size) for start in range(0, count, size)]


def forward(
    factors: Factors, values: np.ndarray, law: ErrorLaw, advance: Advance
) -> tuple[np.ndarray, np.ndarray]:
    """Standardised errors and the log of their scales, for fields (S, N)."""
    engine, errors, log_scales = factors.design.engine, np.zeros(values.shape), np.zeros(values.shape)
    groups = _groups(len(values), _group_size(factors))
    padded = [engine.tensor(with_padding(values[group])) for group in groups]

    def work(rows: slice) -> int:
        ranks, index, predictor = factors.chunk(rows).whole
        with torch.inference_mode():
            for group, fields in zip(groups, padded, strict=True):
                error, log_scale = predictor.errors(fields, index, law)
                errors[group, ranks], log_scales[group, ranks] = error.T, log_scale.T
        return len(ranks)

    for done in engine.map(work, factors.slices):
        advance(done)
    return errors, log_scales


def inverse(
    factors: Factors, errors: np.ndarray, law: ErrorLaw, advance: Advance, known: int = 0
) -> np.ndarray:
    """Fields (S, N) from standardised errors. The first `known` columns hold values, and stay."""
    engine, size = factors.design.engine, _group_size(factors)
    groups = _groups(len(errors), size)
    states = [engine.tensor(with_padding(errors[group])) for group in groups]
    slices = [rows for rows in factors.slices if factors.sequence[rows].max() >= known]
    with single_threaded():
        # With every factor at hand, groups of draws are independent from start to end.
        if len(groups) > 1 and factors.keeps_all:
            factors.summary(lambda amount: None)
            stride = max(16 * CHUNK_ENTRIES // (engine.chunk * size * factors.design.n_fields), 1)
            for start in range(0, len(slices), stride):
                chunks = list(factors.chunks(slices[start : start + stride]))
                done = sum(len(chunk.whole.ranks) for chunk in chunks) / len(states)
                for _ in engine.map(partial(_simulate, chunks, law, known), states):
                    advance(done)
        else:
            with closing(factors.chunks(slices)) as source:
                for chunk in source:
                    for state in states:
                        _simulate([chunk], law, known, state)
                        advance(len(chunk.whole.ranks) / len(states))
    fields = np.empty(errors.shape)
    for group in groups:
        fields[group] = states.pop(0)[:-1].T.cpu().numpy()
    return fields


@torch.inference_mode()
def _simulate(chunks: list[Chunk], law: ErrorLaw, known: int, state: Tensor) -> None:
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
