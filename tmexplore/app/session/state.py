"""The explorer's state. Panels read and write it, and never each other."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import traitlets as T
import xarray as xr

from tmexplore.app.session.fitting import KINDS, OPTIONS, Fitter
from tmexplore.app.session.folder import DataFolder, Uploads
from tmexplore.app.session.loading import Data, Recipe
from tmexplore.app.session.scene import Layer
from tmexplore.app.session.worker import Job, Worker
from tmexplore.errors import AmbiguityError, InputError, check_integer
from tmexplore.maps.projections import PROJECTIONS
from tmexplore.model import load
from tmexplore.model.base import FieldModel
from tmexplore.model.marginals import MARGINALS
from tmexplore.model.storage.format import is_saved_model
from tmexplore.model.transport_map import METRICS, NOISES, SHRINKAGES

RECIPE = frozenset(Recipe(None).settings())
# After a change to one of these, nothing that a panel has worked out is valid.
FOUNDATIONS = frozenset({"data", "n_train", "n_test", "model"})
USUAL_FIELDS = 20


def control(trait: Any) -> Any:
    """Marks a trait that users set, on the screen or from Python."""
    return trait.tag(control=True)


class State(T.HasTraits):
    """Numbers count from 1, as on the screen."""

    source = control(T.Any(None, allow_none=True))
    variable = control(T.Unicode(None, allow_none=True))
    sample_dims = control(T.Any(None, allow_none=True))
    select = control(T.Dict())
    coords = control(T.Any(None, allow_none=True))
    geographic = control(T.Bool(None, allow_none=True))
    reader_options = control(T.Dict())
    region = control(T.Any(None, allow_none=True))
    coarsen = control(T.Int(1))
    months = control(T.Any(None, allow_none=True))
    detrend = control(T.Bool(False))
    deseasonalize = control(T.Bool(False))
    n_train = control(T.CInt(USUAL_FIELDS))
    n_test = control(T.CInt(0))

    kind = control(T.Enum(KINDS, "map"))
    nonlinear = control(T.Bool(True))
    shrinkage = control(T.Enum(SHRINKAGES, "auto"))
    noise = control(T.Enum(NOISES, "auto"))
    marginal = control(T.Enum(MARGINALS, "identity"))
    metric = control(T.Enum(METRICS, "distance"))
    max_neighbors = control(T.Int(30, min=1, max=200))
    simplified = control(T.Bool(False))
    iterations = control(T.Int(500, min=2))
    seed = control(T.Int(0, min=0))

    held_out = control(T.CInt(1))
    rank = control(T.CInt(1))
    k = control(T.CInt(0))
    projection = control(T.Enum(PROJECTIONS, "automatic"))
    extent = control(T.Any(None, allow_none=True))
    anomalies = control(T.Bool(False))

    data: Any = T.Instance(Data, allow_none=True)
    catalogue: Any = T.Any(None, allow_none=True)
    question: Any = T.Instance(AmbiguityError, allow_none=True)
    model: Any = T.Instance(FieldModel, allow_none=True)
    history: Any = T.Any(())
    fitting = T.Bool(False)
    added: Any = T.Any(())
    """The user's own layers, as (name, function from the data to a value for each cell)."""
    styles = T.Int(0)
    """Counts changes to any layer."""
    scenes = T.Int(0)
    """Counts changes to any panel's scene."""
    message = T.Tuple(("", "info"))
    cursor = T.Unicode()
    changed = T.Tuple((0, frozenset()))
    """The names that changed together, published once all of them are consistent."""

    def __init__(self, root: str | os.PathLike[str] = ".") -> None:
        self._lock, self._depth = threading.RLock(), 0
        self._pending: set[str] = set()
        self._later: list[Callable[[], None]] = []
        self._adopting = False
        self._catalogue_shown = None
        super().__init__()
        self.folder, self.uploads = DataFolder(root), Uploads()
        self.worker = Worker(self.together, self.report)
        self.fitter = Fitter(self)
        self.layers: dict[str, Layer] = {}

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make several changes as one, safe from other threads."""
        with self._lock:
            self._depth += 1
            try:
                yield
            finally:
                try:
                    while self._depth == 1 and self._pending:
                        names, self._pending = frozenset(self._pending), set()
                        self.changed = (self.changed[0] + 1, names)
                    while self._depth == 1 and self._later:
                        self._later.pop(0)()
                finally:
                    self._depth -= 1

    def afterwards(self, cosmetic: Callable[[], None]) -> None:
        """Run this once the current change has been published, so that the picture reaches the browser first."""
        with self.together():
            self._later.append(cosmetic)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """For callbacks, whose errors would otherwise vanish."""
        try:
            with self.together():
                yield
        except Exception as error:
            self.report(error)

    @contextmanager
    def adopting(self) -> Iterator[None]:
        """Set controls to match what is already loaded or fitted, without the consequences."""
        with self.together():
            before, self._adopting = self._adopting, True
            try:
                yield
            finally:
                self._adopting = before

    def notify_change(self, change: Any) -> None:
        with self.together():
            if change.name != "changed":
                self._pending.add(change.name)
                if not self._adopting:
                    self._follow(change.name)
            super().notify_change(change)

    def set_trait_if_other(self, name: str, value: Any) -> None:
        if getattr(self, name) is not value:
            setattr(self, name, value)

    def say(self, text: str, level: str = "info") -> None:
        self.message = (text, level)

    def report(self, error: Exception) -> None:
        if isinstance(error, InputError | T.TraitError):
            self.say(str(error), "error")
        elif isinstance(error, MemoryError):
            self.say("There is not enough memory for that. Use fewer fields, or coarsen the grid.", "error")
        else:
            logging.getLogger("tmexplore").error("The explorer caught an error", exc_info=error)
            self.say(
                f"That did not work ({type(error).__name__}: {error}). The explorer carries on.", "error"
            )

    def layer(self, name: str) -> Layer:
        if name not in self.layers:
            self.layers[name] = Layer()
            self.layers[name].observe(lambda change: self.set_trait("styles", self.styles + 1))
        return self.layers[name]

    @property
    def train(self) -> xr.DataArray:
        """The first `n_train` fields."""
        return self.data.fields[: self.n_train]

    @property
    def test(self) -> xr.DataArray:
        """The last `n_test` fields, or the training fields if none is held out."""
        return self.data.fields[-self.n_test :] if self.n_test else self.train

    @property
    def held_out_index(self) -> int:
        """The position of the chosen held-out field among all fields."""
        return (self.data.count - self.n_test if self.n_test else 0) + self.held_out - 1

    @property
    def held_out_title(self) -> str:
        return f"{'held-out' if self.n_test else 'training'} field {self.data.label(self.held_out_index)}"

    def bounds(self, name: str) -> tuple[int, int]:
        if self.data is None:
            return 0, 10**9
        count, fewest = self.data.count, min(self.data.count, 3)
        size = (self.data.layout if self.model is None else self.model).n_locations
        return {
            "n_train": (fewest, count),
            "n_test": (0, count - fewest),
            "held_out": (1, self.n_test or self.n_train),
            "rank": (1, size),
            "k": (0, size),
        }[name]

    @T.validate("n_train", "n_test", "held_out", "rank", "k")
    def _within_bounds(self, proposal: Any) -> int:
        name = proposal.trait.name
        return proposal.value if self._adopting else check_integer(name, proposal.value, *self.bounds(name))

    def _follow(self, name: str) -> None:
        if name == "source":
            self.open(self.source)
        elif name in RECIPE:
            if name == "variable":
                self._adopt_settings({"sample_dims": None, "select": {}})
            self.reload()
        elif name in OPTIONS:
            self.fitter.discard()
        elif name == "projection":
            self.extent = None
        elif name == "anomalies":
            self.layer("field").limits = None
        elif name == "n_train":
            self._adopt_settings({"n_test": min(self.n_test, self.data.count - self.n_train)})
            self.fitter.discard()
        elif name == "n_test":
            self.n_train = min(self.n_train, self.data.count - self.n_test)
            self.fitter.forget_held_out_scores()
        if name in ("n_train", "n_test", "model"):
            self._clip()

    def _adopt_settings(self, settings: dict[str, Any]) -> None:
        with self.adopting():
            for name, value in settings.items():
                self.set_trait_if_other(name, value)

    def _clip(self) -> None:
        names = ("held_out", "rank", "k")
        self._adopt_settings({name: int(np.clip(getattr(self, name), *self.bounds(name))) for name in names})

    def open(self, source: Any, **settings: Any) -> None:
        """Load an example, files, an xarray object or a model. The old data stays if that fails."""
        with self.together():
            if isinstance(source, FieldModel) or (
                isinstance(source, str | os.PathLike) and is_saved_model(source)
            ):
                self._open_model(source)
            else:
                recipe = Recipe(source, **settings)
                self._adopt_settings({"source": source, **recipe.settings()})
                self.catalogue = None
                self._load(recipe)

    def reload(self) -> None:
        self._load(Recipe(self.source, **{name: getattr(self, name) for name in RECIPE}))

    def _load(self, recipe: Recipe) -> None:
        previous = self.data

        def work() -> Iterator[Any]:
            yield (catalogue := recipe.catalogue())
            yield Data.load(recipe, catalogue, previous)

        def deliver(result: Any) -> None:
            if isinstance(result, Data):
                self._show(result)
            else:
                self.catalogue = result

        def ended(error: BaseException | None) -> None:
            self.question = error if isinstance(error, AmbiguityError) else None
            # After a new file fails, the controls stay with it, so that its options can be put right.
            fixable = isinstance(error, Exception) and not recipe.is_example and not self.shows(recipe.source)
            if error and self.data and not fixable and not self.question:
                self._adopt_settings({"source": self.data.recipe.source, **self.data.recipe.settings()})
                self.catalogue = self._catalogue_shown

        self.say("")
        self.worker.run("load", Job(work, deliver, f"Opening {recipe.title}", ended))

    def shows(self, source: Any) -> bool:
        return self.data is not None and self.data.recipe.source is source

    def _show(self, data: Data) -> None:
        is_new = not self.shows(data.recipe.source)
        spare = data.count - min(max(data.count * 4 // 5, 3), data.count)
        n_train = (
            min(USUAL_FIELDS, data.count - spare) if is_new or self.n_train > data.count else self.n_train
        )
        settings = {"source": data.recipe.source, **data.recipe.settings(), "data": data, "extent": None}
        settings |= {
            "n_train": n_train,
            "n_test": min(data.count - n_train, USUAL_FIELDS if is_new else self.n_test),
        }
        if is_new:
            size = data.layout.n_locations
            metric = "correlation" if data.layout.points is None else "distance"
            settings |= {"k": min(50, size // 4), "rank": min(40, size), "held_out": 1, "metric": metric}
            settings |= {"marginal": "identity", "projection": "automatic"}
        self._adopt_settings(settings)
        self._catalogue_shown = self.catalogue
        self.fitter.discard()
        self._clip()
        for layer in self.layers.values():
            layer.limits = None
        if data.guesses:
            self.say(f"{' '.join(data.guesses)} Choose others under Data.", "warning")
        else:
            self.say(
                f"Opened {data.recipe.title}: {data.count} fields, {data.layout.n_locations:,} locations."
            )

    def _open_model(self, source: Any) -> None:
        current = self.data

        def work() -> tuple[FieldModel, Data]:
            # A file's own memory limit was meant for another machine.
            model = (
                source
                if isinstance(source, FieldModel)
                else load(source, memory_limit=self.fitter.memory_limit())
            )
            if not hasattr(model, "history"):
                raise InputError(
                    f"The explorer shows maps, not a {type(model).__name__}. Pass its training_fields."
                )
            if current is not None and _starts_with_training_fields(current, model):
                return model, current
            data = Data.load(Recipe(model.training_fields), None, None)
            return model, replace(data, saved_map=None if model is source else Path(source))

        def deliver(result: tuple[FieldModel, Data]) -> None:
            model, data = result
            if data is not self.data:
                self.catalogue = None
                self._show(data)
            n_train = model.training.n_fields
            self._adopt_settings({"n_train": n_train, "n_test": min(self.n_test, data.count - n_train)})
            self.fitter.adopt(model, None if model is source else Path(source))
            self._clip()
            self.say(f"Opened a map of {n_train} training fields." + " None is held out." * (not self.n_test))

        self._adopt_settings({"source": None if current is None else current.recipe.source})
        self.worker.run("load", Job(work, deliver, "Opening the map"))


def _starts_with_training_fields(data: Data, model: FieldModel) -> bool:
    training = model.training
    if data.layout.grid.sizes != training.layout.grid.sizes:
        return False
    try:
        return np.array_equal(training.to_ranks(data.fields)[: training.n_fields], training.values)
    except InputError:
        return False
