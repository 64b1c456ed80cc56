"""From an ensemble and observations to draws that agree with them."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from tmexplore.answers.observing.ensemble import Ensemble
from tmexplore.answers.observing.exact import meet
from tmexplore.answers.observing.likelihood import Likelihood
from tmexplore.answers.observing.linear import without
from tmexplore.answers.observing.network import Network
from tmexplore.answers.observing.scores import Scores
from tmexplore.answers.observing.stages import Fields, from_errors, from_latent
from tmexplore.answers.observing.steering import steer
from tmexplore.answers.observing.surprises import UNLIKELY, surprises
from tmexplore.answers.observing.table import report
from tmexplore.answers.observing.targets import Sites, draw_targets
from tmexplore.fields.remarks import Remarks
from tmexplore.model.chain import Chain
from tmexplore.model.filling import FEWEST_VALUES, excess_size
from tmexplore.progress import Advance

# Steps through the whole map, and through the margins alone.
SWEEPS, NUDGES = 3, 6
# In standard deviations.
CLOSE = 0.05


class Posterior:
    """Draw the observed quantities, take for each draw a member that nearly has them, and steer it there.

    Attributes:
        members: The one that each draw starts from. They may be given.
        components: The member whose covariates each draw has.
    """

    def __init__(
        self,
        chain: Chain,
        ensemble: Ensemble,
        network: Network,
        n: int,
        rng: np.random.Generator,
        remarks: Remarks,
        members: np.ndarray | None = None,
    ) -> None:
        self._chain, self._ensemble, self._remarks, self._network = chain, ensemble, remarks, network
        self._scores = scores = Scores(network, ensemble, _bounds(chain))
        self._response = ensemble.linear.response(scores.functions)
        likelihoods = self._within_bounds()
        prior = scores.of(ensemble.fields)
        anomalies = without(prior, ensemble.conditions.covariates)
        covariance = self._covariance(anomalies)
        centres = prior - anomalies
        self._targets, self.components, sites = draw_targets(
            likelihoods, centres, anomalies, covariance, n, rng
        )
        self._size = _size_of_errors(sites)
        anomalies = self._size * anomalies
        wanted = self._targets - centres[self.components]
        self.members = _nearest(anomalies, wanted, covariance) if members is None else members
        self._misses = wanted - anomalies[self.members]
        self._conditions = ensemble.conditions.rows(self.components)
        self._slack = np.minimum(sites.variances, 1)
        what = "Used {} that the map finds wildly unlikely. Check the units, the position and the error"
        report(remarks, network.rows.index[surprises(likelihoods, sites)], what)

    def draws(self, advance: Advance) -> np.ndarray:
        """By rank. The errors move first, and the latent values make up the little that is left."""
        errors, gain = (
            self._size * self._ensemble.errors[self.members],
            self._gain(self._response.errors, 1e-4),
        )
        errors += self._misses @ gain

        def swept(rows: np.ndarray, errors: np.ndarray) -> Fields:
            return from_errors(self._chain, errors, self._conditions.rows(rows), advance)

        fields = swept(np.arange(len(errors)), errors)
        self._steer(errors, fields, gain, swept, CLOSE + 0.2 * np.sqrt(self._slack), SWEEPS - 1)
        values, network = self._nudged(fields, NUDGES), self._network
        if (is_exact := network.errors == 0).any():
            is_unmet = meet(values, network.part(is_exact), _bounds(self._chain), self._ensemble.sizes)
            what = "Could not meet {} exactly. Give an error to those that contradict each other"
            report(self._remarks, network.rows.index[is_exact][is_unmet], what)
        return values

    def preview(self) -> np.ndarray:
        """Like `draws` but quicker: only the latent values move."""
        latent = self._ensemble.fields.latent[self.members]
        latent += (self._size - 1) * (latent - self._ensemble.linear.means)
        latent += self._misses @ self._gain(self._response.latent, 1e-6)
        return self._nudged(from_latent(self._chain, latent, self._conditions), 1)

    def _nudged(self, fields: Fields, steps: int) -> np.ndarray:
        def nudged(rows: np.ndarray, latent: np.ndarray) -> Fields:
            return from_latent(self._chain, latent, self._conditions.rows(rows))

        gain, tolerance = self._gain(self._response.latent, 1e-6), 1e-4 + 2 * CLOSE * np.sqrt(self._slack)
        self._steer(fields.latent.copy(), fields, gain, nudged, tolerance, steps)
        return fields.values

    def _within_bounds(self) -> list[Likelihood]:
        network, curves = self._network, self._scores.curves
        possible = np.array(
            [np.clip(it, *curve.values[[0, -1]]) for it, curve in zip(network.values, curves, strict=True)]
        )
        is_beyond = np.abs(network.values - possible) > UNLIKELY * network.errors + 1e-12 * np.abs(possible)
        is_bound = (possible == network.read(_bounds(self._chain))).any(axis=0)
        what = "Took {} beyond the map's bounds to be on them"
        report(self._remarks, network.rows.index[is_beyond & is_bound], what)
        values = np.where(is_beyond | (network.errors == 0), possible, network.values)
        self._network = network.holding(values)
        return list(map(Likelihood, curves, values, network.errors))

    def _covariance(self, anomalies: np.ndarray) -> np.ndarray:
        """The linear map's, with the ensemble's variances. What is not linear in a score counts as its own."""
        ensemble, modelled = self._ensemble, self._response.covariance
        if not self._chain.space.is_joint:
            linear = without(
                (self._scores.functions @ ensemble.fields.latent.T).T, ensemble.conditions.covariates
            )
            slopes = (linear * anomalies).sum(axis=0) / (linear**2).sum(axis=0)
            rest = anomalies - slopes * linear
            modelled = modelled * np.outer(slopes, slopes) + rest.T @ rest / len(rest)
        scales = np.maximum(anomalies.std(axis=0), 1e-6) / np.sqrt(modelled.diagonal() + 1e-12)
        return (modelled + modelled.T) / 2 * np.outer(scales, scales)

    def _gain(self, covariances: np.ndarray, ridge: float) -> np.ndarray:
        """Noisy observations need not be hit exactly, which keeps close ones from fighting."""
        return np.linalg.solve(self._response.covariance + np.diag(ridge + 0.01 * self._slack), covariances)

    def _steer(
        self,
        start: np.ndarray,
        fields: Fields,
        gain: np.ndarray,
        through: Callable[[np.ndarray, np.ndarray], Fields],
        tolerance: np.ndarray,
        steps: int,
    ) -> None:
        def attempt(rows: np.ndarray, new: np.ndarray) -> tuple[Fields, np.ndarray]:
            tried = through(rows, new)
            return tried, self._targets[rows] - self._scores.of(tried)

        steer(start, fields, self._targets - self._scores.of(fields), gain, attempt, tolerance, steps)


def _size_of_errors(sites: Sites) -> float:
    """Observations that foretell each other worse than the map expects come from a field with larger errors."""
    if len(sites.means) < FEWEST_VALUES:
        return 1.0
    precision = np.linalg.inv(sites.prior_covariance + np.diag(sites.variances))
    left_out = precision @ (sites.means - sites.prior_mean) / np.sqrt(precision.diagonal())
    return float(excess_size(left_out, np.inf))


def _bounds(chain: Chain) -> np.ndarray:
    bounds = np.repeat([[-np.inf], [np.inf]], chain.space.n_locations, axis=1)
    for latent, columns in zip(chain.prepared.latents, chain.space.columns, strict=True):
        for row, bound in zip(bounds, (latent.margin.low, latent.margin.high), strict=True):
            if bound is not None:
                row[columns] = bound
    return bounds


def _nearest(members: np.ndarray, wanted: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Each draw chooses among members of its own, so that no two share one."""
    n, size = wanted.shape
    factor = np.linalg.cholesky(covariance + 1e-3 * np.eye(size))
    members, wanted = (linalg.solve_triangular(factor, it.T, lower=True).T for it in (members, wanted))
    distances = ((members.reshape(-1, n, size) - wanted) ** 2).sum(axis=2)
    return distances.argmin(axis=0) * n + np.arange(n)
