"""What a mode of the Simulate panel is."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as W
from traitlets import HasTraits

from tmexplore.app.panels.base import Panel
from tmexplore.app.panels.gestures import Gestures
from tmexplore.app.session.exports import Export
from tmexplore.app.session.folder import TABLE_LIMIT, Uploads
from tmexplore.app.session.requests import Requests
from tmexplore.app.session.scene import NextStep
from tmexplore.app.widgets.player import Player
from tmexplore.app.widgets.transfer import Upload


class Mode(Gestures, HasTraits):
    """Like a `Panel`, whose `show`, `compute` and `chart` it uses. Its controls become the explorer's too.

    `refresh`, `requests`, `exports` and the gestures are called only if there is a model and no refusal.

    Attributes:
        name: The value of `explorer.simulation`.
        title: Of its button, with `summary` as the tooltip.
        hint: Shown under its widgets.
        watches: The state's traits and the panel's that call for `refresh`, besides its own.
        player: Shown under the maps, if `build` makes one.
    """

    name = title = summary = hint = ""
    watches: ClassVar[set[str]] = set()

    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self.panel: Any = panel
        self.state = panel.state
        self.controls = panel.controls
        self.player: Player | None = None

    def refusal(self) -> str:
        """Why these data or this kind of model do not allow the mode. It is asked before a fit too."""
        return ""

    def is_called_for(self) -> bool:
        """Whether the data or the options are such that the panel should open on this mode."""
        return False

    def plays(self) -> bool:
        """Whether its `player` applies just now."""
        return True

    def build(self) -> list[W.Widget]:
        raise NotImplementedError

    def requests(self) -> Requests:
        """What the controls ask of the library, as in `Panel.requests`."""
        raise NotImplementedError

    def refresh(self, changed: set[str]) -> None:
        """Draw the results of `requests`. `changed` has "simulation" when the mode has just been chosen."""
        raise NotImplementedError

    def forget(self) -> None:
        """Drop results: the data, the split or the model is another."""

    def exports(self) -> list[Export]:
        """Further entries of the Export menu while this mode is open."""
        return []

    def next_step(self) -> NextStep | None:
        """The button at the foot of the panel, if not the one that leads to the checks."""
        return None

    def draws_slider(self) -> W.Widget:
        tooltip = "How many draws the mean and the spread come from"
        return self.controls.slider(self.panel, "n_draws", "Draws", tooltip, (2, 500), live=False)

    def redraw_button(self, label: str = "New draw", tooltip: str = "Draw fresh noise") -> W.Widget:
        return self.controls.button(
            label, tooltip, lambda: self.panel.set_trait("draw_seed", self.panel.draw_seed + 1)
        )

    def table_upload(self, label: str, tooltip: str, read: Callable[[Path], None]) -> W.Widget:
        return Upload(self.state, label, tooltip, read, Uploads(TABLE_LIMIT))
