"""Runs of unequal length, held end to end in one array."""

from collections.abc import Sequence

import numpy as np


def starts_of(sizes: np.ndarray) -> np.ndarray:
    """Run i is starts[i]:starts[i + 1]."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes, dtype=np.int64)])


def ranges(firsts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """firsts[i], firsts[i] + 1 and so on, sizes[i] numbers for each i."""
    starts = starts_of(sizes)
    return np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], sizes)


def interleaved(parts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Each part is values and the sizes of its runs. Run i of the result joins the runs i of all the parts.

    Returns the values and their starts.
    """
    starts = starts_of(np.sum([sizes for _, sizes in parts], axis=0))
    joined, firsts = np.empty(starts[-1]), starts[:-1]
    for values, sizes in parts:
        joined[ranges(firsts, sizes)] = values.ravel()
        firsts = firsts + sizes
    return joined, starts
