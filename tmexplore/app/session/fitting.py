"""Starting, stopping and continuing the explorer's fit."""

import copy
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tmexplore.app.session.worker import Aborted, Job
from tmexplore.errors import InputError
from tmexplore.model import BayesianMap, MixtureMap, TransportMap
from tmexplore.model.regression.theta import CALIBRATION, PAPER, check_theta
from tmexplore.model.training import Training
from tmexplore.resources import available_memory

if TYPE_CHECKING:
    from tmexplore.app.session.state import State

_SHARED = ("nonlinear", "marginal", "metric", "max_neighbors", "seed")
CONSTRUCTORS: dict[str, tuple[Any, str, tuple[str, ...]]] = {
    "map": (TransportMap, "TransportMap", (*_SHARED, "shrinkage", "noise", "simplified")),
    "paper": (TransportMap.paper, "TransportMap.paper", (*_SHARED, "simplified")),
    "bayesian": (BayesianMap, "BayesianMap", ("iterations", *_SHARED, "shrinkage", "noise")),
    "mixture": (MixtureMap, "MixtureMap", ("iterations", *_SHARED)),
}
KINDS = tuple(CONSTRUCTORS)
OPTIONS = frozenset({"kind", *(name for _, _, names in CONSTRUCTORS.values() for name in names)})


class Fitter:
    """Attributes:
    latest: The model at the last step shown, also while the fit goes on.
    file: Where the model on screen came from, if it was not fitted here.
    """

    def __init__(self, state: "State") -> None:
        self.state = state
        self.latest: Any = None
        self.file: Path | None = None
        self.is_complete = self.was_fitted_here = False
        self._wanted: dict[str, float] = {}
        self._unseen: list[Any] = []
        self._steps: Iterator[Any] | None = None
        self._training: tuple[tuple[Any, ...], Training] | None = None
        self._ordering = threading.Lock()

    def arguments(self) -> dict[str, Any]:
        """The options that apply to this kind of model and differ from their defaults."""
        state, names = self.state, CONSTRUCTORS[self.state.kind][2]
        values = {name: getattr(state, name) for name in names}
        return {
            name: value
            for name, value in values.items()
            if name == "iterations" or value != state.trait_defaults(name)
        }

    def memory_limit(self) -> int:
        """Less than the library takes: the screen holds fields, draws and a second model besides."""
        return max(available_memory() // 3, 1)

    def _training_key(self) -> tuple[Any, int, str, str, int]:
        state = self.state
        return state.data, state.n_train, state.marginal, state.metric, state.max_neighbors

    @property
    def known_training(self) -> Training | None:
        if self.latest is not None:
            return self.latest.training
        known = self._training
        return known[1] if known and known[0] == self._training_key() else None

    def training(self) -> Callable[[], Training]:
        """A function for a worker: the training fields as they are now, ordered once for all panels."""
        key, fields = self._training_key(), self.state.train

        def ordered() -> Training:
            with self._ordering:
                known = self._training
                if known is None or known[0] != key:
                    known = self._training = key, Training.of(fields, *key[2:], self.memory_limit())
                return known[1]

        return ordered

    @property
    def can_continue(self) -> bool:
        """A stopped fit goes on where it was; a θ that was set by hand is a new starting point."""
        by_hand = isinstance(self.state.model, TransportMap) and not self.is_complete
        return not self.state.fitting and (self._steps is not None or by_hand)

    def discard(self) -> None:
        with self.state.together():
            self.state.worker.cancel("fit")
            self.latest, self._steps, self.file, self.is_complete = None, None, None, False
            if self.known_training is None:
                self._training = None
            self.state.model, self.state.history, self.state.fitting = None, (), False

    def forget_held_out_scores(self) -> None:
        if self.state.fitting:
            self.discard()
        self._steps = None
        self.state.history = tuple(replace(step, held_out_score=None) for step in self.state.history)

    def start(self) -> None:
        """Pressed during a fit, it does nothing."""
        with self.state.together():
            if not self.state.fitting:
                self._begin(self._make())

    def resume(self) -> None:
        with self.state.together():
            if self.can_continue and self._steps is not None:
                self._run(self._steps)
            elif self.can_continue:
                self._begin(self._make(), start=self._without_calibration(self.state.model.theta))

    def stop(self) -> None:
        self.state.worker.stop("fit")

    def set_theta(self, values: Mapping[str, float]) -> None:
        """Change some of θ, and use the result as it is."""
        with self.state.together():
            if self.state.kind not in ("map", "paper"):
                raise InputError("This model samples θ. Choose a transport map to set it by hand.")
            model = self._make(theta=check_theta(self.theta | dict(values), self.state.nonlinear))
            ordered = self.training()
            self.stop()

            def deliver(fitted: TransportMap) -> None:
                self.latest, self._steps, self.file, self.is_complete = fitted, None, None, False
                self.state.model, self.state.history = fitted, tuple(fitted.history)
                self.state.say("θ is as you set it. Continue optimises from here.")

            def work() -> TransportMap:
                list(model.fit_steps(ordered(), held_out=held_out))
                return model

            held_out, self._wanted = self.state.test if self.state.n_test else None, model.theta
            self.state.worker.run("fit", Job(work, deliver, "Applying θ"))

    @property
    def theta(self) -> dict[str, float]:
        if self.state.worker.is_running("fit") and not self.state.fitting:
            return dict(self._wanted)
        if self.latest is not None:
            return dict(self.latest.theta)
        return {name: parameter.default for name, parameter in PAPER.items()}

    def adopt(self, model: Any, file: Path | None) -> None:
        """Show a model that was fitted elsewhere, with the controls set to its options."""
        state, transport = self.state, getattr(model, "start", model)
        kinds: dict[type, str] = {MixtureMap: "mixture", BayesianMap: "bayesian"}
        self.discard()
        with state.adopting():
            state.kind = kinds.get(type(model), "paper" if transport.is_paper else "map")
            for name in CONSTRUCTORS[state.kind][2]:
                setattr(state, name, getattr(model if name == "iterations" else transport, name))
            self.latest, self.file, self.is_complete = model, file, True
            self.was_fitted_here = False
            state.model, state.history = (
                model,
                tuple(replace(step, held_out_score=None) for step in model.history),
            )

    def _make(self, **extra: Any) -> Any:
        return CONSTRUCTORS[self.state.kind][0](**self.arguments(), **extra)

    def _without_calibration(self, theta: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in theta.items() if name not in CALIBRATION}

    def _begin(self, model: Any, **options: Any) -> None:
        ordered = self.training()
        if isinstance(model, TransportMap) and self.state.n_test:
            options["held_out"] = self.state.test

        def steps() -> Iterator[Any]:
            for _ in model.fit_steps(ordered(), **options):
                # The screen gets a copy, which later steps do not change.
                shown = copy.copy(model)
                shown.history = list(model.history)
                yield shown

        self.discard()
        self.was_fitted_here = "start" not in options
        self._run(steps())

    def _run(self, steps: Iterator[Any]) -> None:
        state = self.state

        def work() -> Iterator[Any]:
            # Not `yield from`, which would close `steps` on Stop.
            while (model := next(steps, None)) is not None:
                unseen[:] = [model]
                yield model

        def deliver(model: Any) -> None:
            self.latest, state.history = model, tuple(model.history)
            job.label = f"Fitting, step {len(model.history)}"
            job.status = (
                job.label,
                len(model.history) / model.iterations if hasattr(model, "iterations") else None,
            )

        def ended(error: BaseException | None) -> None:
            stopped, state.fitting = isinstance(error, Aborted), False
            if error is None and unseen:
                deliver(unseen[0])
            self._steps, self.is_complete = steps if stopped else None, error is None
            state.model = self.latest
            if error is None:
                state.say(f"Fitted in {len(state.history)} steps. {' '.join(self.latest.notes[-1:])}")
            elif stopped:
                state.say(
                    f"Stopped after {len(state.history)} steps."
                    + " The best so far is in use." * bool(state.model)
                )

        if self._steps is not steps:
            self._unseen = []
        unseen = self._unseen
        job = Job(work, deliver, "Fitting", ended, finishes_step=True, status=("Fitting", None))
        state.model, state.fitting = None, True
        state.say("")
        state.worker.run("fit", job, replace=False)
