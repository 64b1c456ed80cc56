import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from jupyter_server.serverapp import ServerApp
from jupyter_server.services.kernels.kernelmanager import MappingKernelManager
from voila.configuration import VoilaConfiguration

CHECKOUT = Path(__file__).parents[1]
BINDER = CHECKOUT / "binder"


def test_the_wheel_carries_everything_that_is_not_python(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, CHECKOUT], check=True
    )
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    wanted = [
        "py.typed",
        "coastlines.npz",
        "canvas.js",
        "transfer.js",
        "address.js",
        "explorer.css",
        "share/dashboard.ipynb",
    ]
    wanted += [
        f"{place}/voila/templates/tmexplore/index.html.j2" for place in ("tmexplore/share", "share/jupyter")
    ]
    assert not [ending for ending in wanted if not any(name.endswith(ending) for name in names)]


def test_binders_settings_are_ones_that_jupyter_knows():
    classes = {kind.__name__: kind for kind in (ServerApp, MappingKernelManager, VoilaConfiguration)}
    for name, settings in json.loads((BINDER / "jupyter" / "jupyter_server_config.json").read_text()).items():
        assert set(settings) <= set(classes[name].class_trait_names(config=True))


def test_binder_pins_the_same_torch_and_hands_over_to_the_server():
    assert (CHECKOUT / "constraints.txt").read_text().strip() + "+cpu" in (
        BINDER / "requirements.txt"
    ).read_text()
    assert os.access(BINDER / "postBuild", os.X_OK)
    subprocess.run(["bash", "-n", BINDER / "postBuild"], check=True)
    started = subprocess.check_output([BINDER / "start", "printenv", "TMEXPLORE_ROOT"], cwd=BINDER, text=True)
    assert Path(started.strip()).samefile(BINDER)
