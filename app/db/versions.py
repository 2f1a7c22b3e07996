"""Queries on versions and their fits. A job can run twice, so each change that it makes is conditional."""

import time
import uuid
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from app.db.database import Connection, Record
from app.db.tables import fits, models, versions

UNFINISHED = ("queued", "training")

# A version that is ready has a stage only while its job goes on, to cache the clusters' states.
_IS_CACHING = (versions.c.status == "ready") & versions.c.stage.is_not(None)

_FIND = sa.select(versions).where(
    versions.c.model_id == sa.bindparam("model_id"), versions.c.number == sa.bindparam("number")
)


def add(
    connection: Connection, model_id: int, number: int, params: dict[str, Any], activate: bool | None = None
) -> str:
    job_id = uuid.uuid4().hex
    connection.execute(
        versions.insert().values(
            model_id=model_id,
            number=number,
            job_id=job_id,
            status="queued",
            params=params,
            created_at=time.time(),
            activate=activate,
            attempts=0,
            progress=0,
        )
    )
    return job_id


def find(connection: Connection, model_id: int, number: int) -> Record | None:
    return connection.execute(_FIND, {"model_id": model_id, "number": number}).first()


def by_job(connection: Connection, job_id: str) -> Record | None:
    return connection.execute(sa.select(versions).where(versions.c.job_id == job_id)).first()


def of_model(connection: Connection, model_id: int) -> Sequence[Record]:
    """The model's versions, oldest first, each with its fit's report if it has one."""
    query = sa.select(versions, fits.c.report).outerjoin(fits).where(versions.c.model_id == model_id)
    return connection.execute(query.order_by(versions.c.number)).all()


def unfinished_jobs(connection: Connection) -> list[str]:
    """The jobs that a worker has yet to end, including those that only cache states."""
    goes_on = versions.c.status.in_(UNFINISHED) | _IS_CACHING
    return list(connection.scalars(sa.select(versions.c.job_id).where(goes_on)))


def models_being_fitted(connection: Connection) -> set[int]:
    return set(connection.scalars(sa.select(versions.c.model_id).where(versions.c.status.in_(UNFINISHED))))


def update_unfinished(connection: Connection, job_id: str, **values: Any) -> bool:
    """Change a queued or training version. False if the job has ended meanwhile, or its model is gone."""
    query = versions.update().where(versions.c.job_id == job_id, versions.c.status.in_(UNFINISHED))
    return connection.execute(query.values(**values)).rowcount > 0


def update_caching(connection: Connection, job_id: str, **values: Any) -> bool:
    """Change a version that is ready, but whose job still caches states. False for any other."""
    query = versions.update().where(versions.c.job_id == job_id, _IS_CACHING)
    return connection.execute(query.values(**values)).rowcount > 0


def finish(
    connection: Connection, job_id: str, status: str, error: str | None = None, stage: str | None = None
) -> bool:
    """Give an unfinished version its final status. False if it already had one."""
    progress = 1.0 if status == "ready" else versions.c.progress
    ended = update_unfinished(
        connection,
        job_id,
        status=status,
        error=error,
        stage=stage,
        progress=progress,
        finished_at=time.time(),
    )
    if ended and status != "ready":
        connection.execute(fits.delete().where(fits.c.job_id == job_id))
    return ended


def requeue(connection: Connection, job_id: str) -> None:
    """Take back an attempt that ended through no fault of the job."""
    one_less = versions.c.attempts - 1
    if not update_unfinished(connection, job_id, status="queued", stage=None, attempts=one_less):
        update_caching(connection, job_id, attempts=one_less)


def add_fit(connection: Connection, job_id: str, report: dict[str, Any], file: bytes) -> None:
    connection.execute(fits.insert().values(job_id=job_id, report=report, file=file))


def replace_fit(connection: Connection, job_id: str, report: dict[str, Any], file: bytes) -> None:
    connection.execute(fits.update().where(fits.c.job_id == job_id).values(report=report, file=file))


def replace_error(connection: Connection, job_id: str, error: str) -> None:
    connection.execute(versions.update().where(versions.c.job_id == job_id).values(error=error))


def file(connection: Connection, job_id: str) -> bytes | None:
    return connection.scalar(sa.select(fits.c.file).where(fits.c.job_id == job_id))


def counts_by_status(connection: Connection) -> dict[str, int]:
    query = sa.select(versions.c.status, sa.func.count()).group_by(versions.c.status)
    return dict(connection.execute(query).all())


def all_ready(connection: Connection) -> Sequence[Record]:
    """Each one's number, beside its model's id, name and counts of observations."""
    query = sa.select(*models.c["id", "name", "last_observation", "n_observations"], versions.c.number)
    ready = query.join_from(models, versions).where(models.c.name.is_not(None), versions.c.status == "ready")
    return connection.execute(ready).all()
