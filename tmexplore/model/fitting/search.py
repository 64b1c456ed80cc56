"""The fit: several starts on few locations, a choice of model, then more locations until θ settles."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from tmexplore.errors import InputError
from tmexplore.model.calibration.calibration import calibrate
from tmexplore.model.calibration.leave_one_out import LeaveOneOut
from tmexplore.model.data.latent import Latent
from tmexplore.model.execution.factors import Factors
from tmexplore.model.fitted.candidate import Candidate, Variant
from tmexplore.model.fitting.likelihood import log_likelihood_terms, terms_and_gradients
from tmexplore.model.fitting.optimizer import Point, ascend
from tmexplore.model.regression.law import ErrorLaw
from tmexplore.model.regression.theta import OVERFLOW, PARAMETERS, Structure, Theta, uncalibrated
from tmexplore.model.spatial.subsample import Subsample
from tmexplore.progress import track

SCOUTING_LOCATIONS = 160
GROWTH = 4
# Log-likelihood per location and field. θ has settled when four times the locations gain less than this.
SETTLED = 2e-3
CONVERGED = 3e-4
# Log-score per value. A model that trails by this much after a first look is given up.
HOPELESS = 0.02
# Rough fields lose less than this with so few neighbours, and kriging from them costs a third.
NEGLIGIBLE, FEW_NEIGHBORS = 0.005, 14
# Up to so many values, a problem is cheap enough to be solved to the end.
FEW_VALUES = 20_000


class Trial(NamedTuple):
    candidate: Candidate
    theta: Theta
    log_likelihood: float
    """For all locations in the user's units, estimated from `n_locations` of them."""
    n_locations: int
    stage: str
    factors: Factors | None = None
    """The regressions at this θ, if calibration may have trained them."""


def starting_points(candidate: Candidate) -> list[Theta]:
    """The likelihood has several optima; a start with little nonlinearity tends to stay nearly linear."""
    design, structure = candidate.design, candidate.structure
    if "matern" in structure:
        assert design.points is not None
        points = design.points.cpu().numpy()
        spacing = np.median(KDTree(points).query(points[:: -(-len(points) // 200)], 2)[0][:, 1])
        base = {"sigma1": -1.0, "sigma2": 1.5, "d1": -0.5, "q": -0.25, "range": float(np.log(spacing)) + 1}
        return [structure.complete(base | ({"noise_local": 1.0} if "adaptive" in structure else {}))]
    slope, level = design.roughness_trend(1).tolist()
    log_sd = float(design.values.square().mean().log()) / 2
    noise = {"d1": level - 1.5, "d2": slope}
    if "nonlinear" not in structure:
        return [structure.complete(noise)]
    strong = {"sigma1": level + 1, "sigma2": slope, "gamma": log_sd, "q": -0.2}
    wiggly = {"sigma1": level - 1, "sigma2": slope, "gamma": log_sd - 1.5, "q": -0.8}
    return [structure.complete(noise | kernel) for kernel in (strong, wiggly)]


def evaluate(candidate: Candidate, theta: Theta, sample: Subsample) -> Point:
    """The log-likelihood per location and field."""
    design, structure = candidate.design, candidate.structure
    terms, gradients = terms_and_gradients(design, structure, theta, sample.ranks)
    weights = sample.weights / candidate.n_values
    weighted = weights[:, None] * gradients
    x = np.array([theta[name] for name in structure.names])
    centred = gradients - np.average(gradients, axis=0, weights=weights)
    # Far from the optimum the gradients share a large mean, which says nothing about curvature.
    return Point(
        x,
        float(np.sum(weights * terms)),
        weighted.sum(axis=0),
        np.einsum("i,ij,ik", weights, centred, centred),
    )


class Search:
    """`steps` yields every trial; `best` is the one to keep if the fit ends there."""

    def __init__(
        self, latent: Latent, variants: list[Variant], seed: int, start: Theta | None, calibrates: bool
    ) -> None:
        self.latent, self.training, self.variants = latent, latent.training, variants
        self.seed, self.start, self.calibrates = seed, start, calibrates
        # Many fields say more at each location, so fewer locations will do.
        self.scouts = int(SCOUTING_LOCATIONS * np.clip((30 / len(latent.values)) ** 0.5, 0.4, 1))
        self.best: Trial | None = None
        self.scores: dict[Structure, float] = {}
        """Leave-one-out log-scores, if there was a choice."""

    def _sample(self, size: int) -> Subsample:
        return Subsample.draw(self.training.n_locations, size, self.seed)

    def _climb(
        self, candidate: Candidate, theta: Theta, size: int, tolerance: float, most: int, stage: str
    ) -> Generator[Trial, None, list[Trial]]:
        sample, names = self._sample(size), candidate.structure.names
        low, high = np.array([[PARAMETERS[name].low, PARAMETERS[name].high] for name in names]).T
        whole = len(sample.ranks) == self.training.n_locations

        def named(x: np.ndarray) -> Theta:
            return theta | dict(zip(names, x.tolist(), strict=True))

        trials = []
        start = np.array([theta[name] for name in names])
        tolerance = tolerance / 300 if whole and candidate.n_values <= FEW_VALUES else tolerance
        for point in ascend(
            lambda x: evaluate(candidate, named(x), sample), start, low, high, tolerance, most
        ):
            total = point.value * candidate.n_values + candidate.log_jacobian
            trial = Trial(candidate, named(point.x), total, len(sample.ranks), stage)
            best = self.best
            if best is None or (
                best.candidate.variant == candidate.variant
                and (trial.n_locations, total) > (best.n_locations, best.log_likelihood)
            ):
                self.best = trial
            trials.append(trial)
            yield trial
        return trials

    def _explore(self, candidate: Candidate) -> Generator[Trial, None, Trial]:
        ends = []
        starts = (
            [candidate.structure.complete(uncalibrated(self.start))]
            if self.start
            else starting_points(candidate)
        )
        for number, theta in enumerate(starts, 1):
            stage = f"start {number} of {len(starts)}" if len(starts) > 1 else "first look"
            trials = yield from self._climb(candidate, theta, self.scouts, 4 * CONVERGED, 25, stage)
            ends += trials[-1:]
        if not ends:
            raise InputError(
                "The likelihood overflows on these data. Look for undeclared missing values, or rescale them."
            )
        return max(ends, key=lambda trial: trial.log_likelihood)

    def _narrowed(self, trial: Trial) -> Trial:
        candidate, sample = trial.candidate, self._sample(GROWTH * self.scouts)
        if "matern" not in candidate.structure or candidate.design.max_neighbors <= FEW_NEIGHBORS:
            return trial
        theta = trial.theta | {"neighbors": FEW_NEIGHBORS}
        wide, narrow = (
            log_likelihood_terms(own.design, own.structure, theta, sample.ranks) @ sample.weights
            for own in (candidate, candidate.under(theta))
        )
        is_enough = wide - narrow < NEGLIGIBLE * candidate.n_values
        return trial._replace(candidate=candidate.under(theta), theta=theta) if is_enough else trial

    def _refine(self, trial: Trial) -> Generator[Trial, None, Trial]:
        size, trial = GROWTH * self.scouts, self._narrowed(trial)
        trials = yield from self._climb(trial.candidate, trial.theta, size, CONVERGED, 60, "refining")
        return (trials or [trial])[-1]

    def _score(self, trial: Trial) -> float:
        """The likelihood rewards predicting the first few fields, so models are compared by this instead."""
        candidate, sample = trial.candidate, self._sample(GROWTH * self.scouts)
        errors = LeaveOneOut.of(candidate, trial.theta, sample)
        law = errors.best_law() if self.calibrates else ErrorLaw.of(candidate.design, trial.theta)
        log_scale = np.average(np.log(candidate.scaling.scale[sample.ranks]), weights=sample.weights)
        return errors.score(law) + float(log_scale) - self.latent.log_jacobian / self.latent.values.size

    def _choose(self, ends: list[Trial]) -> Generator[Trial, None, Trial]:
        """Refines the models that have a chance, and returns the best."""
        if len(ends) > 1:
            self.scores = {end.candidate.structure: self._score(end) for end in ends}
            ends.sort(key=lambda end: self.scores[end.candidate.structure])
            ends = [
                end
                for end in ends
                if self.scores[end.candidate.structure] < min(self.scores.values()) + HOPELESS
            ]
        self.best, refined = ends[0], []
        for end in ends:
            refined.append((yield from self._refine(end)))
        if len(refined) > 1:
            self.scores |= {end.candidate.structure: self._score(end) for end in refined}
        return min(refined, key=lambda end: self.scores.get(end.candidate.structure, 0.0))

    def first_look(self) -> Iterator[Trial]:
        """At the first variant alone. The last trial is the best."""
        yield (yield from self._explore(Candidate.of(self.latent, self.variants[0])))

    def stay(self, progress: bool | None) -> Iterator[Trial]:
        """The one trial of a fit whose θ is given."""
        assert self.start is not None
        candidate, size = (
            Candidate.of(self.latent, self.variants[0]).under(self.start),
            self.training.n_locations,
        )
        theta = candidate.structure.complete(self.start)
        sample = self._sample(GROWTH**2 * SCOUTING_LOCATIONS)
        with track("Scoring θ", len(sample.ranks), progress) as advance:
            terms = log_likelihood_terms(candidate.design, candidate.structure, theta, sample.ranks, advance)
        if not np.isfinite(terms).all():
            raise InputError(OVERFLOW)
        total = float(terms @ sample.weights) + candidate.log_jacobian
        self.best = Trial(candidate, theta, total, size, "θ as given")
        yield self.best

    def steps(self, progress: bool | None) -> Iterator[Trial]:
        ends = []
        for variant in self.variants:
            ends.append(
                (yield from self._explore(Candidate.of(self.latent, variant).under(self.start or {})))
            )
        trial = self.best = yield from self._choose(ends)
        candidate, size = trial.candidate, GROWTH * self.scouts
        del ends
        # A run is scored and simulated through many steps, so its θ is worth more of them.
        tolerance = SETTLED / (4 if self.latent.extrapolates and len(self.latent.values) > 50 else 1)
        while trial.n_locations < self.training.n_locations:
            size *= GROWTH
            trials = yield from self._climb(candidate, trial.theta, size, tolerance, 20, "more locations")
            trial = (trials or [trial])[-1]
            if not trials or trial.log_likelihood - trials[0].log_likelihood < SETTLED * candidate.n_values:
                break
        theta, factors = trial.theta, None
        if self.calibrates:
            factors = Factors(candidate.design, candidate.structure, theta)
            with track("Calibrating", None, progress) as advance:
                theta = calibrate(candidate, theta, self.seed, advance, factors)
        self.best = trial._replace(theta=theta, stage="converged", factors=factors)
        yield self.best
