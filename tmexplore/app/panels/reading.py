"""The Data panel's controls for which file is read, how, and which of its samples are used."""

import re
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import Any

import ipywidgets as W

from tmexplore.app.panels.fit.options import from_word
from tmexplore.app.session.folder import TABLE_LIMIT, Uploads
from tmexplore.app.widgets.controls import Column, Controls, Section, Text, classed, row, set_visible
from tmexplore.app.widgets.transfer import Upload
from tmexplore.errors import InputError
from tmexplore.fields.readers.table.columns import read_columns
from tmexplore.fields.remarks import Remarks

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


SPLITS = {"the last fields": "last", "fields at random": "random", "whole members": "member"}


def _ends(period: Any) -> list[Any]:
    ends = (period.start, period.stop) if isinstance(period, slice) else period
    return list(ends) if isinstance(ends, list | tuple) and len(ends) == 2 else [None, None]


class Samples(Section):
    """Offers what the data allow."""

    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        state = controls.state
        self._dates = [self._date(0, "First date"), self._date(1, "Last date")]
        self._split = controls.choice(
            "Hold out", "Which fields are kept back for testing", lambda split: state.change(split=split)
        )
        self._shuffle = controls.button(
            "Shuffle again",
            "Draw another random split",
            lambda: state.change(split_seed=state.split_seed + 1),
        )
        super().__init__(
            "Choose samples",
            "A range of dates, every nth field, and a split at random or by member",
            *self._dates,
            controls.number(
                state, "every", "Every nth field", "Thin out fields that resemble the one before"
            ),
            self._split,
            self._shuffle,
        )

    def _date(self, end: int, label: str) -> W.Text:
        state = self._controls.state

        def shown(period: Any) -> str:
            return "" if (time := _ends(period)[end]) is None else str(time)

        def meant(text: str) -> Any:
            ends = _ends(state.period)
            ends[end] = from_word(text.strip() or "none")
            return None if ends == [None, None] else ends

        tooltip = "Included. A year, a month such as 2001-06, or a day such as 2001-06-15"
        return self._controls.text(state, "period", label, tooltip, shown, meant)

    def follow(self) -> None:
        state = self._controls.state
        data = state.data
        for box, time in zip(self._dates, data.time_span or ("", ""), strict=True):
            box.placeholder = str(time)
            set_visible(box, data.time_span or state.period is not None)
        has_members = 1 < len(data.member_ends) < data.count or state.split == "member"
        options = [it for it in SPLITS.items() if has_members or it[1] != "member"]
        self._controls.offer(self._split, options, state.split)
        set_visible(self._shuffle, state.split == "random")
