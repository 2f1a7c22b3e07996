"""Columns that number the rows or the clusters. If the table was sorted by arm, they take up its effect."""

from collections.abc import Iterator, Sequence

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.values import are_whole

from .sample import Sample

_MIN_COUNTED = 12
# Were the n numbers drawn at random from a range of r, about n² / 2r pairs would be equal.
_PAIRS_BEYOND_CHANCE, _PAIRS_IF_SORTED = 12, 2
_STEPS_OF_ONE = 0.8  # the share of them, in a numbering that restarts now and then


def counters(sample: Sample, rows: Rows, names: Sequence[str]) -> Iterator[Finding]:
    """The reason to leave out each of the named columns that does so."""
    words = "Column {column} numbers the {units}, which says nothing of a new one."
    for name in names:
        if sample.schema.column(name).kind != "number" or not are_whole(np.nan_to_num(sample[name])):
            continue
        values = rows.x[sample.schema.positions[name]]
        values, cluster = values[~np.isnan(values)], rows.codes[~np.isnan(values)]
        by_cluster = values[np.unique(cluster, return_index=True)[1]]
        if sample.varies_within_clusters(name):
            # A visit's number also rises by one, but not from one cluster into the next.
            is_one = np.diff(values) == 1
            shares = is_one.mean(), is_one[np.diff(cluster) != 0].sum() / len(rows.names)
            if min(shares) >= _STEPS_OF_ONE or _are_labels(values):
                yield note("row_number", words, name, units="rows")
        # Ages may be all distinct too, but start neither from 0 or 1, nor from a code such as 101.
        elif not 1 < values.min(initial=100) < 100 and _are_labels(by_cluster):
            yield note("cluster_number", words, name, units="clusters")


def _are_labels(values: np.ndarray) -> bool:
    """Whether they are all distinct, and either consecutive or so dense that chance would make some equal."""
    steps, in_order = np.diff(values), np.diff(np.sort(values))
    if len(values) < _MIN_COUNTED or not in_order.all():
        return False
    needed = _PAIRS_IF_SORTED if (steps > 0).all() or (steps < 0).all() else _PAIRS_BEYOND_CHANCE
    return bool(np.mean(in_order == 1) >= _STEPS_OF_ONE or len(values) ** 2 > 2 * np.ptp(values) * needed)
