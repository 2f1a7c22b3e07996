"""A small clinic table, and writers for the forms in which people save it."""

import csv
import io
import json
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from app.formats import Layout, ReadLimits, ReadOptions
from app.formats.recognition import read_grid
from app.formats.records import grid_from_records
from app.formats.reshaping import reshape_for_training
from gbmixed_core.tables import CellOptions, read_for_training
from gbmixed_core.tables.reading import Known, read_as_trained
from gbmixed_core.tables.target import with_limit

HEADER = ["id", "visit", "cost, net", "site", "smoker", "y"]
ROWS = [
    ["007", date(2024, 1, 31), 12345.5, "Zürich", True, -0.25],
    ["007", date(2024, 3, 2), 980.25, "Zürich", True, 1.125],
    ["7", date(2024, 2, 1), None, "None", False, 2.5],
    ["12345678901234567890123", date(2023, 12, 25), 1500.0, "St. Gallen, Ost", None, -3.0],
]
CLEAN = {
    name: [datetime(*cell.timetuple()[:3]) if isinstance(cell, date) else cell for cell in cells]
    for name, *cells in zip(HEADER, *ROWS, strict=True)
}


def cells(table):
    """A table's columns as plain lists, with None for every missing value."""

    def plain(name, row, value):
        if value is None or value != value:
            return None
        if table.columns[name].kind == "date":
            return datetime(1970, 1, 1) + timedelta(days=value)
        return with_limit(value, table.censoring[name][row]) if name in table.censoring else value

    return {
        name: [plain(name, *cell) for cell in enumerate(np.asarray(values, object).tolist())]
        for name, values in table.values.items()
    }


def warnings(table_or_grid):
    return [finding.detail for finding in table_or_grid.findings]


def read(
    content, known=None, only=None, options=None, limits=None, filename=None, content_type=None, **fields
):
    """A file, or a list of records, for training or as the table `known` was read."""
    options, limits = options or ReadOptions(), limits or ReadLimits()
    if isinstance(content, list):
        grid = grid_from_records(content, limits)
    else:
        content = content.encode() if isinstance(content, str) else content
        grid = read_grid(content, filename, content_type, options, limits)
    grid.options = CellOptions(**options.model_dump(include=set(CellOptions.__annotations__)))
    if known:
        roles = {"id": "id", fields.get("target"): "target"}
        return read_as_trained(
            grid, {name: Known(one, roles.get(name)) for name, one in known.columns.items()}
        )
    layout = Layout(options.where, options.wide, fields.get("target"), fields.get("time"))
    grid = reshape_for_training(grid, layout, "id", limits)
    return read_for_training(grid, {"cluster": "id", "features": only} | fields).checked()


def grid_of(content, options=None, limits=None):
    return read_grid(content, None, None, options or ReadOptions(), limits or ReadLimits())


def column(*texts, **arguments):
    """The values of a tab-separated column `x` that holds these cells."""
    rows = [["id", "x", "n"], *(["a", text, 1] for text in texts)]
    return cells(read(as_csv(rows, delimiter="\t"), **arguments))["x"]


def respelled(kind, spell):
    """The clinic table, with every cell of one Python type written by `spell`."""
    return [HEADER, *([spell(cell) if type(cell) is kind else cell for cell in row] for row in ROWS)]


def as_csv(rows=(HEADER, *ROWS), **dialect):
    output = io.StringIO()
    csv.writer(output, **dialect).writerows(rows)
    return output.getvalue()


def as_xlsx(rows=(HEADER, *ROWS), edit=None, **other_sheets):
    workbook = openpyxl.Workbook()
    workbook.active.title = "Visits"
    for name in other_sheets:
        workbook.create_sheet(name, 0)
    for name, content in {"Visits": rows, **other_sheets}.items():
        for row in content:
            workbook[name].append(list(row))
    if edit:
        edit(workbook["Visits"])
    output = io.BytesIO()
    workbook.save(output)
    return output.getvalue()


def as_parquet(rows=(HEADER, *ROWS), **settings):
    header, *body = rows
    return parquet_of(dict(zip(header, map(list, zip(*body, strict=True)), strict=True)), **settings)


def parquet_of(columns, **settings):
    output = io.BytesIO()
    pq.write_table(pa.table(columns), output, **settings)
    return output.getvalue()


def as_json(rows=(HEADER, *ROWS)):
    header, *body = rows
    return json.dumps([dict(zip(header, row, strict=True)) for row in body], default=str)


def as_json_lines(rows=(HEADER, *ROWS)):
    return "".join(json.dumps(record) + "\n" for record in json.loads(as_json(rows)))
