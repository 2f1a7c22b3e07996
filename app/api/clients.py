"""Work for clients that may leave before it is done."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Hashable
from typing import Any, TypeVar

from fastapi import Request, Response
from starlette.requests import ClientDisconnect

T = TypeVar("T")

_ANSWERS_KEPT = 256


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
        self._answers: dict[Hashable, asyncio.Task[Response]] = {}
        self._n_waiting = Counter[asyncio.Task[Response]]()

    async def get(self, key: Hashable, compute: Callable[[], Coroutine[Any, Any, Response]]) -> Response:
        if key not in self._answers:
            self._answers[key] = asyncio.create_task(compute())
            if len(self._answers) > _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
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
