"""Peak memory on one core under Binder's 1 GB: JupyterLab's server plus the kernel, for each notebook and example.

The limit is announced through MEM_LIMIT, as Binder does, and not enforced. The browser is not counted.
"""

import os
import re
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import tmexplore as tmx
from benchmarks.common import SHARED, heading, table
from tests.browser.driver import Screen, chromium, lab

CHECKOUT = Path(__file__).resolve().parents[1]
LIMIT = 1 << 30


@contextmanager
def binder(folder: Path) -> Iterator[tuple[str, list[int]]]:
    """The server's URL, and a list whose only item is the peak so far."""
    env = {
        "MEM_LIMIT": str(LIMIT),
        "TMEXPLORE_DATA": str(folder / "cache"),
        "JUPYTER_CONFIG_PATH": str(CHECKOUT / "binder" / "jupyter"),
    }
    env |= dict(
        re.findall(r"^export (MALLOC\w+)=(\S+)", (CHECKOUT / "binder" / "start").read_text(), re.MULTILINE)
    )
    with lab(folder, env=env) as (url, server):
        server.cpu_affinity(server.cpu_affinity()[:1])
        peak, done = [0], threading.Event()

        def watch() -> None:
            while not done.wait(0.1):
                with suppress(psutil.Error):
                    # Mapped libraries are cache, which a container gives up before it is killed.
                    memory = [process.memory_info() for process in (server, *server.children(recursive=True))]
                    peak[0] = max(peak[0], sum(part.rss - part.shared for part in memory))

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield url, peak
        finally:
            done.set()


def notebooks(browser, folder: Path) -> Iterator[tuple[str, int]]:
    for path in sorted((folder / "notebooks").glob("*.ipynb")):
        with binder(folder) as (url, peak):
            screen = Screen(browser, url, (1366, 5000), f"notebooks/{path.name}", settle=False)
            screen.finish_notebook()
            yield path.name, peak[0]
            screen.close()


def examples(browser, folder: Path) -> Iterator[tuple[str, int]]:
    """In one session, so that what each leaves behind counts against the next."""
    with binder(folder) as (url, peak):
        screen = Screen(browser, url.replace("/lab", "/voila/render/tmexplore/share/dashboard.ipynb"))
        for name in sorted(tmx.datasets.names(), key=lambda name: name == "simulated-globe"):
            if name == "cesm-precipitation" and not (folder / "cache").exists():
                continue
            peak[0] = 0
            screen.open(name)
            screen.tab("Order")
            screen.fit()
            for tab, title in (
                ("Simulate", "draws$"),
                ("Compare", "PCA error, "),
                ("Diagnose", "its coefficients"),
            ):
                screen.tab(tab)
                screen.shows(title)
                screen.settle()
            yield f"dashboard, {name}", peak[0]


def main() -> None:
    heading("Memory on Binder")
    with tempfile.TemporaryDirectory() as name, chromium() as browser:
        folder = Path(name)
        for part in ("notebooks", "tmexplore/share"):
            shutil.copytree(CHECKOUT / part, folder / part)
        if (SHARED / "data").exists():
            shutil.copytree(SHARED / "data" / "cesm_download", folder / "cache")
            os.chmod(folder / "cache", 0o755)
        results = (result for part in (notebooks, examples) for result in part(browser, folder))
        table(
            ["What", "Peak (MB)", "Within 1 GiB"],
            ([what, f"{peak / 1e6:.0f}", "yes" if peak < LIMIT else "NO"] for what, peak in results),
        )


if __name__ == "__main__":
    main()
