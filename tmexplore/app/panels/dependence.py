"""The Data panel's offer to model a trend, the seasons and memory."""

from functools import partial

import ipywidgets as W

from tmexplore.app.session.climate import WARMING
from tmexplore.app.session.remedies import (
    PATTERNS,
    can_model,
    is_modelled,
    missed_patterns,
    model_missed_patterns,
    set_run_options,
)
from tmexplore.app.widgets.controls import Column, Controls, Section, Text, classed, row, set_visible
from tmexplore.fields.time.patterns import Patterns
from tmexplore.registry import OPTIONS

# Memory below this, and nothing else, is mentioned under the heading and not warned of.
SLIGHT_MEMORY = 0.35
_BOXES = {
    "trend": ("Trend", "Let each cell follow the warming: the smoothed area mean of its run"),
    "season": ("Seasons", "Model the annual and the daily cycle"),
    "memory": ("Memory", "Let each field depend on as many earlier ones as help"),
}
_NAMED = {"trend": "trend", "season": "seasons", "memory": "memory"}


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _in_words(found: Patterns) -> dict[str, str]:
    """The library measures each share beside the other. These are of the whole variance, so they add up."""
    trend, season = (it.figure / max(1 - it.figure, 1e-9) for it in (found.trend, found.season))
    whole = 1 + trend + season
    trend_share, season_share = (
        f"{it / whole:.0%}".removeprefix("0%") or "under 1%" for it in (trend, season)
    )
    return {
        "trend": f"a trend ({trend_share} of the variance)",
        "season": f"seasons ({season_share} of the variance)",
        "memory": f"memory (correlation {found.memory.figure:.2f} from step to step)",
    }


class Dependence(Column):
    """The offer, while there is something to model. `section` has a box for each pattern."""

    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._state = controls.state
        self._found = Text(style="notice")
        self._hint = Text(style="hint")
        self._offer = controls.button(
            "Model them", "Model what was found, and train on whole runs", self._accept
        )
        self._boxes = {
            name: controls.when_changed(
                W.Checkbox(description=label, tooltip=tooltip, indent=False),
                partial(self._set, name),
                self.follow,
            )
            for name, (label, tooltip) in _BOXES.items()
        }
        self.section = Section(
            "Trend, seasons and memory",
            "How fields depend on their time",
            row(*self._boxes.values()),
            self._hint,
        )
        super().__init__(self._found, classed(W.Box([self._offer]), "offers"))

    def _set(self, name: str, on: bool) -> None:
        option, value = PATTERNS[name]
        set_run_options(self._state, **{option: value if on else OPTIONS[option].default})

    def _accept(self) -> None:
        model_missed_patterns(self._state)
        self.section.heading.value = True
        self._state.say(
            f"The model will learn from {self._state.n_train:,} fields. Fit it, and then see Runs."
        )

    def follow(self) -> None:
        state = self._state
        data = self._state.data
        missed = missed_patterns(self._state)
        found = _listed([_in_words(data.patterns)[name] for name in missed])
        told = f"These fields have {found}, which the model would ignore." * bool(missed)
        is_slight = missed == ["memory"] and data.patterns.memory.figure < SLIGHT_MEMORY
        self._found.write(told)
        self._offer.description = f"Model the {_listed([_NAMED[name] for name in missed])}"
        set_visible(self, missed and not is_slight)
        with self._controls.quietly():
            for name, box in self._boxes.items():
                box.value = is_modelled(state, name)
                box.disabled = not (box.value or can_model(state, name))
        is_added = is_modelled(state, "trend") and WARMING in state.covariates and data.baseline is not None
        self._hint.write(
            told * is_slight,
            "The warming is each run's smoothed area mean, from 0 in the first fifth of the record."
            * is_added,
        )
        set_visible(self.section, not all(box.disabled for box in self._boxes.values()))
