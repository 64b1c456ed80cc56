"""Limits that a scheduler sets, signals that it sends, and workers in other processes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest
from distributed import Client

from tests.model.truths import quick, raw, weather
from tmexplore.errors import DataWarning, InputError
from tmexplore.model.runtime.distributing import completed

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and signals")


@only_linux
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_ulimit_binds(flag):
    # All that is said to be available can be had, and not much more.
    code = "from tmexplore.resources import available_memory as free; n = free(); bytes(n - 2**21); print(n)"
    said = subprocess.check_output(
        ["bash", "-c", f'ulimit {flag} 400000; "$0" -c "$1"', sys.executable, code]
    )
    assert 200e6 < int(said) < 409.6e6


def test_an_endless_run_is_refused_before_it_is_laid_out():
    tm = quick(memory=1, calibrate=False).fit(raw(weather(20)))
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            with pytest.raises(InputError, match="would need 2.4 TB"):
                tm.simulate(10**10, executor=executor)


WRITER = """
import sys
from tmexplore.atomic import written_atomically
with written_atomically("out.nc") as temporary:
    temporary.write_text("half")
    print(flush=True)
    sys.stdin.readline()
"""


@only_linux
@pytest.mark.slow
def test_sigterm_leaves_no_partial_file_and_nohup_still_works(tmp_path):
    command = ["nohup", sys.executable, "-c", WRITER]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        assert len(list(tmp_path.iterdir())) == 1
        job.send_signal(signal.SIGHUP)
        job.terminate()
        assert job.wait() == -signal.SIGTERM
    assert not list(tmp_path.iterdir())


@only_linux
@pytest.mark.slow
def test_sighup_leaves_nothing_of_the_dashboard(tmp_path):
    command = [sys.executable, "-m", "tmexplore", "--no-browser", "--port", "0"]
    with subprocess.Popen(
        command,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        preexec_fn=partial(signal.signal, signal.SIGHUP, signal.SIG_DFL),
    ) as server:
        server.stdout.readline()
        assert list(tmp_path.glob("tmexplore-*"))
        server.send_signal(signal.SIGHUP)
        assert server.wait(120) == -signal.SIGHUP
    assert not [*tmp_path.glob("tmexplore-*"), *tmp_path.glob("voila_*")]


def heard(executor):
    """Three tasks say the same, and one more says something else."""
    tasks = {i: partial(warnings.warn, "Look" if i else "Listen", DataWarning) for i in range(4)}
    with pytest.warns(DataWarning) as caught:
        assert dict(completed(executor, tasks)) == dict.fromkeys(tasks)
    return sorted(str(it.message) for it in caught if it.category is DataWarning)


@only_linux
def test_the_warnings_of_other_processes_arrive_once_in_each_call():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        assert heard(executor) == heard(executor) == ["Listen", "Look"]


def test_a_dask_client_is_an_executor():
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert set(heard(client)) == {"Listen", "Look"}
    with pytest.raises(InputError, match="executor must be"):
        next(completed(4, {}))
