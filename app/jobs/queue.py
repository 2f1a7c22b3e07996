"""The API's side of the job queue. A job is only an id: the fit reads all else from the database."""

import time

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, WorkflowSerializationFormat

from app.db import models, versions, workers
from app.db.database import Connection, Database
from app.db.faults import reporting_outages
from app.db.migrate import migrate
from app.jobs import dbos_internals
from app.settings import Settings

APPLICATION = "gbmixed"
# DBOS runs a job only under the version that queued it. A constant lets queued jobs outlive a deploy.
APPLICATION_VERSION = "1"
QUEUE = "training"
WORKFLOW = "train"

_JOBS_PER_DELETE = 500


class TrainingQueue:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._client = DBOSClient(
            system_database_engine=database.engine,
            application_name=APPLICATION,
            serializer=DBOSPortableJSONSerializer(),
            lazy=True,
            retry_connection_errors=False,
        )

    def enqueue(self, connection: Connection, job_id: str) -> None:
        self._client.enqueue_in_transaction(
            connection,
            {
                "workflow_name": WORKFLOW,
                "queue_name": QUEUE,
                "workflow_id": job_id,
                "app_version": APPLICATION_VERSION,
                "serialization_type": WorkflowSerializationFormat.PORTABLE,
            },
            job_id,
        )

    def cancel(self, job_id: str) -> None:
        with reporting_outages():
            self._client.cancel_workflow(job_id)

    def prune(self, quiet_seconds: float) -> None:
        """Delete the queue's rows for the jobs that have ended, or whose model is gone.

        A row stays until it has been unchanged for `quiet_seconds`, since it is from the row that a worker
        learns of a cancellation.
        """
        with reporting_outages():
            jobs = self._client.list_workflows(
                name=WORKFLOW, application_name=APPLICATION, load_input=False, load_output=False
            )
        with self._database.read() as connection:  # after the jobs, so that each one's version is in it
            unfinished = set(versions.unfinished_jobs(connection))
            alive = workers.last_beats(connection)
        quiet_since_ms = 1000 * (time.time() - quiet_seconds)
        ended = [
            job.workflow_id
            for job in jobs
            if job.workflow_id not in unfinished
            and (job.updated_at or 0) < quiet_since_ms
            and not (job.status == "PENDING" and job.executor_id in alive)  # its worker is winding it up
        ]
        with reporting_outages():
            for start in range(0, len(ended), _JOBS_PER_DELETE):
                self._client.delete_workflows(ended[start : start + _JOBS_PER_DELETE])


def migrate_all(settings: Settings) -> None:
    """Bring our tables, the queue's, and then the stored models up to date."""
    database = Database(settings.url)
    try:
        migrate(database)
        with reporting_outages():
            if database.is_sqlite:
                DBOS.migrate(settings.url)
            else:
                dbos_internals.migrate_on_postgres(database)
        with database.read() as connection:
            waiting = models.not_upgraded(connection)
        for model in waiting:
            from app.store.upgrade import upgrade  # which loads the engine, as a worker otherwise never does

            upgrade(database, model)
    finally:
        database.close()
