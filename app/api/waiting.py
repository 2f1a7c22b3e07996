"""Requests that wait for a fit to end.

Any process may end a fit, so the database is polled. One task does that for all waiting requests, and those
for one model share its answer. A waiting request is only a suspended coroutine.
"""

import asyncio
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

from fastapi import Request

from app.api.clients import while_client_waits
from app.api.runner import Runner
from app.services import waiting
from app.services.context import Answer

_POLL_SECONDS = 0.1
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)

# The model once its fit has ended, or None if it was deleted. It is cancelled to end the wait early.
_Outcome = asyncio.Future[Answer | None]


class FitWatcher:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._waiters: dict[_Outcome, int] = {}  # each with its model's id
        self._polling: asyncio.Task[None] | None = None
        self._is_draining = False

    async def model_after_fit(self, request: Request, name: str, seconds: float) -> Answer:
        """The model as soon as it has no fit queued or running, or else as it is after `seconds`."""
        first = await self._runner.run("read", waiting.status, name)
        if not first.is_fitting or seconds == 0:
            return first.shown
        outcome = await self._wait(request, first.model_id, seconds)
        if outcome.cancelled():
            return (await self._runner.run("read", waiting.status, name, first.model_id)).shown
        if (model := outcome.result()) is None:
            raise waiting.deleted(name)
        return model

    @contextmanager
    def ending_waits_on_shutdown(self) -> Iterator[None]:
        """End all waits at SIGTERM or SIGINT. uvicorn announces a shutdown only after the last request."""
        is_main_thread = threading.current_thread() is threading.main_thread()  # no other gets signals
        installed = {number: signal.getsignal(number) for number in _STOP_SIGNALS if is_main_thread}
        handlers = {number: handler for number, handler in installed.items() if callable(handler)}
        for number, handler in handlers.items():
            signal.signal(number, partial(self._begin_drain, handler))
        try:
            yield
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def _begin_drain(self, servers_handler: Callable[..., Any], number: int, frame: FrameType | None) -> None:
        self._is_draining = True
        servers_handler(number, frame)

    async def _wait(self, request: Request, model_id: int, seconds: float) -> _Outcome:
        outcome: _Outcome = asyncio.get_running_loop().create_future()
        self._waiters[outcome] = model_id
        if self._polling is None or self._polling.done():
            self._polling = asyncio.create_task(self._poll())
        started = time.perf_counter()
        try:
            await while_client_waits(request, asyncio.wait([outcome], timeout=seconds))
        finally:
            request.scope["seconds_waited"] = time.perf_counter() - started  # left out of the latency
            del self._waiters[outcome]
            outcome.cancel()  # no effect if it has come
        return outcome

    async def _poll(self) -> None:
        while self._waiters:
            await asyncio.sleep(_POLL_SECONDS)
            if self._is_draining:
                for outcome in self._waiters:
                    outcome.cancel()
            else:
                # A copy, since a request that comes during the query may wait for a fit that it did not see.
                await self._answer_those_ended(dict(self._waiters))

    async def _answer_those_ended(self, waiters: dict[_Outcome, int]) -> None:
        try:
            ended = await self._runner.run("read", waiting.no_longer_fitting, set(waiters.values()))
        except Exception as error:  # such as an outage, which each request then reports as any other would
            for outcome in waiters:
                if not outcome.done():
                    outcome.set_exception(error)
            return
        for outcome, model_id in waiters.items():
            if model_id in ended and not outcome.done():
                outcome.set_result(ended[model_id])


def fit_watcher(request: Request) -> FitWatcher:
    found: FitWatcher = request.app.state.fit_watcher
    return found
