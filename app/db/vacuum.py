"""Rewriting SQLite's file after erasures.

`secure_delete` zeroes a deleted row, but not the copies of its keys that were left in the unused parts of
pages when a B-tree was rebalanced. Only VACUUM removes those. It rewrites the whole file, so an erasure
only notes that one is due. The note is `user_version`, a number in the file's header, which commits with
the erasure and so outlives a crash.
"""

import sqlalchemy as sa

from app.db.faults import reporting_outages, unavailable


def note_erasure(connection: sa.Connection) -> None:
    """Call this in the transaction that erases. It does nothing on PostgreSQL."""
    if connection.dialect.name == "sqlite":
        set_pending_erasures(connection, pending_erasures(connection) + 1)


def pending_erasures(connection: sa.Connection) -> int:
    """How many there have been since the file was last rewritten."""
    count: int = connection.exec_driver_sql("PRAGMA user_version").scalar_one()
    return count


def set_pending_erasures(connection: sa.Connection, count: int) -> None:
    connection.exec_driver_sql(f"PRAGMA user_version = {count:d}")


def rewrite(engine: sa.Engine) -> None:
    """Other processes can read meanwhile, but their writes wait."""
    with reporting_outages(), engine.connect() as connection:
        n_erasures = pending_erasures(connection)
        connection.exec_driver_sql("VACUUM")
        # The new pages are in the log, and the old ones still in the file. This kind of checkpoint takes
        # the write lock itself, so it races no commit.
        is_blocked, _, _ = connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()
        if is_blocked:
            raise unavailable()
        connection.exec_driver_sql("BEGIN IMMEDIATE")
        if pending_erasures(connection) == n_erasures:  # or another process has erased since
            set_pending_erasures(connection, 0)
        connection.commit()
