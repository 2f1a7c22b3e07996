"""Requests that arrive together are handled together, since sixteen rows cost little more than one.

No request waits on a timer for company: a batch holds only those that are already there.
"""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_LARGEST_BATCH = 128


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
