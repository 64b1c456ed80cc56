"""Install the committed package in new environments outside the checkout, and use it there.

Four ways: the wheel, git+file, the wheel with every dependency at its lower bound, and the wheel on the newest
Python of this machine, which also gets the newest NumPy and SciPy. Name some to run only those.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

from scripts import install
from tests.browser.driver import Screen, chromium, serving

CHECKOUT = Path(__file__).resolve().parents[1]
USE = """
import tmexplore as tmx
from tmexplore.cli import main
fields = tmx.datasets.load()
tmx.TransportMap().fit(fields[:10]).save("map.nc")
print("log-score", tmx.load("map.nc").log_score(fields[-5:]), "from", tmx.__file__)
fields[:3].to_dataset().to_zarr("fields.zarr", consolidated=False)
assert tmx.open_fields("fields.zarr").shape == fields[:3].shape
run = tmx.prepare(tmx.datasets.load("north-america-scenarios")[:40], coarsen=4, detrend=True)
tmx.TransportMap(memory=1).fit(run).save("runs.nc")
assert main(["simulate", "runs.nc", "400", "-o", "run_{member}.nc"]) == 0
assert len(tmx.prepare(tmx.open_fields("run_0.nc"), detrend=True)) == 400
"""


def lower_bounds() -> list[str]:
    """Torch stays at the pinned version, whose CPU build is at hand."""
    needs = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    return [need.split(",")[0].replace(">=", "==") for need in needs if not need.startswith("torch")]


def _version(python: Path) -> tuple[int, ...]:
    """Empty unless it is a final release of CPython that runs and can make environments."""
    code = "import ensurepip, sys; print(sys.implementation.name, *sys.version_info)"
    try:
        words = subprocess.run([python, "-c", code], capture_output=True, text=True).stdout.split()
    except OSError:
        return ()
    return tuple(map(int, words[1:4])) if words[::4] == ["cpython", "final"] else ()


def newest_python() -> Path:
    """Of this one, those on the PATH, and those that pyenv and uv keep."""
    kept = [
        Path(os.environ.get("PYENV_ROOT", "~/.pyenv"), "versions"),
        Path(os.environ.get("UV_PYTHON_INSTALL_DIR", "~/.local/share/uv/python")),
    ]
    folders = [
        *map(Path, os.get_exec_path()),
        *(it for root in kept for it in root.expanduser().glob("*/bin")),
    ]
    found = [
        it for folder in folders for it in folder.glob("python3*") if re.fullmatch(r"python3\.\d+", it.name)
    ]
    return max([Path(sys.executable), *found], key=_version)


def check(folder: Path, python: Path, requirements: list[str]) -> None:
    tools = folder / ".venv" / "bin"
    subprocess.run([python, "-m", "venv", tools.parent], check=True)
    # Torch is chosen as `make` chooses it, which spares several GB of CUDA wherever a CPU build can be had.
    shutil.copy(CHECKOUT / "constraints.txt", folder)
    with chdir(folder):
        if install.wants_cpu_build():
            install.install_cpu_build()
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
        ours = Path(sys.executable)
        ways = {
            "wheel": (ours, [wheel]),
            "git": (ours, [f"git+{CHECKOUT.as_uri()}"]),
            "lowest": (ours, [wheel, *lower_bounds()]),
            "newest": (newest_python(), [wheel]),
        }
        for name in wanted or ways:
            python, requirements = ways[name]
            print(f"== {name}, on Python {'.'.join(map(str, _version(python)))}", flush=True)
            with tempfile.TemporaryDirectory() as folder:
                check(Path(folder), python, requirements)


if __name__ == "__main__":
    main(sys.argv[1:])
