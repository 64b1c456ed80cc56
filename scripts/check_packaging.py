"""Install the committed package in new environments outside the checkout, and use it there.

Three ways: the wheel, git+file, and the wheel with every dependency at its lower bound. Name some to run only those.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from tests.browser.driver import Screen, chromium, serving

CHECKOUT = Path(__file__).resolve().parents[1]
USE = """
import tmexplore as tmx
fields = tmx.datasets.load()
tmx.TransportMap().fit(fields[:10]).save("map.nc")
print("log-score", tmx.load("map.nc").log_score(fields[-5:]), "from", tmx.__file__)
fields[:3].to_dataset().to_zarr("fields.zarr", consolidated=False)
assert tmx.open_fields("fields.zarr").shape == fields[:3].shape
"""


def lower_bounds() -> list[str]:
    """Torch stays at the pinned version, whose CPU build is at hand."""
    needs = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [need.split(",")[0].replace(">=", "==") for need in needs if not need.startswith("torch")]


def check(folder: Path, requirements: list[str]) -> None:
    tools = folder / "venv" / "bin"
    subprocess.run([sys.executable, "-m", "venv", tools.parent], check=True)
    subprocess.run(
        [tools / "pip", "install", "-q", "-c", CHECKOUT / "constraints.txt", *requirements], check=True
    )
    subprocess.run([tools / "python", "-c", USE], cwd=folder, check=True)
    command = [str(tools / "tmexplore"), "--no-browser", "--port", "0"]
    with serving(command, cwd=folder) as (url, _), chromium() as browser:
        screen = Screen(browser, url)
        screen.fit()
        for tab in ("Order", "Simulate", "Compare", "Diagnose"):
            screen.tab(tab)
        screen.shows("its coefficients")
        status = screen.status.inner_text()
        if screen.outside or not status.startswith("Fitted"):
            sys.exit(f"The dashboard failed: {status} {screen.outside}")
        print(status, flush=True)


def main(wanted: list[str]) -> None:
    with tempfile.TemporaryDirectory() as built:
        subprocess.run([sys.executable, "-m", "build", "-q", "--outdir", built, CHECKOUT], check=True)
        wheel = str(next(Path(built).glob("*.whl")))
        ways = {"wheel": [wheel], "git": [f"git+{CHECKOUT.as_uri()}"], "lowest": [wheel, *lower_bounds()]}
        for name in wanted or ways:
            print(f"== {name}", flush=True)
            with tempfile.TemporaryDirectory() as folder:
                check(Path(folder), ways[name])


if __name__ == "__main__":
    main(sys.argv[1:])
