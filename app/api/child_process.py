"""A request with a large body is answered by a process of its own, which ends with it."""

import io
from collections.abc import Callable
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import IO

from fastapi import Response

from app.api.problems import problem_for
from app.api.receiving import BufferedRequest
from app.errors import UnavailableError
from app.processes import kill_child, start_child, yield_processor
from app.settings import MIB, Settings
from app.transactions.context import Service
from app.wiring import open_service
from gbmixed_core.checkpoints import checkpoint

Handler = Callable[[Service, BufferedRequest], Response]

_POLL_SECONDS = 0.1


def answer_in_child(
    service: Service, handler: Handler, buffered: BufferedRequest, file: IO[bytes]
) -> Response:
    ours, theirs = Pipe()
    child = start_child(_child_main, service.settings, handler, buffered, theirs)
    theirs.close()
    try:
        with file, ours:
            file.seek(0)
            while chunk := file.read(MIB):
                ours.send_bytes(chunk)
            ours.send_bytes(b"")
            while not ours.poll(_POLL_SECONDS):
                checkpoint()
            response: Response = ours.recv()
            return response
    except (EOFError, ConnectionError):
        raise UnavailableError(
            "The process that handled this request died, most likely for lack of memory. "
            "Send the request again, or send less at a time."
        ) from None
    finally:
        kill_child(child)


def _child_main(settings: Settings, handler: Handler, buffered: BufferedRequest, pipe: Connection) -> None:
    yield_processor()
    with io.BytesIO() as body:  # joining a list of the chunks would hold it twice
        body.writelines(iter(pipe.recv_bytes, b""))
        buffered.body = body.getvalue()
    try:
        response = handler(open_service(settings), buffered)
    except Exception as error:
        response = problem_for(error, buffered.path, buffered.caller.request_id or "")
    pipe.send(response)
