"""Running one of `app.decoders` on a file."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence

from app.decoders.protocol import Refusal, split_frames
from app.formats.options import ReadLimits
from gbmixed_core.errors import InputError

_TIMEOUT_SECONDS = 600


class DecoderError(InputError):
    def __init__(self, detail: str, refusal: Refusal) -> None:
        super().__init__(detail)
        self.refusal = refusal


def run_decoder(
    name: str,
    content: bytes,
    limits: ReadLimits,
    messages: Mapping[Refusal, str],
    crash_means: Refusal,
    arguments: Sequence[str] = (),
) -> Iterator[memoryview]:
    """The frames that the decoder writes. `messages` words each of its refusals but `TOO_LARGE`."""
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),  # the same copy of `app` as runs here
        "OPENBLAS_NUM_THREADS": "1",  # or importing numpy starts a thread for each core
    }
    try:
        process = subprocess.run(
            [sys.executable, "-P", "-m", f"app.decoders.{name}", str(limits.max_expanded_bytes), *arguments],
            input=content,
            capture_output=True,
            timeout=_TIMEOUT_SECONDS,
            env=environment,
        )
    except subprocess.TimeoutExpired as error:
        raise InputError("The file took too long to read. Save the table as CSV.") from error
    if process.returncode == 0:
        return split_frames(process.stdout)
    if process.returncode == 1:  # Python itself failed, which is no fault of the file
        raise RuntimeError(
            f"The {name} decoder could not run: {process.stderr[-500:].decode(errors='replace')}"
        )
    refusal = Refusal(process.returncode) if process.returncode in list(Refusal) else crash_means
    raise limits.too_large() if refusal == Refusal.TOO_LARGE else DecoderError(messages[refusal], refusal)
