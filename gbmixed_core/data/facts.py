"""A cluster's facts: columns, such as the age or the arm, that are written once and hold for all its rows."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gbmixed_core.errors import InputError

from . import cells as cell
from .column_inference import infer_column
from .columns import Cells, fold_level
from .description import Description
from .findings import Finding
from .ids import Ids, read_ids
from .rows import Rows
from .schema import Schema
from .tables import Table, count_rows, table_columns, take_cells, target_cells


class Facts(NamedTuple):
    columns: dict[str, Cells]  # with their blanks filled
    findings: list[Finding]


def find_facts(
    description: Description,
    given: Mapping[str, Any],
    names: Collection[str],
    ids: Ids,
    known: Collection[str],
) -> Facts:
    """Among the columns `names` of a training table. Those that are `known` to be facts need no evidence."""
    facts = Facts({}, [])
    time = None
    for name in sorted({*names} - {*description.id_columns, description.time}):
        cells = cell.as_cells(given[name])
        blank = _blank(cells)
        if name not in known and (not blank.any() or blank.all()):
            continue
        time = _times(description, given) if time is None else time
        if name not in known:
            if not _is_fact(cells, blank, ids, time, is_treatment=name == description.treatment):
                continue
            facts.findings.append(_note(name, blank, ids, time))
        facts.columns[name] = take_cells(cells, _source_rows(blank, ids, time))
    return facts


def fill_facts(schema: Schema, rows: Rows) -> Rows:
    """Fill the blanks in the schema's facts from the same cluster's other rows."""
    if not schema.facts or not np.isnan(rows.x[schema.fact_positions]).any():
        return rows
    x, ids = rows.x.copy(), Ids(list(rows.names), rows.codes)
    time = np.zeros(len(rows)) if schema.time is None else x[schema.time]
    for position in schema.fact_positions:
        values = x[position]
        x[position] = values[_source_rows(np.isnan(values), ids, time, tie_break=values)]
    return replace(rows, x=x)


class Visits(NamedTuple):
    columns: Mapping[str, Any]
    target: Cells
    kept: np.ndarray  # their positions among the rows that were given


def merge_fact_rows(schema: Schema, table: Table, target_values: Any) -> Visits:
    """New observations, without the rows that only state a cluster's facts, which pass to its other rows."""
    description, given, target = schema.description, table_columns(table), target_cells(target_values)
    unchanged = Visits(given, target, np.arange(len(target)))
    needed = [*description.id_columns, *schema.positions]
    if not schema.facts or any(name not in given for name in needed) or count_rows(given) != len(target):
        return unchanged
    ids, time = read_ids(description.id_columns, given), _times(description, given)
    no_visit = _blank(target)
    if description.time is not None:
        no_visit &= _blank(cell.as_cells(given[description.time]))
    has_visit = np.bincount(ids.codes[~no_visit], minlength=len(ids.names)) > 0
    kept = np.flatnonzero(~(no_visit & has_visit[ids.codes]))
    if len(kept) == len(target):
        return unchanged
    columns = {name: take_cells(given[name], kept) for name in needed}
    for name in schema.facts:
        cells = cell.as_cells(given[name])
        columns[name] = take_cells(cells, _source_rows(_blank(cells), ids, time)[kept])
    return Visits(columns, take_cells(target, kept), kept)


def _is_fact(cells: Cells, blank: np.ndarray, ids: Ids, time: np.ndarray, is_treatment: bool) -> bool:
    written = np.flatnonzero(~blank & _has_id(ids))
    clusters = ids.codes[written]
    n_written = np.bincount(clusters, minlength=len(ids.names))
    sizes = np.bincount(ids.codes, minlength=len(ids.names))
    n_fillable = (sizes - n_written)[n_written > 0].sum()
    n_repeated = (n_written - 1)[n_written > 0].sum()
    # A few gaps in a covariate do little harm, but a row without its arm is lost to the fit.
    if n_fillable <= (0 if is_treatment else n_repeated):
        return False
    values = _value_codes(take_cells(cells, written))
    value_of_cluster = np.zeros(len(ids.names), values.dtype)
    value_of_cluster[clusters] = values
    if (value_of_cluster[clusters] != values).any():
        return False
    if is_treatment:
        return True

    # A tick at the visit when something happened, or a test that few ever had, has one value by chance.
    share_of_clusters = np.count_nonzero(n_written) / len(ids.names)
    is_tick = values.max() == 0
    if _is_written_first(blank, ids, time):
        return not (is_tick and share_of_clusters == 1)
    return bool(not is_tick and share_of_clusters > 0.5 and blank.mean() > 0.5)


def _note(name: str, blank: np.ndarray, ids: Ids, time: np.ndarray) -> Finding:
    detail = (
        f"Column {name!r} is blank in {blank.sum():,} of {len(blank):,} rows, and no cluster has two values "
        "in it. Each cluster's value holds for all its rows, in later requests too."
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


def _source_rows(
    blank: np.ndarray, ids: Ids, time: np.ndarray, tie_break: np.ndarray | None = None
) -> np.ndarray:
    """For each row, the one that gives its value: itself, else its cluster's latest before, else the next."""
    n = len(blank)
    order = np.lexsort((blank if tie_break is None else tie_break, time, ids.codes))
    cluster, place = ids.codes[order], np.arange(n)
    source = place.copy()
    before = np.maximum.accumulate(np.where(blank[order], 0, place))
    after = np.minimum.accumulate(np.where(blank[order], n - 1, place)[::-1])[::-1]
    for nearest in (after, before):
        usable = ~blank[order][nearest] & (cluster[nearest] == cluster) & _has_id(ids)[order]
        source[usable] = nearest[usable]
    return order[source][np.argsort(order)]


def _times(description: Description, given: Mapping[str, Any]) -> np.ndarray:
    """Each row's time, with none counted as the earliest; or its place, if there is no column to go by."""
    if description.time is not None:
        cells = cell.as_cells(given[description.time])
        with suppress(InputError):  # it is raised again when the column is read, if its row is used
            time = infer_column(description.time, cells, categorical=False, is_time=True).floats(cells)
            return np.where(np.isnan(time), -np.inf, time)
    return np.arange(count_rows(given), dtype=float)


def _has_id(ids: Ids) -> np.ndarray:
    return ids.codes != (ids.names.index(None) if None in ids.names else -1)


def _blank(cells: Cells) -> np.ndarray:
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiubmM":
        return np.isnan(cells)
    values, index = cell.distinct(cells)
    return np.array([cell.is_missing(value) for value in values], dtype=bool)[index]


def _value_codes(cells: Cells) -> np.ndarray:
    """Numbered from 0, with one number for the spellings of a category."""
    values, index = cell.factorize(cells)
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return index
    _, merged = cell.factorize([fold_level(cell.label(value) or "") for value in values])
    return merged[index]
