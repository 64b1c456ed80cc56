"""Buttons that apply the remedies of messages."""

from collections.abc import Iterable

import ipywidgets as W

from tmexplore.app.session.remedies import apply, can_apply
from tmexplore.app.widgets.controls import Controls, classed, set_visible
from tmexplore.errors import Remedy

MOST_OFFERS = 3


class Offers(W.Box):
    """Hidden while no remedy can be applied with one click."""

    def __init__(self, controls: Controls) -> None:
        self._state = controls.state
        self._remedies: list[Remedy] = []
        super().__init__(
            [W.Button(description="Apply", tooltip="Change this setting") for _ in range(MOST_OFFERS)]
        )
        for button in self.children:
            button.on_click(self._apply)
        classed(self, "offers")
        self.offer([])

    def offer(self, remedies: Iterable[Remedy]) -> None:
        state = self._state
        usable = {it.option: it for it in remedies if state.data and can_apply(state, it)}
        self._remedies = list(usable.values())[:MOST_OFFERS]
        for index, button in enumerate(self.children):
            set_visible(button, index < len(self._remedies))
        for button, remedy in zip(self.children, self._remedies, strict=False):
            button.description = remedy.purpose[0].upper() + remedy.purpose[1:]
        set_visible(self, self._remedies)

    def _apply(self, button: W.Button) -> None:
        with self._state.guarded():
            # A click can arrive after its offer has gone.
            if remedy := dict(zip(self.children, self._remedies, strict=False)).get(button):
                self._state.say("")
                apply(self._state, remedy)
