"""`gbmixed serve`: uvicorn, with a worker kept alive beside it."""

import logging
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import uvicorn

from app.announcement import announce
from app.jobs.worker import run_worker
from app.logs import log
from app.processes import kill_child, start_child
from app.settings import Settings

_WORKER_EXIT_SECONDS = 8


def serve(settings: Settings, host: str, port: int, processes: int, worker: bool, example: bool) -> None:
    # uvicorn drains, then raises the signal again. That must unwind the stack rather than end the process.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        if processes > 1:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = stack.enter_context(tempfile.TemporaryDirectory())
        if worker:
            stack.enter_context(_supervised_worker(settings))
        threading.Thread(target=announce, args=(settings, host, port, example), daemon=True).start()
        uvicorn.run(
            "app.main:create_process_app",
            factory=True,
            host=host,
            port=port,
            workers=processes,
            loop=event_loop(settings),
            root_path=settings.root_path,
            timeout_graceful_shutdown=settings.drain_seconds,
            timeout_keep_alive=75,  # longer than a gateway's usual 60 seconds, so that it closes first
            timeout_worker_healthcheck=120,  # the first start compiles the kernels
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            ws="none",
        )


def event_loop(settings: Settings, platform: str = sys.platform) -> str:
    """On Windows uvicorn would choose the Proactor loop, which psycopg refuses."""
    return "asyncio:SelectorEventLoop" if platform == "win32" and not settings.uses_sqlite else "auto"


def check_port(host: str, port: int) -> None:
    """Raises OSError now, rather than after the worker has started."""
    socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()


@contextmanager
def _supervised_worker(settings: Settings) -> Iterator[None]:
    stop = threading.Event()

    def supervise() -> None:
        while not stop.is_set():
            child = start_child(run_worker, settings)
            while not stop.wait(1) and child.is_alive():
                pass
            if child.is_alive():
                child.terminate()
                child.join(_WORKER_EXIT_SECONDS)
            elif not stop.wait(1):
                log("worker died; starting another", logging.WARNING, exit_code=child.exitcode)
            kill_child(child)

    thread = threading.Thread(target=supervise)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
