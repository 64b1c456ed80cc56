"""Choose, split and look at the fields."""

from typing import Any, ClassVar, cast

import ipywidgets as W
import numpy as np
import traitlets as T

from tmexplore import datasets
from tmexplore.app.panels.base import Panel
from tmexplore.app.panels.cell_values import CellValues, cell_requests
from tmexplore.app.panels.dependence import Dependence
from tmexplore.app.panels.distribution import Distribution
from tmexplore.app.panels.reading import FileBrowser, Reading, Samples, preparation
from tmexplore.app.panels.regions import dot_on
from tmexplore.app.session.folder import UPLOAD_LIMIT
from tmexplore.app.session.loading import RECIPE, Variable
from tmexplore.app.session.records import RUN_OPTIONS
from tmexplore.app.session.remedies import missed_patterns
from tmexplore.app.session.requests import Requests
from tmexplore.app.session.scene import Map, NextStep, Overlay
from tmexplore.app.session.settings import control
from tmexplore.app.session.splitting import split_in_words, split_warnings
from tmexplore.app.session.state import FOUNDATIONS, State
from tmexplore.app.session.wording import on_screen
from tmexplore.app.widgets.controls import Text, row, set_visible
from tmexplore.app.widgets.player import Player
from tmexplore.app.widgets.transfer import Upload
from tmexplore.datasets.registry import title_of
from tmexplore.errors import InputError, advised, check_integer
from tmexplore.fields import CellStatus, Layout, notes
from tmexplore.fields.opening.sources import UNNAMED
from tmexplore.fields.opening.suspicious_values import CORRELATED
from tmexplore.resources import format_bytes

OWN_DATA = ""
UPLOAD_HINT = f"Open a file of fields or a saved model from your computer, up to {format_bytes(UPLOAD_LIMIT)}"

# Gaps that are learned are hatched only while they are the exception.
FEW_GAPS = 0.1
MARGIN_OPTIONS = frozenset({"kind", "marginal", "bounds", "gaps"})


def _in_words(choice: object) -> str:
    if isinstance(choice, dict):
        return ", ".join(f"{name} {label}" for name, label in choice.items())
    return " and ".join(map(str, choice)) if isinstance(choice, list | tuple) else str(choice)


class DataPanel(Panel):
    summary = "Load fields, and choose which train and which are held out"
    watches: ClassVar[set[str]] = {
        "source",
        "attempt",
        "cell",
        *MARGIN_OPTIONS,
        *RUN_OPTIONS,
        *RECIPE,
    }

    field = control(T.CInt(1))

    def __init__(self, state: State) -> None:
        super().__init__(state)
        state.observe(self._follow_data, "data")

    def _follow_data(self, change: T.Bunch) -> None:
        if change.old and (self.field > change.new.count or not self.state.shows(change.old.recipe.source)):
            self.field = 1

    @T.validate("field")
    def _exists(self, proposal: T.Bunch) -> int:
        return check_integer("field", proposal.value, 1, self.state.data.count)

    def build(self) -> list[W.Widget]:
        state = self.state
        controls = self.controls
        self.example = controls.choice(
            "Example",
            "Data to try things on",
            lambda name: self._describe(set()) if name == OWN_DATA else state.open(name),
            [("choose one…", OWN_DATA), *((title_of(name), name) for name in datasets.names())],
        )
        self.browser = FileBrowser(controls)
        browse = W.ToggleButton(
            description="Browse…", tooltip="Open files from the data folder, or a saved model"
        )
        controls.when_changed(browse, self._browse)
        set_visible(self.browser, False)
        self.answer = controls.choice("Choose", "The file can be read in several ways", self._answer)
        self._give_up = controls.button(
            "Leave that file", "Go on with the data on screen", state.drop_attempt
        )
        self._question = Text(style="notice")
        self._title = Text(style="title")
        self._notes = Text(style="notes")
        self._credit = Text(style="hint")
        self._dependence = Dependence(controls)
        self.reading = Reading(controls)
        self._cell = CellValues(self)
        self.samples = Samples(controls)
        self._warnings = Text(style="notice")
        self._distribution = Distribution(self)
        self._split = Text()
        self.player = Player(
            controls,
            self,
            "field",
            "Field",
            "Step through the fields",
            lambda: range(1, state.data.count + 1),
            0.25,
        )
        return [
            self.example,
            row(browse, Upload(state, "Upload…", UPLOAD_HINT, state.open, state.uploads)),
            self.browser,
            self._question,
            self.answer,
            self._give_up,
            self._title,
            self._notes,
            self._distribution.assumed,
            self._dependence,
            self._split,
            controls.slider(
                state, "n_train", "Training", "The first so many fields are learned from", live=False
            ),
            controls.slider(
                state, "n_test", "Held out", "The last so many fields are kept for testing", live=False
            ),
            self._warnings,
            self._cell,
            self.reading,
            self._dependence.section,
            self.samples,
            preparation(controls),
            self._distribution,
            self._credit,
        ]

    def _browse(self, shown: bool) -> None:
        set_visible(self.browser, shown)
        if shown:
            self.browser.enter()

    def _answer(self, value: str) -> None:
        recipe, _, question = cast(Any, self.state.attempt)
        name = question.argument
        choice = question.choices[self.answer.index]
        if name not in RECIPE:
            name, choice = "reader_options", {name: choice}
        self.state.change(**{name: getattr(recipe, name) | choice if isinstance(choice, dict) else choice})

    def forget(self) -> None:
        self._cell.forget()

    def clicked(self, cell: int) -> None:
        self.state.cell = cell

    def refresh(self, changed: set[str]) -> None:
        state = self.state
        data = self.state.data
        if changed != {"field"}:
            self._describe(changed)
            self._cell.follow()
        if changed & (FOUNDATIONS | MARGIN_OPTIONS):
            self._distribution.follow()
        index = self.field - 1
        role = next(name for name, rows in state.names.roles.items() if index in rows)
        self.show(
            *(
                Map(
                    data.prefix(own) + f"field {data.label(index)}{data.selected}, {role}",
                    own.cells[index],
                    layer,
                    overlays=self._textures(own) + dot_on(state.cell),
                )
                for layer, own in data.layer_names.items()
            ),
            *self.predictor_maps(index),
            index=index,
        )

    def _textures(self, variable: Variable) -> list[Overlay]:
        is_hatched = not self.state.learns_gaps or variable.has_gaps.mean() < FEW_GAPS
        marked = [
            ("partly missing", "lines", variable.has_gaps & is_hatched),
            ("constant cells", "dots", variable.layout.status == CellStatus.CONSTANT),
        ]
        return [
            Overlay(name, "#222222", np.flatnonzero(cells), pattern=pattern)
            for name, pattern, cells in marked
            if cells.any()
        ]

    def _modelled(self, variable: Variable) -> list[str]:
        layout = variable.layout
        summary = [] if layout.n_locations == layout.grid.size else layout.summary()
        if not variable.has_gaps.any():
            return summary
        if self.state.learns_gaps:
            share = np.isnan(variable.cells)[:, layout.cells].mean()
            return [*summary, f"{share:.1%} of the values are missing, and the model learns from the rest."]
        try:
            return Layout.of(variable.fields).summary()
        except InputError as reason:
            return [str(reason)]

    def _remarks(self) -> list[str]:
        data = self.state.data
        lines: list[str] = [
            advised(data.prefix(own).strip(), *told)
            for own in data.variables
            if (told := self._modelled(own))
        ]
        if data.predictors is not None:
            size = data.recipe.predictor_blocks
            what = (
                f"its means over blocks of {size} cells each way"
                if size > 1
                else "the saved model's predictors"
            )
            lines.append(f"Each field is drawn given {what}.")
        # The offer to model the dependence takes the place of this warning.
        is_offered = self.state.is_for_runs or missed_patterns(self.state)
        lines += [line for line in notes(data.joint) if not (is_offered and CORRELATED in line)]
        return [*data.guesses, *map(on_screen, lines)]

    def _describe(self, changed: set[str]) -> None:
        state = self.state
        data = self.state.data
        attempt = self.state.attempt
        choices = getattr(attempt and attempt.error, "choices", [])
        recipe = data.recipe
        with self.controls.quietly():
            self.example.value = state.source if state.records.recipe.is_example else OWN_DATA
        self.controls.offer(self.answer, map(_in_words, choices), None)
        self._question.write(
            f"{attempt.recipe.title} is not open. {on_screen(attempt.error)}" if attempt else ""
        )
        set_visible(self.answer, choices)
        set_visible(self._give_up, attempt)
        self.reading.follow()
        self.samples.follow()
        self._dependence.follow()
        self._split.write(split_in_words(data, state.n_train, state.n_test))
        self._warnings.write(*split_warnings(data, state.n_train, state.n_test, state.is_for_runs))
        if ("data" in changed and data.guesses) or attempt:
            self.reading.heading.value = True
        title = "" if recipe.is_example else data.title
        self._title.write(
            title if state.shows(state.source) and not attempt else f"Still showing {data.title}"
        )
        shape = " × ".join(map(str, data.layout.grid.shape))
        of_what = "" if data.name == UNNAMED else f" of {' and '.join(own.name for own in data.variables)}"
        described = (
            datasets.describe(recipe.source)
            if recipe.is_example
            else f"{data.count:,} fields{of_what}, {shape} cells."
        )
        self._notes.write(described, *self._remarks())
        self._credit.write(f"Source: {data.fields.attrs['source']}" if "source" in data.fields.attrs else "")

    def next_step(self) -> NextStep:
        return NextStep("Order the locations", {"tab": "Order"})

    def requests(self) -> Requests:
        return {"shown": self.state.names.field(self.field - 1)} | cell_requests(self.state)
