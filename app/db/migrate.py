"""Bring the database to this release's schema."""

import time
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.db.database import Database, lock, reporting_outages
from app.errors import ConflictError

# The wheel carries the revisions beside this file; a checkout has them at its top.
_PACKAGED = Path(__file__).with_name("migrations")
_SCRIPTS = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "migrations"


def migrate(database: Database) -> None:
    """Safe to run from many processes at once."""
    if database.is_sqlite:
        _create_sqlite_file(database)
    config = Config()
    config.set_main_option("script_location", str(_SCRIPTS).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.write() as connection:
        lock(connection, "migrate")  # Alembic takes no lock of its own
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise ConflictError(
                f"The database's schema (revision {current}) is newer than this code's ({max(known)}). "
                "Upgrade GBMixed, or restore a backup made before the schema was upgraded."
            )
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def _create_sqlite_file(database: Database) -> None:
    path = Path(str(database.engine.url.database))
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
    # A change of journal mode does not wait for its lock, so processes that start together must retry.
    with reporting_outages():
        for tries_left in reversed(range(50)):
            try:
                with database.engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except sa.exc.OperationalError:
                if not tries_left:
                    raise
                time.sleep(0.1)
