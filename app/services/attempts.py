"""The count of a job's attempts, which ends a job that keeps dying."""

from app.db import versions
from app.db.database import Database


def begin(database: Database, job_id: str, most: int, last_failure: str) -> bool:
    """Start an attempt. False if the job has ended, or ends now for want of attempts."""
    with database.write() as connection:
        version = versions.by_job(connection, job_id)
        if version is None:
            return False
        if version.attempts >= most:
            reason = (
                f"The fit died in each of {version.attempts} attempts; the last time, {last_failure}. "
                "Check the worker's memory and its log, then retrain."
            )
            versions.finish(connection, job_id, "failed", reason)
            return False
        return versions.update_unfinished(
            connection, job_id, status="training", stage="starting", progress=0, attempts=version.attempts + 1
        )


def requeue(database: Database, job_id: str) -> None:
    with database.write() as connection:
        versions.requeue(connection, job_id)


def fail(database: Database, job_id: str, reason: str) -> None:
    with database.write() as connection:
        versions.finish(connection, job_id, "failed", reason)
