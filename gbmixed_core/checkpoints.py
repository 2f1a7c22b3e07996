"""Places in a long answer at which its caller may stop it, as a service does when its client has left."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_should_stop = ContextVar[Callable[[], bool]]("should_stop", default=lambda: False)


class StoppedError(Exception):
    """The work was given up at a checkpoint."""


@contextmanager
def stopping_when(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Within this, and on this thread, each checkpoint asks whether to go on."""
    token = _should_stop.set(should_stop)
    try:
        yield
    finally:
        _should_stop.reset(token)


def checkpoint() -> None:
    if _should_stop.get()():
        raise StoppedError
