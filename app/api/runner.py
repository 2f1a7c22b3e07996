"""Where work runs, so that nothing slow stands in the way of a prediction.

Reads, writes and slow work each have their own threads. Work on much data gets a process, since in a thread
it would hold the interpreter's lock for seconds, and its memory would never return to the system.
"""

import asyncio
import io
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import IO, Any, Literal, TypeVar

from fastapi import Request, Response

from app.api.problems import problem_for
from app.api.receiving import Call, receive
from app.db.database import unavailable
from app.errors import UnavailableError
from app.processes import kill_child, start_child, yield_processor
from app.services.context import Service
from app.services.scoring import Inputs, Question, gather, gather_at_a_glance
from app.settings import MIB, Settings
from app.wiring import open_service

T = TypeVar("T")
Lane = Literal["read", "write", "slow", "process"]
Handler = Callable[[Service, Call], Response]
Plan = tuple[Question, Callable[[Inputs], Response]]  # what to gather, and how to answer from it
Planner = Callable[[Service, Call], Plan]

_THREADS: dict[Lane, int] = {"read": 4, "write": 4, "slow": 2, "process": 2}
_SMALL_BYTES = 16 * 2**10
_SUSPICION_SECONDS = 1.0  # work that lasts longer makes us ask whether the database still answers
_PROBE_SECONDS = 2.5
_ANSWERS_KEPT = 256


class Runner:
    def __init__(self, service: Service) -> None:
        self.service = service
        self._lanes = {lane: ThreadPoolExecutor(threads, lane) for lane, threads in _THREADS.items()}
        self._prober = ThreadPoolExecutor(1, "probe")
        self._probe: tuple[Future[None], float] | None = None
        self._answers: dict[Hashable, asyncio.Task[Response]] = {}

    async def run(self, lane: Lane, work: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """`work(service, ...)` in a thread. A database that hangs gives an error within seconds."""
        future = asyncio.wrap_future(self._lanes[lane].submit(work, self.service, *arguments, **options))
        try:
            while not (await asyncio.wait([future], timeout=_SUSPICION_SECONDS))[0]:
                await self.check_database()
        finally:
            future.cancel()
        return future.result()

    async def check_database(self) -> None:
        if self._probe is None or self._probe[0].done():
            self._probe = self._prober.submit(self.service.database.ping), time.monotonic() + _PROBE_SECONDS
        probe, deadline = self._probe
        # Polled, because a probe that hangs would otherwise collect a callback for every request.
        while not probe.done():
            if time.monotonic() > deadline:
                raise unavailable()
            await asyncio.sleep(0.002)
        probe.result()

    async def answer(
        self, request: Request, lane: Lane, handler: Handler, *, upload: bool = False
    ) -> Response:
        """Answer a request that has a body."""
        call, file = await receive(request, self.service.settings, upload=upload)
        return await self._answer(lane, handler, call, file)

    async def answer_scoring(self, request: Request, planner: Planner) -> Response:
        """As `answer`, but first try without a thread, which would cost as much as the prediction."""
        call, file = await receive(request, self.service.settings, upload=False)
        if file is None and len(call.body) <= _SMALL_BYTES and call.media_type == "application/json":
            question, respond = planner(self.service, call)
            if inputs := await gather_at_a_glance(self.service, question):
                return respond(inputs)
        return await self._answer("read", partial(_follow_plan, planner), call, file)

    async def answer_once(
        self, request: Request, key: Hashable, handler: Handler, *, large: bool
    ) -> Response:
        """Answer a costly request that `key` determines. Others with that key share the result."""
        call, file = await receive(request, self.service.settings, upload=False)
        if file is not None:
            file.close()
        if key not in self._answers:
            work = self._answer("slow", handler, call, io.BytesIO() if large else None)
            self._answers[key] = asyncio.create_task(work)
            if len(self._answers) > _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
        task = self._answers[key]
        try:
            response = await asyncio.shield(task)
        finally:
            if task.done() and (task.cancelled() or task.exception() or task.result().status_code != 200):
                self._answers.pop(key, None)
        return response

    def close(self) -> None:
        for lane in (*self._lanes.values(), self._prober):
            lane.shutdown(wait=False, cancel_futures=True)
        self.service.database.lookups.close()

    async def _answer(self, lane: Lane, handler: Handler, call: Call, file: IO[bytes] | None) -> Response:
        if file is not None:
            return await self.run("process", _ask_child, handler, call, file)
        return await self.run("slow" if len(call.body) > MIB // 4 else lane, handler, call)


def runner(request: Request) -> Runner:
    found: Runner = request.app.state.runner
    return found


def _follow_plan(planner: Planner, service: Service, call: Call) -> Response:
    question, respond = planner(service, call)
    return respond(gather(service, question))


def _ask_child(service: Service, handler: Handler, call: Call, file: IO[bytes]) -> Response:
    ours, theirs = Pipe()
    child = start_child(_answer_parent, service.settings, handler, call, theirs)
    theirs.close()
    try:
        with file, ours:
            file.seek(0)
            while chunk := file.read(MIB):
                ours.send_bytes(chunk)
            ours.send_bytes(b"")
            response: Response = ours.recv()
            return response
    except (EOFError, ConnectionError):
        raise UnavailableError(
            "The process that handled this request died, most likely for lack of memory. "
            "Send the request again, or send less at a time."
        ) from None
    finally:
        kill_child(child)


def _answer_parent(settings: Settings, handler: Handler, call: Call, pipe: Connection) -> None:
    yield_processor()
    call.body = b"".join(iter(pipe.recv_bytes, b""))
    try:
        response = handler(open_service(settings), call)
    except Exception as error:
        response = problem_for(error, call.path, call.caller.request_id or "")
    pipe.send(response)
