"""Look at an explorer without a browser."""

import threading
from contextlib import contextmanager

import ipywidgets as W

from tmexplore.app.widgets.chart import Chart
from tmexplore.model.fitting.search import Search


def picture(explorer):
    assert explorer.wait(120)
    return explorer._screen.canvas.picture


def titles(explorer):
    return [item.title for item in picture(explorer).maps]


def widgets(root, hidden=False):
    if hidden or root.layout.display != "none":
        yield root
        for child in getattr(root, "children", ()):
            yield from widgets(child, hidden)


def find(explorer, label):
    assert explorer.wait(120)
    return next(
        widget for widget in widgets(explorer.widget) if getattr(widget, "description", None) == label
    )


def unfold(explorer, *headings):
    for heading in headings:
        find(explorer, heading).value = True


def offers(explorer, label):
    assert explorer.wait(120)
    return any(getattr(widget, "description", None) == label for widget in widgets(explorer.widget))


def text(explorer):
    assert explorer.wait(120)
    return " ".join(widget.value for widget in widgets(explorer.widget) if isinstance(widget, W.HTML))


def plots(explorer):
    explorer.wait()
    return [widget.plot for widget in widgets(explorer.widget) if isinstance(widget, Chart)]


def run_code(explorer, folder, monkeypatch):
    monkeypatch.chdir(folder)
    explorer.wait()
    names = {}
    exec(explorer.code(), names)
    return names


def upload(explorer, label, name, content):
    button = find(explorer, label)
    button._receive(button, {"event": "begin", "name": name, "size": len(content)}, [])
    button._receive(button, {"event": "piece"}, [content])
    assert explorer.wait(120)


def exported(explorer, label):
    """The name and the content of what this entry of the Export menu sends to the browser."""
    assert explorer.wait(120)
    bar, sent = explorer._screen.bar, []
    bar.send = lambda message, buffers=(): sent.append((message, b"".join(buffers)))
    bar._receive(
        bar, {"export": next(it["label"] for it in bar.entries if it["label"].startswith(label))}, []
    )
    assert explorer.wait(120)
    assert sent, explorer.status
    return sent[-1][0]["name"], b"".join(piece for _, piece in sent)


def shown(explorer, index):
    return picture(explorer).values[index]


@contextmanager
def fit_held_at(explorer, step, monkeypatch):
    """Start a fit, and keep it from passing `step` until the block ends."""
    reached, release, original = threading.Event(), threading.Event(), Search.steps

    def steps(self, progress):
        for number, trial in enumerate(original(self, progress)):
            if number == step:
                reached.set()
                release.wait(60)
            yield trial

    monkeypatch.setattr(Search, "steps", steps)
    explorer.fit(wait=False)
    assert reached.wait(60)
    try:
        yield
    finally:
        release.set()
