"""Which columns of a training table are facts: written once for each cluster, and otherwise blank."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gbmixed_core.findings import Finding, repaired
from gbmixed_core.tables.cells.text import DITTO_MARKS
from gbmixed_core.tables.column import LARGEST
from gbmixed_core.tables.description import Description
from gbmixed_core.tables.facts import has_id, row_times, source_rows
from gbmixed_core.tables.ids import Ids
from gbmixed_core.tables.moments import one_way_anova
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.values import Values, distinct, factorize, fold_level, is_missing, label, take

_CONFLICTS = 0.05  # the share of clusters that may have a second value, as after a correction
_MOST = 0.5  # a fact that is written at a later visit is known for most clusters, and blank in most rows
_SIGNIFICANT_Z = 3


class Facts(NamedTuple):
    values: dict[str, Values]  # with their blanks filled
    findings: list[Finding]
    written_late: list[str]  # those that some cluster lacks at its first visit


def find_facts(
    description: Description,
    table: Table,
    y: np.ndarray,
    names: Collection[str],
    ids: Ids,
    known: Collection[str | None],
) -> Facts:
    """Find which of the columns `names` are facts, and fill them in. Those `known` to be need no evidence."""
    facts, time = Facts({}, [], []), row_times(description, table)
    never = {*description.id_columns, description.time, description.size_column}
    for name in sorted({*names} - never - {*(description.baseline_features or ())}):
        cells = np.asarray(table[name], float if table.columns[name].kind in ("number", "date") else object)
        blank, has_marks = _blank_or_marked(cells)
        if name not in known:
            # A few gaps in a covariate do little harm, but a row without its arm is lost to the fit.
            any_gap = name == description.treatment and not has_marks
            if blank.all() or not (blank.any() and _is_fact(cells, blank, ids, time, y, any_gap)):
                continue
            facts.findings.append(_finding(name, blank))
            facts.written_late.extend([] if _is_written_first(blank, ids, time) else [name])
        facts.values[name] = take(table[name], source_rows(blank, ids, time))
    for name, refusal in table.marked.items():
        if name in names and name not in facts.values:
            raise refusal
    return facts


def _blank_or_marked(cells: np.ndarray) -> tuple[np.ndarray, bool]:
    """The blank cells, and whether a mark stands in for some. Beside +, a - is a value like any other."""
    if cells.dtype != object:
        return np.isnan(cells), False
    values, index = distinct(cells)
    texts = [value if isinstance(value, str) else "" for value in values]
    is_mark = np.array([text in DITTO_MARKS for text in texts]) & (not any("+" in text for text in texts))
    return (is_mark | list(map(is_missing, values)))[index], bool(is_mark.any())


def _is_fact(
    cells: np.ndarray, blank: np.ndarray, ids: Ids, time: np.ndarray, y: np.ndarray, any_gap: bool
) -> bool:
    """Whether a column looks written once for each cluster: mostly blank, with one value in each.

    With `any_gap`, a single blank is enough if no cluster has two values.
    """
    written = np.flatnonzero(~blank & has_id(ids))
    clusters = ids.codes[written]
    n_written = np.bincount(clusters, minlength=len(ids.names))
    n_fillable = (np.bincount(ids.codes) - n_written)[n_written > 0].sum()
    is_mostly_blank = n_fillable > (n_written - 1)[n_written > 0].sum()
    if not (is_mostly_blank or (any_gap and n_fillable)):
        return False
    values = _value_codes(cells[written])
    value_of_cluster = np.zeros(len(ids.names), values.dtype)
    value_of_cluster[clusters] = values
    n_conflicts = len(np.unique(clusters[value_of_cluster[clusters] != values]))
    if any_gap and not n_conflicts:
        return True

    # A tick at the visit when something happened, or a test that few ever had, has one value by chance.
    share_of_clusters = np.count_nonzero(n_written) / len(ids.names)
    is_tick = values.max() == 0
    if _is_written_first(blank, ids, time):
        agree = n_conflicts <= _CONFLICTS * np.count_nonzero(n_written)
        return bool(is_mostly_blank and agree and not (is_tick and share_of_clusters == 1))
    if n_conflicts or is_tick or share_of_clusters <= _MOST or blank.mean() <= _MOST:
        return False
    return not _describes_its_visit(cells[written], values, written, ids, y)


def _describes_its_visit(
    cells: np.ndarray, codes: np.ndarray, rows: np.ndarray, ids: Ids, y: np.ndarray
) -> bool:
    """Whether the values go with the target at their own visit, beyond the cluster's level at the others.

    Such a column, as a final weight or an outcome is, would tell earlier rows of their future.
    """
    elsewhere = ~np.isnan(y)
    elsewhere[rows] = False
    n_others = np.bincount(ids.codes[elsewhere], minlength=len(ids.names))
    level = np.bincount(ids.codes[elsewhere], y[elsewhere], len(ids.names)) / np.maximum(n_others, 1)
    usable = ~np.isnan(y[rows]) & (n_others[ids.codes[rows]] > 0)
    if usable.sum() <= _SIGNIFICANT_Z**2:
        return False
    level = level[ids.codes[rows]][usable]
    surprise = _residuals(y[rows][usable], level)
    if cells.dtype == object:
        return one_way_anova(surprise, codes[usable]).p_value < 2 * ndtr(-_SIGNIFICANT_Z)
    values = _residuals(cells[usable].clip(-LARGEST, LARGEST), level)
    return bool(abs(values @ surprise) > _SIGNIFICANT_Z * np.linalg.norm(values) * surprise.std())


def _residuals(values: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    design = np.column_stack([np.ones(len(values)), predictor - predictor.mean()])
    return values - design @ np.linalg.lstsq(design, values)[0]


def _finding(name: str, blank: np.ndarray) -> Finding:
    words = (
        "Column {column} is blank in {n} of {total} rows, as if written once for each cluster. Each "
        "cluster's value holds for all its rows, in later requests too."
    )
    return repaired("cluster_fact", words, name, n=f"{blank.sum():,}", total=f"{len(blank):,}")


def _is_written_first(blank: np.ndarray, ids: Ids, time: np.ndarray) -> bool:
    """Whether each cluster with a value has it by its first visit: on that row, or on one with no time."""
    first_visit, first_value = np.full((2, len(ids.names)), np.inf)
    is_visit = np.isfinite(time)
    np.minimum.at(first_visit, ids.codes[is_visit], time[is_visit])
    np.minimum.at(first_value, ids.codes[~blank], time[~blank])
    return bool((first_value <= first_visit)[first_value < np.inf].all())


def _value_codes(cells: np.ndarray) -> np.ndarray:
    """Numbered from 0, with one number for the spellings of a category."""
    values, index = factorize(cells)
    if cells.dtype != object:
        return index
    _, merged = factorize([fold_level(label(value) or "") for value in values])
    return merged[index]
