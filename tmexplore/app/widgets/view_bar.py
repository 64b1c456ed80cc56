"""The few controls of the picture that stay in sight, above the maps."""

import ipywidgets as W
from traitlets import Bunch

from tmexplore.app.session.wind import wind_layers
from tmexplore.app.widgets.canvas import Canvas
from tmexplore.app.widgets.controls import Controls, classed, set_visible
from tmexplore.fields.units import same_units


class ViewBar(W.HBox):
    def __init__(self, controls: Controls, canvas: Canvas) -> None:
        self._controls = controls
        state = controls.state
        self._anomalies = controls.checkbox(
            state, "anomalies", "Anomalies", "Show fields less their mean. The model is not affected"
        )
        self._arrows = controls.checkbox(state, "arrows", "Arrows", "Show the two components as arrows")
        self.units = classed(W.ToggleButtons(), "switch", "units")
        controls.when_changed(self.units, lambda own: setattr(state, "file_units", own))
        super().__init__([self._anomalies, self._arrows, self.units])
        classed(self, "view-bar")
        state.observe(self._follow, ["data", "file_units"])
        canvas.observe(self._follow_picture, "picture")
        self._follow()

    def _follow_picture(self, change: Bunch) -> None:
        if scales := change.new.scales:
            self._anomalies.disabled = not scales.keys() & self._controls.state.data.layer_names.keys()

    def _follow(self, change: object = None) -> None:
        state = self._controls.state
        if state.data is None:
            return
        converted = [
            own for own in state.data.variables if not same_units(own.familiar_units.name, own.units)
        ]
        familiar = ", ".join(dict.fromkeys(own.familiar_units.name for own in converted))
        stored = ", ".join(dict.fromkeys(own.units for own in converted))
        self._controls.offer(self.units, [(familiar, False), (stored or " ", True)], state.file_units)
        self.units.tooltips = ["Show these units. The data do not change", "Show the file's own units"]
        set_visible(self.units, converted)
        set_visible(self._arrows, wind_layers(state.data))
