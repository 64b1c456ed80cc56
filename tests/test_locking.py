"""In a process of their own, because a failure is a segmentation fault or a deadlock."""

import subprocess
import sys
from pathlib import Path

CROWD = """
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import xarray as xr

import tmexplore as tmx
from tests.synthetic import THETA, gridded
from tmexplore.output.files import write_draws
from tmexplore.output.provenance import Provenance

folder, raw = sys.argv[1], gridded(12)
for name in "ab":
    raw.to_netcdf(f"{folder}/run_{name}.nc")
lazy = xr.open_dataset(f"{folder}/run_a.nc", chunks={"time": 1}, cache=False)["tas"].copy(deep=True)
tm = tmx.TransportMap(theta=THETA).fit(raw)
draws = tm.sample(4, seed=0)


def save(path):
    tm.save(path)


def load(path):
    assert tmx.load(f"{folder}/map.nc").theta == tm.theta


def draw(path):
    write_draws(path, [draws] * 10, Provenance.of(tm))
    assert (tmx.open_fields(path).values[-4:] == draws.values).all()


def read(path):
    assert len(tmx.open_fields(f"{folder}/run_*.nc", sample_dims=["member", "time"])) == 24


def compute(path):
    assert (lazy.values == raw.values).all()


def repeat(job, number):
    start.wait()
    for _ in range(6):
        job(f"{folder}/{number}.nc")


jobs = [save, save, save, load, draw, draw, draw, read, compute]
start = threading.Barrier(len(jobs))
tm.save(f"{folder}/map.nc")
sys.setswitchinterval(1e-6)
with ThreadPoolExecutor(len(jobs)) as pool:
    list(pool.map(repeat, jobs, range(len(jobs))))
"""


def test_files_are_read_and_written_from_many_threads(tmp_path):
    command = [sys.executable, "-X", "faulthandler", "-c", CROWD, tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_xarrays_locks_are_left_as_they_are():
    code = (
        "from xarray.backends.locks import HDF5_LOCK as theirs; before = theirs.lock; import tmexplore as tmx; "
        "tmx.datasets.load('north-america-temperature'); print(theirs.lock is before)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True"
