"""Covariates cut into bins of about equal count. A change of a column's units changes no bin."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from gbmixed_core.compiled import kernel

_ROWS_FOR_EDGES = 50_000
# A column with more than this share of one value, or of gaps, is read whole: a sample would miss the rest.
_SPARSE_SHARE = 0.5
_BLOCK = 512
# Between two values: just off the midpoint, where a later value often falls and rounding would pick its side.
_EDGE_POSITION = 0.5001


class Bins(NamedTuple):
    """Covariates as bin numbers. A "slot" is a column's place among those that were binned."""

    codes: np.ndarray  # (slots, n); a missing value has the code `missing`
    missing: int
    sizes: list[int]
    # For numbers, the upper edge of each bin but the last. For categories, the bin of each level:
    # the commonest levels have their own, and the rest share the last.
    cuts: list[np.ndarray]

    @classmethod
    def of(
        cls, x: np.ndarray, columns: np.ndarray, n_levels: np.ndarray, max_bins: int, threads: int
    ) -> Self:
        def fill(out: np.ndarray, column: int) -> np.ndarray:
            return bin_column(x[column], n_levels[column], max_bins, out)

        codes = np.empty((len(columns), x.shape[1]), np.uint16)
        with ThreadPoolExecutor(threads) as pool:
            cuts = list(pool.map(fill, codes, columns) if threads > 1 else map(fill, codes, columns))
        sizes = [
            min(n_levels[column] or len(cut) + 1, max_bins) for column, cut in zip(columns, cuts, strict=True)
        ]
        return cls(codes, max_bins, sizes, cuts)


def bin_column(values: np.ndarray, n_levels: int, max_bins: int, out: np.ndarray) -> np.ndarray:
    """Write one column's codes to `out`, and return its cut."""
    if n_levels:
        return _code_levels(values, n_levels, max_bins, out)
    cut = _edges(values, max_bins)
    _search(values, cut, max_bins, out)
    return cut


def _code_levels(values: np.ndarray, n_levels: int, max_bins: int, out: np.ndarray) -> np.ndarray:
    levels = np.nan_to_num(values, nan=n_levels).astype(np.intp)
    counts = np.bincount(levels, minlength=n_levels + 1)[:-1]
    commonest_first = np.argsort(-counts, kind="stable")
    rank_of_level = np.argsort(commonest_first)
    cut = rank_of_level.clip(max=max_bins - 1)
    out[:] = np.append(cut, max_bins)[levels]
    return cut


def _edges(values: np.ndarray, max_bins: int) -> np.ndarray:
    if len(values) > _ROWS_FOR_EDGES:  # drawn at random: a stride could fall in step with the visits
        drawn = values[np.random.default_rng(0).integers(len(values), size=_ROWS_FOR_EDGES)]
        share_tied, share_missing = np.mean(drawn == drawn[0]), np.isnan(drawn).mean()
        if max(share_tied, share_missing) <= _SPARSE_SHARE:
            values = drawn
    return _edges_of_sorted(np.sort(values), max_bins)


@kernel
def _edges_of_sorted(ordered: np.ndarray, max_bins: int) -> np.ndarray:
    """The edges between the bins of sorted values, among which NaN comes last.

    With few distinct values there is an edge between each two. Otherwise there is one at the first change of
    value from each quantile.
    """
    rises, n_rises, n_known = np.empty(len(ordered), np.intp), 0, min(len(ordered), 1)
    while n_known < len(ordered) and not np.isnan(ordered[n_known]):
        rises[n_rises] = n_known - 1
        n_rises += ordered[n_known] > ordered[n_known - 1]
        n_known += 1
    edges, n_edges, k = np.empty(min(n_rises, max_bins - 1)), 0, -1
    for quantile in range(1, len(edges) + 1):
        previous = k
        if n_rises < max_bins:
            k += 1
        else:
            k = max(k, 0)
            while k < n_rises - 1 and rises[k] < quantile * n_known // max_bins - 1:
                k += 1
        if k > previous:
            below, above = ordered[rises[k]], ordered[rises[k] + 1]
            edges[n_edges] = min(below + _EDGE_POSITION * (above - below), np.nextafter(above, below))
            n_edges += 1
    return edges[:n_edges]


@kernel
def _search(values: np.ndarray, edges: np.ndarray, missing: int, out: np.ndarray) -> None:
    """Write each value's bin to `out`, by binary search among the edges.

    A block of values is bisected in step, so that no comparison waits for another or becomes a branch.
    """
    width = 1
    while width <= len(edges):
        width *= 2
    padded, codes = np.full(width, np.inf), np.empty(_BLOCK, np.uint64)
    for k in range(len(edges)):
        padded[k] = edges[k]
    for first in range(0, len(values), _BLOCK):
        block, half = values[first : first + _BLOCK], np.uint64(width >> 1)
        codes[:] = 0
        while half:
            for j in range(len(block)):
                codes[j] += half * np.uint64(block[j] > padded[codes[j] + half - np.uint64(1)])
            half >>= np.uint64(1)
        for j in range(len(block)):
            out[first + j] = np.uint64(missing) if np.isnan(block[j]) else codes[j]
