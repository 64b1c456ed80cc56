"""The arrangement: layers on the left, the canvas in the middle, the task on the right, status below."""

from typing import Any

import ipywidgets as W
from traitlets import Unicode, validate

from tmexplore import plugins
from tmexplore.app.panels.base import Panel
from tmexplore.app.session import exports
from tmexplore.app.session.script import script
from tmexplore.app.session.state import State
from tmexplore.app.widgets.canvas import Canvas
from tmexplore.app.widgets.controls import Controls, Text, classed, column, set_visible
from tmexplore.app.widgets.layer_list import LayerList
from tmexplore.app.widgets.recording import MOST_FRAMES, recording
from tmexplore.app.widgets.status import StatusLine
from tmexplore.app.widgets.transfer import CodeButton, Download
from tmexplore.errors import check_choice


class Screen(W.Box):
    """With a single panel there are no tabs and no layer list."""

    tab = Unicode()
    children: Any

    def __init__(self, state: State, panels: dict[str, Panel]) -> None:
        self.state, self.panels, controls = state, panels, Controls(state)
        self.canvas = Canvas(state)
        self._shown: Panel | None = None
        self._pages: dict[Panel, Any] = {}
        self._bodies, self._players = classed(W.Box(), "bodies"), classed(W.Box(), "players")
        middle, side = (
            classed(W.VBox([self.canvas, self._players]), "middle"),
            classed(W.VBox([self._bodies]), "side"),
        )
        super().__init__([middle, side, StatusLine(controls, self.canvas)])
        self.tab = next(iter(panels))
        if len(panels) > 1:
            self._tabs = W.ToggleButtons(
                options=list(panels), tooltips=[panel.summary or name for name, panel in panels.items()]
            )
            side.children = [classed(controls.bind(self._tabs, self, "tab"), "tabs"), self._bodies]
            left = classed(W.VBox([LayerList(controls, self.canvas), self._exports(controls)]), "left")
            self.children = [left, *self.children]
        classed(self, "screen", *["alone"] * (len(panels) == 1))
        self.observe(self.open_tab, "tab")
        self.canvas.observe(self._make_room, "picture")
        state.observe(self.open_tab, "changed")

    @validate("tab")
    def _is_a_panel(self, proposal: Any) -> str:
        return check_choice("tab", proposal.value, self.panels)

    @property
    def panel(self) -> Panel:
        return self.panels[self.tab]

    def code(self) -> str:
        return script(self.state, self.panel.code())

    def _make_room(self, change: Any) -> None:
        (self.add_class if len(change.new.maps) > 4 else self.remove_class)("tmx-many-maps")

    def _exports(self, controls: Controls) -> Any:
        state = self.state

        def draws() -> Any:
            make = self.panel.draws() if state.model else None
            return exports.draws(state, make, self.panel.draws_request() if make else {})

        buttons = [
            Download(
                state,
                "Map",
                "Download the fitted map, which can be opened here again",
                lambda: exports.fitted_map(state),
            ),
            Download(
                state,
                "Draws",
                "Download NetCDF: Simulate's draws while it is open, else 100 unconditional ones",
                draws,
            ),
            controls.button("Picture", "Download the canvas as PNG", lambda: self.canvas.save("canvas.png")),
            Download(
                state,
                "GIF",
                f"Download what Play shows from here on, up to {MOST_FRAMES} frames",
                lambda: recording(self.panel, self.canvas),
            ),
            Download(
                state,
                "Scores",
                "Download CSV: Compare's curves while it is open, else each held-out field's score",
                lambda: exports.scores(state, self.panel.table()),
            ),
            CodeButton(state, self.code),
        ]
        self.exports = classed(W.Box(buttons), "exports")
        return column(Text("Export", "title"), self.exports)

    def _page(self, name: str) -> Any:
        try:
            return self.panels[name].widget
        except Exception as error:
            plugins.report(name, error)
            self.state.say(plugins.problems()[-1], "error")
            return Text(plugins.problems()[-1], "notice")

    def open_tab(self, change: Any = None) -> None:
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
