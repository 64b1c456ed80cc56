"""The installer, against a stand-in for pip that only keeps a log."""

import subprocess
import sys
from pathlib import Path

import pytest

from scripts import install

FAKE = """#!/bin/sh
echo "$@" >> log
case "$*" in
  *show*) exit 1 ;;
  *index*versions*--index-url*) {vendor} ;;
  *index*versions*) echo "Available versions: {own}, 1.0" ;;
  *--no-deps*) exit {status} ;;
esac
"""
OFFER = 'echo "Available versions: 9.1+cpu, 9.0+cpu"'
USUAL = "-m pip install -c constraints.txt -c constraints-dev.txt -e .[dev]"
MIRROR = "http://127.0.0.1:1/cpu"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(install, "has_gpu", lambda: False)
    monkeypatch.setenv("TMEXPLORE_TORCH_INDEX", MIRROR)
    for name in ("CI", "TMEXPLORE_TORCH"):
        monkeypatch.delenv(name, raising=False)
    Path("constraints.txt").write_text("torch==9.1\n")

    def run(own="9.1", vendor=OFFER, status=0):
        python = Path(install.PYTHON)
        python.parent.mkdir(parents=True)
        python.write_text(FAKE.format(own=own, vendor=vendor, status=status))
        python.chmod(0o700)
        install.main(["dev"])
        return [
            line for line in Path("log").read_text().splitlines() if " install " in line or MIRROR in line
        ]

    return run


def test_without_a_gpu_the_cpu_build_comes_first(run):
    assert run()[1:] == [f"-m pip install --no-deps --index-url {MIRROR} torch==9.1+cpu", USUAL]


def test_an_index_that_has_the_cpu_build_is_the_only_one_asked(run):
    assert run(own="9.1+cpu") == ["-m pip install --no-deps torch==9.1+cpu", USUAL]


@pytest.mark.parametrize("fault", [{"vendor": "exit 1"}, {"vendor": "exec sleep 60"}, {"status": 1}])
def test_the_usual_build_is_the_announced_fallback(run, monkeypatch, capsys, fault):
    monkeypatch.setattr(install, "PROBE_SECONDS", 0.5)
    assert run(**fault)[-1] == USUAL
    assert "several GB" in capsys.readouterr().out


@pytest.mark.parametrize("reason", ["CI", "TMEXPLORE_TORCH", "gpu", "darwin"])
def test_elsewhere_pip_decides(run, monkeypatch, reason):
    monkeypatch.setenv(reason, "default")
    monkeypatch.setattr(install, "has_gpu", lambda: reason == "gpu")
    monkeypatch.setattr(sys, "platform", reason if reason == "darwin" else "linux")
    assert run() == [USUAL]


def test_a_venv_that_failed_halfway_is_finished(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", ".venv"], check=True)
    assert not install.works(*install.PIP, "--version")
    install.ensure_venv()
    assert install.works(*install.PIP, "--version")
