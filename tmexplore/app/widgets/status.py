"""The line under everything: the cursor's value, messages, and work in progress."""

import ipywidgets as W

from tmexplore.app.widgets.canvas import Canvas
from tmexplore.app.widgets.controls import Controls, Text, classed, row, set_visible
from tmexplore.app.widgets.offers import Offers


class StatusLine(W.HBox):
    def __init__(self, controls: Controls, canvas: Canvas) -> None:
        self._state = state = controls.state
        self._cursor, self._message, self._busy = (
            Text(style="cursor"),
            Text(style="message"),
            Text(style="busy"),
        )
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
        (text, level), worker = self._state.message, self._state.worker
        self._cursor.write(self._state.cursor)
        self._message.write(text or " ")
        for name in ("error", "warning"):
            (self._message.add_class if name == level else self._message.remove_class)(f"tmx-{name}")
        self._busy.write(worker.busy)
        self._bar.value = 1 if worker.share is None else round(worker.share, 2)
        (self._bar.add_class if worker.share is None else self._bar.remove_class)("tmx-endless")
        set_visible(self._work, worker.busy)
