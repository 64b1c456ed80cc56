"""In a process of their own, because a failure is a segmentation fault or a deadlock."""

import subprocess
import sys
from pathlib import Path

CROWD = """
import sys
from concurrent.futures import ThreadPoolExecutor

import xarray as xr

import tmexplore as tmx
from tests.synthetic import THETA, gridded
from tmexplore.model.storage.export import write_draws

folder, raw = sys.argv[1], gridded(12)
for name in "ab":
    raw.to_netcdf(f"{folder}/run_{name}.nc")
lazy = xr.open_dataset(f"{folder}/run_a.nc", chunks={"time": 1}, cache=False)["tas"].copy(deep=True)
tm = tmx.TransportMap(theta=THETA).fit(raw)
draws = tm.sample(4, seed=0)


def save(path):
    tm.save(path)
    assert tmx.load(path).theta == tm.theta


def draw(path):
    write_draws(path, [draws, draws])
    assert (tmx.open_fields(path).values[4:] == draws.values).all()


def read(path):
    assert len(tmx.open_fields(f"{folder}/run_*.nc", sample_dims=["member", "time"])) == 24


def compute(path):
    assert (tmx.open_fields(lazy).values == raw.values).all()


sys.setswitchinterval(1e-5)
with ThreadPoolExecutor(8) as pool:
    jobs = [pool.submit(job, f"{folder}/{i}.nc") for i, job in enumerate([save, draw, read, compute] * 10)]
    for job in jobs:
        job.result()
"""


def test_files_are_read_and_written_from_many_threads(tmp_path):
    command = [sys.executable, "-X", "faulthandler", "-c", CROWD, tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
