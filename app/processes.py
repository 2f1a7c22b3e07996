"""Child processes that never outlive their parent."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import Any

from app.logs import configure_logging, log
from app.settings import Settings

# LightGBM's OpenMP runtime hangs in a forked process.
_context = multiprocessing.get_context("spawn")
# Python's own 700 has the collector walk a large table's rows over and over while they are being read.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def start_child(target: Callable[..., None], settings: Settings, *arguments: Any) -> BaseProcess:
    """Run `target(settings, *arguments)` in a new process, which leads a process group of its own."""
    child = _context.Process(target=_run, args=(target, settings, *arguments))
    child.start()
    return child


def kill_child(child: BaseProcess) -> None:
    """End a child, and whatever it started."""
    assert child.pid is not None
    _kill_group(child.pid)
    child.kill()  # it may not have formed its group yet
    child.join()


def exit_with_parent(stop: Callable[[], None]) -> None:
    """Call `stop` when the process that spawned this one is gone, however it ended."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return

    def watch() -> None:
        parent.join()
        stop()

    threading.Thread(target=watch, daemon=True).start()


def yield_processor() -> None:
    """Let predictions go first when cores are short."""
    if sys.platform != "win32":
        os.nice(5)


def _run(target: Callable[..., None], settings: Settings, *arguments: Any) -> None:
    if sys.platform != "win32":
        os.setpgid(0, 0)
        # Outside the terminal's foreground group, writing a log line could otherwise stop the process.
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    exit_with_parent(_die)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    configure_logging(settings.log_level)
    try:
        target(settings, *arguments)
    except Exception as error:
        log("process failed", logging.ERROR, error)
        sys.exit(1)


def _die() -> None:
    _kill_group(os.getpid())
    os._exit(1)


def _kill_group(leader: int) -> None:
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
