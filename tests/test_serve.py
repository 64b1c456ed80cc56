import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock
from urllib.parse import urlsplit

import requests

from tmexplore.app import dashboard
from tmexplore.cli import main, serve


def test_our_token_and_port_win_and_the_browsers_command_line_holds_neither(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        ours, theirs = one.getsockname()[1], other.getsockname()[1]
    settings = {"Voila": {"token": "", "port": theirs, "ip": "localhost"}, "IdentityProvider": {"token": ""}}
    (tmp_path / "voila.json").write_text(json.dumps(settings))
    browser, told = tmp_path / "browser", tmp_path / "told"
    browser.write_text(f'#!/bin/sh\necho "$@" > {told}.part && mv {told}.part {told}\n')
    browser.chmod(0o700)
    env = os.environ | {"JUPYTER_CONFIG_DIR": str(tmp_path), "JUPYTER_TOKEN": "x", "BROWSER": str(browser)}
    command = [sys.executable, "-m", "tmexplore", "--port", str(ours)]
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[3]
            address, token = url.split("/?token=")
            assert (address, len(token)) == (f"http://127.0.0.1:{ours}", 48)
            with requests.Session() as session:
                session.trust_env = False
                kernel = f"{address}/api/kernels/0-0-0-0-0"
                assert [session.get(kernel + key).status_code for key in ("", f"?token={token}")] == [
                    403,
                    404,
                ]
            deadline = time.monotonic() + 60
            while not told.exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            page = Path(urlsplit(told.read_text().strip()).path)
            assert token not in told.read_text()
            assert url in page.read_text()
            assert page.stat().st_mode & 0o077 == 0
        finally:
            server.terminate()
    assert not page.exists()


def test_a_colon_in_a_file_name_reaches_the_dashboard(tmp_path, monkeypatch):
    path = tmp_path / "wrfout_d01_2001-06-01_00:00:00"
    path.touch()
    page = Mock()
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(dashboard, "Dashboard", page)
    monkeypatch.setattr(serve, "_run", lambda *_: dashboard.dashboard())
    assert main([str(path)]) == 0
    assert page.call_args.args[0] == str(path)
