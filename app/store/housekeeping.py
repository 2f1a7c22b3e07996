"""Removing what is no longer wanted."""

import logging
import time

from app.db import histories, models, replays, vacuum
from app.db.database import Database
from app.errors import UnavailableError
from app.logs import log
from app.settings import Settings

# An upload touches its model with every batch, so one this quiet has lost its process.
_ABANDONED_SECONDS = 120


def purge(database: Database, model_id: int) -> None:
    """Delete a hidden model with all that it stored. If this is cut short, `clean_up` completes it."""
    deleted_some = True
    while deleted_some:
        with database.write_batch() as connection:
            deleted_some = histories.delete_some(connection, model_id)
            if not deleted_some:
                models.delete(connection, model_id)
                vacuum.note_erasure(connection)
    database.scrub()


def clean_up(settings: Settings, database: Database) -> None:
    """A worker's periodic task: drop expired replays, abandoned uploads and half-deleted models."""
    with database.write() as connection:
        replays.expire(connection, time.time() - settings.idempotency_seconds)
        abandoned = models.mark_abandoned_for_purge(connection, time.time() - _ABANDONED_SECONDS)
    for model_id in abandoned:
        purge(database, model_id)
    database.scrub()
    database.keep_reserve()


def remove_traces_of_erasures(database: Database) -> None:
    """Clear erased ids from outside the tables. If this fails or is cut short, the next call does it.

    On SQLite it may rewrite the whole file, so it is only for when the service starts or stops.
    """
    try:
        if database.needs_vacuum():
            log("rewriting the database after erasures")
            database.vacuum()
            log("database rewritten")
    except UnavailableError as error:
        remedy = "Run `gbmixed migrate` when the database is idle, with room for two more copies of it."
        log("erased ids may remain in the database's file", logging.WARNING, cause=str(error), remedy=remedy)
    database.scrub()
