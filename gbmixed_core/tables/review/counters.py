"""Columns that number the rows or the clusters. If the table was sorted by arm, they take up its effect."""

import re
from collections.abc import Sequence

import numpy as np

from gbmixed_core.findings import Finding, note
from gbmixed_core.tables.rows import Rows
from gbmixed_core.tables.schema import Schema

from .sample import Sample, are_whole

_USELESS = "which says nothing of a new one."
_MIN_COUNTED = 12
# Were the n numbers drawn at random from a range of r, about n² / 2r pairs would be equal.
_PAIRS_BEYOND_CHANCE, _PAIRS_IF_SORTED = 12, 2
_STEPS_OF_ONE = 0.8  # the share of them, in a numbering that restarts now and then
_CONSECUTIVE = 0.6  # the share of clusters whose number follows another's, as 1002 does 1001
_FIRST_CODE = 100  # clusters are numbered from 0 or 1, or from a code such as 101; ages are not


def counters(schema: Schema, rows: Rows, sample: Sample, names: Sequence[str]) -> dict[str, Finding]:
    """Those of the named columns that number the rows or the clusters, each with the reason to give."""
    reasons = {}
    for name in names:
        if schema.column(name).kind != "number":
            continue
        sampled = sample[name][~np.isnan(sample[name])]
        if not are_whole(sampled):
            continue
        values = rows.x[schema.positions[name]]
        if sample.varies_within_clusters(name):
            present = ~np.isnan(values)
            if _numbers_rows(values[present], rows.codes[present], sampled):
                reasons[name] = note("row_number", f"Column {{column}} numbers the rows, {_USELESS}", name)
        elif _numbers_clusters(values, rows, sample[name][sample.first_rows]):
            reasons[name] = note(
                "cluster_number", f"Column {{column}} numbers the clusters, {_USELESS}", name
            )
    return reasons


def _numbers_rows(values: np.ndarray, cluster: np.ndarray, sampled: np.ndarray) -> bool:
    if len(values) < _MIN_COUNTED:
        return False
    steps = np.diff(values)
    # A visit's number also rises by one, but not from one cluster into the next.
    between_clusters = steps[np.diff(cluster) != 0]
    if len(between_clusters) and min(np.mean(steps == 1), np.mean(between_clusters == 1)) >= _STEPS_OF_ONE:
        return True
    if not (_are_distinct(sampled) and _are_distinct(values)):
        return False
    is_sorted = (steps > 0).all() or (steps < 0).all()
    expected_equal_pairs = len(values) ** 2 / (2 * np.ptp(values))
    return bool(expected_equal_pairs > (_PAIRS_IF_SORTED if is_sorted else _PAIRS_BEYOND_CHANCE))


def _numbers_clusters(values: np.ndarray, rows: Rows, sampled: np.ndarray) -> bool:
    if len(rows.names) < _MIN_COUNTED or not _are_distinct(sampled):
        return False
    by_cluster = np.empty(len(rows.names))
    by_cluster[rows.codes] = values
    if not (np.isfinite(by_cluster).all() and _are_distinct(by_cluster)):
        return False
    first = by_cluster.min()
    n_consecutive = np.count_nonzero(np.diff(np.sort(by_cluster)) == 1)
    counts_up = n_consecutive >= max(_MIN_COUNTED - 1, _CONSECUTIVE * len(by_cluster))
    if counts_up and (first in (0, 1) or first >= _FIRST_CODE):
        return True
    return all(
        _ends_with_number(name or "", number) for name, number in zip(rows.names, by_cluster, strict=True)
    )


def _ends_with_number(cluster_id: str, number: float) -> bool:
    return re.search(rf"(?<!\d)0*{number:.0f}$", cluster_id) is not None


def _are_distinct(values: np.ndarray) -> bool:
    return bool((np.diff(np.sort(values)) > 0).all())
