"""What `gbmixed serve` prints for its user. That goes to standard output, and the log to standard error."""

import ipaddress
import os
import stat
import sys
import time
from http.client import HTTPConnection

from app import keys
from app.logs import log
from app.settings import Settings


def announce(settings: Settings, host: str, port: int, example: bool) -> None:
    """Say where the service is, once it answers there."""
    reached_at = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    while not _answers(reached_at, port):
        time.sleep(0.2)
    url = f"http://[{reached_at}]:{port}" if ":" in reached_at else f"http://{reached_at}:{port}"
    log("serving", url=url)
    if example:
        from app.example import requests_when_ready, train_examples

        print("Preparing the example models…", flush=True)
        train_examples(settings)
        print(requests_when_ready(settings, url), _links(settings, host, url, example), sep="\n", flush=True)
    elif keys.uses_own_key(settings):
        print(_links(settings, host, url, example), flush=True)


def _answers(host: str, port: int) -> bool:
    connection = HTTPConnection(host, port, timeout=5)
    try:
        connection.request("GET", "/health/live")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()


def _links(settings: Settings, host: str, url: str, example: bool) -> str:
    dashboard, about_key = f"{url}/ui/", ""
    if keys.uses_own_key(settings):
        about_key = f"API key        in {keys.key_file(settings)}; `gbmixed key` prints it\n"
        if _make_output_private(host, trusts_pipe=example):
            dashboard += f"#key={keys.own_key(settings)}"  # a browser sends no server what follows the #
    return f"Dashboard      {dashboard}\nAPI reference  {url}/docs\n{about_key}"


def _make_output_private(host: str, trusts_pipe: bool) -> bool:
    """Keep standard output for the user alone, and say whether that worked.

    A supervisor, systemd or a container collects it through a pipe or a socket, as a log. So those are
    trusted only in a trial run on loopback.
    """
    if sys.stdout.isatty():
        return True
    try:
        mode = os.fstat(sys.stdout.fileno()).st_mode
        if not stat.S_ISREG(mode):
            return trusts_pipe and _is_loopback(host)
        os.chmod(sys.stdout.fileno(), mode & stat.S_IRWXU)
    except (OSError, TypeError):  # the file is another user's, or the platform cannot do that
        return False
    return True


def _is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
