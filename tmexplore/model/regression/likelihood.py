"""The integrated likelihood, location by location, and its gradient."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.regression.design import Design
from tmexplore.model.regression.kernel import DataFit, Solution, cholesky, data_fit
from tmexplore.model.regression.prior import Prior, columns_of, degrees_used
from tmexplore.model.regression.theta import Structure
from tmexplore.progress import Advance


def log_constant(prior: Prior, degrees: int) -> Tensor:
    """log of (2π)^(−n/2) β^α Γ(α̃) / Γ(α). With `data_fit` it makes the log-likelihood."""
    gammas = torch.lgamma(prior.alpha + degrees / 2) - torch.lgamma(prior.alpha)
    return gammas + prior.alpha * prior.beta.log() - degrees * math.log(math.tau) / 2


def log_likelihood_terms(
    design: Design,
    structure: Structure,
    theta: Mapping[str, float],
    ranks: np.ndarray,
    advance: Advance = lambda amount: None,
) -> np.ndarray:
    def work(chunk: slice) -> np.ndarray:
        batch = design.engine.tensor(ranks[chunk])
        with torch.inference_mode():
            prior, degrees = Prior.at(design, structure, theta, batch), degrees_used(design, structure)
            factor = cholesky(prior.kernel.gram()[0], prior.noise)
            fit = data_fit(
                Solution.of(factor, prior.response, structure.intercept),
                prior.alpha + degrees / 2,
                prior.beta,
            )
            return (fit + log_constant(prior, degrees)).cpu().numpy()

    parts = []
    for part in design.engine.map(work, design.engine.chunks(len(ranks))):
        parts.append(part)
        advance(len(part))
    return np.concatenate(parts)


def terms_and_gradients(
    design: Design, structure: Structure, theta: Mapping[str, float], ranks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each location's log-likelihood, and its gradient as one row in the order of `structure.names`."""
    engine, degrees = design.engine, degrees_used(design, structure)
    # Autograd's many small steps hold the GIL, and need no n × n matrix, so they get larger batches.
    enlarged = max(design.n_fields // (design.max_neighbors + 1), 1)
    chunks = engine.chunks(len(ranks), enlarged)

    def work(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        batch = design.engine.tensor(ranks[chunk])
        with torch.enable_grad():
            columns = columns_of(theta, structure.names, design, len(batch)).clone().requires_grad_()
            prior = Prior.of(
                design, structure, dict(zip(structure.names, columns.unbind(), strict=True)), batch
            )
            arguments = (*prior.kernel, prior.noise, prior.response, prior.alpha + degrees / 2, prior.beta)
            terms = DataFit.apply(
                max(engine.chunk // enlarged, 1), structure.intercept, *arguments
            ) + log_constant(prior, degrees)
            (gradients,) = torch.autograd.grad(terms.sum(), columns)
        return terms.detach().cpu().numpy(), gradients.T.cpu().numpy()

    terms, gradients = zip(*engine.map(work, chunks), strict=True)
    return np.concatenate(terms), np.concatenate(gradients)
