"""What the user does on the maps, as a panel or one of its modes hears of it."""

import numpy as np


class Gestures:
    """Override those that mean something."""

    def clicked(self, cell: int) -> None:
        """The user clicked this cell of the flattened grid."""

    def map_clicked(self, index: int) -> None:
        """The user clicked the map at this position in the scene."""

    def boxed(self, cells: np.ndarray) -> None:
        """The user dragged a box over these cells."""

    def clicked_at(self, x: float, y: float) -> None:
        """The user clicked this place, on a cell or not. On the globe it is a longitude and a latitude."""

    def boxed_at(self, west: float, east: float, south: float, north: float) -> None:
        """The user dragged a box with these bounds."""

    def mark_chosen(self, key: int | str) -> None:
        """The user pressed the handle of this `Pin` or `Box`."""

    def mark_dragged(self, key: int | str, value: float, error: float | None, done: bool) -> None:
        """The user is dragging this mark's value or error. `done` comes with the last position."""

    def mark_removed(self, key: int | str) -> None:
        """The user pressed Delete while this mark was selected."""


GESTURES = [name for name in vars(Gestures) if not name.startswith("_")]
