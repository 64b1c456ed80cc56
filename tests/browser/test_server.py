"""What needs a server of its own: its kernels, its store, its downloads and its end."""

import functools
import http.server
import os
import re
import threading
import time

import pytest
from playwright.sync_api import expect

from tests.browser.driver import PATIENCE, Screen, dashboard
from tests.synthetic import gridded
from tmexplore.app.session.links.store import KEPT_SECONDS

pytestmark = pytest.mark.browser


def kernel_of(screen, server):
    """The process behind the page."""
    kernel = screen.page.evaluate(
        "JSON.parse(document.getElementById('jupyter-config-data').textContent).kernelId"
    )
    return next(child for child in server.children(recursive=True) if kernel in " ".join(child.cmdline()))


def test_back_returns_to_an_upload_until_it_expires_and_no_kernel_stays_behind(browser, tmp_path):
    gridded(9).to_netcdf(tmp_path / "mine.nc")
    with dashboard("LR900", env={"TMPDIR": str(tmp_path)}) as (url, server):
        screen = Screen(browser, url)
        screen.upload(tmp_path / "mine.nc")
        expect(screen.status).to_contain_text("Opened mine.nc")
        screen.fit()
        expect(screen.page).to_have_url(re.compile("fit.map"))
        screen.top("Tasks").click()
        screen.top("Fill gaps").click()
        expect(screen.top("Back to mine.nc")).to_be_visible()
        expect(screen.page).to_have_url(re.compile("simulated-clouds"))
        kernel = kernel_of(screen, server)
        screen.page.go_back()
        expect(screen.status).to_contain_text("Brought back mine.nc and its settings. The fit is back too.")
        kernel.wait(PATIENCE / 1000)

        for entry in tmp_path.glob("tmexplore-*/store/*"):
            os.utime(entry, (time.time() - KEPT_SECONDS - 1,) * 2)
        screen.page.reload()
        expect(screen.status).to_contain_text("The upload of mine.nc has expired")
        expect(screen.root.get_by_role("alert")).to_be_hidden()
    expect(screen.root.get_by_role("alert")).to_contain_text("lost its server")
    screen.close()


def test_the_downloaded_example_opens_from_a_local_server(browser, shared, tmp_path):
    handler = functools.partial(
        http.server.SimpleHTTPRequestHandler, directory=shared / "data" / "cesm_download"
    )
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as files:
        threading.Thread(target=files.serve_forever, daemon=True).start()
        env = {
            "TMEXPLORE_CESM_URL": f"http://127.0.0.1:{files.server_port}",
            "TMEXPLORE_DATA": str(tmp_path),
            "no_proxy": "127.0.0.1",
        }
        with dashboard("LR900", env=env) as (url, _):
            screen = Screen(browser, url)
            screen.open("cesm-precipitation")
            assert "Of 98 fields" in screen.text()
            screen.close()
        files.shutdown()
    assert len(list(tmp_path.glob("*.zip"))) == 2
