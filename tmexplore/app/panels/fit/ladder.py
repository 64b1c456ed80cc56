"""What each component of the model gained on the held-out fields."""

import pandas as pd

from tmexplore.app.panels.base import Panel
from tmexplore.app.session.fit_status import Phase
from tmexplore.app.widgets.controls import Column, Text, set_visible
from tmexplore.maps.numerals import signed

# Each component takes a fit. Up to this many training values those take seconds, and start unasked.
QUICK_VALUES = 60_000


def _finding(ladder: pd.DataFrame) -> str:
    gains = ladder["gain"].dropna()
    total = gains.sum()
    if round(total, 2) == 0:
        return "On held-out fields the paper's model alone scores as well."
    if total < 0:
        return f"On held-out fields the paper's model alone is better, by {-total:.2f}."
    return (
        f"On held-out fields it beats the paper's model by {total:.2f}, mostly by {gains.idxmax().lower()}."
    )


class Ladder(Column):
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._state = panel.state
        self._finding = Text(style="finding")
        self._table = Text(style="ladder")
        self._ask = panel.controls.button(
            "What did each idea gain?",
            "Fit again without each component of the model, and score",
            self._climb,
        )
        super().__init__(self._finding, self._table, self._ask)

    def follow(self) -> None:
        state = self._state
        is_fitted = state.fit.phase in (Phase.FITTED, Phase.REFINED, Phase.OPENED)
        set_visible(
            self,
            applies := is_fitted and state.kind == "map" and state.n_test and len(state.names.scored_rows),
        )
        if not applies:
            return
        if state.names.ladder.is_done:
            self._show(state.names.ladder.result())
        elif not state.worker.is_running((self._panel, "ladder")):
            self._finding.write()
            self._table.write()
            set_visible(self._ask, True)
            size = sum(training.values.size for training in state.model.internals.space.trainings)
            if size <= QUICK_VALUES:
                self._climb()

    def _climb(self) -> None:
        set_visible(self._ask, False)
        # The delay lets the picture and the checks come first.
        self._panel.compute(
            self._state.names.ladder.result, self._show, "Scoring each idea", "ladder", delay=1
        )

    def _show(self, ladder: pd.DataFrame) -> None:
        set_visible(self._ask, False)
        self._finding.write(_finding(ladder))
        rows = [
            [f"+ {name}" if index else name, signed(score, "z.3f"), signed(-gain, "+z.3f") if index else ""]
            for index, (name, score, gain) in enumerate(ladder[["log_score", "gain"]].itertuples())
        ]
        self._table.tabulate(["Component", "Score", "Change"], rows, hints=ladder["idea"])
