"""Buttons that bring files from the browser to the kernel."""

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as W
import traitlets as T

from tmexplore.app.session.folder import UPLOAD_LIMIT
from tmexplore.app.session.state import State
from tmexplore.app.widgets import asset
from tmexplore.errors import InputError
from tmexplore.resources import format_bytes

PIECE = 1 << 21


class _Transfer(anywidget.AnyWidget):
    _esm = asset("transfer.js")
    description = T.Unicode().tag(sync=True)
    hint = T.Unicode().tag(sync=True)

    def __init__(self, state: State, description: str, hint: str) -> None:
        super().__init__(description=description, hint=hint)
        self.state = state
        self.on_msg(self._guarded)

    def _guarded(self, widget: W.Widget, message: dict[str, Any], buffers: list[memoryview]) -> None:
        with self.state.guarded():
            self.receive(message, buffers)

    def receive(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        raise NotImplementedError


class Upload(_Transfer):
    def __init__(self, state: State) -> None:
        hint = (
            f"Open a file of fields or a saved model from your computer, up to {format_bytes(UPLOAD_LIMIT)}"
        )
        super().__init__(state, "Upload…", hint)
        self._received = 0

    def receive(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        state, wanted = self.state, None
        try:
            if message["event"] == "begin":
                state.begin_upload(str(message["name"]), int(message["size"]))
                wanted = self._received = 0
            elif path := state.uploads.append(piece := bytes(buffers[0]) if buffers else b""):
                state.open(path)
            else:
                wanted = self._received = self._received + len(piece)
        finally:
            self.send({"from": wanted})


class TableUpload(_Transfer):
    """For a file that comes in one piece, and that is there only while `read` runs."""

    def __init__(self, state: State, description: str, hint: str, read: Callable[[Path], None]) -> None:
        super().__init__(state, description, hint)
        self._read, self._name = read, "table.csv"

    def receive(self, message: dict[str, Any], buffers: list[memoryview]) -> None:
        wanted = None
        try:
            if message["event"] == "begin":
                if int(message["size"]) > PIECE:
                    raise InputError(f"That file is over {format_bytes(PIECE)}. Choose a short table in CSV.")
                self._name, wanted = re.sub(r"[^\w .-]", "_", str(message["name"]))[-60:].strip(". "), 0
                return
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, self._name or "table.csv")).write_bytes(buffers[0] if buffers else b"")
                self._read(path)
        finally:
            self.send({"from": wanted})
