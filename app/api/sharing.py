"""Work that requests share: a batch of those that arrive together, or one costly answer for all that ask.

Sixteen rows cost little more than one. No request waits on a timer for company: a batch holds only those that
are already there. Work is given up when the last of its clients leaves.
"""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

from cachetools import LRUCache
from fastapi import Request, Response
from starlette.requests import ClientDisconnect

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
T = TypeVar("T")

_LARGEST_BATCH = 128
_ANSWERS_KEPT = 256


@dataclass
class _Batch(Generic[Item, Outcome]):
    items: list[Item]
    outcomes: list[asyncio.Future[Outcome]] = field(default_factory=list)  # of each item but the first


class Batcher(Generic[Item, Outcome]):
    """The first request under a key handles all that join its batch. Batches under one key take turns."""

    def __init__(self, handle: Callable[[Sequence[Item]], Awaitable[Sequence[Outcome]]]) -> None:
        self._handle = handle
        self._open: dict[Hashable, _Batch[Item, Outcome]] = {}
        self._turns = WeakValueDictionary[Hashable, asyncio.Lock]()

    async def submit(self, key: Hashable, item: Item) -> Outcome:
        """The item's outcome. If handling its batch fails, every request in the batch gets the error."""
        batch = self._open.get(key)
        if batch is None or len(batch.items) == _LARGEST_BATCH:
            return await self._lead(key, _Batch([item]))
        batch.items.append(item)
        batch.outcomes.append(asyncio.get_running_loop().create_future())
        return await batch.outcomes[-1]

    async def _lead(self, key: Hashable, batch: _Batch[Item, Outcome]) -> Outcome:
        self._open[key] = batch
        try:
            async with self._turns.setdefault(key, asyncio.Lock()):
                await _until_no_more_join(batch.items)
                self._close(key, batch)
                first, *others = await self._handle(batch.items)
            for waiting, outcome in zip(batch.outcomes, others, strict=True):
                if not waiting.done():
                    waiting.set_result(outcome)
            return first
        except Exception as error:
            for waiting in batch.outcomes:
                if not waiting.done():
                    waiting.set_exception(error)
            raise
        finally:  # this request may have been cancelled, at a shutdown
            self._close(key, batch)
            for waiting in batch.outcomes:
                waiting.cancel()

    def _close(self, key: Hashable, batch: _Batch[Item, Outcome]) -> None:
        if self._open.get(key) is batch:
            del self._open[key]


async def _until_no_more_join(items: Sequence[object]) -> None:
    """Let the event loop go round until it has no more requests to add. An idle round takes microseconds."""
    size = 0
    while size < len(items):
        size = len(items)
        await asyncio.sleep(0)


async def while_client_waits(request: Request, work: Awaitable[T]) -> T:
    """The work's result. If the client leaves first, the work is cancelled. The body must have been read."""
    result, departure = asyncio.ensure_future(work), asyncio.ensure_future(_departure(request))
    endings: list[asyncio.Future[Any]] = [result, departure]
    try:
        await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
        if not result.done():
            raise ClientDisconnect
        return result.result()
    finally:
        result.cancel()
        departure.cancel()


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


class SharedAnswers:
    """Costly answers by key. Each is computed once, and only for as long as some request waits for it."""

    def __init__(self) -> None:
        self._answers = LRUCache[Hashable, asyncio.Task[Response]](_ANSWERS_KEPT)
        self._n_waiting = Counter[asyncio.Task[Response]]()

    async def get(self, key: Hashable, compute: Callable[[], Coroutine[Any, Any, Response]]) -> Response:
        if key not in self._answers:
            self._answers[key] = asyncio.create_task(compute())
        task = self._answers[key]
        self._n_waiting[task] += 1
        try:
            return await asyncio.shield(task)
        finally:
            self._n_waiting -= Counter([task])
            if task not in self._n_waiting and not _has_succeeded(task):
                task.cancel()
                self._answers.pop(key, None)


def _has_succeeded(task: asyncio.Task[Response]) -> bool:
    return task.done() and not (task.cancelled() or task.exception()) and task.result().status_code == 200
