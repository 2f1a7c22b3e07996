"""Bring the database to this release's schema."""

import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.db import postgres, sqlite
from app.db.database import Database, lock
from app.errors import UnfitDatabaseError

# The wheel carries the revisions beside this file; a checkout has them at its top.
_PACKAGED = Path(__file__).with_name("migrations")
_SCRIPTS = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[2] / "migrations"


def migrate(database: Database) -> None:
    """Apply the revisions that the database lacks. Many processes may do so at once."""
    if database.is_sqlite:
        sqlite.require_recent_version()
        sqlite.create_file(database.engine)
    config = Config()
    config.set_main_option("script_location", str(_SCRIPTS).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.write() as connection:
        if not database.is_sqlite:
            postgres.require_utf8(connection)
        lock(connection, "migrate")  # Alembic takes no lock of its own
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in known:
            raise UnfitDatabaseError(
                f"The database's schema (revision {current}) is newer than this code's ({max(known)}). "
                "Upgrade GBMixed, or restore a backup made before the schema was upgraded."
            )
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    database.keep_reserve()


@contextmanager
def sole_migrator(database: Database) -> Iterator[None]:
    """Keep other processes out of a migration of PostgreSQL that takes many transactions.

    It polls, because CREATE INDEX CONCURRENTLY waits for every running query, even one that waits for us.
    """
    try_lock = f"SELECT pg_try_advisory_xact_lock({zlib.crc32(b'migrate in many transactions')})"
    while True:
        with database.write() as connection:
            # A prepared statement would keep its snapshot, and so count as running, until the commit.
            driver: Any = connection.connection.driver_connection
            [(is_ours,)] = driver.execute(try_lock, prepare=False)
            if is_ours:
                yield
                return
        time.sleep(0.1)
