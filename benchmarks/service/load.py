"""The load generator. It is wrk, since a client in Python would be slower than the routes it measures."""

import json
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.results import Record

_SCRIPT = Path(__file__).with_suffix(".lua")
_LONGEST_SECONDS = 3600


@dataclass(frozen=True)
class Load:
    """JSON bodies to post to one URL, in turn."""

    url: str
    bodies: Sequence[Any]

    def run(self, connections: int, seconds: int) -> Record:
        """Each connection sends its next request as soon as it has an answer."""
        with self._started(connections, seconds, pause_ms=0) as wrk:
            figures = _figures(wrk)
        if figures["failed"]:
            raise RuntimeError(f"{figures['failed']} requests to {self.url} failed.")
        return figures

    @contextmanager
    def trickle(self) -> Iterator[Record]:
        """Too light a load to slow the block down. The record is filled in when the block ends."""
        figures: Record = {}
        with self._started(1, _LONGEST_SECONDS, pause_ms=10) as wrk:
            try:
                yield figures
            finally:
                wrk.send_signal(signal.SIGINT)
                figures.update(_figures(wrk))

    @contextmanager
    def _started(self, connections: int, seconds: int, pause_ms: int) -> Iterator[subprocess.Popen[str]]:
        with tempfile.NamedTemporaryFile("w") as file:
            file.writelines(f"{json.dumps(body)}\n" for body in self.bodies)
            file.flush()
            options = ["-t1", f"-c{connections}", f"-d{seconds}", "--timeout=30", f"--script={_SCRIPT}"]
            command = ["wrk", *options, self.url, "--", file.name, str(pause_ms)]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
                yield wrk


def _figures(wrk: subprocess.Popen[str]) -> Record:
    return json.loads(wrk.communicate()[0].splitlines()[-1])
