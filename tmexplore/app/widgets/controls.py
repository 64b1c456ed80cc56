"""Labelled controls that follow a trait, in both directions."""

import html
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from typing import Any

import ipywidgets as W
from traitlets import Bunch, HasTraits

from tmexplore.app.session.state import FOUNDATIONS, State
from tmexplore.errors import check_integer


def classed(widget: W.Widget, *names: str) -> W.Widget:
    for name in names:
        widget.add_class(f"tmx-{name}")
    return widget


def row(*children: W.Widget) -> W.Widget:
    return classed(W.HBox(children), "row")


class Column(W.VBox):
    def __init__(self, *children: W.Widget) -> None:
        super().__init__(children)
        classed(self, "column")


def set_class(widget: W.Widget, name: str, has_it: bool) -> None:
    (widget.add_class if has_it else widget.remove_class)(f"tmx-{name}")


def set_visible(widget: W.Widget, visible: object) -> None:
    widget.layout.display = None if visible else "none"


class Text(W.HTML):
    """Whatever it is given stays text."""

    def __init__(self, text: str = "", style: str = "text") -> None:
        super().__init__()
        classed(self, style)
        self.write(text)

    def write(self, *paragraphs: str) -> None:
        self.value = "".join(f"<p>{html.escape(text)}</p>" for text in paragraphs if text)
        set_visible(self, self.value)

    def tabulate(
        self, header: Iterable[str], rows: Iterable[Iterable[object]], hints: Iterable[str] | None = None
    ) -> None:
        """`hints` are the rows' tooltips."""

        def line(tag: str, cells: Iterable[object], hint: str = "") -> str:
            content = "".join(f"<{tag}>{html.escape(str(cell))}</{tag}>" for cell in cells)
            return f'<tr title="{html.escape(hint)}">{content}</tr>' if hint else f"<tr>{content}</tr>"

        body = map(partial(line, "td"), rows, repeat("") if hints is None else hints)
        self.value = f"<table>{line('th', header)}{''.join(body)}</table>"
        set_visible(self, True)


class Section(Column):
    """Controls under a heading that folds them away."""

    def __init__(self, title: str, tooltip: str, *children: W.Widget) -> None:
        self.heading = classed(W.ToggleButton(description=title, tooltip=tooltip), "heading")
        self.body = Column(*children)
        super().__init__(self.heading, self.body)
        self.heading.observe(self._fold, "value")
        self._fold()

    def _fold(self, change: object = None) -> None:
        self.heading.icon = "caret-down" if self.heading.value else "caret-right"
        set_visible(self.body, self.heading.value)


class Controls:
    """Makes controls whose errors go to the status line."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._quiet = False

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Change widgets without that counting as the user's doing."""
        with self.state.together():
            before = self._quiet
            self._quiet = True
            try:
                yield
            finally:
                self._quiet = before

    def when_changed(
        self, widget: W.Widget, action: Callable[[Any], object], undo: Callable[[], object] | None = None
    ) -> W.Widget:
        widget.observe(lambda change: self._act(partial(action, change.new), undo), "value")
        return widget

    def _act(self, action: Callable[[], object], undo: Callable[[], object] | None = None) -> None:
        with self.state.guarded():
            if self._quiet:
                return
            if self.state.message[1] == "error":
                self.state.say("")
            try:
                action()
            except Exception:
                if undo:
                    undo()
                raise

    def bind(
        self,
        widget: W.Widget,
        owner: HasTraits,
        name: str,
        shown: Callable[[Any], Any] = lambda value: value,
        meant: Callable[[Any], Any] = lambda value: value,
        bounds: Callable[[], tuple[int, int]] | None = None,
    ) -> W.Widget:
        """`shown` and `meant` convert to and from the widget's value. `bounds` is asked after each change."""

        def follow() -> None:
            with self.quietly():
                value = shown(getattr(owner, name))
                if bounds and (widget.min, widget.max) != (wanted := bounds()):
                    widget.min = min(widget.min, wanted[0])
                    widget.max = wanted[1]
                    widget.min = wanted[0]
                widget.value = value

        follow()
        owner.observe(lambda change: self.state.afterwards(follow), name)

        def follow_bounds(change: Bunch) -> None:
            if change.new[1] & FOUNDATIONS:
                follow()

        if bounds:
            self.state.observe(follow_bounds, "changed")
        return self.when_changed(widget, lambda value: setattr(owner, name, meant(value)), follow)

    def button(
        self, label: str, tooltip: str, action: Callable[[], object], primary: bool = False
    ) -> W.Widget:
        button = W.Button(description=label, tooltip=tooltip, button_style="primary" if primary else "")
        button.on_click(lambda button: self._act(action))
        return button

    def checkbox(self, owner: HasTraits, name: str, label: str, tooltip: str) -> W.Widget:
        return self.bind(W.Checkbox(description=label, tooltip=tooltip, indent=False), owner, name)

    def dropdown(
        self, owner: HasTraits, name: str, label: str, tooltip: str, options: Any = None
    ) -> W.Widget:
        options = options or owner.traits()[name].values  # type: ignore[attr-defined]
        return self.bind(W.Dropdown(options=options, description=label, tooltip=tooltip), owner, name)

    def choice(
        self, label: str, tooltip: str, action: Callable[[Any], object], options: Iterable[object] = ()
    ) -> W.Dropdown:
        """A dropdown that is bound to no trait. `offer` brings it up to date."""
        return self.when_changed(W.Dropdown(options=options, description=label, tooltip=tooltip), action)

    def offer(self, widget: W.Widget, options: Iterable[object], value: object) -> None:
        with self.quietly():
            # New options would close a list that the user has open.
            if widget.options != (options := tuple(options)):
                widget.options = options
            widget.value = value

    def text(
        self,
        owner: HasTraits,
        name: str,
        label: str,
        tooltip: str,
        shown: Callable[[Any], str],
        meant: Callable[[str], object],
        placeholder: str = "",
    ) -> W.Text:
        box = W.Text(description=label, placeholder=placeholder, tooltip=tooltip, continuous_update=False)
        return self.bind(box, owner, name, shown, meant)

    def number(self, owner: HasTraits, name: str, label: str, tooltip: str) -> W.Widget:
        low, high = (getattr(owner.traits()[name], end, None) for end in ("min", "max"))

        def meant(value: int) -> int:
            return value if low is None else check_integer(label, value, low, high)

        return self.bind(W.IntText(description=label, tooltip=tooltip), owner, name, meant=meant)

    def slider(
        self,
        owner: HasTraits,
        name: str,
        label: str,
        tooltip: str,
        bounds: tuple[int, int] | None = None,
        live: bool = True,
    ) -> W.Widget:
        """Without `bounds` it takes the state's."""
        low, high = bounds or (0, 0)
        slider = W.IntSlider(min=low, max=high, description=label, tooltip=tooltip, continuous_update=live)
        return self.bind(slider, owner, name, bounds=None if bounds else lambda: self.state.range_of(name))
