"""Build .venv and install the package into it: `python3 scripts/install.py [EXTRA]`.

This runs before anything is installed, so it uses the standard library alone.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

CPU_INDEX = "https://download.pytorch.org/whl/cpu"
PYTHON = str(Path(".venv", "Scripts/python.exe" if os.name == "nt" else "bin/python"))
PIP = [PYTHON, "-m", "pip"]
PROBE_SECONDS = 15
OLDEST_PYTHON = (3, 11)


def works(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def ensure_venv() -> None:
    """A failed attempt leaves a python without pip, so it is pip that shows whether the last one finished."""
    if works(*PIP, "--version"):
        return
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("tmexplore needs Python 3.11 or later. Name one, as in: make app PYTHON=python3.12")
    afresh = [] if works(PYTHON, "--version") else ["--clear"]
    if subprocess.run([sys.executable, "-m", "venv", *afresh, ".venv"]).returncode:
        sys.exit("Could not create .venv. On Debian and Ubuntu, install python3-venv and try again.")


def has_gpu() -> bool:
    return Path("/dev/nvidiactl").exists() or (bool(shutil.which("nvidia-smi")) and works("nvidia-smi", "-L"))


def wants_cpu_build() -> bool:
    """Only Linux gets CUDA by default. A torch that is already there, and CI's own sources, are left alone."""
    if sys.platform != "linux" or os.environ.get("CI") or os.environ.get("TMEXPLORE_TORCH") == "default":
        return False
    return not has_gpu() and not works(*PIP, "show", "torch")


def offers(version: str, source: list[str], seconds: float | None) -> bool:
    command = [*PIP, "index", "versions", "torch", *source]
    try:
        listed = subprocess.run(command, capture_output=True, text=True, timeout=seconds).stdout
    except subprocess.TimeoutExpired:
        return False
    return version in re.split(r"[\s,()]+", listed)


def install_cpu_build() -> None:
    version = re.findall(r"^torch==(\S+)", Path("constraints.txt").read_text(), re.MULTILINE)[0] + "+cpu"
    print(f"No NVIDIA GPU found. Looking for torch {version}, which needs no CUDA.", flush=True)
    vendor = ["--index-url", os.environ.get("TMEXPLORE_TORCH_INDEX", CPU_INDEX)]
    if offers(version, [], None):
        source = []
    elif offers(version, [*vendor, "--retries", "0", "--timeout", "5"], PROBE_SECONDS):
        source = vendor
    else:
        source = None
    # Its dependencies come from the usual index, with ours.
    if (
        source is None
        or subprocess.run([*PIP, "install", "--no-deps", *source, f"torch=={version}"]).returncode
    ):
        print("That build cannot be reached. Installing the usual one, with several GB of CUDA.", flush=True)


def main(extras: list[str]) -> None:
    ensure_venv()
    if wants_cpu_build():
        install_cpu_build()
    package = f".[{','.join(extras)}]" if extras else "."
    pins = ["-c", "constraints.txt", *(["-c", "constraints-dev.txt"] if "dev" in extras else [])]
    if subprocess.run([*PIP, "install", *pins, "-e", package]).returncode:
        sys.exit("The installation failed; pip says why above. Running the command again resumes it.")


if __name__ == "__main__":
    main(sys.argv[1:])
