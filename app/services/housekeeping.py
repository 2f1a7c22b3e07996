"""Removing what is no longer wanted."""

import time

from app.db import histories, models, replays
from app.db.database import Database
from app.settings import Settings

# An upload touches its model with every batch, so one this quiet has lost its process.
_ABANDONED_SECONDS = 120


def purge(database: Database, model_id: int) -> None:
    """Delete a nameless model with all that it stored. If this is cut short, `tidy` completes it."""
    more = True
    while more:
        with database.write_batch() as connection:
            if not (more := histories.delete_some(connection, model_id)):
                models.delete(connection, model_id)
    database.scrub()


def tidy(settings: Settings, database: Database) -> None:
    with database.write() as connection:
        replays.expire(connection, time.time() - settings.idempotency_seconds)
        abandoned = models.condemn_nameless(connection, time.time() - _ABANDONED_SECONDS)
    for model_id in abandoned:
        purge(database, model_id)
    database.scrub()
