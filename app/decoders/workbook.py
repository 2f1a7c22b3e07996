"""Turns a workbook into frames of JSON: for each sheet a description, then its columns.

A small workbook can make calamine allocate gigabytes, by placing one cell far from the rest or repeating a
long text, and an allocation that fails there aborts the process.
"""

import io
import posixpath
import re
import struct
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import orjson
import python_calamine as calamine

from app.decoders.protocol import Refusal, RefusalError, serve

# A sheet's XML can be hundreds of megabytes, and a search for rows is far quicker than parsing its cells.
_ROW_TAG = re.compile(rb"<(?:\w+:)?row(?=[\s/>])([^<>]*)>")
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'](\d+)""")
_HIDDEN = re.compile(rb"""\shidden\s*=\s*["'](?:1|true)""")
_FORMULA_CELL = re.compile(
    rb"<(?:\w+:)?c(\s[^<>]*)?><(?:\w+:)?f(?:[^<>]*/>|[^<>]*>[^<]*</[^<>]*>)(?:<(?:\w+:)?v>([^<]*))?"
)
_ADDRESS = re.compile(rb"""\sr\s*=\s*["'](\w{1,12})""")

# [MS-XLSB] calls these records BrtRowHdr and BrtBundleSh, and the flag fDyZero.
_ROW_RECORD, _SHEET_RECORD = 0, 156
_ROW_FLAGS_OFFSET, _HIDDEN_FLAG = 11, 0x10

Merge = tuple[int, int, int]  # first row, last row, first column


@dataclass
class SheetLayout:
    """What calamine does not report about a sheet: hidden rows, formulas, and the merges in an .ods.

    Rows and columns count from 0, and a range includes its last row.
    """

    hidden_rows: list[tuple[int, int]] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    unsaved_formula: str | None = None  # where the first is

    def hide(self, first: int, last: int) -> None:
        if self.hidden_rows and self.hidden_rows[-1][1] == first - 1:
            first = self.hidden_rows.pop()[0]
        self.hidden_rows.append((first, last))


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
    layouts = _read_layouts(content)  # first, so that its memory is free again for the cells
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
            "unsaved_formula": layout.unsaved_formula,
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


def _read_layouts(content: bytes) -> dict[str, SheetLayout] | None:
    """Each sheet's layout by its name, or None if they cannot be read. calamine may still read the cells."""
    try:
        if not content.startswith(b"PK"):
            return _xls_layouts(content)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if "content.xml" in archive.namelist():
                return _ods_layouts(archive.read("content.xml"))
            return _office_layouts(archive)
    except Exception:
        return None


def _xls_layouts(content: bytes) -> dict[str, SheetLayout]:
    import xlrd  # here, so that the other formats do not wait for it

    # Its log would otherwise go to standard output, among the frames.
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )
    layouts = {}
    for name in book.sheet_names():
        layouts[name] = SheetLayout()
        for row, about in book.sheet_by_name(name).rowinfo_map.items():
            if about.hidden:
                layouts[name].hide(row, row)
        book.unload_sheet(name)
    return layouts


def _office_layouts(archive: zipfile.ZipFile) -> dict[str, SheetLayout]:
    """An .xlsx and an .xlsb have the same parts, as XML in one and as binary records in the other."""
    parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

    def read(path: str) -> bytes:
        return archive.read(parts[posixpath.normpath(path).lstrip("/").lower()])

    is_binary = "xl/workbook.bin" in parts
    workbook = "workbook.bin" if is_binary else "workbook.xml"
    relations = ElementTree.fromstring(read(f"xl/_rels/{workbook}.rels"))
    paths = {link.get("Id"): posixpath.join("xl", link.get("Target", "")) for link in relations}
    list_sheets, read_layout = (_xlsb_sheets, _xlsb_layout) if is_binary else (_xlsx_sheets, _xlsx_layout)
    sheets = list_sheets(read(f"xl/{workbook}"))
    return {name: read_layout(read(paths[link])) for name, link in sheets if link in paths}


def _xlsx_sheets(workbook: bytes) -> Iterator[tuple[str, str]]:
    """The name of each sheet, and the id of the link to its part."""
    for sheet in ElementTree.fromstring(workbook).iterfind(".//{*}sheet"):
        yield sheet.attrib["name"], next((link for key, link in sheet.items() if key.endswith("}id")), "")


def _xlsx_layout(sheet: bytes) -> SheetLayout:
    layout, row = SheetLayout(unsaved_formula=_unsaved_formula(sheet)), -1
    if b"hidden" not in sheet:
        return layout
    for tag in _ROW_TAG.finditer(sheet):
        number = _ROW_NUMBER.search(tag[1])
        row = int(number[1]) - 1 if number else row + 1
        if _HIDDEN.search(tag[1]):
            layout.hide(row, row)
    return layout


def _unsaved_formula(sheet: bytes) -> str | None:
    """A program that writes a formula without working it out leaves no value, or else 0 in every one."""
    cells = _FORMULA_CELL.findall(sheet) if b"f>" in sheet else []
    are_zeros = len(cells) > 1 and all(value == b"0" for _, value in cells)
    for attributes, value in cells:
        if are_zeros or not (value or b'"str"' in attributes):  # which may be the empty text
            address = _ADDRESS.search(attributes)
            return f"cell {address[1].decode()}" if address else "a cell"
    return None


def _xlsb_sheets(workbook: bytes) -> Iterator[tuple[str, str]]:
    for kind, start in _xlsb_records(workbook):
        if kind == _SHEET_RECORD:
            link, end = _xlsb_text(workbook, start + 8)  # after the sheet's visibility and number
            yield _xlsb_text(workbook, end)[0], link


def _xlsb_layout(sheet: bytes) -> SheetLayout:
    layout = SheetLayout()
    for kind, start in _xlsb_records(sheet):
        if kind == _ROW_RECORD and sheet[start + _ROW_FLAGS_OFFSET] & _HIDDEN_FLAG:
            (row,) = struct.unpack_from("<I", sheet, start)
            layout.hide(row, row)
    return layout


def _xlsb_records(part: bytes) -> Iterator[tuple[int, int]]:
    """The type of each record, and where its data start."""
    position = 0
    while position < len(part):
        kind, position = _xlsb_integer(part, position)
        size, position = _xlsb_integer(part, position)
        yield kind, position
        position += size


def _xlsb_integer(part: bytes, start: int) -> tuple[int, int]:
    """Seven bits to a byte, the lowest first; the eighth says that another byte follows."""
    value = 0
    for index in range(4):
        value |= (part[start + index] & 0x7F) << 7 * index
        if part[start + index] < 0x80:
            break
    return value, start + index + 1


def _xlsb_text(part: bytes, start: int) -> tuple[str, int]:
    (length,) = struct.unpack_from("<i", part, start)
    end = start + 4 + 2 * max(length, 0)  # −1 stands for no text
    return part[start + 4 : end].decode("utf-16-le"), end


def _ods_layouts(document: bytes) -> dict[str, SheetLayout]:
    if not any(sign in document for sign in (b"number-rows-spanned", b"table:visibility", b"table:formula")):
        return {}
    walker = _OdsWalker()
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = walker.start, walker.end
    parser.Parse(document, True)
    return walker.layouts


class _OdsWalker:
    """Rows and cells have no numbers in an .ods, so they are counted. One element can stand for many."""

    def __init__(self) -> None:
        self.layouts: dict[str, SheetLayout] = {}
        self._layout = SheetLayout()
        self._depth = 0  # a drawing within a sheet can hold a table of its own
        self._row = self._next_row = self._column = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._depth += 1
            if self._depth == 1:
                self._layout = self.layouts.setdefault(attributes.get("table:name", ""), SheetLayout())
                self._next_row = 0
        elif self._depth != 1:
            return
        elif tag == "table:table-row":
            self._row, self._column = self._next_row, 0
            self._next_row += int(attributes.get("table:number-rows-repeated", 1))
            if attributes.get("table:visibility") in ("collapse", "filter"):
                self._layout.hide(self._row, self._next_row - 1)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            if "table:formula" in attributes and not any(name.endswith("value-type") for name in attributes):
                self._layout.unsaved_formula = self._layout.unsaved_formula or f"row {self._row + 1}"
            height = int(attributes.get("table:number-rows-spanned", 1))
            columns = range(
                self._column, self._column + int(attributes.get("table:number-columns-repeated", 1))
            )
            if height > 1:
                self._layout.merges += [(self._row, self._row + height - 1, column) for column in columns]
            self._column = columns.stop

    def end(self, tag: str) -> None:
        if tag == "table:table":
            self._depth -= 1


if __name__ == "__main__":
    sys.exit(serve(_frames, int(sys.argv[1])))
