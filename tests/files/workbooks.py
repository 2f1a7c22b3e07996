"""Writers of each kind of workbook, with hidden rows and merged cells. Rows and columns count from 0.

Each takes sheets by name. A merge is (first row, last row, column).
"""

import io
import struct
import zipfile
from itertools import groupby
from typing import NamedTuple

import openpyxl
import xlwt


class Sheet(NamedTuple):
    rows: list
    hidden: tuple = ()
    merges: tuple = ()


def write_xlsx(**sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, sheet in sheets.items():
        page = workbook.create_sheet(name)
        for row in sheet.rows:
            page.append(row)
        for row in sheet.hidden:
            page.row_dimensions[row + 1].hidden = True
        for first, last, column in sheet.merges:
            page.merge_cells(None, first + 1, column + 1, last + 1, column + 1)
    return _saved(workbook)


def write_xls(**sheets):
    workbook = xlwt.Workbook()
    for name, sheet in sheets.items():
        page = workbook.add_sheet(name)
        for row, cells in enumerate(sheet.rows):
            for column, cell in enumerate(cells):
                if cell is not None:
                    page.write(row, column, cell)
        for row in sheet.hidden:
            page.row(row).hidden = True
        for first, last, column in sheet.merges:
            page.merge(first, last, column, column)
    return _saved(workbook)


def _saved(workbook):
    output = io.BytesIO()
    workbook.save(output)
    return output.getvalue()


def zip_of(parts):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return output.getvalue()


def write_ods(**sheets):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "manifest")
    )
    tables = "".join(
        f'<table:table table:name="{name}">{_ods_rows(sheet)}</table:table>' for name, sheet in sheets.items()
    )
    return zip_of(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest:manifest {spaces}/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def _ods_rows(sheet):
    rows = []
    for row, cells in enumerate(sheet.rows):
        visibility = f' table:visibility="{["collapse", "filter"][row % 2]}"' if row in sheet.hidden else ""
        written = [_ods_cell(sheet, row, column, cell) for column, cell in enumerate(cells or [None])]
        rows.append(f"<table:table-row{visibility}>{_ods_repeated(written, 'columns')}</table:table-row>")
    return _ods_repeated(rows, "rows")


def _ods_repeated(elements, direction):
    """Equal neighbours as one element, as LibreOffice writes them."""
    runs = [(element, len(list(same))) for element, same in groupby(elements)]
    return "".join(
        element.replace(">", f' table:number-{direction}-repeated="{count}">', 1) for element, count in runs
    )


def _ods_cell(sheet, row, column, cell):
    span = ""
    for first, last, merged in sheet.merges:
        if merged == column and first < row <= last:
            return "<table:covered-table-cell></table:covered-table-cell>"
        if merged == column and row == first:
            span = f' table:number-rows-spanned="{last - first + 1}"'
    if cell is None:
        return "<table:table-cell></table:table-cell>"
    kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
    return f"<table:table-cell office:value-type={kind}{span}><text:p>{cell}</text:p></table:table-cell>"


def write_xlsb(**sheets):
    """Only the records that calamine needs. Their numbers are those of [MS-XLSB]."""
    entries = b"".join(
        _record(156, struct.pack("<II", 0, number) + _text(f"rId{number}") + _text(name))
        for number, name in enumerate(sheets, 1)
    )
    links = "".join(
        f'<Relationship Id="rId{number}" Target="worksheets/sheet{number}.bin" '
        'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/>'
        for number in range(1, len(sheets) + 1)
    )
    workbook = _record(131) + _record(143) + entries + _record(144) + _record(157, bytes(26)) + _record(132)
    return zip_of(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": '<Relationships><Relationship Id="rId1" Target="xl/workbook.bin" Type="http://'
            'schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
            "xl/workbook.bin": workbook,
            "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
            **{
                f"xl/worksheets/sheet{number}.bin": _xlsb_sheet(sheet)
                for number, sheet in enumerate(sheets.values(), 1)
            },
        }
    )


def _xlsb_sheet(sheet):
    extent = struct.pack("<4I", 0, len(sheet.rows) - 1, 0, max(map(len, sheet.rows)) - 1)
    records = [_record(129), _record(148, extent), _record(145)]
    for row, cells in enumerate(sheet.rows):
        flags = 0x10 if row in sheet.hidden else 0
        records.append(_record(0, struct.pack("<IIHBBBI", row, 0, 300, 0, flags, 0, 0)))
        for column, cell in enumerate(cells):
            place = struct.pack("<II", column, 0)
            if isinstance(cell, str):
                records.append(_record(6, place + _text(cell)))
            elif cell is not None:
                records.append(_record(5, place + struct.pack("<d", cell)))
    records += [_record(146), _record(177, struct.pack("<I", len(sheet.merges)))]
    records += [_record(176, struct.pack("<4I", *merge, merge[2])) for merge in sheet.merges]
    return b"".join([*records, _record(178), _record(130)])


def _record(kind, data=b""):
    return _seven_bit(kind) + _seven_bit(len(data)) + data


def _seven_bit(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128, number // 128])


def _text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")
