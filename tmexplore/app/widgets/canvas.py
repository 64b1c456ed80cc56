"""The linked maps."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import anywidget
import traitlets as T

from tmexplore.app.session.painter import Picture, backdrop, projection_of
from tmexplore.app.session.scene import Scene
from tmexplore.app.session.state import State
from tmexplore.app.session.worker import Job
from tmexplore.app.widgets import asset

if TYPE_CHECKING:
    from tmexplore.app.panels.base import Panel

# Few sizes, so that resizing the window or changing the panel seldom needs a new table.
PIXEL_BUDGETS = (120_000, 400_000, 1_000_000)
_keys = itertools.count()


class Canvas(anywidget.AnyWidget):
    """Draws the scene of one panel at a time."""

    _esm = asset("canvas.js")
    _css = asset("explorer.css")
    backdrop = T.Dict().tag(sync=True)
    scene = T.Dict().tag(sync=True)
    picture: Any = T.Any(None, allow_none=True)

    def __init__(self, state: State) -> None:
        super().__init__()
        self.state = state
        self._panel: Panel | None = None
        self._drawn: tuple[Any, ...] = ()
        self._projection: Any = None
        self._key, self._budget = -1, PIXEL_BUDGETS[1]
        self._from_browser: Any = ()
        state.observe(self._follow, "changed")
        self.on_msg(self._receive)

    def show(self, panel: "Panel") -> None:
        self._panel = panel
        self.repaint()

    def save(self, name: str) -> None:
        self.send({"save": name})

    def _follow(self, change: Any) -> None:
        if change.new[1] & {"scenes", "data", "projection", "extent", "styles", "anomalies", "added"}:
            with self.state.guarded():
                self.repaint()

    def repaint(self) -> None:
        state = self.state
        if state.data is None or self._panel is None:
            return
        self._request_backdrop()
        scene = self._panel.scene if self._panel.scene_of is state.data else Scene()
        self.picture = Picture.of(state, scene)
        self.scene = self.picture.message() | {"key": self._key}

    def _request_backdrop(self) -> None:
        projection = projection_of(self.state)
        if projection is not self._projection:
            self._projection, self._key = projection, next(_keys)
        extent = self.state.extent or projection.home
        if self._drawn == (self._key, extent, self._budget):
            return
        self._drawn = (self._key, extent, self._budget)
        width = round(math.sqrt(self._budget * (extent[1] - extent[0]) / (extent[3] - extent[2])))
        tags = {"key": self._key, "reset": self.state.extent != self._from_browser}
        job = Job(
            lambda: backdrop(projection, extent, width), lambda made: self.set_trait("backdrop", made | tags)
        )
        self.state.worker.run(self, job)

    def _receive(self, widget: Any, message: dict[str, Any], buffers: Any) -> None:
        state, event = self.state, message.get("event")
        with state.guarded():
            if self.picture is None or self._panel is None:
                return
            is_cell = 0 <= message.get("cell", -1) < state.data.layout.grid.size
            if event == "hover":
                known = is_cell and message["map"] < len(self.picture.maps)
                state.cursor = self.picture.describe(message["map"], message["cell"]) if known else ""
            elif event == "click" and is_cell:
                self._panel.clicked(message["cell"])
            elif event == "box":
                self._panel.boxed(self._projection.cells_in(message["extent"]))
            elif event == "view":
                state.extent = self._from_browser = message["extent"] and tuple(message["extent"])
            elif event == "width":
                left, right, bottom, top = self._projection.home
                needed = message["pixels"] ** 2 * (top - bottom) / (right - left)
                budget = next((size for size in PIXEL_BUDGETS if size >= 0.85 * needed), PIXEL_BUDGETS[-1])
                # A table that is somewhat too fine is kept: painting it costs less than making another.
                self._budget = budget if budget > self._budget or 6 * needed < self._budget else self._budget
                self._request_backdrop()
