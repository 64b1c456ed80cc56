"""The Data panel's file browser."""

from pathlib import PurePosixPath

import ipywidgets as W

from tmexplore.app.widgets.controls import Column, Controls, Text, classed, row

UP = "../"


class FileBrowser(Column):
    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._folder = PurePosixPath()
        self._place = Text()
        self.entries = W.Select(
            rows=6, description="Files", tooltip="The data folder. Choose an entry, then press Open"
        )
        self.name = W.Text(
            description="Name", placeholder="run_*.nc", tooltip="A file, or a pattern for many files"
        )
        controls.when_changed(self.entries, lambda entry: setattr(self.name, "value", entry or ""))
        opener = controls.button(
            "Open", "Open this file, these files or this folder", self.open_chosen, primary=True
        )
        super().__init__(self._place, self.entries, row(self.name, classed(opener, "narrow")))

    def enter(self, folder: PurePosixPath | None = None) -> None:
        folder = folder or self._folder
        entries = self._controls.state.folder.entries(str(folder))
        self._folder = folder
        self._place.write("/".join(["data folder", *folder.parts]) + " (no readable files)" * (not entries))
        self._controls.offer(self.entries, [UP] * bool(folder.parts) + entries, None)
        self.name.value = ""

    def open_chosen(self) -> None:
        state = self._controls.state
        name = self.name.value.strip()
        if name in self.entries.options and name.endswith("/"):
            self.enter(self._folder.parent if name == UP else self._folder / name)
        elif name:
            paths = state.folder.find(name if ":/" in name else str(self._folder / name))
            state.open(paths if len(paths) > 1 else paths[0])
        else:
            state.say("Choose a file from the list, or type a pattern such as run_*.nc.", "warning")
