"""Why a file was refused."""

from collections.abc import Sequence
from dataclasses import dataclass

from gbmixed_core.errors import Fault, InputError
from gbmixed_core.tables.findings import Remedy


@dataclass(frozen=True)
class CellFault(Fault):
    """Cells that cannot be read, with the option that would take these `values` of theirs, if one would."""

    remedy: Remedy | None = None
    values: tuple[str, ...] = ()


class FileError(InputError):
    """A file that cannot be read, or that could be read in more than one way."""


class FileLimitError(FileError):
    """A file past one of the `ReadLimits`; `limit` is that field's name."""

    def __init__(self, detail: str, limit: str) -> None:
        super().__init__(detail)
        self.limit = limit


def quoted(text: str) -> str:
    """A cell or header as a message shows it, cut so that a huge one cannot swamp the message."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def quoted_list(texts: Sequence[str], most: int) -> str:
    return ", ".join(map(quoted, texts[:most])) + (", …" if len(texts) > most else "")
