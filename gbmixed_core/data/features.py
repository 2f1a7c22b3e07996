"""Which columns a model learns from."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from gbmixed_core.errors import InputError

from .cells import as_cells, factorize, number, readable
from .columns import LARGEST, Cells, Column, infer_column
from .description import Description
from .kinds import FEW_LEVELS

Uninformative = Literal["empty", "unique_to_row", "unique_to_cluster"]

_MIN_LEVELS_OF_UNIQUE_TEXT = 6
_UNIQUE_SHARE = 0.9  # distinct values for each row, or each cluster, that has one
_UNITS = {"unique_to_row": "row", "unique_to_cluster": "cluster"}


def why_uninformative(column: Column, cells: Cells, clusters: np.ndarray | None) -> Uninformative | None:
    """Why a column says nothing of a new cluster, if it does not. `clusters` numbers each row's cluster.

    A note or a visit code is unique to a row, and a name or a record number to a cluster.
    """
    if column.low is None and not column.levels:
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
    warnings: list[str]


def choose_columns(description: Description, given: Mapping[str, Any], categories: set[str]) -> ChosenColumns:
    """Unless it is named, unique text is left out: its values would be written into the model file.

    An empty column stays, for later visits to fill. `categories` are the columns that were declared as such.
    """
    cluster, treatment = description.cluster, description.treatment
    named = {name for _, name in description.named_columns()} - {cluster}
    features = list(given if description.features is None else description.features)
    features = [name for name in features if name != cluster]
    if treatment is not None and treatment not in features:
        features.append(treatment)
    _, clusters = factorize(as_cells(given[cluster]))

    columns, warnings = {}, []
    for name in sorted({*features, *named}):
        cells = as_cells(given[name])
        column = infer_column(name, cells, name in categories)
        if max(abs(column.low or 0), abs(column.high or 0)) > LARGEST:
            raise InputError(f"Column {name!r} holds a number too large to compute with.", column=name)
        reason = None if name == treatment else why_uninformative(column, cells, clusters)
        unique_to = _UNITS.get(reason or "")
        if unique_to and name not in named:
            features.remove(name)
            warnings.append(
                f"Column {name!r} is text that is unique to each {unique_to}, so it is not used as a feature."
            )
        else:
            columns[name] = column
            warnings += _warnings(column, unique_to, is_declared_category=name in categories)
    return ChosenColumns(features, columns, warnings)


def _warnings(column: Column, unique_to: str | None, is_declared_category: bool) -> Iterator[str]:
    """Of a column that is used."""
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
