"""The map as a linear one. It says which errors move a sum of values, for calibration and for observations."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from tmexplore.model.candidate import Candidate
from tmexplore.model.regression.design import with_padding
from tmexplore.model.spatial import contrast_matrix, solve_triangular
from tmexplore.model.sweep.factors import Factors

# Saved models rest on these constants.
# A regression's slopes are fitted to over twice as many points as it has neighbours, each perturbed by this much.
PROBES, PERTURBATION = 80, 0.7
# The points lie around at most so many training fields.
MOST_FIELDS = 60
# Its multiples, modulo one, spread evenly and need no seed.
GOLDEN = (5**0.5 - 1) / 2


def _perturbed(near: Tensor) -> Tensor:
    """Neighbours' values (B, width, n) as (B, width, PROBES), each with some of its value in another field.

    Few fields leave most combinations of neighbours untried, and slopes fitted to them alone can be wild.
    """
    width, n = near.shape[1:]
    probe = torch.arange(PROBES, device=near.device)
    neighbor = torch.arange(width, device=near.device)[:, None]
    other = (n * (((neighbor + 1) * (probe + 1) ** 2).double() * GOLDEN % 1)).long() % n
    return near[..., probe % n] + PERTURBATION * near.gather(2, other.expand(len(near), -1, -1))


class Linearised(NamedTuple):
    """The first ranks as a linear map: contrasts @ latent values = scales · errors."""

    contrasts: sparse.csr_array
    scales: np.ndarray

    @classmethod
    def of(cls, candidate: Candidate, factors: Factors, size: int) -> "Linearised":
        """With the slopes that each regression has on average around the training fields."""
        design = candidate.design
        size = min(factors.stop, size)
        slopes = np.zeros((size, design.max_neighbors))
        scales = np.zeros(size)
        latent = candidate.residuals(size)
        fields = design.engine.tensor(with_padding(latent[:: -(-len(latent) // MOST_FIELDS)], factors.stop))

        @torch.inference_mode()
        def work(rows: slice) -> None:
            ranks, _, predictor = factors.chunk(rows).whole
            wanted = np.flatnonzero(ranks < size)
            ranks = ranks[wanted]
            predictor = predictor.part(
                slice(None) if len(wanted) == rows.stop - rows.start else wanted.tolist()
            )
            near = _perturbed(predictor.near(fields))
            centres = predictor.regress(near)[0]
            gram = near @ near.mT
            diagonal = gram.diagonal(dim1=1, dim2=2)
            diagonal += 1e-5 * diagonal.mean(1, keepdim=True) + 1e-12
            average = torch.cholesky_solve(near @ centres.mT, torch.linalg.cholesky_ex(gram)[0])
            slopes[ranks, : near.shape[1]] = average[..., 0].cpu().numpy()
            scales[ranks] = predictor.usual.variance.sqrt().cpu().numpy().ravel()

        list(
            design.engine.map(work, [rows for rows in factors.slices if factors.sequence[rows].min() < size])
        )
        return cls(contrast_matrix(design.neighbors[:size].cpu().numpy(), slopes), scales)

    def errors(self, latent: np.ndarray) -> np.ndarray:
        """Of latent values (rank, field)."""
        return self.contrasts @ latent / self.scales[:, None]

    def latent(self, errors: np.ndarray) -> np.ndarray:
        return solve_triangular(self.contrasts, errors * self.scales[:, None])

    def moving(self, sums: np.ndarray) -> np.ndarray:
        """(rank, sum): how each error moves weighted sums (rank, sum) of the first ranks' latent values."""
        size = len(sums)
        return self.scales[:size, None] * solve_triangular(self.contrasts[:size, :size].T, sums, lower=False)
