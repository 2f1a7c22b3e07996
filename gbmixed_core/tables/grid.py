"""Headers and untyped cells: what a data frame, a file and JSON are all reduced to."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeAlias, get_args

import numpy as np
import pyarrow as pa

from gbmixed_core.errors import InputError
from gbmixed_core.findings import Finding, RowNames, listed, quoted

from .column import DateOrder, DateOrigin, DecimalMark
from .values import fold, normalise

# Arrow arrays come from CSV and Parquet, lists from JSON and workbooks, and either from a data frame.
Cells: TypeAlias = pa.ChunkedArray | list[Any]

FIRST_YEAR, LAST_YEAR = 1900, 2200  # of the option `latest_year`


@dataclass(frozen=True)
class CellOptions:
    """What the user has settled about the cells. Each is detected when it is not given."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    date_origin: DateOrigin | None = None
    latest_year: int | None = None  # that two digits stand for
    # More codes for a missing value. One that is for a single column is written {column: code}.
    missing: Sequence[float | str | Mapping[str, float | str]] | None = None
    times: Mapping[str, float] | None = None  # for the names of visits
    spellings: Mapping[str, str] | None = None  # the category that each of these texts stands for
    where: Mapping[str, Any] | None = None  # as in filtering.py
    long: Mapping[str, str] | None = None  # as in unstacking.py

    @classmethod
    def of(cls, given: Any) -> Self:
        """From the estimator's `read_options`. Anything unfit is an InputError."""
        choices = {"decimal": DecimalMark, "date_order": DateOrder, "date_origin": DateOrigin}
        names = [one.name for one in fields(cls)]
        if not isinstance(given, Mapping) or not given.keys() <= {*names}:
            raise InputError(f"read_options must be a dict with any of {listed(names)}.", "read_options")
        options = cls(**given)
        rules = {
            f"{name} must be {' or '.join(map(repr, get_args(kind)))}": given.get(name)
            in (None, *get_args(kind))
            for name, kind in choices.items()
        }
        missing, code = options.missing or [], str | int | float
        rules |= {
            "latest_year must be a year": options.latest_year in (None, *range(FIRST_YEAR, LAST_YEAR + 1)),
            "missing must be a list of numbers or texts": isinstance(missing, list | tuple)
            and all(isinstance(one, code) or _maps_text_to(code, one) for one in missing),
            "times must give a number for each name": _maps_text_to(int | float, options.times or {}),
            "spellings must give a text for each text": _maps_text_to(str, options.spellings or {}),
            "where must give each column's values": _maps_text_to(code | list | None, options.where or {}),
            "long must give the columns 'name' and 'value'": options.long is None
            or (_maps_text_to(str, options.long) and {*options.long} == {"name", "value"}),
        }
        if broken := [rule for rule, holds in rules.items() if not holds]:
            raise InputError(f"read_options: {broken[0]}.", "read_options")
        return options

    def missing_in(self, column: str) -> list[float | str]:
        by_column = [one if isinstance(one, Mapping) else {column: one} for one in self.missing or ()]
        return [code for one in by_column for name, code in one.items() if fold(name) == fold(column)]


def _maps_text_to(kind: Any, given: Any) -> bool:
    return isinstance(given, Mapping) and all(
        isinstance(k, str) and isinstance(given[k], kind) for k in given
    )


@dataclass(frozen=True)
class Codebook:
    """What the source declares about a column, as SAS, SPSS, Stata, Parquet and a data frame can."""

    label: str | None = None
    value_labels: Mapping[str, str] = field(default_factory=dict)  # by code; 1.0 is written "1"
    missing: Sequence[float | str] = ()  # codes that are already null in the cells
    missing_range: tuple[float, float] | None = None  # likewise, with both ends, which are finite
    is_category: bool = False
    order: Sequence[str] = ()  # the levels of an ordered categorical


_NOTHING_DECLARED = Codebook()


@dataclass
class Grid:
    """A table as it came. Reading it empties its `cells`, so that a large one is not held twice."""

    headers: list[str]
    cells: list[Cells]
    n_rows: int
    row_names: RowNames = field(default_factory=RowNames)
    options: CellOptions = CellOptions()
    delimiter: str | None = None
    # Records can leave a key out. For each column in which some do, a mask of those rows.
    absent: dict[str, np.ndarray] = field(default_factory=dict)
    codebooks: dict[str, Codebook] = field(default_factory=dict)  # by header
    findings: list[Finding] = field(default_factory=list)
    expected: Collection[str] = ()  # columns that the request names, so that no model need use them
    confirmed: Sequence[str] = ()  # the codes of questions that a later request answers
    index_names: Sequence[Any] = ()  # of a data frame
    was_reshaped: bool = False  # by `wide` or `long`, and so may have rows that measure nothing
    is_batch: bool = False  # each row is another request's, and must not sway how the others are read

    def codebook(self, position: int) -> Codebook:
        return self.codebooks.get(self.headers[position], _NOTHING_DECLARED)

    def take(self, rows: np.ndarray) -> "Grid":
        """These rows, each still named as it came."""
        absent = {name: mask[rows] for name, mask in self.absent.items() if mask[rows].any()}
        cells = [take_rows(cells, rows) for cells in self.cells]
        row_names = self.row_names.take(rows)
        return replace(self, cells=cells, n_rows=len(rows), row_names=row_names, absent=absent)


def take_rows(cells: Cells, rows: np.ndarray) -> Cells:
    return [cells[row] for row in rows.tolist()] if isinstance(cells, list) else cells.take(rows)


class Headers:
    """A table's column names, to be found whatever their letter case and spacing."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._positions: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            self._positions.setdefault(fold(name), []).append(position)

    def find(self, name: str) -> int | None:
        """The position of a column. An exact match wins, so `t` and `T` can be two columns."""
        matches = self._positions.get(fold(name), [])
        if len(matches) > 1:
            matches = [at for at in matches if self.names[at] in (name, normalise(name))] or matches
        if len(matches) > 1:
            raise InputError(
                f"The name {quoted(name)} is repeated in the header, as named columns {matches[0] + 1} and "
                f"{matches[1] + 1}. Give each column a name of its own.",
                column=name,
            )
        return matches[0] if matches else None
