"""The Data panel's controls for how a file is read, and how its fields are prepared."""

import re
from typing import Any

import ipywidgets as W

from tmexplore.app.widgets.controls import Controls, Section, column, row, set_visible
from tmexplore.errors import InputError

SAMPLES = "as samples"
MOST_LABELS = 1000
POSITIONS = {"as the file says": None, "degrees on the globe": True, "plain x and y": False}
_WORDS = {None: "automatic", True: "yes", False: "no"}


def numbers(text: str, what: str, example: str) -> list[float] | None:
    try:
        parsed = [float(part) for part in re.split(r"[\s,;]+", text.replace("−", "-")) if part]
    except ValueError:
        raise InputError(f"{what} must be numbers, such as {example}, not {text!r}.") from None
    return [int(value) if value.is_integer() and abs(value) < 1e9 else value for value in parsed] or None


def spaced(values: Any) -> str:
    return (
        " ".join(map(str, values if hasattr(values, "__iter__") else [values])) if values is not None else ""
    )


def _text(label: str, placeholder: str, tooltip: str) -> W.Text:
    return W.Text(description=label, placeholder=placeholder, tooltip=tooltip, continuous_update=False)


def preparation(controls: Controls) -> Section:
    state = controls.state
    region = _text(
        "Region",
        "west east south north",
        "Degrees, eastward from west, so 150 -120 crosses the date line; x0 x1 y0 y1 on plain axes",
    )
    months = _text("Months", "all, or such as 12 1 2", "Keep only these calendar months")
    return Section(
        "Prepare",
        "Cut out a region, coarsen, choose months, downscale, remove a trend or the seasons",
        controls.bind(
            region, state, "region", spaced, lambda text: numbers(text, "The region", "-130 -60 20 55")
        ),
        controls.bind(months, state, "months", spaced, lambda text: numbers(text, "The months", "12 1 2")),
        controls.number(
            state, "coarsen", "Coarsen by", "Average blocks of this many cells in each direction"
        ),
        controls.bind(
            _text(
                "Downscale from",
                "blocks of, say, 4 cells",
                "Predictors: each field's own means over blocks of this many cells each way",
            ),
            state,
            "predictor_blocks",
            lambda size: str(size or ""),
            lambda text: (numbers(text, "The size of the blocks", "4") or [0])[0],
        ),
        row(
            controls.checkbox(
                state, "detrend", "Remove the trend", "Subtract each cell's mean and linear trend"
            ),
            controls.checkbox(
                state, "deseasonalize", "Remove the seasons", "Subtract each cell's mean for the month"
            ),
        ),
    )


class Reading(Section):
    """Offers what the source has, or the file that is waiting to be read in another way."""

    def __init__(self, controls: Controls) -> None:
        self._controls, state = controls, controls.state
        self.variable = W.Dropdown(description="Variable", tooltip="Which variable holds the fields")
        controls.when_changed(self.variable, lambda name: setattr(state, "variable", name))
        self.more = W.Dropdown(description="Together with", tooltip="Fit several variables as one model")
        controls.when_changed(self.more, self._toggle_variable)
        self._dims: list[W.Dropdown] = []
        self._options: dict[str, W.Widget] = {}
        self._dim_box = column()
        self.axes = [
            W.Dropdown(
                description=label,
                tooltip=f"The coordinate that gives {label}, if it was not found or found wrongly",
            )
            for label in ("x or longitude", "y or latitude")
        ]
        for axis in self.axes:
            controls.when_changed(axis, self._set_coords)
        self.geographic = W.Dropdown(
            options=list(POSITIONS),
            description="Positions",
            tooltip="Whether the coordinates are longitude and latitude",
        )
        controls.when_changed(self.geographic, lambda label: state.change(geographic=POSITIONS[label]))
        self._table = column(
            self._option(
                "layout",
                "Table layout",
                "Rows are locations (wide), samples (transposed) or single values (long)",
                "wide",
                "transposed",
                "long",
            ),
            self._option("header", "Header row", "Whether a row names the columns", True, False),
            self._option("delimiter", "Delimiter", "The character between cells", ",", ";", "tab", "|"),
            self._option(
                "decimal", "Decimal mark", "Whether 1,234 is about one or about a thousand", ".", ","
            ),
            self._option(
                "encoding", "Encoding", "How letters are stored", "utf-8", "utf-16", "cp1252", "latin-1"
            ),
        )
        self._missing = _text(
            "Missing value", "such as -999", "Numbers that mean missing, although the file does not say so"
        )
        controls.when_changed(
            self._missing,
            lambda text: self._set_option("missing", numbers(text, "Missing values", "-999")),
            self.follow,
        )
        super().__init__(
            "Variable and dimensions",
            "Choose the variable, the samples and the coordinates",
            self.variable,
            self.more,
            self._dim_box,
            *self.axes,
            self.geographic,
            self._missing,
            self._table,
        )

    def _set_option(self, name: str, value: object) -> None:
        state = self._controls.state
        options = {**state.reading.recipe.reader_options, name: value}
        state.change(reader_options={key: item for key, item in options.items() if item is not None})

    def _option(self, name: str, label: str, tooltip: str, *values: str | bool) -> W.Widget:
        choices = {_WORDS.get(value, value): value for value in (None, *values)}  # type: ignore[arg-type]
        self._options[name] = W.Dropdown(options=list(choices), description=label, tooltip=tooltip)
        return self._controls.when_changed(
            self._options[name], lambda word: self._set_option(name, choices[word])
        )

    def _more_variables(self) -> list[str]:
        more = self._controls.state.reading.recipe.more_variables or []
        return [more] if isinstance(more, str) else list(more)

    def _toggle_variable(self, name: str) -> None:
        more = self._more_variables()
        more = [other for other in more if other != name] if name in more else [*more, name]
        self._controls.state.change(more_variables=more or None)

    def _offer_variables(self, names: list[str]) -> None:
        more = self._more_variables()
        offers = [(f"{'remove' if name in more else 'add'} {name}", name) for name in names]
        self.more.options = [(", ".join(more) or "no other", ""), *offers]
        self.more.index = 0
        set_visible(self.more, names)

    def _set_coords(self, value: str) -> None:
        names = tuple(axis.value for axis in self.axes)
        if None not in names and names[0] != names[1]:
            self._controls.state.change(coords=names)

    def _set_dims(self, value: str) -> None:
        state, dims = self._controls.state, self._labels
        chosen = {dim: widget.index for dim, widget in zip(dims, self._dims, strict=False)}
        samples = [dim for dim, index in chosen.items() if not index]
        if not samples:
            state.say(f"Now set one of the dimensions to “{SAMPLES}”.", "warning")
            return
        state.change(sample_dims=samples, select={dim: dims[dim][at - 1] for dim, at in chosen.items() if at})

    def follow(self) -> None:
        state = self._controls.state
        recipe, catalogue = state.reading.recipe, state.reading.catalogue
        set_visible(self, state.attempt or not (recipe.is_example or state.data.saved_map))
        dims = self._labels = catalogue.dims if catalogue else {}
        while len(self._dims) < len(dims):
            self._dims.append(self._controls.when_changed(W.Dropdown(), self._set_dims))
            self._dim_box.children = list(self._dims)
        with self._controls.quietly():
            self.variable.options = catalogue.variables if catalogue else []
            self.variable.value = catalogue.variable if catalogue else None
            self._offer_variables([name for name in self.variable.options if name != self.variable.value])
            for index, widget in enumerate(self._dims):
                set_visible(widget, index < len(dims))
            for (dim, labels), widget in zip(dims.items(), self._dims, strict=False):
                texts = [str(label) for label in labels[:MOST_LABELS]]
                widget.description, widget.tooltip = (
                    dim,
                    f"Let {dim} count the samples, or fix it at one label",
                )
                widget.options = [SAMPLES, *texts]
                widget.index = _position(recipe.select.get(dim), labels[:MOST_LABELS]) + 1
            names = list(recipe.coords or (catalogue.guessed_coords if catalogue else ()))
            for axis, name in zip(self.axes, [*names, None, None], strict=False):
                axis.options = catalogue.coordinates if catalogue else []
                axis.value = name if name in axis.options else None
            self.geographic.value = {it: label for label, it in POSITIONS.items()}.get(recipe.geographic)
            self._missing.value = spaced(recipe.reader_options.get("missing"))
            for name, widget in self._options.items():
                word = _WORDS.get(value := recipe.reader_options.get(name), value)
                widget.value = word if word in widget.options else _WORDS[None]
        set_visible(self._table, recipe.is_table)


def _position(wanted: Any, labels: list[Any]) -> int:
    matches = (
        i
        for i, label in enumerate(labels)
        if wanted is not None and (str(label) == str(wanted) or label == wanted)
    )
    return next(matches, -1)
