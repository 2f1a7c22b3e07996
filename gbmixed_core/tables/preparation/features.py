"""Which columns a model learns from."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Choice, Finding, note, question, quoted, repaired
from gbmixed_core.tables.column import FEW_LEVELS, LARGEST, Column
from gbmixed_core.tables.description import Description
from gbmixed_core.tables.grid import Grid
from gbmixed_core.tables.ids import encode_ids
from gbmixed_core.tables.reading import read_for_training
from gbmixed_core.tables.table import Table
from gbmixed_core.tables.values import Values, distinct, label

from .checks import MAX_ARMS, check_size_column, check_time

Uninformative = Literal["empty", "unique_to_row", "unique_to_cluster"]

_MIN_LEVELS_OF_UNIQUE_TEXT = 6
_UNIQUE_SHARE = 0.9  # distinct values for each row, or each cluster, that has one
_SEPARATORS = re.compile(r"(?<=[^\W\d])[\s._'’-]+(?=[^\W\d])")  # between letters
_MARKUP = re.compile(r"""</?[a-z]+ ?/?>|&nbsp;|\\[nrt]|[*`~"'“”‘’]|^[_\[(]+|[_\])?!]+$""", re.IGNORECASE)
_RARE_ARM, _ALIKE = 0.2, 0.85  # a share of the other arm's rows, and of its letters
_UNITS = {"unique_to_row": "row", "unique_to_cluster": "cluster"}


def why_uninformative(column: Column, cells: Values, clusters: np.ndarray | None) -> Uninformative | None:
    """Why a column says nothing of a new cluster, if it does not. `clusters` numbers each row's cluster.

    A note or a visit code is unique to a row, and a name or a record number to a cluster.
    """
    if column.is_empty:
        return "empty"
    n_levels = len(column.levels)
    if n_levels < _MIN_LEVELS_OF_UNIQUE_TEXT:
        return None
    codes, _ = column.encode_levels(cells)
    present = ~np.isnan(codes)
    if n_levels >= _UNIQUE_SHARE * present.sum():
        return "unique_to_row"
    if clusters is None:
        return None
    cluster_and_level = clusters[present] * n_levels + codes[present].astype(np.int64)
    return "unique_to_cluster" if n_levels >= _UNIQUE_SHARE * len(np.unique(cluster_and_level)) else None


class ChosenColumns(NamedTuple):
    features: list[str]
    columns: dict[str, Column]  # those and every other that the description names, sorted by name
    findings: list[Finding]

    def without(self, names: Collection[str]) -> "ChosenColumns":
        features = [name for name in self.features if name not in names]
        columns = {name: column for name, column in self.columns.items() if name not in names}
        return ChosenColumns(features, columns, self.findings)


def wanted_columns(description: Description, given: Collection[str]) -> list[str]:
    """The features, and every other column that has a role but the id's, sorted by name."""
    ids = description.id_columns
    named = {name for field, name in description.named_columns() if field != "categorical" or name not in ids}
    if (start := description.start_among(given)) is not None:
        named.add(start)
    return sorted({*_features(description, given), *named})


def _features(description: Description, given: Collection[str]) -> list[str]:
    never = {*description.id_columns, description.start_among(given), description.size_column}
    never.update(description.groups or ())
    default = [name for name in given if name not in never]
    features = default if description.features is None else list(description.features)
    always = filter(None, [*(description.baseline_features or ()), description.treatment])
    return list(dict.fromkeys([*features, *always]))


def choose_columns(
    description: Description, table: Table, inputs: Collection[str], clusters: np.ndarray
) -> ChosenColumns:
    """Describe every column that the model uses, and leave out unique text unless the user named it.

    Such text would be written into the model file. An empty column stays, for later visits to fill.
    """
    named = {name for _, name in description.named_columns()}
    features, columns, findings = _features(description, inputs), {}, []
    for name in wanted_columns(description, inputs):
        column, is_treatment = table.columns[name].seen_in(table[name]), name == description.treatment
        if name in (description.groups or ()):  # as may be a part of the id, which was read as that
            column = replace(table.columns[name], kind="group")
        if name == description.time:
            check_time(column)
        if name == description.size_column:
            check_size_column(description, column)
        if max(abs(column.low or 0), abs(column.high or 0)) > LARGEST:
            detail = f"Column {name!r} holds a number too large to compute with. Correct it, or rescale it."
            raise InputError(detail, column=name)
        unit = None if is_treatment else _UNITS.get(why_uninformative(column, table[name], clusters) or "")
        if unit:
            findings.append(_unique_text(name, unit, is_used=name in named))
            if name not in named:
                features.remove(name)
                continue
        # A row without an arm is left out of the fit, which therefore never sees a gap there.
        columns[name] = replace(column, has_gaps=False) if is_treatment else column
        findings += _arm_questions(column, table[name]) if is_treatment else []
        findings += _spelling_findings(column, table[name], is_treatment)
    return ChosenColumns(features, columns, findings)


def _unique_text(name: str, unit: str, is_used: bool) -> Finding:
    if not is_used:
        words = f"Column {{column}} is text that is unique to each {unit}, so it is not used as a feature."
        return repaired("unique_text_left_out", words, name, remedy="features")
    words = (
        f"Column {{column}} is unique to each {unit}, so it says nothing of a new one and can make intervals "
        "too narrow. Its values are also kept in the model file. Leave it out of features."
    )
    return note("unique_text", words, name)


def _arm_questions(column: Column, values: Values) -> Iterator[Finding]:
    """Of two arms that differ only in markup or spacing, or by a slip of the keyboard in a rare one."""
    codes = column.encode_levels(values)[0]
    counts = dict(zip(column.levels, np.bincount(codes[~np.isnan(codes)].astype(int)), strict=False))
    plain = {
        arm: _SEPARATORS.sub("", _MARKUP.sub("", arm)).strip().casefold() for arm in column.levels[:MAX_ARMS]
    }
    by_count = sorted(plain, key=lambda arm: (bool(_MARKUP.search(arm)), -counts[arm]))
    for usual, other in combinations(by_count, 2):
        is_slip = counts[other] < _RARE_ARM * counts[usual] and not any(map(str.isdigit, usual + other))
        is_slip = is_slip and SequenceMatcher(None, plain[usual], plain[other]).ratio() > _ALIKE
        if is_slip or (plain[usual] and plain[usual] == plain[other]):
            words = "Column {column} has the arms {usual} and {other}. Are they one?"
            merge = Choice.of_option(f"Yes, both are {quoted(usual)}", spellings={other: usual})
            arms: dict[str, Any] = {"usual": quoted(usual), "other": quoted(other)}
            yield question(
                "similar_arms", words, column.name, choices=[merge], as_is="No, they differ", **arms
            )


def _spelling_findings(column: Column, values: Values, is_treatment: bool) -> Iterator[Finding]:
    if not column.levels:
        return
    for spelling in sorted({name for value in distinct(values)[0] if (name := label(value)) is not None}):
        code = column.code(spelling)
        if code is not None and (level := column.levels[code]).casefold() != spelling.casefold():
            words = "In column {column}, spellings that differ in a closing stop are one category."
            quotation = f"{spelling!r} was read as the category {level!r}."
            yield repaired("spellings_merged", words, column.name, quotation=quotation)
            break
    by_letters: dict[str, str] = {}
    for level in () if is_treatment else column.levels:
        if (twin := by_letters.setdefault(_SEPARATORS.sub("", level).casefold(), level)) != level:
            words = (
                "Column {column} has categories that differ only in spaces or punctuation, and are kept "
                "apart. If they are one, spell them alike."
            )
            quotation = f"Two such are {twin!r} and {level!r}."
            merge = Choice.of_option(f"Read both as {quoted(twin)}", spellings={level: twin})
            yield note("similar_categories", words, column.name, quotation=quotation, choices=(merge,))
            break


def with_columns_read_anew(description: Description, table: Table, names: Collection[str]) -> Table:
    """For a retrain, with the columns that were empty at first read from what has been written in them since.

    One that now holds notes or names, which must not reach the model, stays empty.
    """
    for name in names:
        cells, clusters = list(table[name]), encode_ids(description.id_columns, table.values).codes
        grid = Grid([name], [cells], table.n_rows, table.row_names)
        read = read_for_training(grid, {})
        if read.faults and len(set(cells)) <= FEW_LEVELS:  # such as the grades 1, 2 and 3a
            read = read_for_training(grid, {"categorical": [name]})
        is_useless = why_uninformative(read.checked().columns[name].seen_in(read[name]), read[name], clusters)
        table = table.with_values({name: np.full(table.n_rows, np.nan)}) if is_useless else table.joined(read)
    return table
