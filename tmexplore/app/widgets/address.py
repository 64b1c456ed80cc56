"""Keeps the page's address in step with the screen, and shows it as a link."""

from typing import Any

import anywidget
import ipywidgets as W
from traitlets import Bunch

from tmexplore.app.session.links.recording import Recorder
from tmexplore.app.session.links.restoring import Restoration
from tmexplore.app.session.links.view import Page, decode, encode
from tmexplore.app.session.worker import Job
from tmexplore.app.widgets import asset

# Safari refuses more than about three changes of the address in a second.
PAUSE_SECONDS = 0.4


class Address(anywidget.AnyWidget):
    """A preheated kernel starts before its address is known, so the browser sends it."""

    _esm = asset("dialogs.js", "address.js")

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page = page
        self._recorder = Recorder(page)
        self._opened = False
        self._written: str | None = None
        """None until the address has been read and followed, so that it is not overwritten."""
        self.on_msg(self._receive)
        page.state.observe(self._follow_state, "changed")
        for owner in set(page.owners.values()) - {page.state}:
            owner.observe(self._write_soon)

    def _receive(self, widget: W.Widget, message: dict[str, Any], buffers: list[memoryview]) -> None:
        with self._page.state.guarded():
            if message.get("event") == "opened" and not self._opened:
                self._opened = True
                self._follow_address(str(message.get("view", "")))

    def show_link(self) -> None:
        view = self._recorder.view()
        self.send({"link": encode(view), "upload": view.get("data.name")})

    def _follow_address(self, text: str) -> None:
        def ended(error: BaseException | None) -> None:
            # An address that failed stays until the screen changes, so that it can be tried again.
            self._written = text if text and not error else encode(self._recorder.view())
            self._write_soon()

        if view := decode(text):
            Restoration(self._page, view, self._recorder).start(ended)
        else:
            text = ""
            ended(None)

    def _follow_state(self, change: Bunch) -> None:
        if change.new[1] - {"cursor", "message", "remedies", "scenes"}:
            self._write_soon()

    def _write_soon(self, change: object = None) -> None:
        if self._written is not None:
            job = Job(lambda: None, self._write, delay=PAUSE_SECONDS)
            self._page.state.worker.run(self, job, replace=False)

    def _write(self, nothing: None) -> None:
        if (text := encode(self._recorder.view())) != self._written:
            self._written = text
            self.send({"view": text})
