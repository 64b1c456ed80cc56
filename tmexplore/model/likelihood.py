"""The integrated likelihood, location by location, and its gradient."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from tmexplore.model.design import Design
from tmexplore.model.kernel import Evidence
from tmexplore.model.prior import Prior, columns_of, degrees_used
from tmexplore.model.theta import Structure
from tmexplore.progress import Advance


def log_evidence(prior: Prior, log_det: Tensor, misfit: Tensor, degrees: int) -> Tensor:
    """log of (2π)^(−n/2) |G|^(−1/2) β^α / β̃^α̃ · Γ(α̃) / Γ(α)."""
    alpha, beta = prior.alpha + degrees / 2, prior.beta + misfit / 2
    gammas = torch.lgamma(alpha) - torch.lgamma(prior.alpha)
    return gammas + prior.alpha * prior.beta.log() - alpha * beta.log() - (log_det + degrees * math.log(math.tau)) / 2


def _terms(design: Design, structure: Structure, columns: Tensor, ranks: Tensor) -> Tensor:
    prior = Prior.of(design, structure, dict(zip(structure.names, columns.unbind(), strict=True)), ranks)
    log_det, misfit = Evidence.apply(*prior.kernel, prior.noise, prior.response, structure.intercept)
    return log_evidence(prior, log_det, misfit, degrees_used(design, structure))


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
            columns = columns_of(theta, structure.names, design, len(batch))
            return _terms(design, structure, columns, batch).cpu().numpy()

    parts = []
    for part in design.engine.map(work, design.engine.chunks(len(ranks))):
        parts.append(part)
        advance(len(part))
    return np.concatenate(parts)


def terms_and_gradients(
    design: Design, structure: Structure, theta: Mapping[str, float], ranks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each location's log-likelihood, and its gradient as one row in the order of `structure.names`."""

    def work(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        batch = design.engine.tensor(ranks[chunk])
        with torch.enable_grad():
            columns = columns_of(theta, structure.names, design, len(batch)).clone().requires_grad_()
            terms = _terms(design, structure, columns, batch)
            (gradients,) = torch.autograd.grad(terms.sum(), columns)
        return terms.detach().cpu().numpy(), gradients.T.cpu().numpy()

    terms, gradients = zip(*design.engine.map(work, design.engine.chunks(len(ranks))), strict=True)
    return np.concatenate(terms), np.concatenate(gradients)
