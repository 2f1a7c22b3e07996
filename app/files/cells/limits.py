"""A target's censored cells, such as `<0.1`: the true value lies beyond that limit."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.cells.text import matches
from gbmixed_core.tables import ABOVE, BELOW, EXACT, label

_BELOW, _ABOVE = "[<＜]=?|[≤≦⩽]", "[>＞]=?|[≥≧⩾]"
_SPACE = "[ \xa0\u2009\u202f\u3000]*"
_NUMBER = r"[+\-−–]?[.,]?\pN.*"  # only its start, since the reader of numbers judges the rest


def split_limits(text: pa.Array) -> tuple[pa.Array, np.ndarray | None]:
    """The cells without their signs, and the side of each as in `Target`, or None if none is a limit."""
    is_below, is_above = (matches(text, f"(?:{sign}){_SPACE}{_NUMBER}") for sign in (_BELOW, _ABOVE))
    if not (is_below.any() or is_above.any()):
        return text, None
    bare = pc.replace_substring_regex(text, f"^(?:{_BELOW}|{_ABOVE}){_SPACE}({_NUMBER})$", r"\1")
    return bare, np.select([is_below, is_above], [BELOW, ABOVE], EXACT)


def with_limits(values: np.ndarray, censoring: np.ndarray) -> np.ndarray:
    """The cells that the engine reads: numbers, and for a censored row text that keeps every digit."""
    if not censoring.any():
        return values
    cells = values.astype(object)
    for row in np.flatnonzero(censoring).tolist():
        cells[row] = f"{'<' if censoring[row] == BELOW else '>'}{label(cells[row])}"
    return cells
