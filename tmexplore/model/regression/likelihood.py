"""The integrated likelihood of each location (the paper's Algorithm 1), and its gradient by θ.

log p(y) = constant − ½ log|G| − α̃ log β̃
"""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.exact import Exact
from tmexplore.model.regression.low_rank import LowRank
from tmexplore.model.regression.posterior import DataFit, Trained, log_constant
from tmexplore.model.regression.prior import Prior, columns_of
from tmexplore.model.regression.theta import Structure
from tmexplore.progress import Advance, silent


def solver_of(design: Design) -> type[Exact] | type[LowRank]:
    return LowRank if design.inducing else Exact


def train(design: Design, structure: Structure, theta: Mapping[str, float], ranks: Tensor) -> Trained:
    return solver_of(design)(design, Prior.at(design, structure, theta, ranks))


def log_likelihood_terms(
    design: Design,
    structure: Structure,
    theta: Mapping[str, float],
    ranks: np.ndarray,
    advance: Advance = silent,
) -> np.ndarray:
    def work(chunk: slice) -> np.ndarray:
        batch = design.engine.tensor(ranks[chunk])
        with torch.inference_mode():
            return train(design, structure, theta, batch).log_likelihood.cpu().numpy()

    parts = []
    for part in design.engine.map(work, design.engine.chunks(len(ranks))):
        parts.append(part)
        advance(len(part))
    return np.concatenate(parts)


def terms_and_gradients(
    design: Design, structure: Structure, theta: Mapping[str, float], ranks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each location's log-likelihood, and its gradient as one row in the order of `structure.names`."""
    engine, degrees = design.engine, design.degrees
    # Autograd's many small steps hold the GIL, and need no n × n matrix, so they get larger batches.
    enlarged = 4 if design.inducing else max(design.n_fields // (design.max_neighbors + 1), 1)
    chunks = engine.chunks(len(ranks), enlarged)
    # The other half of a batch's memory is for those larger arrays.
    size = max(engine.chunk // min(enlarged, 2), 1)

    def work(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        batch = design.engine.tensor(ranks[chunk])
        with torch.enable_grad():
            columns = columns_of(theta, structure.names, design, len(batch)).clone().requires_grad_()
            prior = Prior.of(
                design, structure, dict(zip(structure.names, columns.unbind(), strict=True)), batch
            )
            arguments = (*prior.kernel, prior.noise, prior.response, prior.alpha + degrees / 2, prior.beta)
            fit = DataFit.apply(design, size, solver_of(design).gradients, *arguments)
            terms = fit + log_constant(prior, degrees)
            (gradients,) = torch.autograd.grad(terms.sum(), columns)
        return terms.detach().cpu().numpy(), gradients.T.cpu().numpy()

    terms, gradients = zip(*engine.map(work, chunks), strict=True)
    return np.concatenate(terms), np.concatenate(gradients)
