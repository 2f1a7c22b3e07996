"""Alembic's entry point. `gbmixed migrate` lends its connection; the `alembic` command opens one."""

from alembic import context

from app.db.database import Connection, Database
from app.db.tables import metadata
from app.settings import Settings


def run(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=metadata,
        render_as_batch=True,
        # On SQLite the job queue's tables lie beside ours.
        include_name=lambda name, kind, _: kind != "table" or name in metadata.tables,
    )
    with context.begin_transaction():
        context.run_migrations()


if lent := context.config.attributes.get("connection"):
    run(lent)
else:
    with Database(Settings().url).write() as opened:
        run(opened)
