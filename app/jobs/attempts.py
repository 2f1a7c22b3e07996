"""The count of a job's attempts, which ends a job that keeps dying."""

import logging

from app.db import versions
from app.db.database import Connection, Database
from app.errors import UnavailableError
from app.logs import log

DISK_FULL = "The database's disk is full. Free some space there, then retrain."


def begin(database: Database, job_id: str, most: int, last_failure: str) -> bool:
    """Start an attempt. False if the job has ended, or ends now for want of attempts or of disk space."""
    try:
        return _count_attempt(database, job_id, most, last_failure)
    except UnavailableError as error:
        if error.kind != "disk full":
            raise
    # With no room even to count an attempt, there is none for a fit.
    fail(database, job_id, f"The fit could not be stored. {DISK_FULL}")
    return False


def requeue(database: Database, job_id: str) -> None:
    with database.write() as connection:
        versions.requeue(connection, job_id)


def fail(database: Database, job_id: str, reason: str) -> None:
    """Record the failure, giving up the reserve of disk space if there is no other room for that."""
    try:
        _record_failure(database, job_id, reason)
    except UnavailableError as error:
        if error.kind != "disk full":
            raise
        database.release_reserve()
        _record_failure(database, job_id, reason)


def _count_attempt(database: Database, job_id: str, most: int, last_failure: str) -> bool:
    with database.write() as connection:
        version = versions.by_job(connection, job_id)
        if version is None:
            return False
        if version.attempts >= most:
            reason = f"The fit died in each of {version.attempts} attempts; the last time, {last_failure}"
            _give_up(connection, job_id, reason)
            return False
        if versions.update_caching(connection, job_id, attempts=version.attempts + 1):
            return True
        return versions.update_unfinished(
            connection, job_id, status="training", stage="starting", progress=0, attempts=version.attempts + 1
        )


def _record_failure(database: Database, job_id: str, reason: str) -> None:
    with database.write() as connection:
        _give_up(connection, job_id, reason)


def _give_up(connection: Connection, job_id: str, reason: str) -> None:
    """End the job as failed. A version that is ready stays so: a request computes any state not cached."""
    if versions.finish(connection, job_id, "failed", reason):
        return
    if versions.update_caching(connection, job_id, stage=None):
        remedy = "Make the version active again with PATCH /models/{name}, which caches them."
        log("some states are not cached", logging.WARNING, job=job_id, remedy=remedy)
