"""A variable as the decoder describes it, turned into cells and a codebook."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from app.files.table import Codebook


@dataclass(frozen=True)
class Variable:
    name: str
    label: str
    storage: str
    display_format: str
    value_labels: list[tuple[Any, str]]
    missing: list[tuple[Any, Any]]  # ranges; a single code is both ends of one
    texts: list[str]
    values: memoryview

    @property
    def is_text(self) -> bool:
        return self.storage == "string"

    def all_text(self) -> Iterator[str]:
        yield from (self.name, self.label, *self.texts)
        for pair in (*self.value_labels, *self.missing):
            yield from (item for item in pair if isinstance(item, str))

    def recoded(self, recode: Callable[[str], str]) -> Self:
        def recode_if_text(code: Any) -> Any:
            return recode(code) if isinstance(code, str) else code

        return replace(
            self,
            name=recode(self.name),
            label=recode(self.label),
            value_labels=[(recode_if_text(code), recode(label)) for code, label in self.value_labels],
            missing=[(recode_if_text(low), recode_if_text(high)) for low, high in self.missing],
            texts=list(map(recode, self.texts)),
        )

    def expanded_size(self) -> int:
        if not self.is_text:
            return len(self.values)
        lengths = np.array([len(text) for text in self.texts], np.int64)
        return len(self.values) + int(lengths[np.frombuffer(self.values, np.int32)].sum())

    def text_cells(self) -> pa.Array:
        texts = [None if not text or self._is_missing(text) else text for text in self.texts]
        return pa.array(texts, pa.large_string()).take(np.frombuffer(self.values, np.int32))

    def numbers(self) -> np.ndarray:
        """The values, with NaN for every kind of missing value."""
        numbers = np.frombuffer(self.values, np.float64).copy()
        for low, high in self.missing:
            numbers[(low <= numbers) & (numbers <= high)] = np.nan
        return numbers

    def number_cells(self) -> pa.Array:
        """Integers where the file holds them exactly, so that an id or a code is written in full."""
        numbers = self.numbers()
        missing = np.isnan(numbers)
        numbers[missing] = 0
        stored_as = np.float32 if self.storage == "float" else np.float64
        first_inexact = 2.0 ** (np.finfo(stored_as).nmant + 1)
        are_whole = ((np.abs(numbers) < first_inexact) & (numbers == np.floor(numbers))).all()
        return pa.array(numbers.astype(np.int64 if are_whole else stored_as), mask=missing)

    def codebook(self) -> Codebook:
        return Codebook(
            label=self.label.strip() or None,
            value_labels={
                _spelled(code): label.strip()
                for code, label in self.value_labels
                if label.strip() and _spelled(code) and not self._is_missing(code)
            },
            missing=tuple(low for low, high in self.missing if low == high),
            missing_range=next(((low, high) for low, high in self.missing if low != high), None),
        )

    def _is_missing(self, code: Any) -> bool:
        return any(low <= code <= high for low, high in self.missing)


def _spelled(code: float | str) -> str:
    if isinstance(code, str):
        return code.strip()
    return str(int(code)) if code == int(code) else repr(code)
