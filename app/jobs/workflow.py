"""The training workflow: run a fit in a child process until it ends, one way or another."""

import asyncio
import logging
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from dbos import DBOS, WorkflowSerializationFormat

from app.db.database import Database
from app.errors import UnavailableError
from app.jobs import attempts
from app.jobs.fit import EXIT_CODES, fit_process
from app.jobs.queue import WORKFLOW
from app.logs import log
from app.processes import kill_child, start_child
from app.settings import Settings, variable

T = TypeVar("T")

_CHECK_THE_WORKER = "Check the worker's memory and its log, then retrain."


class Trainer:
    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings = settings
        self._database = database
        self._running: set[str] = set()
        self._stopping = False

    def register(self) -> None:
        @DBOS.step(name="fit", preemptible=True)
        async def fit(job_id: str) -> None:
            await self._run_until_ended(job_id)

        # `attempts` counts the deaths. DBOS also counts orderly restarts, so its limit is a backstop.
        @DBOS.workflow(
            name=WORKFLOW, max_recovery_attempts=30, serialization_type=WorkflowSerializationFormat.PORTABLE
        )
        async def train(job_id: str) -> None:
            await fit(job_id)

    def requeue_running(self) -> None:
        """Before the worker exits, and its fits with it: let the next worker start them afresh."""
        self._stopping = True
        for job_id in list(self._running):
            attempts.requeue(self._database, job_id)

    async def _run_until_ended(self, job_id: str) -> None:
        last_failure = f"its worker stopped. {_CHECK_THE_WORKER}"
        while await self._retry_during_outage(
            attempts.begin, job_id, self._settings.max_fit_attempts, last_failure
        ):
            log("fit started", job=job_id)
            exit_code = await self._attempt(job_id)
            log(
                "fit ended",
                logging.INFO if exit_code == 0 else logging.WARNING,
                job=job_id,
                exit_code=exit_code,
            )
            if exit_code is None:
                reason = (
                    f"The fit was stopped after {self._settings.max_fit_seconds:g} seconds. "
                    f"Ask for fewer rounds or a smaller grid, or raise {variable('max_fit_seconds')}."
                )
                await self._retry_during_outage(attempts.fail, job_id, reason)
            elif exit_code == EXIT_CODES["outage"]:
                await self._retry_during_outage(attempts.requeue, job_id)
            else:
                last_failure = _describe(exit_code)

    async def _attempt(self, job_id: str) -> int | None:
        """The child's exit code, or None if its time ran out. Cancelling this kills the child."""
        child = start_child(fit_process, self._settings, job_id)
        self._running.add(job_id)
        deadline = time.monotonic() + self._settings.max_fit_seconds
        try:
            while child.exitcode is None and time.monotonic() < deadline:
                await asyncio.sleep(0.05)
            return child.exitcode
        finally:
            self._running.discard(job_id)
            kill_child(child)

    async def _retry_during_outage(self, change: Callable[..., T], *arguments: Any) -> T:
        """Run `change(database, *arguments)`, and try again for as long as the database is unavailable.

        In a worker that is stopping this never returns: were the step to end, so would the job.
        """
        while True:
            if not self._stopping:
                with suppress(UnavailableError):
                    return await asyncio.to_thread(change, self._database, *arguments)
            await asyncio.sleep(1)


def _describe(exit_code: int) -> str:
    """Why an attempt failed, and the remedy."""
    if exit_code == EXIT_CODES["disk full"]:
        return f"it could not be stored. {attempts.DISK_FULL}"
    if exit_code == EXIT_CODES["refusal"]:
        return "the database refused one of its queries. Look up the code in the worker's log, then retrain."
    if exit_code >= 0:
        return f"its process exited with code {exit_code}. {_CHECK_THE_WORKER}"
    name = signal.Signals(-exit_code).name
    hint = ", as happens when memory runs out" if name == "SIGKILL" else ""
    return f"its process was killed by {name}{hint}. {_CHECK_THE_WORKER}"
