"""The Data panel's offer to model a trend, the seasons and memory."""

from functools import partial
from typing import Any

import ipywidgets as W
import numpy as np

from tmexplore.app.session.splitting import split_for_runs, usual_split
from tmexplore.app.session.warming import WARMING
from tmexplore.app.widgets.controls import Controls, Text, classed, row, set_visible

# Memory below this, and nothing else, is mentioned and not warned of.
SLIGHT_MEMORY = 0.35
_BOXES = {
    "trend": ("Trend", "Let each cell follow the warming: the smoothed area mean of its run"),
    "season": ("Seasons", "Model the annual cycle of the mean and the spread"),
    "memory": ("Memory", "Let each field depend on the one before"),
}
_FOUND = {
    "trend": "a trend ({:.0%} of the variance)",
    "season": "seasons ({:.0%} of the variance)",
    "memory": "memory (correlation {:.2f} from step to step)",
}


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


class Dependence(W.VBox):
    """Hidden for fields that are independent."""

    def __init__(self, controls: Controls) -> None:
        self._controls, self._state = controls, controls.state
        self._found, self._hint = Text(style="notice"), Text(style="hint")
        self._slight, self._ticked_anomalies = Text(style="notes"), False
        self._state.observe(self._untick_anomalies, "source")
        self._offer = controls.button(
            "Model them", "Tick what was found, and train on whole runs", self._accept, True
        )
        self._boxes = {
            name: controls.when_changed(
                W.Checkbox(description=label, tooltip=tooltip, indent=False),
                partial(self._set, name),
                self.follow,
            )
            for name, (label, tooltip) in _BOXES.items()
        }
        self._row = row(*self._boxes.values())
        super().__init__([self._found, self._slight, self._offer, self._row, self._hint])
        classed(self, "column")

    def _covariates(self) -> tuple[str, ...]:
        names = self._state.covariates
        return (names,) if isinstance(names, str) else tuple(names or ())

    def _is_on(self, name: str) -> bool:
        state = self._state
        return state.is_for_runs and bool(self._covariates() if name == "trend" else getattr(state, name))

    def _is_possible(self, name: str) -> bool:
        data = self._state.data
        if name == "trend":
            return WARMING in data.fields.coords
        if name == "season":
            return bool(data.repeats_seasons)
        return bool(data.time_span or data.patterns.memory)

    def missed(self) -> list[str]:
        """What the data have and the model does not."""
        found = self._state.data.patterns
        return [it for it in _BOXES if getattr(found, it) and self._is_possible(it) and not self._is_on(it)]

    def _set(self, name: str, on: bool) -> None:
        state, data = self._state, self._state.data
        if on and (state.n_train, state.n_test) == usual_split(data):
            state.n_train, state.n_test = split_for_runs(data)
        if on and not state.takes("covariates"):
            state.kind = "map"
        values: dict[str, Any] = {"trend": (WARMING,) * on, "season": on, "memory": int(on)}
        setattr(state, "covariates" if name == "trend" else name, values[name])

    def _accept(self) -> None:
        state = self._state
        for name in self.missed():
            self._set(name, True)
        # A few degrees of warming cannot be seen on a scale from pole to equator.
        limits = state.data.limits
        if not state.anomalies and np.ptp(limits["field"]) > 3 * np.ptp(limits["anomaly"]):
            state.anomalies = self._ticked_anomalies = True
        state.say(
            f"The map will learn from {state.n_train:,} fields. Press Fit, and then see Runs in Simulate."
        )

    def _untick_anomalies(self, change: Any) -> None:
        if self._ticked_anomalies and not self._state.shows(change.new):
            self._state.anomalies = self._ticked_anomalies = False

    def follow(self) -> None:
        state, data, missed = self._state, self._state.data, self.missed()
        found = _listed([_FOUND[name].format(getattr(data.patterns, name).figure) for name in missed])
        told = f"These fields have {found}, which the map would ignore." * bool(missed)
        is_slight = missed == ["memory"] and data.patterns.memory.figure < SLIGHT_MEMORY
        self._found.write(told * (not is_slight))
        self._slight.write(told * is_slight)
        self._offer.button_style = "" if is_slight else "primary"
        set_visible(self._row, state.is_for_runs or not is_slight)
        words = {"trend": "the trend", "season": "the seasons", "memory": "the memory"}
        self._offer.description = f"Model {_listed([words[name] for name in missed])}"
        set_visible(self._offer, missed)
        with self._controls.quietly():
            for name, box in self._boxes.items():
                box.value = self._is_on(name)
                box.disabled = not (box.value or self._is_possible(name))
        is_added = state.is_for_runs and WARMING in self._covariates() and data.baseline is not None
        self._hint.write(
            "The warming is each run's smoothed area mean, from 0 in the first fifth of the record."
            * is_added
        )
        set_visible(self, missed or state.is_for_runs)
