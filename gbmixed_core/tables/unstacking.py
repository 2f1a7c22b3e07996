"""The option `long`: from a table with a row for each test to one with a column for each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gbmixed_core.errors import InputError
from gbmixed_core.findings import note, quoted, quoted_list, repaired

from .cells.text import as_text
from .description import named_columns
from .filtering import position_for_option
from .grid import Cells, Grid, Headers
from .moments import numbered
from .schema import Schema
from .values import fold, normalise

MAX_TESTS = 200
_LISTED = 8
_FEW_VISITS = 0.05  # may disagree on a column of the visit


def unstacked_for_training(grid: Grid, fields: Mapping[str, Any]) -> tuple[Grid, Mapping[str, Any]]:
    """With the description, in which a target that names the values is the commonest test but markers."""
    if (long := grid.options.long) is None or not fields.get("cluster"):
        return grid, fields
    name, value = (position_for_option(grid, long[part], "long") for part in ("name", "value"))
    ids = [fields["cluster"]] if isinstance(fields["cluster"], str) else fields["cluster"]
    keys = [position_for_option(grid, key, "long") for key in filter(None, [*ids, fields.get("time")])]
    tests, test = _tests(grid, name, value)
    if fold(fields.get("target") or "") == fold(long["value"]):
        markers = set(map(fold, fields.get("markers") or ()))
        fields = {**fields, "target": next((one for one in tests if fold(one) not in markers), long["value"])}
    visit, named = _visits(grid, keys, test), {fold(column) for _, column in named_columns(fields)}
    others = [
        k for k, header in enumerate(grid.headers) if k not in (name, value) and fold(header) not in named
    ]
    of_tests = [k for k in others if _describes_test(_codes(grid.cells[k]), test, visit)]
    wide = _unstacked(grid, value, tests, test, visit, dropped=[name, value, *of_tests])
    if of_tests:
        words = "Left out {names}, whose values belong to single tests and not to visits."
        wide.findings.append(
            repaired(
                "columns_of_tests", words, names=quoted_list([grid.headers[k] for k in of_tests], _LISTED)
            )
        )
    return wide, fields


def unstacked_as_trained(grid: Grid, long: Mapping[str, str] | None, schema: Schema) -> Grid:
    """Later visits, unless they lack those two columns. A feature that they lack was not measured."""
    headers, description = Headers(grid.headers), schema.description
    keys = [*description.id_columns, description.time or ""]
    known = [schema.target, *(description.markers or ()), *schema.positions]
    if (
        long is None
        or (name := headers.find(long["name"])) is None
        or (value := headers.find(long["value"])) is None
    ):
        return grid
    tests, test = _tests(grid, name, value)
    visit = _visits(grid, [at for key in keys if (at := headers.find(key)) is not None], test)
    wide = _unstacked(grid, value, tests, test, visit, dropped=[name, value])
    if unused := [one for one in tests if Headers(known).find(one) is None]:
        words = "The model does not follow {names}, so those tests are not kept. Check the spelling."
        wide.findings.append(note("unused_tests", words, long["name"], names=quoted_list(unused, _LISTED)))
    absent = [
        one.name
        for one in schema.input_columns
        if one.has_gaps and Headers(wide.headers).find(one.name) is None
    ]
    return replace(
        wide, headers=[*wide.headers, *absent], cells=[*wide.cells, *([None] * wide.n_rows for _ in absent)]
    )


def _tests(grid: Grid, name: int, value: int) -> tuple[list[str], np.ndarray]:
    """The tests from the commonest down, in their usual spellings, and each row's place among them or −1."""
    codes, written = pd.factorize(as_text(grid.cells[name]).to_pandas())
    column = grid.headers[name]
    if len(written) > MAX_TESTS:
        detail = (
            f"Column {column!r} names {len(written):,} tests, and the most is {MAX_TESTS}. Keep some with "
            "`where`."
        )
        raise InputError(detail, "read_options", column=column)
    if len(unnamed := np.flatnonzero((codes < 0) & (_codes(grid.cells[value]) >= 0))):
        detail = f"Column {column!r}, {grid.row_names(unnamed[0])}: a value needs the name of its test."
        raise InputError(detail, row=grid.row_names.position(unnamed[0]), column=column)
    labels, counts = grid.codebook(name).value_labels, np.bincount(codes + 1, minlength=len(written) + 1)[1:]
    names = [normalise(labels.get(one, one)) for one in written]
    usual: dict[str, str] = {}
    for k in sorted(range(len(names)), key=lambda k: (-counts[k], names[k])):
        usual.setdefault(fold(names[k]), names[k])
    places = np.array([*(list(usual).index(fold(one)) for one in names), -1])
    return list(usual.values()), places[codes]


def _codes(cells: Cells) -> np.ndarray:
    """A number for each distinct cell, and −1 for a blank."""
    return as_text(cells).dictionary_encode().indices.fill_null(-1).to_numpy()


def _visits(grid: Grid, keys: Sequence[int], test: np.ndarray) -> np.ndarray:
    """Each row's visit, numbered as they first appear. A test that is repeated at one time starts another."""
    visit = numbered(np.zeros(grid.n_rows), *(_codes(grid.cells[key]) for key in keys))
    repeat = pd.Series(visit).groupby([visit, test]).cumcount().to_numpy()
    return pd.factorize(numbered(visit, repeat))[0]


def _describes_test(codes: np.ndarray, test: np.ndarray, visit: np.ndarray) -> bool:
    """Whether a column differs within visits or just as the test does, as a unit or a range would."""
    known = pd.DataFrame({"code": codes, "test": test, "visit": visit})[codes >= 0]
    if known["code"].nunique() < 2:
        return False
    by_visit = known.groupby("visit")["code"].agg(["nunique", "size"])
    differs = (by_visit["nunique"] > 1).sum() > _FEW_VISITS * max(
        (by_visit["size"] > 1).sum(), 1 / _FEW_VISITS
    )
    return bool(differs or known.groupby("test")["code"].nunique().max() == 1)


def _unstacked(
    grid: Grid, value: int, tests: list[str], test: np.ndarray, visit: np.ndarray, dropped: Collection[int]
) -> Grid:
    """Any other column gives a visit its first cell that is not blank."""
    kept, n_visits = [k for k in range(len(grid.headers)) if k not in dropped], visit.max() + 1
    headers, rows = [grid.headers[k] for k in kept], np.arange(grid.n_rows)
    if clash := next((one for one in tests if Headers(headers).find(one) is not None), None):
        raise InputError(
            f"The test {quoted(clash)} has the name of a column. Rename one of them.", column=clash
        )

    def first_of_visits(is_wanted: np.ndarray) -> np.ndarray:
        first = np.full(n_visits, grid.n_rows)
        np.minimum.at(first, visit[is_wanted], rows[is_wanted])
        return first

    def taken(cells: Cells, is_wanted: np.ndarray) -> Cells:
        first = first_of_visits(is_wanted)
        if isinstance(cells, list):
            return [cells[row] if row < len(cells) else None for row in first.tolist()]
        return cells.take(pa.array(first, mask=first == grid.n_rows))

    cells = [taken(grid.cells[k], _codes(grid.cells[k]) >= 0) for k in kept]
    cells += [taken(grid.cells[value], test == k) for k in range(len(tests))]
    row_names = grid.row_names.take(first_of_visits(rows >= 0))
    absent = {name: first_of_visits(~mask) == grid.n_rows for name, mask in grid.absent.items()}
    return replace(
        grid,
        headers=[*headers, *tests],
        cells=cells,
        n_rows=n_visits,
        row_names=row_names,
        absent={name: mask for name, mask in absent.items() if name in headers and mask.any()},
        was_reshaped=True,
    )
