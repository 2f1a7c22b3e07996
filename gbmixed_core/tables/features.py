"""Which columns a model learns from."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from gbmixed_core.errors import InputError

from .cells import as_cells, distinct, label, number, readable
from .checks import check_size_column, check_time
from .column_inference import infer_column
from .columns import LARGEST, Cells, Column
from .description import Description
from .findings import Finding
from .kinds import FEW_LEVELS
from .treatment_start import infer_start_column
from .units import unit_note
from .visit_labels import labels_note, visit_time

Uninformative = Literal["empty", "unique_to_row", "unique_to_cluster"]

_MIN_LEVELS_OF_UNIQUE_TEXT = 6
_UNIQUE_SHARE = 0.9  # distinct values for each row, or each cluster, that has one
_SEPARATORS = re.compile(r"(?<=[^\W\d])[\s._'’-]+(?=[^\W\d])")  # between letters
_UNITS = {"unique_to_row": "row", "unique_to_cluster": "cluster"}


def why_uninformative(column: Column, cells: Cells, clusters: np.ndarray | None) -> Uninformative | None:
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


def wanted_columns(description: Description, given: Mapping[str, Any]) -> list[str]:
    """The features, and every other column that has a role but the id's, sorted by name."""
    ids = description.id_columns
    named = {name for field, name in description.named_columns() if field != "categorical" or name not in ids}
    if (start := description.start_among(given)) is not None:
        named.add(start)
    return sorted({*_features(description, given), *named})


def _features(description: Description, given: Mapping[str, Any]) -> list[str]:
    never = {*description.id_columns, description.start_among(given), description.size_column}
    never.update(description.groups or ())
    default = [name for name in given if name not in never]
    features = default if description.features is None else list(description.features)
    treatment = description.treatment
    return features if treatment is None or treatment in features else [*features, treatment]


def choose_columns(
    description: Description, given: Mapping[str, Any], categories: set[str], clusters: np.ndarray
) -> ChosenColumns:
    """Infer every column that the model uses, and leave out unique text unless the user named it.

    Such text would be written into the model file. An empty column stays, for later visits to fill.
    `categories` are the columns that were declared as such.
    """
    named = {name for _, name in description.named_columns()}
    features, columns, findings = _features(description, given), {}, []
    start = description.start_among(given)
    for name in (name for name in wanted_columns(description, given) if name != start):
        if name in (description.groups or ()):
            columns[name] = Column(name, "group")
            continue
        cells, is_treatment = as_cells(given[name]), name == description.treatment
        column = infer_column(name, cells, name in categories, is_time=name == description.time)
        if name == description.size_column:
            check_size_column(description, column, cells)
        if max(abs(column.low or 0), abs(column.high or 0)) > LARGEST:
            detail = f"Column {name!r} holds a number too large to compute with. Correct it, or rescale it."
            raise InputError(detail, column=name)
        reason = None if is_treatment else why_uninformative(column, cells, clusters)
        unique_to = _UNITS.get(reason or "")
        if unique_to and name not in named:
            features.remove(name)
            detail = (
                f"Column {name!r} is text that is unique to each {unique_to}, so it is not used as a feature."
            )
            findings.append(Finding(detail, name, "features"))
            continue
        # A row without an arm is left out of the fit, which therefore never sees a gap there.
        columns[name] = replace(column, has_gaps=False) if is_treatment else column
        findings += [Finding(warning, name) for warning in _warnings(column, unique_to, name in categories)]
        findings += _reading_notes(column, cells)
    if description.time is not None:
        check_time(time := columns[description.time])
        if start is not None:
            columns[start] = infer_start_column(start, as_cells(given[start]), time)
    return ChosenColumns(features, dict(sorted(columns.items())), findings)


def _warnings(column: Column, unique_to: str | None, is_declared_category: bool) -> Iterator[str]:
    """Warn of a column that is used, but is unique text or holds numbers as text."""
    name, levels = column.name, column.levels
    if unique_to:
        yield (
            f"Column {name!r} is unique to each {unique_to}, so it says nothing of a new one and can make "
            "intervals too narrow. Its values are also kept in the model file. Leave it out of features."
        )
    if is_declared_category or len(levels) <= FEW_LEVELS:
        return
    if all(readable(number, level) for level in levels):
        yield (
            f"Column {name!r} holds numbers as text, which makes {len(levels)} categories. "
            "Convert it to numbers, or list it in categorical."
        )


def _reading_notes(column: Column, cells: Cells) -> Iterator[Finding]:
    """Where the cells were not taken just as they are written."""
    if column.unit:
        yield Finding(unit_note(column.name, column.unit), column.name)
    if not (column.time_unit or column.levels):
        return
    spellings = sorted({name for value in distinct(cells)[0] if (name := label(value)) is not None})
    if unit := column.time_unit:
        times = {name: time for name in spellings if (time := visit_time(name, unit)) is not None}
        yield Finding(labels_note(column.name, unit, times), column.name)
    else:
        yield from _spelling_notes(column, spellings)


def _spelling_notes(column: Column, spellings: list[str]) -> Iterator[Finding]:
    for spelling in spellings:
        code = column.code(spelling)
        if code is not None and (level := column.levels[code]).casefold() != spelling.casefold():
            detail = f"In column {column.name!r}, spellings that differ in a closing stop are one category."
            yield Finding(detail, column.name, quotation=f"{spelling!r} was read as the category {level!r}.")
            break
    by_letters: dict[str, str] = {}
    for level in column.levels:
        if (twin := by_letters.setdefault(_SEPARATORS.sub("", level).casefold(), level)) != level:
            detail = (
                f"Column {column.name!r} has categories that differ only in spaces or punctuation, and are "
                "kept apart. If they are one, spell them alike."
            )
            yield Finding(detail, column.name, quotation=f"Two such are {twin!r} and {level!r}.")
            break
