"""How the domain's mean and the leading pattern vary.

Each regression sees only its neighbours, so a weighted sum over the domain can vary too much or too little. To
first order it is aᵀe, for the errors e of the first ranks. Scaling e along a changes that sum and little else.
The scaling is done by a Cholesky factor, which keeps the map triangular.

With memory, the same scaling gives the leading patterns their noise.
A linear inverse model is its dynamics and the covariance of its innovations. The regressions see only neighbours,
and may give the patterns too little of the latter, which a long memory then adds up. So along the errors that move
the patterns, the covariance is estimated from the training fields' leave-one-out errors.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg

from tmexplore.model.calibration.linearised import GOLDEN, Linearised
from tmexplore.model.candidate import Candidate
from tmexplore.model.data.training import Training
from tmexplore.model.drivers.shift import Drivers
from tmexplore.model.regression import student
from tmexplore.model.regression.likelihood import train
from tmexplore.model.regression.theta import Calibration, Theta
from tmexplore.model.sweep.factors import Factors
from tmexplore.ordering import Ordering

# It keeps the map invertible where there are fewer fields than patterns.
LEAST_VARIANCE = 1e-4


def pattern_weights(candidate: Candidate, calibration: Calibration) -> np.ndarray | None:
    """(N, pattern): what takes the regressions' values to the patterns' innovations.

    None without such dynamics, or without calibration.
    """
    steps = candidate.latent.margin.steps
    drivers = steps[-1] if steps else None
    if not calibration.is_current or not isinstance(drivers, Drivers) or drivers.patterns is None:
        return None
    return drivers.patterns * (candidate.scaling.scale / drivers.scale)[:, None]


def left_out_errors(candidate: Candidate, theta: Theta, size: int) -> np.ndarray:
    """(field, rank) at the first ranks, with a mean square of one."""
    design = candidate.design

    @torch.inference_mode()
    def work(chunk: slice) -> np.ndarray:
        ranks = design.engine.tensor(np.arange(size)[chunk])
        errors, variances = train(design, candidate.structure, theta, ranks).leave_one_out()
        return (errors / variances.sqrt()).cpu().numpy()

    errors = np.vstack(list(design.engine.map(work, design.engine.chunks(size)))).T
    return errors / np.sqrt(np.mean(errors**2) + 1e-300)


def covariance_root(errors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """I + Q (C^½ − I) Qᵀ, for the covariance C of the errors (field, rank) along the orthonormal directions Q.

    C is shrunk toward a multiple of the identity, by the share of their difference that is sampling error (Ledoit
    and Wolf 2004).
    """
    n = len(errors)
    count = directions.shape[1]
    along = errors @ directions
    covariance = along.T @ along / n
    level = np.trace(covariance) / count
    excess = covariance - level * np.eye(count)
    sampling_error = (np.mean(np.sum(along**2, axis=1) ** 2) - np.sum(covariance**2)) / n
    kept = max(1 - sampling_error / (np.sum(excess**2) + 1e-300), 0)
    variances, axes = np.linalg.eigh(kept * excess)
    turned = directions @ axes
    stretches = np.sqrt(np.maximum(level + variances, LEAST_VARIANCE))
    return np.eye(len(directions)) + turned * (stretches - 1) @ turned.T


# Models saved before format 4 rest on all these constants.
# The errors of so many ranks are scaled, by their effect on so many. Later ranks hardly move a large sum.
SCALED, FOLLOWED = 300, 1000


def owners(ordering: Ordering, count: int) -> np.ndarray:
    """For each rank one of the first `count` that is near it, by way of its nearest earlier neighbours."""
    owner = np.arange(len(ordering.neighbors))
    while (later := owner >= count).any():
        owner[later] = ordering.neighbors[owner[later], 0]
    return owner


def region_weights(training: Training, size: int) -> np.ndarray:
    """(size, 1 + regions): weights on the first ranks that give the sums over the domain and over its parts."""
    cells = areas(training, size)
    count = min(6, size)
    return np.c_[cells, cells[:, None] * np.eye(count)[owners(training.ordering, count)[:size]]]


def areas(training: Training, size: int) -> np.ndarray:
    """How much of the domain each of the first ranks stands for."""
    return np.bincount(
        owners(training.ordering, size), None if training.is_before_format_4 else training.areas
    )


class Pattern(NamedTuple):
    loadings: np.ndarray
    kept: float
    """The share of its standard deviation that new fields have."""
    explained: float
    """Its share of the variance of new fields."""


def leading_pattern(values: np.ndarray) -> Pattern:
    """The first principal component of (n, N)."""
    anomalies = (values - values.mean(axis=0))[:: -(-len(values) // 200)]
    gram = anomalies @ anomalies.T
    sizes, axes = np.linalg.eigh(gram)
    # To first order a field's score without its own pull on the pattern.
    own = axes[:, -1]
    rest = np.sqrt(np.maximum(sizes[-1] * (1 - 2 * own**2) + own**2 * gram.diagonal(), 1e-9 * sizes[-1]))
    scores = own * (sizes[-1] - gram.diagonal()) / rest
    kept = float(np.clip(np.linalg.norm(scores) / np.sqrt(sizes[-1]), 0.05, 1))
    return Pattern(own @ anomalies, kept, kept**2 * sizes[-1] / sizes.sum())


def scaled_directions(linearised: Linearised, candidate: Candidate, with_regions: bool = False) -> np.ndarray:
    """Unit columns: the errors that move the leading pattern, and those that move the domain's mean."""
    size = min(len(linearised.scales), FOLLOWED)
    training = candidate.training
    latent = candidate.residuals(size)
    values = candidate.margin_at().inverse(latent)
    # The regions add up to the domain, so the last brings nothing new.
    weights = region_weights(training, size)[:, :-1] if with_regions else areas(training, size)
    sums = np.c_[leading_pattern(values).loadings, weights]
    in_units = values.std(axis=0) / np.maximum(latent.std(axis=0), 1e-12)
    sums *= (in_units / in_units.max())[:, None] / np.abs(sums).max(axis=0)
    response = np.nan_to_num(linearised.moving(sums)[:SCALED])
    pattern = response[:, 0] / (np.linalg.norm(response[:, 0]) + 1e-300)
    return np.c_[pattern, np.linalg.qr(response[:, 1:])[0]]


def pattern_noise_root(
    linearised: Linearised, candidate: Candidate, theta: Theta, calibration: Calibration
) -> np.ndarray | None:
    """None if no patterns have dynamics."""
    weights = pattern_weights(candidate, calibration)
    if weights is None:
        return None
    size = min(len(linearised.scales), FOLLOWED)
    sums = np.zeros((size, weights.shape[1]))
    np.add.at(sums, owners(candidate.training.ordering, size), weights)
    directions = linalg.orth(np.nan_to_num(linearised.moving(sums)[:SCALED]))
    return covariance_root(left_out_errors(candidate, theta, len(directions)), directions)


@dataclass(frozen=True, eq=False)
class Regional:
    """From independent errors to those that the regressions take, whose covariance is I + Q diag(excess) Qᵀ."""

    axes: np.ndarray
    """(size, k): Q, orthonormal."""
    excess: np.ndarray

    @classmethod
    def along(
        cls, directions: np.ndarray, calibration: Calibration, noise_root: np.ndarray | None = None
    ) -> "Regional":
        """After the `noise_root`, the errors are multiplied by I + (exp(δ) − 1) aaᵀ for each direction a."""
        pattern, domain, regions = np.expm1([calibration.pattern, calibration.domain, calibration.regions])
        leading = directions[:, :1]
        sums = directions[:, 1:]
        identity = np.eye(len(directions))
        root = identity + pattern * leading @ leading.T
        root += (sums * np.r_[domain, np.full(sums.shape[1] - 1, regions)]) @ (sums.T @ root)
        if noise_root is not None:
            root = root @ noise_root
        excess, axes = np.linalg.eigh(root @ root.T - identity)
        is_kept = np.abs(excess) > 1e-12
        return cls(np.ascontiguousarray(axes[:, is_kept]), excess[is_kept])

    @property
    def size(self) -> int:
        return len(self.axes)

    @cached_property
    def factor(self) -> np.ndarray:
        return np.linalg.cholesky(np.eye(self.size) + self.axes * self.excess @ self.axes.T)

    @classmethod
    def of(
        cls, candidate: Candidate, factors: Factors, theta: Theta, calibration: Calibration
    ) -> "Regional | None":
        """None if the errors stay as they are."""
        if (
            not (calibration.pattern or calibration.domain or calibration.regions)
            and pattern_weights(candidate, calibration) is None
        ):
            return None
        linearised = Linearised.of(candidate, factors, FOLLOWED)
        directions = scaled_directions(linearised, candidate, "regions" in calibration.names)
        return cls.along(
            directions, calibration, pattern_noise_root(linearised, candidate, theta, calibration)
        )

    def correlate(self, errors: np.ndarray) -> None:
        """In place, (S, N)."""
        # With the ranks first, as `student.errors` has them in memory.
        errors.T[: self.size] = self.factor @ errors.T[: self.size]

    def separate(self, errors: np.ndarray, side: np.ndarray, dof: float) -> np.ndarray:
        """The inverse of `correlate` for the first columns, in place. Returns the log Jacobian of each."""
        size = min(self.size, errors.shape[1])
        if not side[:, :size].any():
            errors[:, :size] = linalg.solve_triangular(
                self.factor[:size, :size], errors[:, :size].T, lower=True
            ).T
        else:
            standing = np.zeros((len(errors), size))
            for rank in range(size):
                errors[:, rank] = (errors[:, rank] - standing @ self.factor[rank, :size]) / self.factor[
                    rank, rank
                ]
                standing[:, rank] = representative(errors[:, rank], side[:, rank], rank, dof)
        return np.pad(-np.log(self.factor.diagonal()[:size]), (0, errors.shape[1] - size))


def representative(errors: np.ndarray, side: np.ndarray, ranks: np.ndarray | int, dof: float) -> np.ndarray:
    """A value on a bound has a whole tail of errors, and each rank takes its own fixed quantile of that."""
    if not side.any():
        return errors
    at = side != 0
    chosen = errors.copy()
    shares = np.broadcast_to(0.002 + 0.996 * ((0.5 + GOLDEN * ranks) % 1), errors.shape)[at]
    chosen[at] = -side[at] * student.within_tail(-side[at] * errors[at], shares, dof)
    return chosen
