"""The line under everything, and the buttons that apply a message's remedies."""

from collections.abc import Iterable

import ipywidgets as W

from tmexplore.app.session.remedies import apply, can_apply
from tmexplore.app.widgets.canvas import Canvas
from tmexplore.app.widgets.controls import Controls, Text, classed, row, set_class, set_visible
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


class StatusLine(W.HBox):
    def __init__(self, controls: Controls, canvas: Canvas) -> None:
        self._state = state = controls.state
        self._cursor = Text(style="cursor")
        self._message = Text(style="message")
        self._busy = Text(style="busy")
        self._bar = W.FloatProgress(min=0, max=1, tooltip="Progress")
        self._work = row(
            self._busy, self._bar, controls.button("Stop", "Stop the work in progress", state.worker.stop)
        )
        offers = Offers(controls)
        state.observe(lambda change: offers.offer(state.remedies), "remedies")
        beyond = Text(style="beyond")
        canvas.observe(lambda change: beyond.write(change.new.beyond), "picture")
        super().__init__([self._cursor, self._message, offers, beyond, classed(self._work, "work")])
        classed(self, "status")
        state.observe(self._follow, ["message", "cursor"])
        state.worker.observe(self._follow, ["busy", "share"])
        self._follow()

    def _follow(self, change: object = None) -> None:
        text, level = self._state.message
        worker = self._state.worker
        self._cursor.write(self._state.cursor)
        self._message.write(text or " ")
        for name in ("error", "warning"):
            set_class(self._message, name, name == level)
        self._busy.write(worker.busy)
        self._bar.value = 1 if worker.share is None else round(worker.share, 2)
        set_class(self._bar, "endless", worker.share is None)
        set_visible(self._work, worker.busy)
