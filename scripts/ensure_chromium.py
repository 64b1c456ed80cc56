"""Find a Chromium for the browser tests, or install one."""

import os
import shutil
import subprocess
import sys

from tests.browser.driver import find_chromium


def main() -> None:
    if find_chromium():
        return
    if shutil.which("apt-get") and os.geteuid() == 0:
        quiet = {"env": os.environ | {"DEBIAN_FRONTEND": "noninteractive"}, "stdout": subprocess.DEVNULL}
        subprocess.run(["apt-get", "update", "-qq"], **quiet)
        subprocess.run(["apt-get", "install", "-y", "-qq", "chromium", "fonts-dejavu-core"], **quiet)
    if (
        not find_chromium()
        and subprocess.run([sys.executable, "-m", "playwright", "install", "chromium"]).returncode
    ):
        sys.exit("The browser tests need Chromium. Install it, or set CHROMIUM to its path.")


if __name__ == "__main__":
    main()
