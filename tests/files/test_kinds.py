"""What a column of text is taken to hold, in a file and in a data frame."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbmixed_core import InputError
from gbmixed_core.tables import grid_of, read_for_training
from tests.files.sheets import read

MEASURED = [f"{value}.5" for value in range(12)]
DATES = [f"2024-01-{day}" for day in range(10, 22)]


def in_frame(cells):
    try:
        return read_for_training(grid_of(pd.DataFrame({"x": cells})), {}).checked().columns["x"].kind
    except InputError:
        return "refused"


def in_file(cells):
    content = "id,x,n\n" + "".join(f"a,{cell or ''},1\n" for cell in cells)
    try:
        return read(content).columns["x"].kind
    except InputError:
        return "refused"


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (MEASURED, "number"),
        ([None, None], "number"),
        (DATES, "date"),
        (["mild", "severe", None], "category"),
        (["10 mg", "20 mg"], "number"),
        (["500 mg", "1 g"], "category"),
        (["1a", "2b", "3"], "category"),
        (["1.5", "2.5", "<0.1"], "refused"),
        ([*MEASURED, *["ND"] * 20], "refused"),
        ([*DATES, "soon"], "refused"),
        (["1", "2", "3a"], "refused"),
        ([f"{value} mg" for value in MEASURED] + ["1 g"], "refused"),
        (["31.01.2024", "01.02.2024"], "date"),
    ],
)
def test_a_column_is_the_same_in_both(cells, kind):
    assert in_file(cells) == in_frame(cells) == kind


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.sampled_from([*MEASURED, *DATES[:3], "ND", "3a", "<0.1", "5 mg", None]), min_size=1, max_size=40
    )
)
def test_a_file_never_gives_a_column_another_kind_than_a_frame(cells):
    assert in_file(cells) == in_frame(cells)
