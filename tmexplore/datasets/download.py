"""A download that outlasts a server's bad spell, and fails at once without a network."""

import queue
import socket
import threading
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import ProtocolError, ReadTimeoutError

from tmexplore.progress import track

CONNECT_SECONDS = 6
STALL_SECONDS = 30
TEMPORARY = (408, 425, 429, 500, 502, 503, 504)


class ServerError(OSError):
    """The server was reached and did not deliver. The message continues "the server"."""


class TemporaryError(ServerError, requests.RequestException):
    """pooch tries again after an error of this kind, and after no other of ours."""


def download(url: str, output: str, pooch: object) -> None:
    """A downloader for pooch. Raises ServerError, or ConnectionError if the server is never reached."""
    _look_up(url)

    try:
        with requests.get(url, stream=True, timeout=(CONNECT_SECONDS, STALL_SECONDS)) as response:
            if not response.ok:
                status = response.status_code
                kind = TemporaryError if status in TEMPORARY else ServerError
                raise kind(f"answered {status} {response.reason}")
            size = int(response.headers.get("content-length", 0))
            with open(output, "wb") as file, track("Downloading", size) as advance:
                for block in response.iter_content(1 << 16):
                    file.write(block)
                    advance(len(block))
    except ServerError:
        raise
    except requests.RequestException as error:
        cause = next(iter(error.args), None)
        if isinstance(cause, ReadTimeoutError):
            raise TemporaryError(f"sent nothing for {STALL_SECONDS} seconds") from error
        if isinstance(cause, ProtocolError):
            raise TemporaryError("broke off") from error
        raise ConnectionError(type(error).__name__) from error


def _look_up(url: str) -> None:
    """On a thread, because a name lookup without a network can hang beyond every timeout."""
    from requests.utils import get_environ_proxies, select_proxy

    if select_proxy(url, get_environ_proxies(url)):
        return
    found: queue.Queue[bool] = queue.Queue()

    def attempt() -> None:
        try:
            found.put(bool(socket.getaddrinfo(urlsplit(url).hostname, None)))
        except OSError:
            found.put(False)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        if found.get(timeout=CONNECT_SECONDS):
            return
    except queue.Empty:
        pass
    raise ConnectionError("its name is not found")
