"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, without the GIL, and cache the result wherever a folder is writable."""
    try:
        return cast(Kernel, numba.njit(function, nogil=True, error_model="numpy", cache=True))
    except RuntimeError:  # numba found nowhere to cache
        return cast(Kernel, numba.njit(function, nogil=True, error_model="numpy"))
