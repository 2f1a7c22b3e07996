"""Requests that wait for a fit to end, by the `Prefer` header of RFC 7240. No preference is ever an error.

Any process may end a fit, so the database is polled. One task does that for all waiting requests, and those
for one model share its answer. A waiting request is only a suspended coroutine.
"""

import asyncio
import re
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

from fastapi import Request

from app.api.runner import Runner
from app.api.sharing import while_client_waits
from app.transactions import catalog
from app.transactions.context import Answer

LONGEST_WAIT = 300  # seconds; half the read timeout in deploy/nginx.conf
APPLIED_HEADER = "Preference-Applied"
VARIES = {"Vary": "Prefer"}  # for every answer that a preference could change, even if none was sent

# Commas part the preferences, except within quotes.
_PREFERENCE = re.compile(r'(?:[^,"]|"(?:[^"\\]|\\.)*"?)+')
_SECONDS = re.compile(r'=[ \t]*("?)([0-9]+)\1[ \t]*(?:;|$)')
_POLL_SECONDS = 0.1
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)

# The model once its fit has ended, or None if it was deleted. It is cancelled to end the wait early.
_Outcome = asyncio.Future[Answer | None]


def seconds_to_wait(headers: Iterable[str]) -> int | None:
    """The wait that these `Prefer` headers ask for. Only the first `wait` counts, even if malformed."""
    for preference in (found for header in headers for found in _PREFERENCE.findall(header)):
        name = re.split("[=;]", preference, maxsplit=1)[0]
        if name.strip().lower() == "wait":
            seconds = _SECONDS.match(preference, len(name))
            # As a float, because int() refuses thousands of digits.
            return int(min(float(seconds[2]), LONGEST_WAIT)) if seconds else None
    return None


class FitWatcher:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._waiters: dict[_Outcome, int] = {}  # each with its model's id
        self._polling: asyncio.Task[None] | None = None
        self._is_draining = False

    async def model_after_fit(self, request: Request, name: str, seconds: float) -> Answer:
        """The model as soon as it has no fit queued or running, or else as it is after `seconds`."""
        first = await self._runner.run("read", catalog.status, name)
        if not first.is_fitting or seconds == 0:
            return first.shown
        outcome = await self._wait(request, first.model_id, seconds)
        if outcome.cancelled():
            return (await self._runner.run("read", catalog.status, name, first.model_id)).shown
        if (model := outcome.result()) is None:
            raise catalog.deleted(name)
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
            ended = await self._runner.run("read", catalog.no_longer_fitting, set(waiters.values()))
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
