"""Idempotency keys. An answer is kept in the transaction of the change, so both exist or neither does."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import orjson

from app.db import replays
from app.db.database import Connection, Record, lock
from app.errors import ErasedError, KeyReusedError
from app.transactions.context import Answer, Caller


@dataclass(frozen=True)
class IdempotentRequest:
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

    def answered(self, model_id: int, answer: Answer, clusters: Sequence[str] = ()) -> replays.Replay:
        """The record from which a repeat of this request is answered."""
        return replays.Replay(self.key, model_id, self.fingerprint, orjson.dumps(answer), clusters)


def stored_answer(connection: Connection, idempotent: IdempotentRequest | None) -> Answer | None:
    """The first answer, if this request was answered before."""
    if idempotent is None or not (stored := replays.find(connection, [idempotent.key])):
        return None
    return replay(stored[idempotent.key], idempotent)


def replay(stored: Record, idempotent: IdempotentRequest) -> Answer:
    if stored.answer is None:
        raise ErasedError(
            "The request with this Idempotency-Key was carried out, but its answer has since been erased "
            "along with a cluster. Nothing was stored again."
        )
    if stored.fingerprint != idempotent.fingerprint:
        raise KeyReusedError(
            "This Idempotency-Key was used with another request. Give each request its own key."
        )
    answer: Answer = orjson.loads(stored.answer)
    return answer


def lock_and_check(connection: Connection, idempotent: IdempotentRequest | None) -> Answer | None:
    """As `stored_answer`, in a write transaction: a concurrent repeat waits here until this one has ended."""
    if idempotent is not None:
        lock(connection, idempotent.key)
    return stored_answer(connection, idempotent)
