"""The worker: it serves the training queue, adopts the jobs of dead workers, and cleans up."""

import logging
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from dbos import DBOS, DBOSPortableJSONSerializer

from app.db import versions, workers
from app.db.database import Database
from app.errors import UnavailableError
from app.jobs import attempts, dbos_internals
from app.jobs.queue import APPLICATION, APPLICATION_VERSION, QUEUE, TrainingQueue
from app.jobs.workflow import Trainer
from app.logs import log
from app.settings import Settings
from app.store import housekeeping

_BEATS_PER_TIMEOUT = 5
_CLEAN_UP_SECONDS = 60
_POLLING_SECONDS = 0.25
_SHUTDOWN_SECONDS = 5


def run_worker(settings: Settings) -> NoReturn:
    """Work until SIGTERM or SIGINT. A fit under way then goes back to the queue."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())

    database = Database(settings.url)
    monitor = _HeartbeatMonitor(settings, database)
    trainer = Trainer(settings, database)
    monitor.beat()  # before any job is taken, or another worker would think it an orphan
    _launch(settings, database, trainer, monitor.worker_id)
    _repeat(monitor.check, settings.worker_timeout_seconds / _BEATS_PER_TIMEOUT, stop)
    _repeat(lambda: housekeeping.clean_up(settings, database), _CLEAN_UP_SECONDS, stop)
    queue = TrainingQueue(database)
    _repeat(lambda: queue.prune(settings.worker_timeout_seconds), _CLEAN_UP_SECONDS, stop)
    log("worker started", worker=monitor.worker_id)

    stop.wait()
    threading.Timer(_SHUTDOWN_SECONDS, os._exit, [0]).start()  # in case the database hangs
    with suppress(UnavailableError):
        trainer.requeue_running()
        monitor.leave()
    log("worker stopped", worker=monitor.worker_id)
    # Leave as a crash would, with the workflows pending and the fits following their parent.
    # An orderly unwinding would record the interrupted steps as finished.
    os._exit(0)


def _launch(settings: Settings, database: Database, trainer: Trainer, worker_id: str) -> None:
    DBOS(
        config={
            "name": APPLICATION,
            "application_version": APPLICATION_VERSION,
            "executor_id": worker_id,
            # DBOS must keep to our rules: on SQLite's checkpoints, and on PostgreSQL's poolers and failovers.
            "system_database_engine": database.engine,
            "use_listen_notify": False,  # a pooler cannot pass it on, and the queue polls anyway
            "serializer": DBOSPortableJSONSerializer(),
            "run_migrations": False,
            "log_level": "WARNING",
        }
    )
    trainer.register()
    dbos_internals.serve_queue(QUEUE, settings.concurrent_fits, _POLLING_SECONDS)
    DBOS.launch()


def _repeat(task: Callable[[], None], seconds: float, stop: threading.Event) -> None:
    def loop() -> None:
        while not stop.is_set():
            try:
                task()
            except UnavailableError as error:
                log("upkeep failed", logging.WARNING, cause=str(error))
            except Exception as error:
                log("upkeep failed", logging.WARNING, error)
            stop.wait(seconds)

    threading.Thread(target=loop, daemon=True).start()


class _HeartbeatMonitor:
    """DBOS never notices a dead worker, so the workers watch each other's heartbeats."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.worker_id = uuid.uuid4().hex  # new at every boot
        self._timeout = settings.worker_timeout_seconds
        self._database = database
        # When we first saw each worker's latest beat. Only our own clock is trusted.
        self._first_seen: dict[tuple[str, float], float] = {}

    def beat(self) -> None:
        with self._database.write() as connection:
            workers.beat(connection, self.worker_id)

    def leave(self) -> None:
        with self._database.write() as connection:
            workers.remove(connection, self.worker_id)

    def check(self) -> None:
        try:
            self.beat()
            self._remove_dead_workers()
        except UnavailableError:
            self._first_seen = {}  # nobody could beat, so the silence proves nothing
            raise
        self._recover_jobs()

    def _remove_dead_workers(self) -> None:
        now = time.monotonic()
        with self._database.read() as connection:
            beats = workers.last_beats(connection)
        self._first_seen = {beat: self._first_seen.get(beat, now) for beat in beats.items()}
        for (worker_id, _), since in self._first_seen.items():
            if now - since > self._timeout:
                with self._database.write() as connection:
                    workers.remove(connection, worker_id)

    def _recover_jobs(self) -> None:
        with self._database.read() as connection:
            unfinished = versions.unfinished_jobs(connection)
        if not unfinished:
            return
        jobs = DBOS.list_workflows(workflow_ids=unfinished, load_input=False, load_output=False)
        with self._database.read() as connection:  # after the jobs, so that a newcomer's beat is in it
            alive = workers.last_beats(connection)
        for job in jobs:
            if job.status == "PENDING" and job.executor_id and job.executor_id not in alive:
                log("job adopted", logging.WARNING, job=job.workflow_id, worker=job.executor_id)
                DBOS.recover_workflows([job.executor_id])
            elif job.status in ("ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"):
                reason = f"The queue gave up on the job ({job.status}). The worker's log says why."
                attempts.fail(self._database, job.workflow_id, reason)
