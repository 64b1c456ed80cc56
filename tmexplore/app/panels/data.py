"""Choose, split and look at the fields."""

from typing import Any, ClassVar

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore import datasets
from tmexplore.app.panels.base import Panel
from tmexplore.app.panels.browser import FileBrowser
from tmexplore.app.panels.cell_values import CellValues
from tmexplore.app.panels.fit.options import option_control
from tmexplore.app.panels.reading import Reading, preparation
from tmexplore.app.panels.samples import Samples
from tmexplore.app.session.loading import RECIPE
from tmexplore.app.session.scene import Map, Overlay, Plot
from tmexplore.app.session.settings import control
from tmexplore.app.session.splitting import split_warnings
from tmexplore.app.session.state import FOUNDATIONS
from tmexplore.app.widgets.chart import histogram
from tmexplore.app.widgets.controls import Section, Text, classed, row, set_visible
from tmexplore.app.widgets.player import Player
from tmexplore.app.widgets.transfer import Upload
from tmexplore.errors import check_integer
from tmexplore.fields import CellStatus
from tmexplore.fields.opening.sources import UNNAMED
from tmexplore.model.latent import Latent
from tmexplore.model.margins.bounds import check_bounds
from tmexplore.model.margins.step import REFERENCE
from tmexplore.model.training import Training

OWN_DATA = "choose one…"

SKEWED_LOCATIONS = 2000


class DataPanel(Panel):
    summary = "Load fields, and choose which train and which are held out"
    watches: ClassVar[set[str]] = {"source", "catalogue", "question", "marginal", "bounds", "cell", *RECIPE}

    field = control(T.CInt(1))

    @T.validate("field")
    def _exists(self, proposal: Any) -> int:
        return check_integer("field", proposal.value, 1, self.state.data.count)

    def build(self) -> list[Any]:
        state, controls = self.state, self.controls
        self.example = W.Dropdown(
            options=[OWN_DATA, *datasets.names()], description="Example", tooltip="Data to try things on"
        )
        controls.when_changed(
            self.example, lambda name: self._describe(set()) if name == OWN_DATA else state.open(name)
        )
        self.browser = FileBrowser(controls)
        browse = W.ToggleButton(
            description="Browse…", tooltip="Open files from the data folder, or a saved map"
        )
        controls.when_changed(browse, self._browse)
        set_visible(self.browser, False)
        self.answer = W.Dropdown(description="Choose", tooltip="The file can be read in several ways")
        controls.when_changed(self.answer, self._answer)
        self._question, self._title, self._notes = (
            Text(style="notice"),
            Text(style="title"),
            Text(style="notes"),
        )
        self._credit, self._advice = Text(style="hint"), Text()
        self.reading, self._cell = Reading(controls), CellValues(self)
        self.samples, self._warnings = Samples(controls), Text(style="notice")
        self._before, self._after = self.chart(140, 3), self.chart(140, 3)
        self.player = Player(
            controls, self, "field", "Field", "Step through the fields", self._fields, self._caption, 0.25
        )
        return [
            self.example,
            row(browse, Upload(state)),
            self.browser,
            self._question,
            self.answer,
            self._title,
            self._notes,
            controls.slider(
                state, "n_train", "Training", "The first so many fields are learned from", live=False
            ),
            controls.slider(
                state, "n_test", "Held out", "The last so many fields are kept for testing", live=False
            ),
            self._warnings,
            self._cell,
            self.reading,
            self.samples,
            preparation(controls),
            self._transform_section(),
            self._credit,
        ]

    def _transform_section(self) -> Section:
        marginal = option_control(self.controls, "marginal")
        charts = classed(row(self._before, self._after), "pair")
        section = Section(
            "Distribution of values",
            "Histograms of the values, and of what the regressions see of them",
            marginal,
            charts,
            self._advice,
        )
        section.heading.value = True
        return section

    def _fields(self) -> range:
        return range(1, self.state.data.count + 1)

    def _caption(self) -> str:
        return f"{self.field} of {self.state.data.count}"

    def _browse(self, shown: bool) -> None:
        set_visible(self.browser, shown)
        if shown:
            self.browser.enter()

    def _answer(self, value: Any) -> None:
        state, question = self.state, self.state.question
        choice = question.choices[self.answer.index]
        if question.argument in RECIPE:
            setattr(
                state, question.argument, state.select | choice if question.argument == "select" else choice
            )
        else:
            state.reader_options = state.reader_options | {question.argument: choice}

    def forget(self) -> None:
        self._cell.forget()

    def clicked(self, cell: int) -> None:
        self.state.cell = cell

    def refresh(self, changed: set[str]) -> None:
        state, data = self.state, self.state.data
        if "data" in changed and self.field > data.count:
            self.field = 1
        if changed != {"field"}:
            self._describe(changed)
            self._cell.follow()
        if changed & (FOUNDATIONS | {"marginal", "bounds"}):
            ordered, options = state.fitter.ordered.maker(), (state.marginal, state.bounds)
            self._after.show(None)
            self._advice.write()
            seen = data.all_cells[: state.n_train]
            self.compute(lambda: _distribution(seen, ordered(), *options), self._show_distribution, "")
        index, status = self.field - 1, data.layout.status
        role = (
            "training"
            if index < state.n_train
            else "held out"
            if index >= data.count - state.n_test
            else "not used"
        )
        left_out = [
            ("partly missing", "lines", CellStatus.PARTLY_MISSING),
            ("constant cells", "dots", CellStatus.CONSTANT),
        ]
        overlays = [
            Overlay(name, "#222222", cells, pattern=pattern)
            for name, pattern, kind in left_out
            if len(cells := np.flatnonzero(status == kind))
        ]
        self.show(
            Map(
                f"field {data.label(index)}, {role}",
                data.all_cells[index],
                overlays=overlays + self._cell.overlays(),
            )
        )

    def _describe(self, changed: set[str]) -> None:
        state, data, question = self.state, self.state.data, self.state.question
        recipe = data.recipe
        with self.controls.quietly():
            self.example.value = (
                state.source
                if isinstance(state.source, str) and state.source in self.example.options
                else OWN_DATA
            )
            self.answer.options = [str(choice) for choice in question.choices] if question else []
            self.answer.value = None
        self._question.write(str(question or ""))
        set_visible(self.answer, question and question.choices)
        self.reading.follow()
        self.samples.follow()
        self._warnings.write(*split_warnings(data, state.n_train, state.n_test))
        if ("data" in changed and data.guesses) or question:
            self.reading.heading.value = True
        self._title.write(data.title if state.shows(state.source) else f"Still showing {data.title}")
        shape = " × ".join(map(str, data.layout.grid.shape))
        of_what = "" if data.name == UNNAMED else f" of {data.name}"
        described = (
            datasets.describe(recipe.source)
            if recipe.is_example
            else f"{data.count} fields{of_what}, {shape} cells."
        )
        self._notes.write(described, *data.notes)
        self._credit.write(f"Source: {data.fields.attrs['source']}" if "source" in data.fields.attrs else "")

    def _show_distribution(self, result: tuple[Any, ...]) -> None:
        before, after, advice = result
        units = self.state.data.units
        self._before.show(Plot(f"value ({units})" if 0 < len(units) < 12 else "value", "density", [before]))
        self._after.show(after and Plot("transformed", "density", [after]))
        self._advice.write(advice)

    def code(self) -> list[str]:
        return [f"shown = fields[{self.field - 1}]", *self._cell.code()]


def _skewness(values: np.ndarray) -> str:
    anomalies = values[:, :SKEWED_LOCATIONS] - np.nanmean(values[:, :SKEWED_LOCATIONS], axis=0)
    skewness = np.nanmean(anomalies**3, axis=0) / (np.nanstd(anomalies, axis=0) ** 3 + 1e-300)
    return f"{np.median(skewness):.2f}".replace("-", "−")


def _distribution(seen: np.ndarray, training: Training, marginal: str, bounds: Any) -> tuple[Any, ...]:
    """`seen` is all that the training fields hold, and `training` what is modelled of it."""

    def bars(values: np.ndarray) -> Any:
        low, high = np.quantile(values, [0.001, 0.999]).tolist()
        return histogram("", values, (low, high) if low < high else None)

    latent, after = Latent.learn(training, marginal, check_bounds(bounds), 0), None
    advice = f"Typical skewness at a location: {_skewness(training.values)}"
    if latent.margin.steps or latent.margin.is_bounded:
        after, advice = (
            bars(latent.scaling("own").forward(latent.values, slice(None), REFERENCE)[0]),
            f"{advice}, and {_skewness(latent.values)} transformed",
        )
    return bars(seen[np.isfinite(seen)]), after, " ".join([f"{advice}.", *latent.notes])
