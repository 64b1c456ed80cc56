"""The controls of the picture: the bar above the maps, and the list of layers with their styles."""

from functools import partial

import ipywidgets as W
from traitlets import Bunch

from tmexplore.app.session.scales import Scale
from tmexplore.app.session.wind import wind_layers
from tmexplore.app.widgets.canvas import Canvas
from tmexplore.app.widgets.controls import Column, Controls, Section, classed, row, set_class, set_visible
from tmexplore.fields.units import same_units
from tmexplore.maps.colors import COLORMAPS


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


class LayerList(W.VBox):
    """Folded away until its `switch` is pressed."""

    def __init__(self, controls: Controls, canvas: Canvas) -> None:
        self._controls = controls
        self._canvas = canvas
        state = controls.state
        self._chosen = "field"
        self._names: list[str] = []
        self._rows: list[W.HBox] = []
        self._list, self._base_lines = (classed(Column(), "layer-rows") for _ in range(2))
        self.opacity = W.FloatSlider(
            max=1,
            step=0.05,
            description="Opacity",
            tooltip="How strongly the chosen layer shows",
            readout=False,
        )
        self.colormap = controls.choice(
            "Colours",
            "The colour map of the chosen layer; all suit colour-blind readers",
            partial(self._set, "colormap"),
            ("automatic", *COLORMAPS),
        )
        self.low = W.FloatText(description="From", tooltip="The value at the low end of the colour bar")
        self.high = W.FloatText(description="To", tooltip="The value at the high end of the colour bar")
        self.logarithmic = W.Checkbox(
            description="Logarithmic",
            tooltip="A logarithmic colour scale, with a colour of its own for zero",
            indent=False,
        )
        controls.when_changed(self.opacity, partial(self._set, "opacity"))
        controls.when_changed(self.logarithmic, partial(self._set, "log"))
        for box in (self.low, self.high):
            controls.when_changed(box, lambda value: self._set_limits(), self._follow)
        reset = controls.button(
            "Reset limits", "Choose the colour limits from the data", lambda: self._set("limits", None)
        )
        self._colours = Column(self.colormap, self.low, self.high, self.logarithmic, reset)
        self._projection = controls.dropdown(state, "projection", "Projection", "How the globe is laid flat")
        base_map = Section(
            "Base map",
            "Coastlines, lakes, borders, grid lines and the projection",
            self._base_lines,
            classed(self._projection, "stacked"),
        )
        self.switch = W.ToggleButton(
            description="Layers", icon="clone", tooltip="Layers, colours and projection"
        )
        controls.when_changed(self.switch, self._unfold)
        super().__init__([self._list, base_map, Column(self.opacity, self._colours)])
        classed(self, "left")
        set_visible(self, False)
        canvas.observe(self._follow, "picture")

    def _unfold(self, shown: bool) -> None:
        set_visible(self, shown)
        self._follow()

    def _set(self, name: str, value: object) -> None:
        setattr(self._controls.state.layer(self._chosen), name, value)

    def _set_limits(self) -> None:
        units = self._canvas.picture.scales[self._chosen].units
        self._set("limits", (units.stored(self.low.value), units.stored(self.high.value)))

    def _choose(self, index: int) -> None:
        # A click can arrive after its row has gone.
        if index < len(self._names):
            self._chosen = self._names[index]
            self._follow()

    def _reveal(self, index: int, shown: bool) -> None:
        if index < len(self._names):
            self._controls.state.layer(self._names[index]).visible = shown

    def _add_row(self) -> None:
        controls = self._controls
        index = len(self._rows)
        eye = classed(W.ToggleButton(), "eye")
        controls.when_changed(eye, lambda shown: self._reveal(index, shown))
        self._rows.append(row(eye, controls.button("", "", lambda: self._choose(index))))

    def _follow(self, change: object = None) -> None:
        picture = self._canvas.picture
        state = self._controls.state
        if picture is None or not picture.maps or not self.switch.value:
            return
        own = [name for name in picture.layers if name not in picture.base_layers]
        self._names = [*own, *picture.base_layers]
        if self._chosen not in self._names:
            self._chosen = next(iter(picture.scales))
        while len(self._rows) < len(self._names):
            self._add_row()
        self._list.children = self._rows[: len(own)]
        self._base_lines.children = self._rows[len(own) : len(self._names)]
        with self._controls.quietly():
            for name, line in zip(self._names, self._rows, strict=False):
                eye, button = line.children
                shown = state.layer(name).visible
                eye.value = shown
                eye.icon = "eye" if shown else "eye-slash"
                eye.tooltip = f"Show or hide: {name}"
                button.description = name
                button.tooltip = f"Choose the layer to style: {name}"
                set_class(button, "chosen", name == self._chosen)
            layer = state.layer(self._chosen)
            scale = picture.scales.get(self._chosen)
            self.opacity.value = layer.opacity
            self.colormap.value = layer.colormap
            self.logarithmic.value = layer.log
            if scale:
                self.low.value, self.high.value = (
                    map(scale.units.as_typed, layer.limits) if layer.limits else _rounded(scale)
                )
            set_visible(self._colours, scale)
            set_visible(self._projection, state.data.places.geographic)


def _rounded(scale: Scale) -> tuple[float, float]:
    low, high = map(scale.units.shown, scale.limits)

    def rounded(value: float) -> float:
        size = min(value, high - low) if scale.log else high - low
        return round(value, 2 - int(f"{size:e}".split("e")[1]))

    return rounded(low), rounded(high)
