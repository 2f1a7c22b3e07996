"""What was decided at training holds for every later request."""

from datetime import datetime

import pytest

from gbmixed_core import InputError
from gbmixed_core.tables import read_value
from tests.files.sheets import cells, read

KNOWN = read("id;day;dose;stage;smoker;drug\n007;31.01.2024;0,5;1a;yes;0\n008;01.02.2024;1,5;2b;no;1\n")


def later(content):
    return cells(read(content, known=KNOWN))


def test_the_date_order_is_remembered_and_iso_dates_always_work():
    assert later("id,day\na,01/02/2024\nb,2024-02-01\nc,45323\n")["day"] == [datetime(2024, 2, 1)] * 3


def test_a_date_in_the_other_order_is_refused():
    with pytest.raises(InputError, match=r"day first.*'02/13/2024' in row 2"):
        later("id,day\na,02/13/2024\n")


def test_the_decimal_mark_is_remembered_for_the_same_kind_of_file():
    assert later("id;dose\na;1,234\n")["dose"] == [1.234]
    assert later("id;dose\na;1.234\n")["dose"] == [1234]


def test_a_later_file_may_use_the_other_decimal_mark():
    assert later("id;dose\na;0.5\nb;1.234\n")["dose"] == [0.5, 1.234]
    assert later("id,dose\na,1.234\n")["dose"] == [1.234]
    with pytest.raises(InputError, match="`decimal`"):
        later('id,dose\na,"1,234"\n')


def test_kinds_do_not_depend_on_the_rows_at_hand():
    assert later("id,stage,smoker,drug\n009,3,1,Y\n") == {
        "id": ["009"],
        "stage": ["3"],
        "smoker": [True],
        "drug": [1],
    }
    with pytest.raises(InputError, match="'high' in row 2"):
        later("id,dose\na,high\n")


@pytest.mark.parametrize(
    ("training", "written", "value"),
    [
        ([2.5, 5], "2.50", 2.5),
        (["2,5", "5"], "2,50", 2.5),
        (["01", "02"], "01", 1),
        ([0, 1], "yes", 1),
    ],
)
def test_a_category_that_is_a_number_is_found_alone_and_beside_a_new_one(training, written, value):
    known = read([{"x": cell} for cell in training], categorical=["x"])
    assert cells(read([{"x": written}], known=known))["x"] == [value]
    batch = [{"x": written}, {"x": "other"}, {"x": None}]
    assert cells(read(batch, known=known))["x"] == [value, "other", None]


def test_headers_match_in_any_case_and_other_columns_are_not_read():
    assert later("extra, DOSE ,extra\n<1,2,x\n") == {"dose": [2]}


def test_names_that_differ_only_in_case_stay_apart():
    known = read("t,T\n1,2\n")
    assert cells(read([{"T": 5, "t": 6}], known=known)) == {"t": [6], "T": [5]}
    assert cells(read([{"T": 5}], known=known)) == {"T": [5]}


def test_a_key_that_a_record_leaves_out_is_told_from_a_null():
    table = read([{"id": 7, "dose": None}, {"Dose": 2}], known=KNOWN)
    assert cells(table) == {"id": ["7", None], "dose": [None, 2]}
    assert {name: mask.tolist() for name, mask in table.omitted.items()} == {"id": [False, True]}


@pytest.mark.parametrize(
    "record",
    [
        {"id": 7, "day": "2024-02-01T10:00:00Z", "dose": 1.5, "stage": " 1a", "smoker": True, "drug": 1},
        {"id": "007", "day": "01.02.2024", "dose": "0,5", "stage": "NA", "smoker": "N", "drug": True},
        {"id": 7.0, "day": None, "dose": None, "stage": None, "smoker": "unsure", "drug": "no"},
        {"id": "a", "day": "2024-02-01", "dose": 1.5, "stage": "１ａ\xa0ii", "smoker": "yes", "drug": 0},
    ],
)
def test_a_record_reads_the_same_alone_and_in_a_large_batch(record):
    alone, batch = (cells(read([record] * n, known=KNOWN)) for n in (1, 1000))
    assert batch == {name: values * 1000 for name, values in alone.items()}


def test_an_arm_can_be_named_as_the_file_wrote_it():
    assert read_value("yes", KNOWN.columns["smoker"]) is True
    assert read_value("1a", KNOWN.columns["stage"]) == "1a"
