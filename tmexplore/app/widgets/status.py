"""The line under everything: the cursor's value, messages, and work in progress."""

import ipywidgets as W

from tmexplore.app.widgets.canvas import Canvas
from tmexplore.app.widgets.controls import Controls, Text, classed, row, set_class, set_visible
from tmexplore.app.widgets.offers import Offers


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
