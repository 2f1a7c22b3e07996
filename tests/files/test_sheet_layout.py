"""Hidden rows and merged cells, in every kind of workbook."""

import io
import re
import zipfile

import pytest

from app.formats import ReadOptions
from tests.files.sheets import cells, read, warnings
from tests.files.workbooks import Sheet, write_ods, write_xls, write_xlsb, write_xlsx, zip_of

WRITERS = [write_xlsx, write_xls, write_ods, write_xlsb]
ROWS = [
    [],
    [None, None, "Export of " + "the ward, " * 20],
    [],
    [],
    [None, None, "id", "age", "y"],
    [None, None, "a", 61, 1],
    [None, None, None, None, 2],
    [None, None, None, None, 3],
    [],
    [None, None, "b", None, 4],
    [None, None, "c", 70, 5],
    [None, None, "c", None, 6],
]
MERGES = [(5, 7, 2), (5, 7, 3), (10, 11, 3)]


def edited(workbook, part, edit):
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return zip_of({**parts, part: edit(parts[part])})


@pytest.mark.parametrize("write", WRITERS)
def test_merged_cells_hold_for_each_row_and_hidden_rows_of_data_are_counted(write):
    title_and_empty_rows = (1, 2, 3, 8, 20)
    table = read(write(Visits=Sheet(ROWS, (6, 7, 9, *title_and_empty_rows), MERGES)))
    assert cells(table) == {
        "id": ["a", "a", "a", "b", "c", "c"],
        "age": [61, 61, 61, None, 70, 70],
        "y": [1, 2, 3, 4, 5, 6],
    }
    (question,) = table.findings
    assert (question.kind, question.context["n"], question.context["first"]) == ("question", "3", "7")
    content = write(Visits=Sheet(ROWS, (6, 7, 9, *title_and_empty_rows), MERGES))
    skipped, used = (read(content, options=ReadOptions(hidden_rows=choice)) for choice in ("skip", "use"))
    assert (skipped.n_rows, used.n_rows, warnings(skipped), warnings(used)) == (3, 6, [], [])


@pytest.mark.parametrize("write", WRITERS)
def test_only_the_chosen_sheet_counts(write):
    content = write(Old=Sheet(ROWS, (11,), MERGES), New=Sheet(ROWS))
    old, new = (read(content, options=ReadOptions(sheet=name)) for name in ("Old", "New"))
    assert warnings(old)[0].startswith("The sheet 'Old' hides or filters out 1 of its rows, from row 12.")
    assert (cells(new)["age"], warnings(new)) == ([61, None, None, None, 70, None], [])


def test_rows_of_an_xlsx_need_no_numbers():
    content = write_xlsx(Visits=Sheet([["id", "y"], ["a", 1], ["b", 2]], (2,)))
    content = edited(content, "xl/worksheets/sheet1.xml", lambda xml: re.sub(rb'<row r="\d+"', b"<row", xml))
    assert "from row 3." in warnings(read(content))[0]


def test_a_layout_that_cannot_be_read_does_not_block_the_cells():
    content = write_xlsb(Visits=Sheet([["id", "y"], ["a", 1]]))
    table = read(edited(content, "xl/worksheets/sheet1.bin", lambda records: records[:-2]))
    assert cells(table) == {"id": ["a"], "y": [1]}
    assert "could not be checked for hidden rows and merged cells" in warnings(table)[0]
