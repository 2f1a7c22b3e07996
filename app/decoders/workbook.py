"""Turns a workbook into frames of JSON: for each sheet a description, then its columns.

A small workbook can make calamine allocate gigabytes, by placing one cell far from the rest or repeating a
long text, and an allocation that fails there aborts the process.
"""

import io
import sys
from collections.abc import Iterator
from typing import Any

import orjson
import python_calamine as calamine

from app.decoders.protocol import Refusal, RefusalError, serve
from app.decoders.sheet_layout import Merge, SheetLayout, read_layouts


def _frames(content: bytes) -> Iterator[bytes]:
    try:
        for value in _sheets(content):
            yield orjson.dumps(value, str)
    except calamine.PasswordError as error:
        raise RefusalError(Refusal.ENCRYPTED) from error
    except BaseException as error:  # a panic in calamine is not an Exception
        if "limit exceeded" in str(error):
            raise RefusalError(Refusal.TOO_LARGE) from error
        raise


def _sheets(content: bytes) -> Iterator[Any]:
    layouts = read_layouts(content)  # first, so that its memory is free again for the cells
    workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in workbook.sheets_metadata:
        if about.typ != calamine.SheetTypeEnum.WorkSheet:
            continue
        sheet, merges = _sheet_and_merges(workbook, about.name)
        rows = sheet.to_python()
        top, left = sheet.start or (0, 0)
        layout = (layouts or {}).get(about.name, SheetLayout())
        # A cell merged down over a patient's visits holds for each of them.
        for first, last, column in merges + layout.merges:
            if first >= top and left <= column < left + sheet.width:
                for row in rows[first - top + 1 : last - top + 1]:
                    row[column - left] = rows[first - top][column - left]
        width = len(rows[0]) if rows else 0
        yield {
            "name": about.name,
            "visible": about.visible == calamine.SheetVisibleEnum.Visible,
            "first_row": top + 1,
            "height": len(rows),
            "width": width,
            "hidden_rows": None if layouts is None else layout.hidden_rows,
            "has_digits": any(str(cell).lstrip("-")[:1].isdigit() for row in rows[:200] for cell in row),
        }
        for column in range(width):
            yield [None if _is_blank(row[column]) else row[column] for row in rows]


def _sheet_and_merges(
    workbook: calamine.CalamineWorkbook, name: str
) -> tuple[calamine.CalamineSheet, list[Merge]]:
    try:
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=True)
    except calamine.MergedCellsNotSupported:  # an .ods, whose merges are in its `SheetLayout`
        return workbook.get_sheet_by_name(name, load_merged_cells=False), []
    return sheet, [(first, last, column) for (first, column), (last, _) in sheet.merged_cell_ranges]


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


if __name__ == "__main__":
    sys.exit(serve(_frames, int(sys.argv[1])))
