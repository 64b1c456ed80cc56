"""The Bayesian transport map of Katzfuss and Schäfer (2023), and its extensions."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from tmexplore import registry
from tmexplore.errors import InputError, check_choice, check_flag, check_integer
from tmexplore.model.base import FieldModel, Seed, generator, labels_of
from tmexplore.model.candidate import Candidate, Variant
from tmexplore.model.execution.engine import check_device, check_memory_limit, single_threaded
from tmexplore.model.fitted import Fitted
from tmexplore.model.fitting.monitor import Monitor
from tmexplore.model.fitting.search import Search
from tmexplore.model.regression import student
from tmexplore.model.regression.terms.adaptive import ADAPTIVE
from tmexplore.model.regression.terms.matern import MATERN
from tmexplore.model.regression.theta import Structure, Theta, check_theta, neighbor_count
from tmexplore.model.storage.format import Saved, write_model
from tmexplore.model.training import Training
from tmexplore.progress import Advance, announce, track


@dataclass(frozen=True)
class FitStep:
    """One step of a fit."""

    step: int
    stage: str
    shrinkage: str
    """The model being tried: "none" or "matern"."""
    theta: Theta
    m: int
    log_likelihood: float
    """For all locations; on a large grid, an estimate from some of them."""
    held_out_score: float | None = None
    accepted: bool | None = None
    """In a Markov chain: whether the proposed θ was taken."""


class TransportMap(FieldModel):
    """A triangular map from fields to independent standard normal coefficients.

    Args:
        nonlinear: Whether each location's regression on its neighbours may be nonlinear.
        shrinkage: "matern" shrinks the regressions toward a Matérn field; "auto" tries with and without,
            and keeps the one that predicts left-out training fields better.
        marginal: A transform of the values: "identity", "log", "sqrt" or "yeo-johnson".
        metric: Order and find neighbours by "distance" or by "correlation".
        max_neighbors: The largest m.
        theta: Hyperparameters to use as they are, without optimising.
        memory_limit: In bytes; by default half of what is free.
        device: Where torch computes.
        seed: Fixes which locations the fit looks at first.
        noise: "adaptive" lets the noise follow the neighbours and calibrates tails and spread;
            "constant" is the paper's. "auto" is adaptive except with shrinkage="none".
        simplified: Ignore the uncertainty of the regressions, as the paper's S-linear and S-nonlin do.
        progress: Whether long calls draw a bar; by default in terminals and notebooks.
    """

    def __init__(
        self,
        nonlinear: bool = True,
        shrinkage: str = "auto",
        marginal: str = "identity",
        metric: str = "distance",
        max_neighbors: int = 30,
        theta: Mapping[str, float] | None = None,
        memory_limit: int | None = None,
        device: str = "cpu",
        seed: int = 0,
        *,
        noise: str = "auto",
        simplified: bool = False,
        progress: bool | None = None,
    ) -> None:
        self.nonlinear = check_flag("nonlinear", nonlinear)
        self.shrinkage = check_choice("shrinkage", shrinkage, registry.choices("shrinkage"))
        self.marginal = check_choice("marginal", marginal, registry.choices("marginal"))
        self.metric = check_choice("metric", metric, registry.choices("metric"))
        self.max_neighbors = check_integer("max_neighbors", max_neighbors, 1, 200)
        self.memory_limit = check_memory_limit(memory_limit)
        self.device = check_device(device)
        self.seed = check_integer("seed", seed, 0)
        self.noise = check_choice("noise", noise, registry.choices("noise"))
        self.simplified = check_flag("simplified", simplified)
        self.progress = progress
        self.history: list[FitStep] = []
        self._given = None if theta is None else check_theta(theta, nonlinear)
        self.is_paper = False
        self._state: Fitted | None = None
        self._scores: dict[str, float] = {}
        if simplified and noise == "adaptive":
            raise InputError("A simplified map has constant noise. Leave out noise= or simplified=.")
        if self._given is not None:
            self._structure_of(self._given)

    @classmethod
    def paper(cls, theta: Mapping[str, float] | None = None, **options: Any) -> Self:
        """Algorithm 1 exactly: zero mean, no scaling, no shrinkage. Other `options` are the class's."""
        for name, value in (("shrinkage", "none"), ("noise", "constant")):
            if options.setdefault(name, value) != value:
                raise InputError(
                    f"The paper's model has {name}={value!r}. Use TransportMap({name}=...) instead."
                )
        model = cls(theta=theta, **options)
        model.is_paper = True
        return model

    def fit(self, fields: Any) -> Self:
        """Learn from training fields, (sample, ...space). It needs no tuning and stops when θ has converged."""
        with track("Fitting", None, self.progress) as advance:
            for _ in self.fit_steps(fields):
                advance(1)
        self.log_likelihood  # noqa: B018 (factorises now, so that the first draw is as quick as the next)
        if self._scores:
            announce(self._choice(), self.progress)
        return self

    def fit_steps(
        self, fields: Any, *, held_out: Any = None, start: Mapping[str, float] | None = None
    ) -> Iterator[FitStep]:
        """`fit` as a generator. The map is usable after every step, at the best θ so far.

        `held_out` fields are scored at each step and have no influence. `start` is a θ to set out from.
        """
        training = fields if isinstance(fields, Training) else self._train_on(fields)
        monitor = None if held_out is None else Monitor(training, held_out, self.seed, self.simplified)
        start = self._given or (None if start is None else check_theta(start, self.nonlinear))
        structures = self._candidates(training) if start is None else [self._structure_of(start)]
        search = Search(training, [self._variant(structure) for structure in structures], self.seed, start)
        trials = search.stay(self.progress) if self._given else search.steps(self.progress)
        history: list[FitStep] = []
        while True:
            # The user's torch settings are back in place whenever their code runs.
            with single_threaded():
                trial = next(trials, None)
                if trial is None or search.best is None:
                    return
                scores = monitor.measure(trial) if monitor else (trial.log_likelihood, None)
            m = neighbor_count(trial.theta["q"], self.max_neighbors)
            shrinkage = trial.candidate.structure.shrinkage
            history.append(FitStep(len(history) + 1, trial.stage, shrinkage, dict(trial.theta), m, *scores))
            best = search.best
            self._adopt(Fitted(best.candidate, best.theta, self.simplified))
            self.history = history
            self._scores = {structure.shrinkage: score for structure, score in search.scores.items()}
            yield history[-1]

    @property
    def theta(self) -> Theta:
        return dict(self._given if self._state is None and self._given else self.fitted.theta)

    @property
    def m(self) -> int:
        """The number of neighbours in the kernel."""
        return neighbor_count(self.theta["q"], self.max_neighbors)

    @property
    def log_likelihood(self) -> float:
        """The log density of the training fields in their own units, over all locations."""
        with track("Factorising", self.n_locations, self.progress) as advance:
            return self.fitted.log_likelihood(advance)

    @property
    def chosen_shrinkage(self) -> str:
        """What the fitted map has, "none" or "matern"."""
        return self.fitted.structure.shrinkage

    @property
    def notes(self) -> list[str]:
        """What the fit dropped, assumed and chose."""
        training = self.training
        return [
            *training.layout.summary(),
            *training.margin.describe(),
            *[self._choice()] * bool(self._scores),
        ]

    def transform(self, fields: Any) -> xr.DataArray:
        """The coefficients of each field, (sample, rank): standard normal if the map is right."""
        fitted, values = self.fitted, self.training.to_ranks(fields)
        with self.batches("Transforming", len(values)) as batches:
            for rows, advance in batches:
                values[rows] = student.to_normal(fitted.errors(values[rows], advance), fitted.law.dof)
        coords = {"sample": labels_of(fields, len(values)), "rank": np.arange(self.n_locations)}
        return self.shaped_like(fields, xr.DataArray(values, coords, ("sample", "rank"), "coefficient"))

    def inverse_transform(self, coefficients: Any) -> xr.DataArray:
        """The fields that have these coefficients, (sample, rank)."""
        fitted, size = self.fitted, self.n_locations
        if isinstance(coefficients, xr.DataArray) and "rank" in coefficients.dims:
            coefficients = coefficients.transpose(..., "rank")
        try:
            z = np.array(coefficients, dtype=float)
        except (TypeError, ValueError):
            z = np.empty(0)
        if z.ndim not in (1, 2) or z.shape[-1] != size or not z.size or not np.isfinite(z).all():
            raise InputError(
                f"Coefficients are finite numbers of shape (sample, {size}), as transform returns them; these "
                f"have the shape {z.shape}. To keep only the first k, use sample(given=field, k=k)."
            )
        values = z.reshape(-1, size)
        with self.batches("Inverting", len(values)) as batches:
            for rows, advance in batches:
                values[rows] = fitted.values(student.from_normal(values[rows], fitted.law.dof), advance)
        if not np.isfinite(values).all():
            raise InputError(
                "These coefficients are so large that the field overflows. They are about N(0, 1)."
            )
        fields = self.training.to_fields(values, labels_of(coefficients, len(values)))
        return fields[0] if z.ndim == 1 else fields

    def fill(self, field: Any, n: int = 100, seed: Seed = None) -> xr.DataArray:
        """`n` completions of one field whose gaps are NaN. Observed values stay as they are."""
        with single_threaded():
            draw = self.fitted.filler(self.one_field(field, "field"), generator(seed))
        fields = self._collect("Filling", n, draw)
        cells = self.training.layout.grid.flatten(field)[0]
        observed = ~np.isnan(cells)
        fields.values.reshape(n, -1)[:, observed] = cells[observed]
        return fields

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, which `tmexplore.load` reads."""
        write_model(path, self.saved())

    def saved(self) -> Saved:
        fitted = self.fitted
        state = {
            "paper": self.is_paper,
            "given_theta": self._given,
            "theta": fitted.theta,
            "structure": {"intercept": not self.is_paper}
            | {name: name in fitted.structure for name in ("nonlinear", "matern", "adaptive")},
            "scores": self._scores,
            "history": [asdict(step) for step in self.history],
        }
        return Saved("TransportMap", self.options(), state, fitted.training, {})

    @classmethod
    def restore(cls, saved: Saved, **settings: Any) -> Self:
        state = saved.state
        model = cls(theta=state["given_theta"], **saved.options | settings)
        structure = Structure.of(**state["structure"] | {"intercept": False})
        theta = structure.complete(check_theta(state["theta"], model.nonlinear))
        model.is_paper, model._scores = state["paper"], state["scores"]
        model.history = [FitStep(**step) for step in state["history"]]
        model._adopt(Fitted(Candidate.of(saved.training, model._variant(structure)), theta, model.simplified))
        return model

    def __repr__(self) -> str:
        kind = "TransportMap.paper" if self.is_paper else "TransportMap"
        if self._state is None:
            return f"<{kind}, not fitted>"
        return (
            f"<{kind}: {self.training.n_fields} fields, {self.n_locations:,} locations, "
            f"{'nonlinear' if self.nonlinear else 'linear'}, shrinkage={self.chosen_shrinkage!r}, m = {self.m}>"
        )

    @property
    def kind(self) -> str:
        return "paper" if self.is_paper else "map"

    @property
    def fitted(self) -> Fitted:
        self.training  # noqa: B018 (raises before a fit)
        assert self._state is not None
        return self._state

    def _adopt(self, fitted: Fitted) -> None:
        self._state, self._learned = fitted, fitted.training

    def unfitted(self) -> "TransportMap":
        return TransportMap(**self.options(), device=str(self.device), progress=self.progress)

    def options(self) -> dict[str, Any]:
        names = ("nonlinear", "shrinkage", "marginal", "metric", "max_neighbors", "memory_limit", "seed")
        return {name: getattr(self, name) for name in (*names, "noise", "simplified")}

    def _train_on(self, fields: Any) -> Training:
        settings = (
            self.marginal,
            self.metric,
            self.max_neighbors,
            self.memory_limit,
            self.device,
            self.progress,
        )
        return Training.of(fields, *settings, fewest_fields=2 if self.is_paper else 3)

    def _candidates(self, training: Training) -> list[Structure]:
        adaptive = self.noise == "adaptive" or (
            self.noise == "auto" and self.shrinkage != "none" and not self.simplified
        )
        choices = {"none": [False], "matern": [True], "auto": [True, False]}[self.shrinkage]
        if training.points is None and self.shrinkage == "auto":
            choices = [False]
        return [
            Structure.of(nonlinear=self.nonlinear, matern=matern, adaptive=adaptive) for matern in choices
        ]

    def _variant(self, structure: Structure) -> Variant:
        return Variant(structure, "none" if self.is_paper else "pooled" if "matern" in structure else "own")

    def _structure_of(self, theta: Theta) -> Structure:
        """Where an option is "auto", the keys of θ decide."""
        parts = []
        for name, option, off, keys in (
            ("shrinkage", self.shrinkage, "none", MATERN),
            ("noise", self.noise, "constant", ADAPTIVE),
        ):
            present = [key for key in keys if key in theta]
            if present and option == off:
                raise InputError(
                    f"theta has {', '.join(present)}, which {name}={off!r} does not use. Drop them."
                )
            parts.append(bool(present) if option == "auto" else option != off)
        return Structure.of(nonlinear=self.nonlinear, matern=parts[0], adaptive=parts[1])

    def _choice(self) -> str:
        scores = ", ".join(f"{name} {score:.3f}" for name, score in self._scores.items())
        return f"Chose shrinkage={self.chosen_shrinkage!r} by leave-one-out log-score ({scores})."

    def log_density_by_rank(self, values: np.ndarray, advance: Advance) -> np.ndarray:
        return self.fitted.log_density(values, advance)

    def draw_by_rank(
        self, count: int, first: np.ndarray, rng: np.random.Generator, advance: Advance
    ) -> np.ndarray:
        return self.fitted.draw(count, first, rng, advance)

    def density_at_rank(self, field: np.ndarray, rank: int, values: np.ndarray) -> np.ndarray:
        return self.fitted.conditional(field, rank, values)
