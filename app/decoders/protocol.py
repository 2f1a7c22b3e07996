"""How a decoder talks to the service: the file comes on standard input, and frames go to standard output.

A frame is a length and that many bytes. A refusal is an exit code.
"""

import contextlib
import struct
import sys
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from pathlib import Path

_LENGTH = struct.Struct("<Q")
_WORKING_BYTES = 256 * 1024**2


class Refusal(IntEnum):
    DAMAGED = 10
    ENCRYPTED = 11
    TOO_LARGE = 12
    UNKNOWN_VERSION = 13
    BAD_TEXT = 14
    REPEATED_NAME = 15


class RefusalError(Exception):
    def __init__(self, refusal: Refusal) -> None:
        self.refusal = refusal


def serve(decode: Callable[[bytes], Iterable[bytes]], max_bytes: int) -> int:
    """Write the frames that `decode` makes of standard input, and give the exit code."""
    content = sys.stdin.buffer.read()
    _cap_memory(max_bytes + _WORKING_BYTES)
    written = 0
    try:
        for frame in decode(content):
            written += len(frame)
            if written > max_bytes:
                return Refusal.TOO_LARGE
            sys.stdout.buffer.writelines([_LENGTH.pack(len(frame)), frame])
    except MemoryError:
        return Refusal.TOO_LARGE
    except RefusalError as error:
        return error.refusal
    except BaseException:  # a panic in a Rust library is not an Exception
        return Refusal.DAMAGED
    return 0


def split_frames(output: bytes) -> Iterator[memoryview]:
    view, end = memoryview(output), 0
    while end < len(view):
        start = end + _LENGTH.size
        end = start + _LENGTH.unpack_from(view, end)[0]
        yield view[start:end]


def _cap_memory(n_bytes: int) -> None:
    """Allow `n_bytes` beyond what is mapped now: numpy reserves much address space that it never uses."""
    # Windows has no such limit, and macOS has no /proc.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        n_pages = int(Path("/proc/self/statm").read_text().split()[0])
        cap = n_pages * resource.getpagesize() + n_bytes
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
