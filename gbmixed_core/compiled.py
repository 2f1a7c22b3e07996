"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, without the GIL, and cache the result wherever a folder is writable."""
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # numba found nowhere to cache
        compiled._cache = _KernelCache(function)
    return cast(Kernel, compiled)


class _KernelCache(FunctionCache):
    """numba's cache, keyed also by the kernels and constants that are compiled into a kernel.

    numba looks only at the kernel's own file, so an upgrade of another file would leave old code in use.
    """

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        contents = repr(list(_contents(self._py_func.__code__, self._py_func.__globals__)))
        return *super()._index_key(sig, codegen), hashlib.sha256(contents.encode()).hexdigest()


def _contents(value: Any, namespace: dict[str, Any]) -> Iterator[Any]:
    """All that numba compiles in for a value: its bytecode and whatever that names, or the value itself."""
    if isinstance(value, Dispatcher):
        yield value.py_func.__defaults__
        yield from _contents(value.py_func.__code__, value.py_func.__globals__)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        for used in (*value.co_consts, *map(namespace.get, value.co_names)):
            yield from _contents(used, namespace)
    elif isinstance(value, np.ndarray):
        yield value.tolist()
    elif isinstance(value, int | float | str | tuple | np.generic):
        yield value
