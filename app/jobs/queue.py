"""The API's side of the job queue. A job is only an id: the fit reads all else from the database."""

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, WorkflowSerializationFormat

from app.db.database import Connection, Database, reporting_outages
from app.db.migrate import migrate
from app.settings import Settings

APPLICATION = "gbmixed"
# DBOS runs a job only under the version that queued it. A constant lets queued jobs outlive a deploy.
APPLICATION_VERSION = "1"
QUEUE = "training"
WORKFLOW = "train"


class TrainingQueue:
    def __init__(self, database: Database) -> None:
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


def migrate_all(settings: Settings) -> None:
    """Bring our tables, and then the queue's, up to date."""
    database = Database(settings.url)
    try:
        migrate(database)
        with reporting_outages():
            DBOS.migrate(settings.url)
    finally:
        database.close()
