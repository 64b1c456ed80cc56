"""Keep the large scales of a field, and simulate the rest."""

from typing import ClassVar

import ipywidgets as W
import numpy as np

from tmexplore.app.panels.coefficients import first_cells, k_player
from tmexplore.app.panels.simulate.conditional import ConditionalMode
from tmexplore.app.session.requests import Request
from tmexplore.app.session.scene import Map, NextStep, Overlay
from tmexplore.app.widgets.controls import Text
from tmexplore.estimators import MixtureMap


class Fixing(ConditionalMode):
    name, title, summary = "fix", "Fix k", "Keep a field's first k coefficients: its large scales"
    hint = (
        "The draw keeps the real field's first k coefficients, and so its values at the dots. Drag k under the "
        "maps: the large scales lock in first, and the spread shrinks."
    )
    dragged: ClassVar[set[str]] = {"k"}
    watches: ClassVar[set[str]] = ConditionalMode.watches | dragged

    def own_widgets(self) -> list[W.Widget]:
        self.player = k_player(self.panel)
        self._note = Text(style="hint")
        tooltip = "How many coefficients to keep. The slider under the maps sets it too"
        return [self.controls.number(self.state, "k", "Fixed k", tooltip), self._note]

    def _sample(self, n: int) -> Request:
        """Numbered draws depend on the seed and their number alone."""
        state = self.state
        names = self.state.names
        given = {
            "given": names.completed(self.index),
            "k": state.k,
            **names.conditions(self.index, previous=True),
        }
        draws = names.tm.sample(n, **given, seed=self.panel.draw_seed, first_member=0)
        return draws.described(given=state.held_out_title)

    def draws(self) -> Request:
        return self._sample(self.panel.n_draws)

    def first_of(self, draws: Request) -> Request:
        return self._sample(1)

    def free_cells(self) -> np.ndarray:
        model = self.state.model
        return first_cells(model, model.n_locations)[self.state.k :]

    def show(self) -> None:
        model = self.state.model
        k = self.state.k if self.draw is None else self.drawn_k
        self._note.write(
            "A mixture has no coefficients, so k counts values." * isinstance(model, MixtureMap),
            "The field's gaps are filled with one draw first."
            * bool(self.state.names.is_incomplete[self.index]),
            "The draws know the predictors, even at k = 0." * self.state.names.has_predictors,
        )
        size = float(np.clip(22 / np.sqrt(k + 1), 0.6, 3))
        dots = Overlay("fixed locations", "#222222", first_cells(model, k), size)
        drawn = Map(f"draw, k = {k:,}" + "…" * (self.draw is None), self.draw)
        others = self.other_variables(self.state.held_out_title, drawn.title)
        real = self.panel.held_out_map(overlays=[dots])
        self.panel.show(real, drawn, *self.summary_maps(), *others, paired=bool(others))

    def next_step(self) -> NextStep | None:
        step = NextStep("Compare with PCA", {"tab": "Compare", "comparison": "pca"})
        return step if self.state.data.predictors is None else None
