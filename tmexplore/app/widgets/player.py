"""The slider under the canvas, with its play button."""

import time
from collections.abc import Callable, Hashable, Iterator, Sequence

import ipywidgets as W
import numpy as np
from traitlets import Bunch, CInt, HasTraits

from tmexplore.app.session.worker import Job
from tmexplore.app.widgets.controls import Controls, Text, classed


def log_steps(low: int, high: int, count: int = 160) -> list[int]:
    """Every small number, then ever larger strides."""
    if high - low < count:
        return list(range(low, high + 1))
    return sorted({low, high, *np.geomspace(max(low, 1), max(high, 1), count).round().astype(int).tolist()})


class _Slider(W.IntSlider):
    # Every message costs the browser milliseconds, and this one would only repeat what it sent.
    value = CInt(0).tag(sync=True, echo_update=False)


class Player(W.HBox):
    """Steps a trait through `values()`. Playing waits for each picture, so none is skipped."""

    def __init__(
        self,
        controls: Controls,
        owner: HasTraits,
        name: str,
        label: str,
        tooltip: str,
        values: Callable[[], Sequence[int]],
        seconds: float = 0.12,
        lane: Hashable = None,
        current: Callable[[], int] | None = None,
    ) -> None:
        """`current` gives the value, if the trait may be None."""
        self._current = current or (lambda: getattr(owner, name))
        self._controls = controls
        self._owner = owner
        self._name = name
        self._values = values
        self._lane = lane
        self.seconds = seconds
        """For how long each picture is shown."""
        self.button = W.ToggleButton(
            icon="play", description="Play", tooltip=f"Play or pause: step through {label}"
        )
        self.slider = _Slider(description=label, tooltip=tooltip, readout=False)
        self.readout = Text(style="readout")
        super().__init__([self.button, self.slider, self.readout])
        classed(self, "player")
        controls.bind(
            self.slider, owner, name, self._position, lambda at: values()[at], lambda: (0, len(values()) - 1)
        )
        controls.when_changed(self.button, lambda playing: self._play() if playing else self.pause())
        owner.observe(lambda change: controls.state.afterwards(self._describe), name)
        controls.state.observe(self._follow, "changed")
        self._describe()

    def _position(self, value: object = None) -> int:
        return int(np.abs(np.asarray(self._values()) - self._current()).argmin())

    def _describe(self) -> None:
        self.readout.write(f"{self._current():,} of {self._values()[-1]:,}")

    def _follow(self, change: Bunch) -> None:
        if change.new[1] & {"data", "model", "n_train"}:
            self._describe()
        if "data" in change.new[1]:
            self.pause()

    def follow_values(self) -> None:
        """For values that change without the data or the model."""
        with self._controls.quietly():
            self.slider.max = len(self._values()) - 1
            self.slider.value = self._position()
        self._describe()

    def pause(self) -> None:
        self._controls.state.worker.cancel(self)
        with self._controls.quietly():
            self.button.value = False
            self.button.icon = "play"
            self.button.description = "Play"

    def remaining(self) -> range:
        """The slider's positions that Play would show, from the present one on."""
        return range(self.slider.value if self.slider.value < self.slider.max else 0, self.slider.max + 1)

    def go(self, position: int) -> None:
        setattr(self._owner, self._name, self._values()[position])

    def _play(self) -> None:
        worker = self._controls.state.worker
        self.button.icon = "pause"
        self.button.description = "Pause"

        def steps() -> Iterator[int]:
            if self.slider.value == self.slider.max:
                yield 0
            while self.slider.value < self.slider.max:
                time.sleep(self.seconds)
                if self._lane is not None:
                    worker.wait(lane=self._lane)
                yield min(self.slider.value + 1, self.slider.max)

        worker.run(self, Job(steps, self.go, ended=lambda error: self.pause()))
