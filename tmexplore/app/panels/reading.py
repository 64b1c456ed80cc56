"""The Data panel's controls for how a file is read, and how its fields are prepared."""

import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import ipywidgets as W

from tmexplore.app.session.folder import TABLE_LIMIT, Uploads
from tmexplore.app.widgets.controls import Column, Controls, Section, row, set_visible
from tmexplore.app.widgets.transfer import Upload
from tmexplore.errors import InputError
from tmexplore.fields.readers.table.columns import read_columns
from tmexplore.fields.remarks import Remarks

SAMPLES = "as samples"
MOST_LABELS = 1000
POSITIONS = {"as the file says": None, "degrees on the globe": True, "plain x and y": False}
NO_CATALOGUE: Any = SimpleNamespace(variables=(), variable=None, dims={}, coordinates=(), guessed_coords=())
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


def preparation(controls: Controls) -> Section:
    state = controls.state
    return Section(
        "Prepare",
        "Cut out a region, coarsen, choose months, downscale, remove a trend or the seasons",
        controls.text(
            state,
            "region",
            "Region",
            "Degrees, eastward from west, so 150 -120 crosses the date line; x0 x1 y0 y1 on plain axes",
            spaced,
            lambda text: numbers(text, "The region", "-130 -60 20 55"),
            "west east south north",
        ),
        controls.text(
            state,
            "months",
            "Months",
            "Keep only these calendar months",
            spaced,
            lambda text: numbers(text, "The months", "12 1 2"),
            "all, or such as 12 1 2",
        ),
        controls.number(
            state, "coarsen", "Coarsen by", "Average blocks of this many cells in each direction"
        ),
        controls.text(
            state,
            "predictor_blocks",
            "Downscale from",
            "Predictors: each field's own means over blocks of this many cells each way",
            lambda size: str(size or ""),
            lambda text: (numbers(text, "The size of the blocks", "4") or [0])[0],
            "blocks of, say, 4 cells",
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
        self._controls = controls
        state = controls.state
        self.variable = controls.choice(
            "Variable", "Which variable holds the fields", lambda name: state.change(variable=name)
        )
        self.more = controls.choice(
            "Together with", "Fit several variables as one model", self._toggle_variable
        )
        self._dims: list[W.Dropdown] = []
        self._options: dict[str, W.Widget] = {}
        self._dim_box = Column()
        self.axes = [
            controls.choice(
                label,
                f"The coordinate that gives {label}, if it was not found or found wrongly",
                self._set_coords,
            )
            for label in ("x or longitude", "y or latitude")
        ]
        self.geographic = controls.choice(
            "Positions",
            "Whether the coordinates are longitude and latitude",
            lambda label: state.change(geographic=POSITIONS[label]),
            list(POSITIONS),
        )
        self._table = Column(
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
            Upload(
                state,
                "Stations…",
                "Upload a table of the stations' positions, if the values come without",
                self._read_stations,
                Uploads(TABLE_LIMIT),
            ),
        )
        self._missing = W.Text(
            description="Missing value",
            placeholder="such as -999",
            tooltip="Numbers that mean missing, although the file does not say so",
            continuous_update=False,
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

    def _read_stations(self, path: Path) -> None:
        """As plain columns, which a link can hold. Never a path, which a visitor could aim at any file."""
        columns = read_columns(path, Remarks())
        self._set_option("stations", {it.name: [str(cell) for cell in it.cells] for it in columns})

    def _option(self, name: str, label: str, tooltip: str, *values: str | bool) -> W.Widget:
        choices = {_WORDS.get(value, value): value for value in (None, *values)}  # type: ignore[arg-type]
        self._options[name] = self._controls.choice(
            label, tooltip, lambda word: self._set_option(name, choices[word]), list(choices)
        )
        return self._options[name]

    def _toggle_variable(self, name: str) -> None:
        more = [other for other in self._more if other != name] if name in self._more else [*self._more, name]
        self._controls.state.change(more_variables=more or None)

    def _set_coords(self, value: str) -> None:
        names = tuple(axis.value for axis in self.axes)
        if None not in names and names[0] != names[1]:
            self._controls.state.change(coords=names)

    def _set_dims(self, value: str) -> None:
        state = self._controls.state
        dims = self._labels
        chosen = {dim: widget.index for dim, widget in zip(dims, self._dims, strict=False)}
        samples = [dim for dim, index in chosen.items() if not index]
        if not samples:
            state.say(f"Now set one of the dimensions to “{SAMPLES}”.", "warning")
            return
        state.change(sample_dims=samples, select={dim: dims[dim][at - 1] for dim, at in chosen.items() if at})

    def follow(self) -> None:
        state = self._controls.state
        recipe = state.reading.recipe
        catalogue = state.reading.catalogue or NO_CATALOGUE
        set_visible(self, state.attempt or not (recipe.is_example or state.data.saved_map))
        self._labels, self._more, offer = catalogue.dims, recipe.more_variables or [], self._controls.offer
        offer(self.variable, catalogue.variables, catalogue.variable)
        others = [
            (f"{'remove' if it in self._more else 'add'} {it}", it)
            for it in catalogue.variables
            if it != catalogue.variable
        ]
        offer(self.more, [(", ".join(self._more) or "no other", ""), *others], "")
        set_visible(self.more, others)
        while len(self._dims) < len(catalogue.dims):
            self._dims.append(self._controls.choice("", "", self._set_dims))
        self._dim_box.children = self._dims[: len(catalogue.dims)]
        for (dim, labels), widget in zip(catalogue.dims.items(), self._dims, strict=False):
            widget.description = dim
            widget.tooltip = f"Let {dim} count the samples, or fix it at one label"
            labels = labels[:MOST_LABELS]
            wanted = recipe.select.get(dim)
            chosen = (str(it) for it in labels if str(it) == str(wanted) or it == wanted)
            offer(widget, [SAMPLES, *map(str, labels)], next(chosen, SAMPLES))
        for axis, name in zip(
            self.axes, [*(recipe.coords or catalogue.guessed_coords), None, None], strict=False
        ):
            offer(axis, catalogue.coordinates, name if name in catalogue.coordinates else None)
        with self._controls.quietly():
            self.geographic.value = {it: label for label, it in POSITIONS.items()}.get(recipe.geographic)
            self._missing.value = spaced(recipe.reader_options.get("missing"))
            for name, widget in self._options.items():
                word = _WORDS.get(value := recipe.reader_options.get(name), value)
                widget.value = word if word in widget.options else _WORDS[None]
        set_visible(self._table, recipe.is_table)
