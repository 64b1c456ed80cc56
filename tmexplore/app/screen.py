"""The arrangement: a bar on top, the canvas with its layers, the task on the right, and the status below."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ipywidgets as W
from traitlets import Bunch, Unicode, validate

from tmexplore import plugins
from tmexplore.app.panels.base import Panel
from tmexplore.app.session import exports
from tmexplore.app.session.exports import Export
from tmexplore.app.session.scene import NextStep
from tmexplore.app.session.script import script
from tmexplore.app.session.state import State
from tmexplore.app.widgets.canvas import Canvas
from tmexplore.app.widgets.controls import Controls, Text, classed, set_class, set_visible
from tmexplore.app.widgets.layer_list import LayerList, ViewBar
from tmexplore.app.widgets.recording import MOST_FRAMES, can_record, recording
from tmexplore.app.widgets.status import StatusLine
from tmexplore.app.widgets.top_bar import Entry, TopBar
from tmexplore.errors import check_choice


class PanelScreen(W.Box):
    """Panels beside their canvas. With a single one, this is all that a lesson shows."""

    tab = Unicode()
    children: Any

    def __init__(self, state: State, panels: dict[str, Panel]) -> None:
        self.state = state
        self.panels = panels
        self.controls = Controls(state)
        self.canvas = Canvas(state)
        self.view_bar = ViewBar(self.controls, self.canvas)
        self._shown: Panel | None = None
        self._pages: dict[Panel, list[W.Box]] = {}
        self._bodies = classed(W.Box(), "bodies")
        self._players = classed(W.Box(), "players")
        self._side = classed(W.VBox([self._bodies]), "side")
        middle = classed(W.VBox([self.view_bar, self.canvas, self._players]), "middle")
        # In the order in which the keyboard reaches them.
        super().__init__([self._side, middle, StatusLine(self.controls, self.canvas)])
        self.tab = next(iter(panels))
        classed(self, "screen", *["alone"] * (len(panels) == 1))
        self.observe(self.open_tab, "tab")
        self.canvas.observe(self._make_room, "picture")
        state.observe(self.open_tab, "changed")

    @validate("tab")
    def _is_a_panel(self, proposal: Bunch) -> str:
        return check_choice("tab", proposal.value, self.panels)

    @property
    def panel(self) -> Panel:
        return self.panels[self.tab]

    def _make_room(self, change: Bunch) -> None:
        set_class(self, "many-maps", len(change.new.maps) > 4)

    def _page(self, name: str) -> W.Widget:
        try:
            return self.panels[name].widget
        except Exception as error:
            plugins.report(name, error)
            self.state.say(plugins.problems()[-1], "error")
            return Text(plugins.problems()[-1], "notice")

    def open_tab(self, change: object = None) -> None:
        """Panels are built when first opened, and after that only hidden and shown."""
        panel = self.panel
        with self.state.together():
            if panel is self._shown or self.state.data is None:
                return
            if panel not in self._pages:
                self._pages[panel] = [
                    classed(W.Box([self._page(self.tab)]), "page"),
                    W.Box(panel.all_players()),
                ]
                self._bodies.children, self._players.children = zip(*self._pages.values(), strict=True)
            for other, boxes in self._pages.items():
                for box in boxes:
                    set_visible(box, other is panel)
            if self._shown:
                self._shown.watch(False)
            self._shown = panel if "widget" in vars(panel) else None
            if self._shown:
                panel.watch(True)
            self.canvas.show(panel)


class Screen(PanelScreen):
    """The whole explorer. `take` sets the controls that a step names."""

    def __init__(
        self, state: State, panels: dict[str, Panel], take: Callable[[NextStep], None], bar: TopBar
    ) -> None:
        super().__init__(state, panels)
        controls = self.controls
        self._take = take
        self.bar = bar
        self._last_entries = [
            Entry("Python", "Code that reproduces the screen", lambda: self.bar.send({"code": self.code()}))
        ]
        tabs = W.ToggleButtons(
            options=list(panels), tooltips=[panel.summary or name for name, panel in panels.items()]
        )
        self._next = classed(controls.button("Next", "The next step", self._take_next, True), "next")
        self._side.children = [classed(controls.bind(tabs, self, "tab"), "tabs"), self._bodies, self._next]
        layers = LayerList(controls, self.canvas)
        self.view_bar.children = [layers.switch, *self.view_bar.children]
        *main, status = self.children
        self.children = [self.bar, *main, layers, status]
        self.canvas.observe(lambda change: state.afterwards(self._follow_panel), "picture")
        self.observe(self._put_tasks_away, "tab")
        state.observe(self._put_tasks_away, "source")

    def code(self) -> str:
        return script(self.state, self.panel.code(), self.panel.needs_fit)

    def add_entry(self, entry: Entry) -> None:
        """At the end of the Export menu."""
        self._last_entries.append(entry)
        self._follow_panel()

    def _put_tasks_away(self, change: Bunch) -> None:
        self.bar.shows_tasks = False

    def _next_step(self) -> NextStep | None:
        """A panel that waits for a fit offers that instead."""
        return None if self.panel.needs_fit and self.state.model is None else self.panel.next_step()

    def _take_next(self) -> None:
        if step := self._next_step():
            self._take(step)

    def _follow_panel(self) -> None:
        step = self._next_step()
        set_visible(self._next, step)
        if step:
            self._next.description = step.label
        self.bar.offer([*self._downloads(), *self._last_entries])

    def _downloads(self) -> list[Entry]:
        state = self.state
        panel = self.panel
        download = self.bar.download
        is_fitted = state.model is not None

        animation = f"GIF of what Play shows next, up to {MOST_FRAMES} frames"
        return [
            *map(download, panel.exports() if is_fitted or not panel.needs_fit else []),
            download(
                Export(
                    "Draws",
                    "NetCDF of the draws on screen, or else of 100 new ones",
                    lambda: exports.draws(state, panel.draws(), panel.draws_request()),
                ),
                is_fitted,
            ),
            download(
                Export("Model", "A file that can be opened here again", partial(exports.fitted_map, state)),
                is_fitted,
            ),
            download(
                Export(
                    "Scores",
                    "CSV of Compare's curves, or else of each held-out field",
                    lambda: exports.scores(state, panel.table()),
                ),
                is_fitted or self.tab == "Compare",
            ),
            Entry("Picture", "PNG of the maps", lambda: self.canvas.save("canvas.png")),
            download(
                Export("Animation", animation, partial(recording, panel, self.canvas)), can_record(panel)
            ),
        ]
