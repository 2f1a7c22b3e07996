"""A file as people really save it gives the clean file's table."""

import csv
import gzip
import io
import json
import unicodedata
import zipfile
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest

from app.formats import File, ReadOptions
from app.settings import Settings
from app.transactions.preview import preview
from gbmixed_core.tables import Column
from tests.files.sheets import (
    CLEAN,
    HEADER,
    ROWS,
    as_csv,
    as_json,
    as_json_lines,
    as_parquet,
    as_xlsx,
    cells,
    column,
    parquet_of,
    read,
    respelled,
    warnings,
)

CSV = as_csv()
TABLE = [HEADER, *ROWS]


def zipped(content):
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("visits.csv", content)
    return output.getvalue()


def continental(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "csv": CSV,
    "utf-8 with a mark": CSV.encode("utf-8-sig"),
    "utf-16": as_csv(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "cp1252": CSV.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CSV),
    "unix line ends": as_csv(lineterminator="\n"),
    "old mac line ends": as_csv(lineterminator="\r"),
    "no last line end": CSV.rstrip(),
    "semicolons": as_csv(delimiter=";"),
    "pipes": as_csv(delimiter="|"),
    "sep line": "sep=;\r\n" + as_csv(delimiter=";"),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "spaces before quotes": as_csv(quoting=csv.QUOTE_ALL).replace('","', '", "'),
    "decimal commas": as_csv(respelled(float, lambda x: str(x).replace(".", ",")), delimiter=";"),
    "quoted decimal commas": as_csv(respelled(float, lambda x: str(x).replace(".", ","))),
    "thousands commas": as_csv(respelled(float, "{:,}".format)),
    "thousands points": as_csv(respelled(float, continental), delimiter=";"),
    "thousands spaces": as_csv(respelled(float, lambda x: f"{x:,}".replace(",", "\u202f"))),
    "thousands apostrophes": as_csv(respelled(float, lambda x: f"{x:,}".replace(",", "'"))),
    "typographic minus": as_csv(respelled(float, lambda x: str(x).replace("-", "−"))),
    "accountants' minus": as_csv(respelled(float, lambda x: f"({-x})" if x < 0 else x)),
    "title": "Clinic export, 2024\r\n\r\n" + CSV,
    "details above": as_csv([["Exported", "2024-05-01"], ["By", "Lab"], [], *TABLE]),
    "group headings": as_csv([["Visit", "", "Billing", "", "Findings", ""], *TABLE]),
    "empty rows": as_csv([HEADER, ROWS[0], [], ["  "], [""] * 6, *ROWS[1:], [""] * 9, []]),
    "empty columns": as_csv([["", *row[:2], "", *row[2:], ""] for row in TABLE]),
    "delimiter after the data only": as_csv([HEADER, *([*row, ""] for row in ROWS)]),
    "row numbers": as_csv([["", *HEADER], *([n, *row] for n, row in enumerate(ROWS))]),
    "row numbers saved twice": as_csv([["Unnamed: 0", *HEADER], *([n, *row] for n, row in enumerate(ROWS))]),
    "R's write.table of a subset": as_csv([HEADER, *([3 * n, *row] for n, row in enumerate(ROWS, 1))]),
    "R's write.table": as_csv([HEADER, *([n, *row] for n, row in enumerate(ROWS, 1))]),
    "stray spaces": as_csv([[f" {cell} " if cell is not None else "" for cell in row] for row in TABLE]),
    "code fence": f"```csv\n{CSV}```\n",
    **{
        f"missing as {word}": as_csv(respelled(type(None), lambda _, word=word: word))
        for word in ["NA", "N/A", "NaN", "NULL", "#N/A", "."]
    },
    **{
        f"booleans as {yes}": as_csv(respelled(bool, {True: yes, False: no}.get))
        for yes, no in [("TRUE", "FALSE"), ("yes", "No"), ("Y", "N"), ("1", "0"), ("1", "no")]
    },
    **{
        f"dates as {form}": as_csv(respelled(date, lambda day, form=form: day.strftime(form)))
        for form in [
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%d %b %Y",
            "%B %d, %Y",
            "%d%b%Y",
            "%Y%m%d",
        ]
    },
    "xlsx": as_xlsx(),
    "xlsx, offset under a title": as_xlsx([["Clinic"], [], *([None, *row] for row in TABLE)]),
    "xlsx, numbers as text": as_xlsx(respelled(float, continental)),
    "xlsx, after a sheet of notes": as_xlsx(Notes=[["About"], ["Exported from", "the ward"]]),
    "parquet": as_parquet(),
    "parquet, prefix-coded": as_parquet(use_dictionary=False, column_encoding={"site": "DELTA_BYTE_ARRAY"}),
    "json": as_json(),
    "json, utf-16": as_json().encode("utf-16"),
    "json, columns and data": json.dumps({"columns": HEADER, "data": ROWS}, default=str),
    "json lines": as_json_lines(),
    "json lines without nulls": as_json_lines().replace(', "smoker": null', ""),
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped(CSV),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(form):
    assert cells(read(FORMS[form])) == CLEAN


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read_the_same_by_a_model_trained_on_the_clean_file(form):
    assert cells(read(FORMS[form], known=read(CSV))) == CLEAN


def test_readings_say_how_each_column_was_read():
    table = read("id;day;dose;arm;flag\na;31.01.2024;0,5;A;1\nb;01.02.2024;1,5;B;0\n")
    assert list(table.columns.values()) == [
        Column("id", "category"),
        Column("day", "date", date_order="day_first"),
        Column("dose", "number", decimal=",", delimiter=";"),
        Column("arm", "category"),
        Column("flag", "number", binary=True),
    ]


@pytest.mark.parametrize(
    ("encoding", "sites"),
    [
        ("cp1250", ["Łódź Śródmieście", "Białystok", "Częstochowa"]),
        ("cp1251", ["Нижний Новгород", "Москва", "Городская больница"]),
        ("cp932", ["東京の病院", "大阪クリニック", "ひがし診療所"]),
    ],
)
def test_a_code_page_is_guessed_with_a_warning(encoding, sites):
    table = read(as_csv([["site", "y"], *([site, 1] for site in sites)]).encode(encoding))
    assert cells(table)["site"] == sites
    assert "`encoding`" in warnings(table)[0]


def test_the_encoding_option_overrules_the_guess():
    table = read("site,y\nKøge,1\n".encode("mac_roman"), options=ReadOptions(encoding="mac_roman"))
    assert (cells(table)["site"], warnings(table)) == (["Køge"], [])


@pytest.mark.parametrize(
    "words",
    [["None", "Mild"], ["F", "F"], ["Na", "K"], ["500 mg", "1 g"], ["<40", "40-60"], ["1a", "2b", "3"]],
)
def test_categories_that_resemble_something_else_stay_categories(words):
    assert column(*words) == words


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("2024-01-31T23:30:00+02:00", datetime(2024, 1, 31, 21, 30)),
        ("1/31/2024 12:05 AM", datetime(2024, 1, 31, 0, 5)),
        ("31 März 2024 14:00:30.5", datetime(2024, 3, 31, 14, 0, 30, 500_000)),
        ("31JAN2024:10:00:00", datetime(2024, 1, 31, 10)),
    ],
)
def test_times_of_day_are_kept_in_utc(text, moment):
    assert column(text) == [moment]


def test_day_counts_are_dates_only_in_a_column_called_a_date():
    table = read("visit_date,salary\n45322,45322\n45323.5,45400\n")
    assert cells(table) == {
        "visit_date": [datetime(2024, 1, 31), datetime(2024, 2, 1, 12)],
        "salary": [45322, 45400],
    }
    (warning,) = warnings(table)
    assert "'visit_date' were read as dates, counted from 1900" in warning


def test_other_columns_settle_an_open_decimal_mark():
    assert cells(read("a;b\n1.234;0,5\n"))["a"] == [1234]
    assert cells(read("a;b\n1,234;0,5\n"))["a"] == [1.234]
    assert cells(read("a;b\n1,234;0.5\n"))["a"] == [1234]


def test_a_stored_number_is_never_taken_for_thousands():
    assert cells(read(as_xlsx([["x", "y"], [1.234, "0,5"], ["NA", "1,5"]])))["x"] == [1.234, None]


def test_large_integer_ids_keep_every_digit():
    ids = [2**63 - 1, 2**63 - 2, None]
    assert cells(read(parquet_of({"id": ids})))["id"] == [str(ids[0]), str(ids[1]), None]
    assert cells(read(parquet_of({"id": [12345678901.0]})))["id"] == ["12345678901"]
    assert cells(read(f'[{{"id": {10**30 + 1}}}]'))["id"] == [str(10**30 + 1)]
    assert cells(read(as_xlsx([["id", "y"], [123456789012345, 1]])))["id"] == ["123456789012345"]


def test_parquet_types_from_pandas():
    frame = pd.DataFrame(
        {
            "arm": pd.Categorical(["a", "b"]),
            "at": pd.to_datetime(["2024-01-31 01:00", None]).tz_localize("Europe/Berlin"),
            "dose": [Decimal("0.3"), None],
            "notes": [["x"], []],
        },
        index=[5, 3],
    )
    table = read(parquet_of(pa.Table.from_pandas(frame)))
    assert cells(table) == {"arm": ["a", "b"], "at": [datetime(2024, 1, 31), None], "dose": [0.3, None]}
    assert "'notes' was left out" in warnings(table)[0]


def test_a_cell_merged_over_visits_holds_for_each():
    rows = [["id", "age", "y"], ["a", 61, 1], ["a", None, 2], ["b", None, 3]]
    assert cells(read(as_xlsx(rows, lambda sheet: sheet.merge_cells("B2:B3"))))["age"] == [61, 61, None]


def test_rows_are_labelled_as_a_spreadsheet_numbers_them():
    table = read('Title\n\nid,y\n"two\nlines",1\n\n  \nb,2\n,\nc,3\n')
    assert [table.row_names(position) for position in range(3)] == ["row 4", "row 7", "row 9"]
    assert read(as_xlsx([[], [], ["id", "y"], [], ["a", 1]])).row_names(0) == "row 5"


def test_unused_columns_cannot_block_a_file():
    content = "id,y,lab,note,note\na,1,<0.1,x,x\nb,2,5,x,x\nc,3,6,x,x\n"
    assert cells(read(content, only=["Y"])) == {"id": ["a", "b", "c"], "y": [1, 2, 3]}


def test_a_categorical_column_may_mix_numbers_and_text():
    assert column("1", "2", "3a", categorical=["x"]) == ["1", "2", "3a"]


def test_the_kind_of_space_and_the_width_of_letters_do_not_split_a_category():
    spellings = ["Ward A", "Ward\xa0A", "Ward  A", "Ｗａｒｄ\u3000Ａ"]
    assert column(*spellings, "ＮＡ", "m²", "m2") == [*["Ward A"] * 4, None, "m²", "m2"]


def test_categories_are_compared_as_numbers_unless_some_are_codes():
    assert column("2.5", "2.50", "5", categorical=["x"]) == [2.5, 2.5, 5]
    assert column("1.1", "1.10", "1.10a", categorical=["x"]) == ["1.1", "1.10", "1.10a"]


def test_inline_records_are_read_like_files():
    assert cells(read(json.loads(as_json()))) == CLEAN


def previewed(content):
    return preview(Settings(), File(content), {}, {})


def test_the_preview_shows_cells_as_written_and_reports_a_bad_column():
    shown = previewed(b"id,lab,arm\n007,<0.1,A\n007,5,NA\n008,6,B\n")
    assert shown["rows"] == [["007", "<0.1", "A"], ["007", "5", None], ["008", "6", "B"]]
    assert [(c["kind"], c["n_missing"], c["n_distinct"]) for c in shown["columns"]] == [
        ("number", 0, 2),
        ("text", 0, 3),
        ("category", 1, 2),
    ]
    assert "'<0.1' in row 2" in shown["columns"][1]["problem"]


def test_the_preview_lists_the_levels_that_a_model_would_see():
    rows = [
        [n, ["DRUG", "Drug", "Drug ", "placebo", "NA"][n % 5], "YN"[n % 2], f"{n % 2},5"] for n in range(30)
    ]
    shown = previewed(as_csv([["id", "arm", "smoker", "dose"], *rows], delimiter=";").encode())
    levels = [column["levels"] for column in shown["columns"]]
    assert levels == [None, ("Drug", "placebo"), ("false", "true"), ("0.5", "1.5")]
