"""Take in a request's body within the limits, without letting a large one fill the memory."""

import asyncio
import gzip
import io
import re
import tempfile
import zlib
from dataclasses import dataclass
from typing import IO

from fastapi import Request
from starlette.exceptions import HTTPException

from app.errors import over_limit
from app.settings import MIB, Settings
from app.transactions.context import Caller

LARGE_BYTES = 8 * MIB  # a larger body waits in an unnamed file, and is handled by a process of its own
# CSV to score is mostly read without the interpreter's lock, and in less time than a process takes to start.
LARGE_CSV_BYTES = 48 * MIB
_PROGRESS_BYTES = 16 * 2**10
KEY_PATTERN = r"[ -~]{1,255}"
FILE_MEDIA_TYPE = "application/octet-stream"  # taken as CSV is, since generated clients can send no text/csv
CSV_MEDIA_TYPES = ("text/csv", FILE_MEDIA_TYPE)


@dataclass
class BufferedRequest:
    """A request with its body, apart from its connection, so that another thread or process can answer it."""

    path: str
    query: list[tuple[str, str]]
    content_type: str
    accept: str
    idempotency_key: str | None
    caller: Caller
    body: bytes

    @property
    def media_type(self) -> str:
        return self.content_type.partition(";")[0].strip().lower()


async def receive(
    request: Request, settings: Settings, *, upload: bool = False, to_score: bool = False
) -> tuple[BufferedRequest, IO[bytes] | None]:
    """The request, and the file that holds its body instead if that is large."""
    headers = dict(reversed(request.headers.items()))  # quicker to search; the first of a name counts
    key = headers.get("idempotency-key")
    if key is not None and not re.fullmatch(KEY_PATTERN, key):
        raise HTTPException(400, "Idempotency-Key must be 1 to 255 printable ASCII characters.")
    encoding = headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip"):
        raise HTTPException(415, "Content-Encoding must be gzip, or absent.", {"Accept-Encoding": "gzip"})

    is_batch_limit_lower = settings.max_batch_bytes < settings.max_body_bytes
    limit = "max_batch_bytes" if is_batch_limit_lower and not upload else "max_body_bytes"
    is_csv_to_score = to_score and headers.get("content-type", "").startswith(CSV_MEDIA_TYPES)
    large_bytes = LARGE_CSV_BYTES if is_csv_to_score else LARGE_BYTES
    body = _Body(settings, limit, large_bytes)
    body.check(int(headers.get("content-length", 0)))
    try:
        await _take_in(request, body, settings)
        if encoding == "gzip":
            body = await asyncio.to_thread(body.decompressed)
    except BaseException:
        body.close()
        raise
    buffered = BufferedRequest(
        path=request.scope["path"],
        query=request.query_params.multi_items() if request.scope["query_string"] else [],
        content_type=headers.get("content-type", ""),
        accept=headers.get("accept", ""),
        idempotency_key=key,
        caller=request.scope["caller"],
        body=b"".join(body.chunks),
    )
    return buffered, body.file


async def _take_in(request: Request, body: "_Body", settings: Settings) -> None:
    """Only progress renews the time limit, so a client cannot hold on by sending a byte now and then."""
    loop, n_since_renewal = asyncio.get_running_loop(), 0
    try:
        async with asyncio.timeout(settings.max_stall_seconds) as limit:
            async for chunk in request.stream():
                body.write(chunk)
                n_since_renewal += len(chunk)
                if n_since_renewal >= _PROGRESS_BYTES:
                    limit.reschedule(loop.time() + settings.max_stall_seconds)
                    n_since_renewal = 0
    except TimeoutError:
        finding = f"The body stalled: the next {_PROGRESS_BYTES:,} bytes took too many seconds"
        raise over_limit(settings, "max_stall_seconds", finding, "Send it again") from None


class _Body:
    """A body as it arrives: in `chunks` while it is small, and then in `file`. `limit` names a setting."""

    def __init__(self, settings: Settings, limit: str, large_bytes: int) -> None:
        self._settings = settings
        self._limit = limit
        self._large_bytes = large_bytes
        self._size = 0
        self.chunks: list[bytes] = []
        self.file: IO[bytes] | None = None

    def check(self, size: int) -> None:
        if size > getattr(self._settings, self._limit):
            raise over_limit(
                self._settings, self._limit, "The body has too many bytes", "Send less at a time"
            )

    def write(self, chunk: bytes) -> None:
        self._size += len(chunk)
        self.check(self._size)
        self.chunks.append(chunk)
        if self._size > self._large_bytes:
            self.file = self.file or tempfile.TemporaryFile()  # noqa: SIM115 - the runner closes it
            self.file.writelines(self.chunks)
            self.chunks.clear()

    def close(self) -> None:
        if self.file is not None:
            self.file.close()

    def decompressed(self) -> "_Body":
        # The first pass only counts, so that a small body that expands without end costs no memory or disk.
        size = 0
        with self._unzip() as stream:
            try:
                while chunk := stream.read(MIB):
                    size += len(chunk)
                    self.check(size)
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise HTTPException(400, "The body is not complete gzip data.") from error
        plain = _Body(self._settings, self._limit, self._large_bytes)
        with self._unzip() as stream:
            while chunk := stream.read(MIB):
                plain.write(chunk)
        self.close()
        return plain

    def _unzip(self) -> gzip.GzipFile:
        source = self.file or io.BytesIO(b"".join(self.chunks))
        source.seek(0)
        return gzip.GzipFile(fileobj=source, mode="rb")
