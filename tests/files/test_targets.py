"""A target of levels, or with censored cells, at training and in later requests."""

import pandas as pd
import pytest

from app.formats import ReadOptions
from gbmixed_core import InputError
from tests.files import sheets
from tests.files.sheets import as_csv, as_json, as_parquet, as_xlsx, cells, warnings
from tests.files.test_statistical import written


def rows_of(*targets):
    return [["id", "y"], *(["a", cell] for cell in targets)]


def read(content, levels=None, **options):
    """With `levels`, even none, the target is binary or ordinal."""
    family, time = "gaussian" if levels is None else "ordinal", "week" if "wide" in options else None
    return sheets.read(
        content, options=ReadOptions(**options), target="y", time=time, family=family, levels=levels
    )


def later(table, *targets):
    """Each cell in a request of its own, so that the short cut for plain records is tried on it."""
    return [cells(sheets.read([{"y": cell}], known=table, target="y"))["y"][0] for cell in targets]


@pytest.mark.parametrize(
    ("levels", "written_as", "expected"),
    [
        (["no", "yes"], ["Yes", "NO", "y", "0", "NA"], ["yes", "no", "yes", "no", None]),
        (["y", "n"], ["y", "N", "true", "1"], ["y", "n", "y", "1"]),  # 1 might mean the higher level
        ([False, True], ["yes", "no"], ["true", "false"]),
        ([0, 1], [True, False], ["1", "0"]),
        (["n", "t"], ["T", "N"], ["t", "n"]),
        (["f", "m"], ["F", "no"], ["f", "no"]),
        (["None", "NA", "very bad"], ["none", "NA", "N/A", "Very  bad."], ["None", "NA", None, "very bad"]),
        ([1, 2.5, "3a"], ["01", "2,50", "3A", "4"], ["1", "2.5", "3a", "4"]),
        (["<10", "10-20", ">20"], [">20", "<10"], [">20", "<10"]),
    ],
)
def test_cells_are_read_as_the_levels_that_they_name(levels, written_as, expected):
    for form in (as_csv, as_xlsx, as_parquet, as_json):
        table = read(form(rows_of(*written_as)), levels)
        assert cells(table)["y"] == expected
    assert later(table, *written_as) == expected


def test_a_listed_level_is_no_code_for_a_missing_value():
    table = read(as_csv(rows_of("None", "0", "UNK", "-99")), ["None", 0], missing=["none", 0, "UNK", -99])
    assert cells(table)["y"] == later(table, "None", 0, "UNK", -99) == ["None", "0", None, None]


@pytest.mark.parametrize(
    ("value_labels", "levels", "expected"),
    [
        ({1: "Yes", 2: "No"}, ["no", "yes"], ["yes", "no"]),
        ({1: "Yes", 2: "No"}, [False, True], ["true", "false"]),
        ({1: "Yes", 2: "No"}, [2, 1], ["1", "2"]),
        ({0: "Yes", 1: "No"}, ["no", "yes"], ["yes", "no"]),
        ({0: "Yes", 1: "No"}, [0, 1], ["0", "1"]),
        ({1: "0", 2: "1"}, [0, 1], ["0", "1"]),
    ],
)
def test_levels_may_list_a_files_codes_or_their_labels(value_labels, levels, expected):
    codes = list(value_labels)
    table = read(
        written("sav", {"id": ["a", "b"], "y": codes}, variable_value_labels={"y": value_labels}), levels
    )
    assert cells(table)["y"] == later(table, *expected) == expected
    assert later(table, codes[1]) == expected[1:]


def test_a_wide_file_keeps_its_value_labels_and_says_when_the_codes_are_the_levels():
    wide = {"y0": 0, "y4": 4}
    labels = {column: {1: "Yes", 2: "No"} for column in wide}
    content = written("dta 15", {"y0": [1], "y4": [2]}, variable_value_labels=labels)
    assert cells(read(content, ["No", "Yes"], wide=wide))["y"] == ["Yes", "No"]
    table = read(content, [], wide=wide)
    assert cells(table)["y"] == [1, 2]
    assert "1 is 'Yes', 2 is 'No'" in warnings(table)[0]


@pytest.mark.parametrize(
    ("ordered", "settings", "is_known"),
    [(True, {"row_group_size": 1}, True), (False, {}, False), (True, {"use_dictionary": False}, False)],
)
def test_parquet_gives_the_levels_only_if_it_kept_their_order(ordered, settings, is_known):
    levels = ["none", "mild", "grave"]
    frame = pd.DataFrame({"id": ["a", "b"], "y": pd.Categorical(["grave", "none"], levels, ordered)})
    assert read(frame.to_parquet(**settings), []).columns["y"].levels == (tuple(levels) if is_known else ())


@pytest.mark.parametrize(
    ("written_as", "expected"),
    [
        (["<0.1", "<= 0.1", "≥400", "2.5", "", "<−3"], ["<0.1", "<0.1", ">400", 2.5, None, "<-3"]),
        (["<0,125", "1,5", "> 1.000"], ["<0.125", 1.5, ">1000"]),
        (["<0,1 mg/l", "3 mg/l"], ["<0.1", 3]),
        ([">999", "999", "<LOD", "1"], [">999", None, None, 1]),
        (["<10", "10-20", "20-30", "30-40", ">40"], ["<10", "10-20", "20-30", "30-40", ">40"]),
    ],
)
def test_a_limit_is_read_as_the_columns_other_numbers_are(written_as, expected):
    for form in (as_xlsx, as_parquet, as_csv):
        table = read(form(rows_of(*written_as)), missing=[999, "<LOD"])
        assert cells(table)["y"] == expected
    assert later(table, *expected) == expected


def test_limits_in_a_wide_table_and_beside_a_workbooks_numbers():
    rows = [["id", "y0", "y4"], ["a", 1.234, "<0.5"], ["b", ">9", None]]
    assert cells(read(as_xlsx(rows), wide={"y0": 0, "y4": 4}))["y"] == [1.234, "<0.5", ">9", None]


def test_only_the_target_takes_a_limit_and_only_a_clear_one():
    with pytest.raises(InputError, match=r"Column 'x'.*'<1' in row 2"):
        read("id,x,y\na,<1,<1\na,2,2\nb,3,3\n")
    with pytest.raises(InputError, match=r"not plain numbers: '<LOD' in row 3\."):
        read(as_csv(rows_of("<1", "<LOD", "2", "3", "4")))
    with pytest.raises(InputError, match="decimals or thousands"):
        read("id;y\na;<1.500\na;2\n")
