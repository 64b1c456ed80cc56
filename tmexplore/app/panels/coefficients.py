"""What the panels that keep a field's first k coefficients have in common."""

from typing import Any

import numpy as np

from tmexplore.app.panels.base import Panel
from tmexplore.app.widgets.player import Player, log_steps


def k_player(panel: Panel) -> Player:
    state = panel.state
    return Player(
        panel.controls,
        state,
        "k",
        "k",
        "How many coefficients are kept, on a log scale",
        lambda: log_steps(*state.range_of("k"), 120),
        lane=(panel, ""),
    )


def first_cells(model: Any, k: int) -> np.ndarray:
    return model.internals.training.layout.cells[model.ordering.order[:k]]
