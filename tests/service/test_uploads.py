"""Every form of the training data gives the same model."""

import gzip
import io
import json

import pandas as pd
import pytest

from app.api import receiving
from tests.service import trial
from tests.service.embedded import accepted, refused
from tests.service.trial import FRAME, ROWS, TARGET, visit


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for sheet, frame in sheets.items():
            frame.to_excel(writer, sheet_name=sheet, index=False)
    return content.getvalue()


CSV = FRAME.to_csv(index=False).encode()
FILES = {
    "trial.csv": lambda: CSV,
    "from_pandas.csv": lambda: FRAME.sample(frac=1, random_state=0).to_csv(na_rep="NA").encode(),
    "german.csv": lambda: f"Studie\n\n{FRAME.to_csv(index=False, sep=';', decimal=',')}".encode("utf-16"),
    "trial.tsv": lambda: FRAME.to_csv(index=False, sep="\t").encode(),
    "trial.csv.gz": lambda: gzip.compress(CSV),
    "trial.xlsx": lambda: workbook(visits=FRAME),
    "trial.parquet": lambda: FRAME.to_parquet(),
    "trial.json": lambda: json.dumps(ROWS).encode(),
    "trial.jsonl": lambda: "\n".join(map(json.dumps, ROWS)).encode(),
}


def assert_is_the_linear_model(api, name):
    api.fit(name)
    expected = api.ask("/predict", "linear", ROWS[:20])["predictions"]
    trial.assert_same(api.ask("/predict", name, ROWS[:20])["predictions"], expected)


@pytest.mark.parametrize("filename", FILES)
def test_a_file_gives_the_model_of_the_records(api, name, filename):
    accepted(api.upload(name, filename, FILES[filename]()), 202)
    assert_is_the_linear_model(api, name)


def test_columns_and_data_give_the_model_of_the_records(api, name):
    table = {"columns": list(FRAME), "data": [list(row.values()) for row in ROWS]}
    accepted(api.create(name, data=table), 202)
    assert_is_the_linear_model(api, name)


def test_a_large_upload_is_handled_by_another_process_with_the_same_result(api, name, monkeypatch):
    monkeypatch.setattr(receiving, "LARGE_BYTES", len(CSV) // 2)
    accepted(api.upload(name, "trial.csv", CSV), 202)
    monkeypatch.undo()
    assert_is_the_linear_model(api, name)


def test_dates_are_read_in_later_requests_as_they_were_in_training(api, name):
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(FRAME["week"], unit="W")
    content = FRAME.assign(week=dates.dt.strftime("%d/%m/%Y")).to_csv(index=False).encode()
    readings = accepted(api.upload(name, "trial.csv", content), 202)["readings"]
    (reading,) = (reading for reading in readings if reading["name"] == "week")
    assert (reading["kind"], reading["date_order"]) == ("date", "day_first")
    api.fit(name)

    in_weeks = api.ask("/predict", "linear", [visit(week=21)])["predictions"]
    for date in ("27/05/2024", "2024-05-27"):
        trial.assert_same(api.ask("/predict", name, [visit(week=date)])["predictions"], in_weeks, rtol=1e-4)
    api.ask("/blup", name, [visit(week="03/02/2025")])
    assert api.read(f"/models/{name}/cluster?id=P001")["history"][-1]["row"]["week"] == "2025-02-03"


def test_a_refusal_names_the_row_as_the_spreadsheet_shows_it(api, name):
    content = b"Trial export\n\n" + pd.DataFrame([*ROWS[:4], visit(None), *ROWS]).to_csv(index=False).encode()
    (error,) = refused(api.upload(name, "trial.csv", content), 422, "'patient', row 8")["errors"]
    assert (error["row"], error["column"]) == (4, "patient")


def test_an_option_settles_which_sheet_to_read(api, name):
    content = workbook(pilot=FRAME[:50], main=FRAME)
    refused(api.upload(name, "trial.xlsx", content), 422, "'pilot'", "'main'", "sheet")
    model = accepted(api.upload(name, "trial.xlsx", content, read_options={"sheet": "main"}), 202)
    assert model["n_observations"] == len(FRAME)


def test_a_preview_shows_the_types_and_the_first_rows(api):
    preview = accepted(api.post("/preview", files={"file": ("trial.csv", CSV)}))
    kinds = {column["name"]: column["kind"] for column in preview["columns"]}
    assert (kinds["sex"], kinds["diabetes"], kinds["egfr"]) == ("category", "boolean", "number")
    assert (preview["n_rows"], preview["rows"][0][:2]) == (len(FRAME), ["P001", "0"])


def test_a_preview_marks_the_text_that_training_leaves_out(api, name):
    """There are as many nurses as patients, but a patient sees several, so `nurse` is no name."""
    visits = FRAME.assign(
        surname="Doe " + FRAME["patient"],
        note=[f"note {row}" for row in range(len(FRAME))],
        nurse=[f"nurse {row % 30}" for row in range(len(FRAME))],
        blank=None,
    )
    content = visits.to_csv(index=False).encode()

    def marked(**spec):
        answer = api.post("/preview", files={"file": ("trial.csv", content)}, data={"spec": json.dumps(spec)})
        return {c["name"]: c["uninformative"] for c in accepted(answer)["columns"] if c["uninformative"]}

    assert marked() == {"note": "unique_to_row", "blank": "empty"}
    assert marked(cluster="Patient") == {"surname": "unique_to_cluster", **marked()}
    features = accepted(api.upload(name, "trial.csv", content), 202)["description"]["features"]
    assert set(visits) - {*features, "patient", TARGET} == {"surname", "note"}


def test_a_preview_for_an_unknown_cluster_column_suggests_the_nearest(api):
    answer = api.post("/preview", files={"file": ("trial.csv", CSV)}, data={"spec": '{"cluster": "patiant"}'})
    assert refused(answer, 422, "Did you mean 'patient'?")["errors"][0]["pointer"] == "/cluster"


def test_a_form_without_its_spec_is_refused(api):
    problem = refused(api.post("/models", files={"file": ("trial.csv", CSV)}), 422)
    assert problem["errors"][0]["pointer"] == "/spec"
