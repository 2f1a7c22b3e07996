"""Which columns of a training table are facts: written once for each cluster, and otherwise blank."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from gbmixed_core.errors import InputError

from . import cells as cell
from .columns import LARGEST, Cells, fold_level, read_floats
from .description import Description
from .facts import blank_cells, has_id, row_times, source_rows
from .findings import Finding
from .ids import Ids
from .moments import one_way_anova
from .tables import take_cells

_MARKS = frozenset(["-", "--", "–", "—", ".", '"', "''", "〃", "^"])  # ditto marks, and dashes for a blank
_CONFLICTS = 0.05  # the share of clusters that may have a second value, as after a correction
_MOST = 0.5  # a fact that is written at a later visit is known for most clusters, and blank in most rows
_SIGNIFICANT_Z = 3


class Facts(NamedTuple):
    columns: dict[str, Cells]  # with their blanks filled
    findings: list[Finding]


def find_facts(
    description: Description,
    given: Mapping[str, Any],
    y: np.ndarray,
    names: Collection[str],
    ids: Ids,
    known: Collection[str],
) -> Facts:
    """Find which of the columns `names` are facts, and fill them in. Those `known` to be need no evidence."""
    facts = Facts({}, [])
    time = None
    for name in sorted({*names} - {*description.id_columns, description.time, description.size_column}):
        cells = cell.as_cells(given[name])
        blank, has_marks = _blank_or_marked(cells)
        if name not in known and (not blank.any() or blank.all()):
            continue
        time = row_times(description, given) if time is None else time
        if name not in known:
            # A few gaps in a covariate do little harm, but a row without its arm is lost to the fit.
            any_gap = name == description.treatment and not has_marks
            if not _is_fact(cells, blank, ids, time, y, any_gap):
                continue
            facts.findings.append(_note(name, blank, ids, time))
        facts.columns[name] = take_cells(cells, source_rows(blank, ids, time))
    return facts


def _blank_or_marked(cells: Cells) -> tuple[np.ndarray, bool]:
    """The blank cells, and whether a mark stands in for some. Beside +, a - is a value like any other."""
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return blank_cells(cells), False
    values, index = cell.distinct(cells)
    texts = [value.strip() if isinstance(value, str) else "" for value in values]
    is_mark = np.array([text in _MARKS for text in texts]) & (not any("+" in text for text in texts))
    return (is_mark | [cell.is_missing(value) for value in values])[index], bool(is_mark.any())


def _is_fact(
    cells: Cells, blank: np.ndarray, ids: Ids, time: np.ndarray, y: np.ndarray, any_gap: bool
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
    values = _value_codes(take_cells(cells, written))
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
    return not _describes_its_visit(take_cells(cells, written), values, written, ids, y)


def _describes_its_visit(cells: Cells, codes: np.ndarray, rows: np.ndarray, ids: Ids, y: np.ndarray) -> bool:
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
    try:
        values = _residuals(read_floats("", cells)[usable].clip(-LARGEST, LARGEST), level)
    except InputError:
        return one_way_anova(surprise, codes[usable]).p_value < 2 * ndtr(-_SIGNIFICANT_Z)
    return bool(abs(values @ surprise) > _SIGNIFICANT_Z * np.linalg.norm(values) * surprise.std())


def _residuals(values: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    design = np.column_stack([np.ones(len(values)), predictor - predictor.mean()])
    return values - design @ np.linalg.lstsq(design, values)[0]


def _note(name: str, blank: np.ndarray, ids: Ids, time: np.ndarray) -> Finding:
    detail = (
        f"Column {name!r} is blank in {blank.sum():,} of {len(blank):,} rows, as if written once for each "
        "cluster. Each cluster's value holds for all its rows, in later requests too."
    )
    if not _is_written_first(blank, ids, time):
        detail += " If it was not yet known at the first visit, leave it out of features."
    return Finding(detail, name)


def _is_written_first(blank: np.ndarray, ids: Ids, time: np.ndarray) -> bool:
    """Whether each cluster with a value has it by its first visit: on that row, or on one with no time."""
    first_visit, first_value = np.full((2, len(ids.names)), np.inf)
    is_visit = np.isfinite(time)
    np.minimum.at(first_visit, ids.codes[is_visit], time[is_visit])
    np.minimum.at(first_value, ids.codes[~blank], time[~blank])
    return bool((first_value <= first_visit)[first_value < np.inf].all())


def _value_codes(cells: Cells) -> np.ndarray:
    """Numbered from 0, with one number for the spellings of a category."""
    values, index = cell.factorize(cells)
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return index
    _, merged = cell.factorize([fold_level(cell.label(value) or "") for value in values])
    return merged[index]
