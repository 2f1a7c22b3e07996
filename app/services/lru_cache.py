"""A small cache that threads may share."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class LruCache(Generic[T]):
    """When the entries' sizes add up to more than `capacity`, those least recently used are dropped."""

    def __init__(self, capacity: int, size_of: Callable[[T], int] = lambda _: 1) -> None:
        self._room = capacity
        self._size_of = size_of
        self._entries: dict[Hashable, T] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> T | None:
        with self._lock:
            if key in self._entries:
                self._entries[key] = self._entries.pop(key)
            return self._entries.get(key)

    def keep(self, key: Hashable, entry: T) -> None:
        with self._lock:
            self._remove(key)
            self._entries[key] = entry
            self._room -= self._size_of(entry)
            while self._room < 0:
                self._remove(next(iter(self._entries)))

    def drop(self, is_unwanted: Callable[[T], bool]) -> None:
        with self._lock:
            for key in [key for key, entry in self._entries.items() if is_unwanted(entry)]:
                self._remove(key)

    def _remove(self, key: Hashable) -> None:
        if key in self._entries:
            self._room += self._size_of(self._entries.pop(key))
