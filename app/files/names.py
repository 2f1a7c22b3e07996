"""Matching column names, whatever their letter case and spacing."""

import unicodedata
from collections.abc import Sequence

from app.files.errors import FileError, quoted


def normalise(text: str) -> str:
    """Without the padding that exports leave, and with accents composed as keyboards type them."""
    return unicodedata.normalize("NFC", text.strip().strip("\0\ufeff\u200b").strip())


def fold(name: str) -> str:
    return " ".join(normalise(name).casefold().split())


class Headers:
    """A table's column names, in file order."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            self._positions.setdefault(fold(name), []).append(position)

    def find(self, name: str) -> int | None:
        """The position of a column. An exact match wins, so `t` and `T` can be two columns."""
        matches = self._positions.get(fold(name), [])
        if len(matches) > 1:
            matches = [position for position in matches if self.names[position] == normalise(name)] or matches
        if len(matches) > 1:
            raise FileError(
                f"The name {quoted(name)} is repeated in the header, as named columns {matches[0] + 1} and "
                f"{matches[1] + 1}. Give each column a name of its own.",
                column=name,
            )
        return matches[0] if matches else None
