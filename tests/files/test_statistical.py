"""The files of SAS, SPSS and Stata."""

import gzip
import io
import random
import struct
import sys
import tempfile
from datetime import date, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from app.formats import FileLimitError, ReadLimits, ReadOptions
from app.formats.statistical_dates import date_scale, to_dates
from gbmixed_core import InputError
from gbmixed_core.tables import Codebook
from tests.files.sheets import cells, grid_of, read, warnings
from tests.files.workbooks import zip_of

WRITERS = {
    "xpt 5": partial(pyreadstat.write_xport, file_format_version=5),
    "xpt 8": partial(pyreadstat.write_xport, file_format_version=8),
    "sav": pyreadstat.write_sav,
    "compressed sav": partial(pyreadstat.write_sav, row_compress=True),
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "por": pyreadstat.write_por,
    "dta 8": partial(pyreadstat.write_dta, version=8),
    "dta 13": partial(pyreadstat.write_dta, version=13),
    "dta 15": partial(pyreadstat.write_dta, version=15),
}
VISITS = {
    "ID": [2**53 - 1, 123456789012345, 7],
    "DAY": [date(2024, 1, 31), None, date(1959, 12, 31)],
    "SEEN": [datetime(2024, 1, 31, 8, 30, 15), datetime(2024, 2, 1), None],
    "SITE": ["North", "", "South"],
    "Y": [-0.25, None, 1234.5],
}
TYPED = {
    **VISITS,
    "ID": ["9007199254740991", "123456789012345", "7"],
    "DAY": [datetime(2024, 1, 31), None, datetime(1959, 12, 31)],
    "SITE": ["North", None, "South"],
}


def written(form, columns=VISITS, **settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        WRITERS[form](pd.DataFrame(columns), path, **settings)
        return path.read_bytes()


def codes(grid):
    return {header: column.to_pylist() for header, column in zip(grid.headers, grid.cells, strict=True)}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_table_under_the_tightest_limits(form):
    table = read(written(form), limits=ReadLimits(max_rows=3, max_columns=5, max_expanded_bytes=2_000))
    assert (cells(table), warnings(table), table.row_names(2)) == (TYPED, [], "row 3")


def test_a_file_is_recognised_inside_an_archive():
    assert cells(read(gzip.compress(written("xpt 5")))) == TYPED
    assert cells(read(zip_of({"visits.csv": written("sav")}))) == TYPED


def test_a_csv_may_mention_these_formats():
    assert cells(read("$FL2,note\n1,SPSS PORT FILE\n")) == {"$FL2": [1], "note": ["SPSS PORT FILE"]}


def test_spss_cells_hold_codes_and_declared_missing_values_are_null():
    content = written(
        "sav",
        {"arm": [1, 2, 9], "y": [-99, 0.5, 999], "high": [1, 2, 900], "sex": ["m", "?", "f"], "plain": 1},
        column_labels={"arm": "Treatment"},
        variable_value_labels={
            "arm": {1: "Placebo", 2: "Drug", 9: "Unknown"},
            "y": {0.5: "Half", -99: "Refused"},
            "sex": {"m": "Male", "?": "Unknown"},
        },
        missing_ranges={
            "arm": [8, 9],
            "y": [{"lo": -np.inf, "hi": -1}, 999],
            "high": [{"lo": 900, "hi": np.inf}],
            "sex": ["?"],
        },
    )
    grid = grid_of(content)
    assert codes(grid) == {
        "arm": [1, 2, None],
        "y": [None, 0.5, None],
        "high": [1, 2, None],
        "sex": ["m", None, "f"],
        "plain": [1, 1, 1],
    }
    assert grid.codebooks == {
        "arm": Codebook("Treatment", {"1": "Placebo", "2": "Drug"}, (8, 9)),
        "y": Codebook(None, {"0.5": "Half"}, (999,), (-sys.float_info.max, -1)),
        "high": Codebook(missing_range=(900, sys.float_info.max)),
        "sex": Codebook(None, {"m": "Male"}, ("?",)),
    }


def test_special_missing_values_are_null_and_lose_their_labels():
    stata = written(
        "dta 15",
        {"arm": [1, "a", 2]},
        missing_user_values={"arm": ["a"]},
        variable_value_labels={"arm": {1: "Placebo", "a": "Refused"}},
    )
    grid = grid_of(stata)
    assert (codes(grid), grid.codebooks) == ({"arm": [1, None, 2]}, {"arm": Codebook(None, {"1": "Placebo"})})
    sas = written("xpt 5", {"y": [1, None, 2]}, column_labels=["Score"])
    grid = grid_of(sas.replace(b"." + bytes(7), b"A" + bytes(7)))
    assert (codes(grid), grid.codebooks) == ({"y": [1, None, 2]}, {"y": Codebook("Score")})


def test_ids_that_a_stata_float_has_rounded_are_refused():
    output = io.BytesIO()
    pd.DataFrame({"id": np.float32([123456789, 1])}).to_stata(output, write_index=False)
    with pytest.raises(InputError, match="lost their last digits"):
        read(output.getvalue())


@pytest.mark.parametrize(
    ("program", "formats", "count", "moment"),
    [
        ("SAS", "DATE9 date9. E8601DA10 IS8601DA YYMMDD10 DDMMYYP10 MONYY7", 23406, date(2024, 1, 31)),
        ("SAS", "DATETIME22.3 E8601DT19 E8601DZ DTDATE9", -0.5, datetime(1959, 12, 31, 23, 59, 59, 500_000)),
        ("SPSS", "DATE11 ADATE10 SDATE10 MOYR8", 13_926_038_400, date(2024, 1, 31)),
        ("SPSS", "DATETIME23.2 YMDHMS19", 13_926_038_401.25, datetime(2024, 1, 31, 0, 0, 1, 250_000)),
        ("Stata", "%td %d %-td %tdDD/NN/CCYY", 23406, date(2024, 1, 31)),
        ("Stata", "%tc %tcCCYY-NN-DD_HH:MM", 86_401_500, datetime(1960, 1, 2, 0, 0, 1, 500_000)),
        ("Stata", "%tw", 64 * 52 + 2, date(2024, 1, 15)),
        ("Stata", "%tm", 64 * 12 + 2, date(2024, 3, 1)),
        ("Stata", "%tq", -1, date(1959, 10, 1)),
        ("Stata", "%th", 129, date(2024, 7, 1)),
    ],
)
def test_a_display_format_makes_a_count_a_date(program, formats, count, moment):
    for display_format in formats.split():
        dates = to_dates(np.array([count, np.nan]), date_scale(program, display_format))
        assert dates.to_pylist() == [moment, None]


def test_other_display_formats_leave_numbers():
    others = {"SAS": "BEST12 8.2 TIME8 DAYS MONTHFMT", "SPSS": "F8.2 TIME8 MONTH3", "Stata": "%9.0g %ty"}
    assert not any(date_scale(program, name) for program in others for name in others[program].split())


def test_counts_that_cannot_be_dates_stay_numbers_with_a_warning():
    columns = {"start": [23406, 0], "end": [2e9, 1], "far": [1e70, 0.5]}
    formats = {"start": "E8601DA10.", "end": "DATE9.", "far": "DATETIME20."}
    grid = grid_of(written("xpt 5", columns, variable_format=formats))
    assert codes(grid) == {**columns, "start": [date(2024, 1, 31), date(1960, 1, 1)]}
    assert [warning[:12] for warning in warnings(grid)] == ["Column 'end'", "Column 'far'"]


def with_text(form, text):
    """A file with these bytes as a cell and as a label, whatever encoding it declares."""
    stand_in = "@" * len(text)
    content = written(form, {"site": [stand_in, "x"]}, column_labels=[stand_in])
    return content.replace(stand_in.encode(), text)


@pytest.mark.parametrize(
    ("form", "text", "encoding"),
    [
        ("xpt 5", "Santé", "cp1252"),
        ("xpt 8", "Москва", "cp1251"),
        ("dta 8", "Zürich", "cp1252"),
        ("dta 13", "Zürich", "utf-8"),
        ("dta 15", "Zürich", "cp1252"),
        ("sav", "Zürich", "cp1252"),
    ],
)
def test_an_undeclared_or_wrongly_declared_encoding_is_guessed(form, text, encoding):
    grid = grid_of(with_text(form, text.encode(encoding)))
    assert (codes(grid)["site"], grid.codebooks["site"].label) == ([text, "x"], text)
    assert ["read as cp125" in warning for warning in warnings(grid)] == [True] * (encoding != "utf-8")


def test_a_character_that_the_width_of_its_field_cut_is_dropped():
    grid = grid_of(with_text("xpt 5", "東京都".encode()[:-1]))
    assert (codes(grid)["site"], warnings(grid)) == (["東京", "x"], [])


@pytest.mark.parametrize("form", ["xpt 5", "sav"])
def test_the_encoding_option_decides(form):
    content = with_text(form, "Køge".encode("mac_roman"))
    grid = grid_of(content, options=ReadOptions(encoding="mac_roman"))
    assert (codes(grid)["site"], warnings(grid)) == (["Køge", "x"], [])
    with pytest.raises(InputError, match=r"'site' has text or a label that is not valid utf-8"):
        grid_of(content, options=ReadOptions(encoding="utf-8"))


def test_a_sav_that_does_not_declare_its_rows_is_read_up_to_the_limit():
    content = written("compressed sav")
    content = content[:80] + struct.pack("<i", -1) + content[84:]
    assert cells(read(content)) == TYPED
    with pytest.raises(FileLimitError, match="more than 2 rows"):
        read(content, limits=ReadLimits(max_rows=2))


@pytest.mark.parametrize(
    ("form", "limit", "size"),
    [
        ("xpt 5", "max_rows", 999),
        ("dta 15", "max_rows", 999),
        ("sav", "max_columns", 1),
        ("zsav", "max_expanded_bytes", 15_000),
        ("zsav", "max_expanded_bytes", 100_000),
    ],
)
def test_a_table_past_a_limit_is_refused(form, limit, size):
    with pytest.raises(FileLimitError) as refusal:
        read(written(form, {"y": [1] * 1000, "note": "x" * 200}), limits=ReadLimits(**{limit: size}))
    assert refusal.value.limit == limit


def test_a_wide_file_is_read_in_several_passes_within_the_memory_cap():
    columns = {f"x{n}": [n, n + 0.5] for n in range(400)}
    assert codes(grid_of(written("xpt 5", columns), limits=ReadLimits(max_expanded_bytes=100_000))) == columns


TEN_TO_A_RECORD = {"y": np.arange(30.0)}
REFUSALS = {
    "cport": (lambda: b"**COMPRESSED** " * 5 + b"LIB CONTROL", "PROC CPORT.*XPORT engine"),
    "catalog": (lambda: bytes(12) + b"\xc2\xea\x81\x63" + bytes(300), "catalog"),
    "encrypted sav": (lambda: b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15" + bytes(99), "password"),
    "cut sas7bdat": (lambda: bytes(12) + b"\xc2\xea\x81\x60" + bytes(99), "SAS file is damaged"),
    "two members": (
        lambda: written("xpt 5", table_name="DM") + written("xpt 5", table_name="VS")[240:],
        "2 data sets: 'DM', 'VS'",
    ),
    "xpt cut within a record": (lambda: written("xpt 5", TEN_TO_A_RECORD)[:-8], "cut short"),
    "xpt cut within a row": (lambda: written("xpt 5")[:-80], "cut short"),
    "xpt with fewer rows than declared": (lambda: written("xpt 8", TEN_TO_A_RECORD)[:-80], "cut short"),
    "sav with fewer rows than declared": (lambda: written("sav", TEN_TO_A_RECORD)[:-8], "cut short"),
    "dta with fewer rows than declared": (lambda: written("dta 8", TEN_TO_A_RECORD)[:-8], "cut short"),
    "por without its end": (lambda: written("por", TEN_TO_A_RECORD).rstrip(b"Z\r\n")[:-2], "cut short"),
    "por cut in its heading": (lambda: written("por")[:300], "cut short"),
    "dta cut in its labels": (lambda: written("dta 15")[:-20], "cut short"),
    "a later dta": (lambda: written("dta 15").replace(b"<release>119", b"<release>150"), "version"),
    "one name twice": (
        lambda: written("xpt 5", {"bp1": [1], "bp2": [2]}).replace(b"bp2", b"bp1"),
        "same name",
    ),
    "no rows": (lambda: written("xpt 5", {"y": np.empty(0)}), "no rows"),
    "another kind of file": (lambda: bytes(range(32)), "SAS, SPSS or Stata"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_names_its_cause(case):
    write, message = REFUSALS[case]
    with pytest.raises(InputError, match=message):
        read(write())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_a_crash_of_the_decoder_is_a_damaged_file(tmp_path, monkeypatch):
    crashing = tmp_path / "python"
    crashing.write_text("#!/bin/sh\nulimit -c 0\nkill -SEGV $$\n")
    crashing.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(crashing))
    with pytest.raises(InputError, match="SPSS file is damaged"):
        read(written("sav"))


@pytest.mark.parametrize("form", WRITERS)
def test_a_damaged_file_gives_a_table_or_a_refusal(form):
    content, generator = written(form), random.Random(form)
    flipped = bytearray(content)
    for position in generator.sample(range(len(content)), 4):
        flipped[position] ^= 1 << generator.randrange(8)
    for damaged in (content[: generator.randrange(len(content) // 2, len(content))], bytes(flipped)):
        try:
            n_rows = read(damaged).n_rows
        except InputError:
            continue
        assert n_rows == 3
