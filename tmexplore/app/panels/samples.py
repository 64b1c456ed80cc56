"""The Data panel's controls for which samples are used, and which of them are held out."""

from typing import Any

import ipywidgets as W

from tmexplore.app.panels.fit.options import from_word
from tmexplore.app.widgets.controls import Controls, Section, set_visible

SPLITS = {"the last fields": "last", "fields at random": "random", "whole members": "member"}


def _ends(period: Any) -> list[Any]:
    ends = (period.start, period.stop) if isinstance(period, slice) else period
    return list(ends) if isinstance(ends, list | tuple) and len(ends) == 2 else [None, None]


class Samples(Section):
    """Offers what the data allow."""

    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        state = controls.state
        self._dates = [self._date(0, "First date"), self._date(1, "Last date")]
        self._split = controls.choice(
            "Hold out", "Which fields are kept back for testing", lambda split: state.change(split=split)
        )
        self._shuffle = controls.button(
            "Shuffle again",
            "Draw another random split",
            lambda: state.change(split_seed=state.split_seed + 1),
        )
        super().__init__(
            "Choose samples",
            "A range of dates, every nth field, and a split at random or by member",
            *self._dates,
            controls.number(
                state, "every", "Every nth field", "Thin out fields that resemble the one before"
            ),
            self._split,
            self._shuffle,
        )

    def _date(self, end: int, label: str) -> W.Text:
        state = self._controls.state

        def shown(period: Any) -> str:
            return "" if (time := _ends(period)[end]) is None else str(time)

        def meant(text: str) -> Any:
            ends = _ends(state.period)
            ends[end] = from_word(text.strip() or "none")
            return None if ends == [None, None] else ends

        tooltip = "Included. A year, a month such as 2001-06, or a day such as 2001-06-15"
        return self._controls.text(state, "period", label, tooltip, shown, meant)

    def follow(self) -> None:
        state = self._controls.state
        data = state.data
        for box, time in zip(self._dates, data.time_span or ("", ""), strict=True):
            box.placeholder = str(time)
            set_visible(box, data.time_span or state.period is not None)
        has_members = 1 < len(data.member_ends) < data.count or state.split == "member"
        options = [it for it in SPLITS.items() if has_members or it[1] != "member"]
        self._controls.offer(self._split, options, state.split)
        set_visible(self._shuffle, state.split == "random")
