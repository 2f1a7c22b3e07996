"""Results that several threads of a fit may ask for."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

Result = TypeVar("Result")


class SharedCache:
    """A cache that makes each result once, however many threads ask for it.

    Each key has its own lock, so a thread waits only for the result that it needs.
    """

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, Lock] = {}

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        with self._locks.setdefault(key, Lock()):
            if key not in self._made:
                self._made[key] = make()
            return self._made[key]
