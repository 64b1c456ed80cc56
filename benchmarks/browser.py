"""From a key press on a slider to the painted picture, in Chromium; and what long use does to the kernel."""

import io
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import tmexplore as tmx
from benchmarks.common import SHARED, heading, in_turns, table, timed
from tests.browser.driver import Screen, chromium, dashboard, lab, write_notebook
from tmexplore.fields import Grid
from tmexplore.maps.outlines import outline
from tmexplore.maps.places import Places
from tmexplore.maps.projections import Projection

PRECIPITATION = SHARED / "data" / "cesm_americas.nc"
# Presses a key on a slider, and waits until the canvas has drawn another title.
STEP = """async (handle, [key, times, pause]) => {
  const canvas = document.querySelector(".tmx-canvas canvas"), waits = [];
  const titles = () => canvas.ariaLabel.split(";").slice(0, 2).join();
  for (let i = 0; i < times; i++) {
    const before = titles(), start = performance.now();
    await new Promise((done) => {
      const watch = new MutationObserver(() => titles() !== before && (watch.disconnect(), setTimeout(done)));
      watch.observe(canvas, { attributes: true });
      handle.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    });
    waits.push(performance.now() - start);
    await new Promise((done) => setTimeout(done, pause));
  }
  return waits;
}"""
# Presses keys without waiting for the kernel, and reports the longest gap between two frames of the page.
RUSH = """async (handle, keys) => {
  let longest = 0, last = performance.now();
  for (const key of keys) {
    handle.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    await new Promise(requestAnimationFrame);
    [longest, last] = [Math.max(longest, performance.now() - last), performance.now()];
  }
  return longest;
}"""


def step_time(screen: Screen, label: str) -> float:
    return float(
        np.median(screen.control(label).locator(".noUi-handle").evaluate(STEP, ["ArrowRight", 25, 60]))
    )


def rush(screen: Screen, label: str, keys: list[str]) -> float:
    return screen.control(label).locator(".noUi-handle").evaluate(RUSH, keys)


def matplotlib_redraw(fields, width: float, height: float, labelled: bool) -> float:
    """Milliseconds to recolour and encode the same map. Its way to the browser is not counted."""
    import cartopy.crs as ccrs
    from matplotlib.figure import Figure

    projection = Projection(Places(Grid.of(fields)))
    figure = Figure(((width + 60) / 100, (height + 90) / 100), dpi=100, layout="none")
    axes = figure.add_axes((0.05, 0.05, 0.93, 0.88), projection=projection._crs)
    mesh = axes.pcolormesh(fields.lon, fields.lat, fields[0], transform=ccrs.PlateCarree())
    axes.plot(
        *outline("coastlines", projection, projection.home, int(width)).T,
        color="black",
        linewidth=0.6,
        scalex=False,
        scaley=False,
    )
    if labelled:
        axes.gridlines(draw_labels=["left", "bottom"])
    figure.colorbar(mesh, orientation="horizontal", fraction=0.04, pad=0.04)

    def redraw(index: int) -> None:
        mesh.set_array(fields[index].values)
        axes.set_title(f"field {index}")
        figure.savefig(io.BytesIO(), format="png")

    return 1000 * float(np.median([timed(lambda: redraw(index))[0] for index in range(9)]))


def painting(browser, name: str, source: str, fields) -> Iterator[list[str]]:
    model = tmx.TransportMap().fit(fields[:20])
    with dashboard(source) as (url, _):
        time.sleep(15)  # the kernel preheats
        start = time.perf_counter()
        screen = Screen(browser, url, settle=False)
        screen.shows("field 1")
        yield [name, "First paint, preheated", f"{1000 * (time.perf_counter() - start):.0f}", ""]
        time.sleep(20)  # so does the next one
        size = [float(edge) for edge in screen.canvas.get_attribute("data-tile").split(",")[2:]]

        def step(tab: str, label: str) -> float:
            screen.tab(tab)
            if tab != "Data":
                screen.type({"Rank": "Rank i", "k": "Fixed k"}[label], 100)
                screen.settle()
            else:
                screen.key(label, "Home")
            return step_time(screen, label)

        redraw, bare, field, rank = in_turns(
            lambda: matplotlib_redraw(fields, *size, labelled=True),
            lambda: matplotlib_redraw(fields, *size, labelled=False),
            lambda: step("Data", "Field"),
            lambda: step("Order", "Rank"),
        )
        yield [name, "matplotlib redraw", f"{redraw:.0f}", f"{bare:.0f} without grid lines and their labels"]
        for action, wait in (("Next field", field), ("Next rank", rank)):
            yield [name, action, f"{wait:.0f}", f"{redraw / wait:.1f}× faster than the redraw"]
        start = time.perf_counter()
        screen.canvas.press("+")
        for sharp in ("false", "true"):
            screen.page.wait_for_function(
                f"document.querySelector('.tmx-canvas canvas').dataset.sharp === '{sharp}'"
            )
        yield [name, "Zoom until sharp", f"{1000 * (time.perf_counter() - start):.0f}", ""]
        screen.canvas.press("0")
        screen.fit()
        draw, field, k = in_turns(
            lambda: 1000 * float(np.median([timed(model.sample)[0] for _ in range(5)])),
            lambda: step("Data", "Field"),
            lambda: step("Simulate", "k"),
        )
        budget = f"{k / (draw + field):.2f} of one draw ({draw:.0f} ms) plus one repaint"
        yield [name, "Next k", f"{k:.0f}", budget]
        longest = rush(screen, "k", ["ArrowLeft"] * 60 + ["ArrowRight"] * 40)
        screen.settle()
        screen.shows(f"k = {screen.root.locator('.tmx-readout:visible').inner_text().split()[0]};")
        yield [
            name,
            "Longest frame in 100 rushed moves of k",
            f"{longest:.0f}",
            "the last position was painted",
        ]
        screen.close()


def wear(browser) -> Iterator[list[str]]:
    report = "import ipywidgets, psutil\n"
    report += "print(len(ipywidgets.widgets.widget._instances), psutil.Process().memory_info().rss)"
    with tempfile.TemporaryDirectory() as folder:
        write_notebook(Path(folder) / "wear.ipynb", "import tmexplore as tmx; explorer = tmx.explore()")
        with lab(folder) as (url, _):
            screen = Screen(browser, url, notebook="wear.ipynb")
            for title, moves, changes in (
                ("Warming up", 200, 8),
                ("1,000 moves and 20 data changes", 1000, 20),
                ("The same again", 1000, 20),
            ):
                for change in range(changes):
                    screen.open(
                        ("NR900", "ocean-temperature", "LR900", "north-america-temperature")[change % 4]
                    )
                rush(screen, "Field", ["ArrowRight"] * (moves // 5) + ["ArrowLeft"] * (moves // 5))
                screen.tab("Order")
                rush(screen, "Rank", ["ArrowRight", "ArrowLeft"] * (moves // 10))
                screen.fit()
                screen.tab("Simulate")
                rush(screen, "k", ["ArrowRight", "ArrowLeft"] * (moves // 5))
                screen.shows("draws$")
                widgets, memory = screen.run(report).split()
                yield [title, widgets, f"{int(memory) / 1e6:.0f}"]


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    heading(f"In the browser ({psutil.cpu_count()} cores shared by Chromium, the server and the kernel)")
    sources = [("globe", "simulated-globe", tmx.datasets.load("simulated-globe"))]
    if PRECIPITATION.exists():
        sources.insert(0, ("precipitation", str(PRECIPITATION), tmx.open_fields(PRECIPITATION)))
    with chromium() as browser:
        if "painting" in parts:
            table(
                ["Data", "Action", "ms", ""],
                (row for source in sources for row in painting(browser, *source)),
            )
        if "wear" in parts:
            table(["After", "Widgets", "Kernel (MB)"], wear(browser))


if __name__ == "__main__":
    main(sys.argv[1:] or ["painting", "wear"])
