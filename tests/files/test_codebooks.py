"""What an SPSS or Stata file declares is used in training, and holds for later requests."""

import pandas as pd
import pyreadstat
import pytest

from app.formats import ReadOptions
from tests.files.sheets import cells, read, warnings

FRAME = pd.DataFrame(
    {
        "id": [1, 1, 2, 2],
        "visit": [1, 2, 1, 2],
        "arm": [1, 1, 2, 2],
        "pain": [0, 4, 10, 98],
        "y": [1, 2, 2, 1],
    }
)
VALUE_LABELS = {
    "id": {1: "first", 2: "second"},
    "visit": {1: "Baseline", 2: "Week 6"},
    "arm": {1: "placebo", 2: "drug"},
    "pain": {0: "none", 10: "worst"},
    "y": {1: "mild", 2: "severe"},
}


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    path = tmp_path_factory.mktemp("spss") / "trial.sav"
    missing = {"pain": [{"lo": 97, "hi": 99}, -1]}
    pyreadstat.write_sav(
        FRAME, path, column_labels={"y": "Grade"}, variable_value_labels=VALUE_LABELS, missing_ranges=missing
    )
    return path.read_bytes()


def test_labels_replace_codes_except_in_ids_targets_and_measurements(content):
    table = read(content, target="y", time="visit")
    assert cells(table) == {
        "id": ["1", "1", "2", "2"],
        "visit": [0, 6, 0, 6],
        "arm": ["placebo", "placebo", "drug", "drug"],
        "pain": [0, 4, 10, None],
        "y": [1, 2, 2, 1],
    }
    assert table.labels == {"y": "Grade"}


def test_later_rows_may_use_codes_or_labels(content):
    as_trained = read(content, target="y", time="visit")
    for arm, pain in [(2, 99), ("2", "-1"), ("drug", 97.0)]:
        row = {"id": 1, "visit": "Week 8", "arm": arm, "pain": pain, "y": 1}
        later = cells(read([row], known=as_trained))
        assert later == {"id": ["1"], "visit": [8], "arm": ["drug"], "pain": [None], "y": [1]}


@pytest.mark.parametrize("value", [2, "2", "Drug"])
def test_where_takes_a_code_or_its_label(content, value):
    assert cells(read(content, options=ReadOptions(where={"arm": value})))["id"] == ["2", "2"]


def test_a_month_is_its_first_day_with_no_warning():
    table = read("id,month\na,2022-03\na,2022-11\n")
    assert ([day.isoformat()[:10] for day in cells(table)["month"]], warnings(table)) == (
        ["2022-03-01", "2022-11-01"],
        [],
    )


def test_amounts_keep_their_decimal_mark_and_refuse_another_unit():
    table = read("id;dose;n\na;12,5 mg;1\nb;5mg;2\n")
    assert (cells(table)["dose"], "has the unit 'mg'" in warnings(table)[0]) == ([12.5, 5], True)
    assert cells(read("id;dose;n\na;2,5 MG;1\nb;7;1\n", known=table))["dose"] == [2.5, 7]
    with pytest.raises(ValueError, match=r"numbers in 'mg'.*'1 g' in row 2"):
        read("id;dose;n\na;1 g;1\n", known=table)
