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
from typing import IO, Any, Literal, TypeVar

from fastapi import Request, Response
from pydantic import BaseModel

from app.api.batching import Batcher
from app.api.child_process import Handler, answer_in_child
from app.api.receiving import BufferedRequest, receive
from app.api.responses import as_json, prefers_csv, scored_as_accepted, update_as_accepted
from app.db.faults import unavailable
from app.services import posting
from app.services.context import Service
from app.services.posting import Post
from app.services.quick_scoring import Scoring, score_alone, score_together
from app.services.scoring_inputs import load_inputs
from app.settings import MIB

T = TypeVar("T")
Pool = Literal["read", "write", "visits", "slow", "process"]
# A request's options, and what they ask for.
ScoringParser = Callable[[Service, BufferedRequest], tuple[BaseModel, Scoring]]
PostParser = Callable[[Service, BufferedRequest], tuple[Post, bool]]  # and whether it is a dry run

_THREADS: dict[Pool, int] = {"read": 4, "write": 4, "visits": 4, "slow": 2, "process": 2}
_SMALL_BYTES = 16 * 2**10  # a body that the event loop may parse itself
_MEDIUM_BYTES = MIB // 4  # a larger one is slow work
_SLOW_SECONDS = 1.0  # work that lasts longer makes us ask whether the database still answers
_PROBE_SECONDS = 2.5
_POLL_SECONDS = 0.002
_ANSWERS_KEPT = 256


class Runner:
    def __init__(self, service: Service) -> None:
        self.service = service
        self._pools = {pool: ThreadPoolExecutor(threads, pool) for pool, threads in _THREADS.items()}
        self._prober = ThreadPoolExecutor(1, "probe")
        self._probe: tuple[Future[None], float] | None = None
        self._answers: dict[Hashable, asyncio.Task[Response]] = {}
        self._scoring = Batcher(partial(score_together, service))
        self._posting = Batcher(partial(self.run, "visits", posting.add_together))

    async def run(self, pool: Pool, work: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """`work(service, ...)` in a thread. A database that hangs gives an error within seconds."""
        future = asyncio.wrap_future(self._pools[pool].submit(work, self.service, *arguments, **options))
        try:
            while not (await asyncio.wait([future], timeout=_SLOW_SECONDS))[0]:
                await self.check_database()
        finally:
            future.cancel()
        return future.result()

    async def check_database(self) -> None:
        """Raise unless the database answers within seconds. Concurrent callers share one probe."""
        if self._probe is None or self._probe[0].done():
            self._probe = self._prober.submit(self.service.database.ping), time.monotonic() + _PROBE_SECONDS
        probe, deadline = self._probe
        # Polled, because a probe that hangs would otherwise collect a callback for every request.
        while not probe.done():
            if time.monotonic() > deadline:
                raise unavailable()
            await asyncio.sleep(_POLL_SECONDS)
        probe.result()

    async def answer(
        self, request: Request, pool: Pool, handler: Handler, *, upload: bool = False
    ) -> Response:
        """Answer a request that has a body."""
        buffered, file = await receive(request, self.service.settings, upload=upload)
        return await self._answer(pool, handler, buffered, file)

    async def answer_scoring(self, request: Request, parse: ScoringParser) -> Response:
        """As `answer`, but first try without a thread, which would cost as much as the prediction."""
        buffered, file = await receive(request, self.service.settings, to_score=True)
        if file is None and _is_small_json(buffered):
            options, scoring = parse(self.service, buffered)
            if (columns := scoring.columns_of_one_row) and not prefers_csv(buffered):
                alike = (parse, options.model_dump_json(exclude={"rows"}), columns)
                if answer := await self._scoring.submit(alike, scoring):
                    return as_json(answer)
            if scored := await score_alone(self.service, scoring):
                return scored_as_accepted(buffered, scored)
        return await self._answer("read", partial(score_in_thread, parse), buffered, file)

    async def answer_post(self, request: Request, parse: PostParser) -> Response:
        """As `answer`, but small requests that add visits to one version share a commit."""
        buffered, file = await receive(request, self.service.settings)
        if file is None and _is_small_json(buffered):
            post, dry_run = parse(self.service, buffered)
            outcome = None if dry_run else await self._posting.submit((post.model, post.version), post)
            if isinstance(outcome, Exception):
                raise outcome
            if outcome:
                return update_as_accepted(buffered, outcome)
        return await self._answer("write", partial(_post_in_thread, parse), buffered, file)

    async def answer_cached(
        self, request: Request, key: Hashable, handler: Handler, *, large: bool
    ) -> Response:
        """Answer a costly request that `key` determines. Others with that key share the result."""
        buffered, file = await receive(request, self.service.settings)
        if file is not None:
            file.close()
        if key not in self._answers:
            empty_file = io.BytesIO() if large else None  # a body in a file is what gets a process
            work = self._answer("slow", handler, buffered, empty_file)
            self._answers[key] = asyncio.create_task(work)
            if len(self._answers) > _ANSWERS_KEPT:
                del self._answers[next(iter(self._answers))]
        task = self._answers[key]
        try:
            response = await asyncio.shield(task)
        finally:
            if _has_failed(task):
                self._answers.pop(key, None)
        return response

    def close(self) -> None:
        for pool in (*self._pools.values(), self._prober):
            pool.shutdown(wait=False, cancel_futures=True)
        self.service.database.lookups.close()

    async def _answer(
        self, pool: Pool, handler: Handler, buffered: BufferedRequest, file: IO[bytes] | None
    ) -> Response:
        if file is not None:
            return await self.run("process", answer_in_child, handler, buffered, file)
        return await self.run("slow" if len(buffered.body) > _MEDIUM_BYTES else pool, handler, buffered)


def runner(request: Request) -> Runner:
    found: Runner = request.app.state.runner
    return found


def score_in_thread(parse: ScoringParser, service: Service, buffered: BufferedRequest) -> Response:
    _, scoring = parse(service, buffered)
    return scored_as_accepted(buffered, scoring.score(load_inputs(service, scoring.request)))


def _post_in_thread(parse: PostParser, service: Service, buffered: BufferedRequest) -> Response:
    return update_as_accepted(buffered, posting.add(service, *parse(service, buffered)))


def _has_failed(task: asyncio.Task[Response]) -> bool:
    if not task.done():
        return False
    return task.cancelled() or task.exception() is not None or task.result().status_code != 200


def _is_small_json(buffered: BufferedRequest) -> bool:
    return len(buffered.body) <= _SMALL_BYTES and buffered.media_type == "application/json"
