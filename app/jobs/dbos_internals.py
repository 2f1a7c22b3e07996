"""What DBOS has no public way to do. Its minor version is pinned for their sake."""

from typing import Any

from dbos import DBOSClient, _dbos, _migration
from dbos._error import DBOSException

from app.db.database import Database
from app.db.migrate import sole_migrator
from app.errors import UnfitDatabaseError

_SCHEMA = "dbos"


def serve_queue(name: str, concurrency: int, polling_seconds: float) -> None:
    """Take jobs from a queue, so many at once in this process.

    `DBOS.register_queue` stores the limit in a row that all workers share. A queue that is declared in memory
    is this worker's own, and takes precedence over any such row.
    """
    _dbos._get_or_create_dbos_registry()._register_internal_queue(
        name, worker_concurrency=concurrency, polling_interval_sec=polling_seconds
    )


def migrate_on_postgres(database: Database) -> None:
    """What `DBOS.migrate` does, but on our connections.

    Its own prepare statements, and hold a setting and a lock for the session, none of which a pooler allows.
    """
    _refuse_sharded_schema(database)
    # Stored schemas have the triggers for LISTEN, so new ones get them too, though no worker listens.
    if _migration.should_migrate(database.engine, _SCHEMA, use_listen_notify=True):
        with sole_migrator(database):
            _migration.ensure_dbos_schema(database.engine, _SCHEMA)
            _migration.run_dbos_migrations(database.engine, _SCHEMA, use_listen_notify=True)


def _refuse_sharded_schema(database: Database) -> None:
    """Our queries name no shard, so they would read and write the jobs of the schema's other tenants."""
    queue: Any = DBOSClient(system_database_engine=database.engine, lazy=True)._sys_db
    try:
        queue._refuse_sharded_schema()
    except DBOSException as error:
        raise UnfitDatabaseError(
            f"The schema {_SCHEMA!r} of this database is sharded, so it belongs to another DBOS application. "
            "Give GBMixed a database of its own."
        ) from error
