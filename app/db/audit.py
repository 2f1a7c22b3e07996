"""Queries on the record of who changed what."""

import time
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.db.database import Connection, Record
from app.db.tables import audit

_INSERT = audit.insert()


class Entry(NamedTuple):
    key: str
    request_id: str | None
    action: str
    model: str
    details: dict[str, Any]


def add(connection: Connection, *entries: Entry) -> None:
    if rows := [{"at": time.time(), **entry._asdict()} for entry in entries]:
        connection.execute(_INSERT, rows)


def has_entry(connection: Connection, model: str, action: str) -> bool:
    return bool(
        connection.scalar(sa.select(sa.exists().where(audit.c.model == model, audit.c.action == action)))
    )


def first_observation_after(connection: Connection, model: str, moment: float) -> int | None:
    """The id of the first visit that was posted after that moment, if any was."""
    later = (audit.c.model == model) & (audit.c.action == "add_observations") & (audit.c.at > moment)
    details = connection.scalar(sa.select(audit.c.details).where(later).order_by(audit.c.id).limit(1))
    return details and details["first_id"]


def page(connection: Connection, model: str | None, limit: int, offset: int) -> tuple[list[Record], int]:
    """A page of entries, newest first, and the number on all pages."""
    wanted = sa.true() if model is None else audit.c.model == model
    query = sa.select(audit).where(wanted).order_by(audit.c.id.desc()).limit(limit).offset(offset)
    total = connection.execute(sa.select(sa.func.count(audit.c.id)).where(wanted)).scalar_one()
    return list(connection.execute(query)), total
