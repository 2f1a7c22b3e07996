"""Where work runs, so that nothing slow stands in the way of a prediction.

Reads, writes and slow work each have their own threads, and so has scoring that turns out to take long. Work
on much data gets a process, since in a thread it would hold the interpreter's lock for seconds, and its
memory would never return to the system.
"""

import asyncio
import io
import math
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any, Literal, TypeVar

from fastapi import Request, Response
from pydantic import BaseModel

from app.api.child_process import Handler, answer_in_child
from app.api.receiving import BufferedRequest, receive
from app.api.responses import as_json, prefers_csv, scored_as_accepted, update_as_accepted
from app.api.sharing import Batcher, SharedAnswers, while_client_waits
from app.db.faults import unavailable
from app.settings import MIB
from app.transactions import posting
from app.transactions.context import Service
from app.transactions.posting import Post
from app.transactions.scoring import Scoring, score, score_batch
from gbmixed_core.checkpoints import StoppedError, stopping_when

T = TypeVar("T")
Pool = Literal["read", "write", "visits", "slow", "long", "process"]
# A request's options, and what they ask for.
ScoringParser = Callable[[Service, BufferedRequest], tuple[BaseModel, Scoring]]
PostParser = Callable[[Service, BufferedRequest], Post]

_THREADS: dict[Pool, int] = {"read": 4, "write": 4, "visits": 4, "slow": 2, "long": 2, "process": 2}
_SMALL_BYTES = 16 * 2**10  # a body that the event loop may parse itself
_MEDIUM_BYTES = MIB // 4  # a larger one is slow work
_QUICK_SECONDS = 0.1  # scoring that takes longer gives up its thread, and starts again as long work
_SLOW_SECONDS = 1.0  # work that lasts longer makes us ask whether the database still answers
_PROBE_SECONDS = 2.5
_POLL_SECONDS = 0.002


class Runner:
    def __init__(self, service: Service) -> None:
        self.service = service
        self._pools = {pool: ThreadPoolExecutor(threads, pool) for pool, threads in _THREADS.items()}
        self._prober = ThreadPoolExecutor(1, "probe")
        self._probe: tuple[Future[None], float] | None = None
        self._answers = SharedAnswers()
        self._scoring = Batcher(partial(score_batch, service))
        self._posting = Batcher(partial(self.run, "visits", posting.add_batch))

    async def run(self, pool: Pool, work: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """`work(service, ...)` in a thread. A database that hangs gives an error within seconds."""
        future = asyncio.wrap_future(self._pools[pool].submit(work, self.service, *arguments, **options))
        try:
            while not (await asyncio.wait([future], timeout=_SLOW_SECONDS))[0]:
                await self.check_database()
        finally:
            future.cancel()
        return future.result()

    async def read(self, request: Request, pool: Pool, work: Callable[[Service], T]) -> T:
        """As `run`, for work that changes nothing, and so is given up if the client leaves."""
        return await while_client_waits(request, self._run_stoppable(pool, work))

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

    async def answer_scoring(
        self, request: Request, parse: ScoringParser, *, is_cheap: bool = True
    ) -> Response:
        """Answer rows. A single one that `is_cheap` joins a batch, since a thread would double its cost."""
        buffered, file = await receive(request, self.service.settings, to_score=True)
        if is_cheap and file is None and _is_small_json(buffered) and not prefers_csv(buffered):
            options, scoring = parse(self.service, buffered)
            alike = (parse, options.model_dump_json(exclude={"rows"}), scoring.batch_columns)
            if scoring.batch_columns and (answer := await self._scoring.submit(alike, scoring)):
                return as_json(answer)
        return await while_client_waits(
            request, self._score(partial(_score_in_thread, parse), buffered, file)
        )

    async def answer_post(self, request: Request, parse: PostParser) -> Response:
        """As `answer`, but requests that add one visit to one version share a commit."""
        buffered, file = await receive(request, self.service.settings)
        if file is None and _is_small_json(buffered):
            post = parse(self.service, buffered)
            if columns := post.batch_columns:
                outcome = await self._posting.submit((post.model, post.version, columns), post)
                if isinstance(outcome, Exception):
                    raise outcome
                if outcome:
                    return update_as_accepted(buffered, outcome)
        return await self._answer("write", partial(_post_in_thread, parse), buffered, file)

    async def answer_evaluation(
        self, request: Request, handler: Handler, *, has_long_history: bool
    ) -> Response:
        """A body that is too short to hold a table asks for the history to be scored."""
        buffered, file = await receive(request, self.service.settings, upload=True)
        size = len(buffered.body)
        if file is None and (size > MIB or (has_long_history and size <= _SMALL_BYTES)):
            file, buffered.body = io.BytesIO(buffered.body), b""
        return await while_client_waits(
            request, self._run_stoppable(*_placed("long", handler, buffered, file))
        )

    async def answer_cached(
        self, request: Request, key: Hashable, handler: Handler, *, large: bool
    ) -> Response:
        """Answer a costly request that `key` determines. Others with that key share the result."""
        buffered, file = await receive(request, self.service.settings)
        if file is not None:
            file.close()
        empty_file = io.BytesIO() if large else None  # a body in a file is what gets a process
        compute = partial(self._run_stoppable, *_placed("slow", handler, buffered, empty_file))
        return await while_client_waits(request, self._answers.get(key, compute))

    def close(self) -> None:
        for pool in (*self._pools.values(), self._prober):
            pool.shutdown(wait=False, cancel_futures=True)
        self.service.database.lookups.close()

    async def _answer(
        self, pool: Pool, handler: Handler, buffered: BufferedRequest, file: IO[bytes] | None
    ) -> Response:
        return await self.run(*_placed("slow" if _is_medium(buffered) else pool, handler, buffered, file))

    async def _score(self, handler: Handler, buffered: BufferedRequest, file: IO[bytes] | None) -> Response:
        """A few bytes can ask for much work, so it is the time taken that shows which work is long."""
        pool, work = _placed("long", handler, buffered, file)
        if file is None and not _is_medium(buffered):
            with suppress(StoppedError):
                return await self._run_stoppable("read", work, _QUICK_SECONDS)
        return await self._run_stoppable(pool, work)

    async def _run_stoppable(self, pool: Pool, work: Callable[[Service], T], seconds: float = math.inf) -> T:
        """As `run`, but the work stops at its next checkpoint if cancelled, or after `seconds`."""
        is_cancelled = False

        def stoppable(service: Service) -> T:
            deadline = time.monotonic() + seconds
            with stopping_when(lambda: is_cancelled or time.monotonic() > deadline):
                return work(service)

        try:
            return await self.run(pool, stoppable)
        finally:
            is_cancelled = True


def runner(request: Request) -> Runner:
    found: Runner = request.app.state.runner
    return found


def _placed(
    pool: Pool, handler: Handler, buffered: BufferedRequest, file: IO[bytes] | None
) -> tuple[Pool, Callable[[Service], Response]]:
    """Where a request is handled, and by what: in that pool, unless its body is in a file."""
    if file is None:
        return pool, lambda service: handler(service, buffered)
    return "process", lambda service: answer_in_child(service, handler, buffered, file)


def _score_in_thread(parse: ScoringParser, service: Service, buffered: BufferedRequest) -> Response:
    return scored_as_accepted(buffered, score(service, parse(service, buffered)[1]))


def _post_in_thread(parse: PostParser, service: Service, buffered: BufferedRequest) -> Response:
    return update_as_accepted(buffered, posting.add(service, parse(service, buffered)))


def _is_medium(buffered: BufferedRequest) -> bool:
    return len(buffered.body) > _MEDIUM_BYTES


def _is_small_json(buffered: BufferedRequest) -> bool:
    return len(buffered.body) <= _SMALL_BYTES and buffered.media_type == "application/json"
