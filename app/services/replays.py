"""Idempotency keys. An answer is kept in the transaction of the change, so both exist or neither does."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import orjson

from app.db import replays
from app.db.database import Connection, lock
from app.errors import ErasedError, KeyReusedError
from app.services.context import Answer, Caller


@dataclass(frozen=True)
class Once:
    """A request that must take effect no more than once."""

    key: str
    fingerprint: str

    @classmethod
    def of(cls, caller: Caller, key: str, *request: bytes) -> Self:
        """Each API key has its own idempotency keys. `request` is all that makes two requests the same."""
        fingerprint = hashlib.sha256(key.encode())
        for part in request:
            fingerprint.update(hashlib.sha256(part).digest())
        return cls(hashlib.sha256(f"{caller.key} {key}".encode()).hexdigest(), fingerprint.hexdigest())


def recall(connection: Connection, once: Once | None) -> Answer | None:
    """The first answer, if this request was answered before."""
    if once is None or (first := replays.find(connection, once.key)) is None:
        return None
    if first.answer is None:
        raise ErasedError(
            "The request with this Idempotency-Key was carried out, but its answer has since been erased "
            "along with a cluster. Nothing was stored again."
        )
    if first.fingerprint != once.fingerprint:
        raise KeyReusedError(
            "This Idempotency-Key was used with another request. Give each request its own key."
        )
    answer: Answer = orjson.loads(first.answer)
    return answer


def claim(connection: Connection, once: Once | None) -> Answer | None:
    """As `recall`, in a write transaction: a concurrent repeat waits here until this one has ended."""
    if once is not None:
        lock(connection, once.key)
    return recall(connection, once)


def keep(
    connection: Connection, once: Once | None, model_id: int, answer: Answer, clusters: Sequence[str] = ()
) -> None:
    if once is not None:
        replays.add(connection, once.key, model_id, once.fingerprint, orjson.dumps(answer), clusters)
