"""A control for each of the model's options, made from what the registry says of it."""

import re
from contextlib import suppress
from functools import partial
from typing import Any

import ipywidgets as W

from tmexplore.app.widgets.controls import Controls, Section, set_visible
from tmexplore.fields.remarks import counted
from tmexplore.model.fitting.options import LONGEST_MEMORY
from tmexplore.registry import KINDS, OPTIONS


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_as_text(own)}" for name, own in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_as_text, value))
    return "none" if value is None else str(value)


def from_word(word: str) -> float | str | None:
    """A number if it is one. A date or a name stays text."""
    for number in (int, float):
        with suppress(ValueError):
            return number(word.replace("−", "-"))
    return None if word.lower() == "none" else word


def _from_text(default: Any, text: str) -> Any:
    """Words, numbers and "none", with commas between them. For several variables, "name: ...; name: ..."."""
    if ":" in text:
        parts = (part.rpartition(":") for part in text.split(";"))
        return {name.strip(): _from_text(default, own) for name, _, own in parts}
    items = tuple(from_word(word) for word in re.split(r"\s*,\s*", text.strip(" ()[]")) if word)
    if not items:
        return default
    return items if len(items) > 1 or isinstance(default, list | tuple) else items[0]


def option_control(controls: Controls, name: str) -> W.Widget:
    option = OPTIONS[name]
    described = controls.state, name, option.label, option.help
    if name == "memory":
        steps = {counted(count, "step"): count for count in range(1, LONGEST_MEMORY + 1)}
        return controls.dropdown(*described, {"none": 0, "as many steps as help": "auto"} | steps)
    if option.choices:
        return controls.dropdown(*described, {label: value for value, label in option.choices.items()})
    if isinstance(option.default, bool):
        return controls.checkbox(*described)
    if isinstance(option.default, int):
        return controls.number(*described)
    return controls.text(*described, _as_text, partial(_from_text, option.default))


class Options(Section):
    def __init__(self, controls: Controls) -> None:
        self._state = controls.state
        self._widgets = {name: option_control(controls, name) for name in OPTIONS}
        super().__init__(
            "Options",
            "The kind of model, shrinkage, calibration and more. A change discards the fit",
            controls.dropdown(
                controls.state,
                "kind",
                "Model",
                "Those that are sampled by Markov chains take longer",
                {it.label: name for name, it in KINDS.items()},
            ),
            *sorted(self._widgets.values(), key=lambda widget: isinstance(widget, W.Checkbox)),
        )

    def follow(self) -> None:
        for name, widget in self._widgets.items():
            set_visible(widget, name in KINDS[self._state.kind].options)
