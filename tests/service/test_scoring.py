"""/predict, /ite and /explain give the library's numbers, in JSON and in CSV."""

import gzip
import io
import json
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from app.db.database import Database
from tests.service import trial
from tests.service.embedded import accepted, refused
from tests.service.trial import ROWS, TARGET, assert_same, visit, without

ASKED = [visit("P002"), visit("stranger"), visit(None, egfr=None), visit("P002", week=3), *ROWS[::40]]
AS_CSV = {"Content-Type": "text/csv", "Accept": "text/csv"}


@pytest.mark.parametrize("options", [{}, {"level": 0.5}])
def test_predictions_are_the_librarys(api, library, options):
    answer = api.ask("/predict", "boosted", ASKED, **options)
    assert (answer["model"], answer["version"], answer["level"]) == ("boosted", 1, options.get("level", 0.9))
    assert [row["cluster_status"] for row in answer["predictions"][:3]] == ["observed", "new", "new"]
    assert_same(answer["predictions"], library.predict_interval(pd.DataFrame(ASKED), **options))


@pytest.mark.parametrize(
    "options", [{}, {"control": "drug", "treated": "placebo", "residual_correlation": 1}]
)
def test_effects_are_the_librarys_with_no_treatment_in_the_rows(api, library, options):
    answer = api.ask("/ite", "boosted", [without(row, "treatment") for row in ASKED], **options)
    assert_same(answer["effects"], library.ite(pd.DataFrame(ASKED), **options))


def test_one_patients_forecast_needs_no_transaction_however_many_ask_at_once(api, library, monkeypatch):
    rows = [visit(f"P{number:03}") for number in range(1, 13)]
    api.ask("/predict", "boosted", rows)  # loads the model
    monkeypatch.delattr(Database, "read")
    with ThreadPoolExecutor(len(rows)) as pool:
        answers = list(pool.map(lambda row: api.ask("/predict", "boosted", [row])["predictions"][0], rows))
    assert_same(answers, library.predict_interval(pd.DataFrame(rows)))


def test_explanations_add_up_to_the_predictions(api, library):
    explanations = api.ask("/explain", "boosted", ASKED)["explanations"]
    totals = [e["baseline"] + sum(e["contributions"].values()) + e["random_effect"] for e in explanations]
    assert totals == pytest.approx(library.predict(pd.DataFrame(ASKED)))


def test_conformal_intervals_and_ratios_under_the_log_transform_are_the_librarys(api, name):
    api.train(name, transform="log")
    library, frame = trial.library_fit(trial.LINEAR, transform="log"), pd.DataFrame(ASKED)
    conformal = api.ask("/predict", name, ASKED, interval="conformal")["predictions"]
    assert_same(conformal, library.predict_interval(frame, interval="conformal"))
    effects = api.ask("/ite", name, ASKED)["effects"]
    assert_same(effects, library.ite(frame))
    assert effects[0]["ratio"] == pytest.approx(
        effects[0]["treated_estimate"] / effects[0]["control_estimate"]
    )


@pytest.mark.parametrize(("route", "records"), [("/predict", "predictions"), ("/ite", "effects")])
def test_a_row_alone_gets_its_numbers_in_a_batch(api, route, records):
    alone = [api.ask(route, "boosted", [row])[records][0] for row in ASKED]
    assert_same(alone, api.ask(route, "boosted", ASKED)[records])


def test_a_row_with_no_cluster_column_is_new_and_a_near_miss_is_pointed_out(api):
    answer = api.ask("/predict", "linear", [without(visit(), "patient") | {"patients": "P001"}])
    assert answer["predictions"][0]["cluster_status"] == "new"
    assert "Did you mean 'patients'" in answer["warnings"][0]


def test_an_unseen_category_is_missing_and_a_far_value_is_flagged(api):
    unseen = api.ask("/predict", "boosted", [visit(sex="other", extra="ignored")])
    assert unseen["predictions"] == api.ask("/predict", "boosted", [visit(sex=None)])["predictions"]
    assert "unseen in training, 'other'" in unseen["warnings"][0]
    assert "far outside" in api.ask("/predict", "boosted", [visit(age=6100)])["warnings"][0]


@pytest.mark.parametrize(
    ("route", "changes", "pointer", "words"),
    [
        ("/predict", {"rows": [without(visit(), "age") | {"agee": 1}]}, "/rows", "Did you mean 'agee'"),
        ("/predict", {"rows": [visit(), without(visit(), "age")]}, "/rows/1/age", "absent"),
        ("/predict", {"rows": [visit(), visit(age="old")]}, "/rows/1/age", "'old'"),
        ("/predict", {"rows": [visit(week=None)]}, "/rows/0/week", "missing"),
        ("/predict", {"rows": [visit(treatment="aspirin")]}, "/rows/0/treatment", "'drug', 'placebo'"),
        ("/predict", {"rows": []}, "/rows", "no rows"),
        ("/predict", {"level": 90}, "/level", "less than 1"),
        ("/predict", {"levels": 0.5}, "/levels", "Extra inputs"),
        ("/ite", {"treated": "aspirin"}, "/treated", "'drug', 'placebo'"),
        ("/ite", {"residual_correlation": 2}, "/residual_correlation", "equal to 1"),
    ],
)
def test_a_faulty_request_is_refused_with_its_place(api, route, changes, pointer, words):
    problem = refused(api.post(route, json={"model": "linear", "rows": [visit()], **changes}), 422, words)
    assert problem["errors"][0]["pointer"] == pointer


def test_arms_are_never_guessed(api, name):
    api.train(name, control=None, treated=None)
    refused(api.post("/ite", json={"model": name, "rows": [visit()]}), 422, "'drug', 'placebo'")
    named = api.ask("/ite", name, [visit()], control="placebo", treated="drug")["effects"]
    assert_same(named, api.ask("/ite", "linear", [visit()])["effects"])


def test_a_treatment_written_as_yes_and_no_needs_no_arms_and_answers_to_those_words(api, name):
    data = [row | {"treatment": "yes" if row["treatment"] == "drug" else "no"} for row in ROWS]
    api.train(name, data=data, control=None, treated=None)
    expected = api.ask("/ite", "linear", [visit()])["effects"][0]["estimate"]
    for arms, sign in (({}, 1), ({"control": "Yes", "treated": "no"}, -1)):
        (effect,) = api.ask("/ite", name, [without(visit(), "treatment")], **arms)["effects"]
        assert effect["estimate"] == pytest.approx(sign * expected, rel=1e-3)


@pytest.mark.parametrize(("route", "records"), [("/predict", "predictions"), ("/ite", "effects")])
def test_csv_in_and_out_carries_the_numbers_of_json(api, route, records):
    text = pd.DataFrame(ASKED).to_csv(index=False, sep=";", decimal=",")
    response = api.post(route, params={"model": "boosted", "level": 0.8}, content=text, headers=AS_CSV)
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    assert response.headers["gbmixed-version"] == "1"
    answered = trial.records(pd.read_csv(io.StringIO(response.text)))
    assert_same(answered, api.ask(route, "boosted", ASKED, level=0.8)[records])


def test_a_csv_answer_keeps_its_warnings_and_cannot_run_as_a_formula(api):
    body = {"model": "linear", "rows": [visit("=1+1", sex="andere é")]}
    response = api.post("/predict", json=body, headers={"Accept": "text/csv, application/json;q=0.5"})
    assert pd.read_csv(io.StringIO(response.text))["cluster"][0] == "'=1+1"
    assert "'andere é'" in json.loads(response.headers["gbmixed-warnings"])[0]


def test_visits_can_be_posted_as_csv(api, name):
    api.train(name)
    text = pd.DataFrame([visit("N"), visit("N", week=64, **{TARGET: 170})]).to_csv(index=False)
    response = api.post("/blup", params={"model": name}, content=text, headers=AS_CSV)
    state = trial.assert_dense_state(api, name, "N")

    (answered,) = trial.records(pd.read_csv(io.StringIO(response.text)))
    assert answered["effects.intercept"] == pytest.approx(state["effects"]["intercept"])
    assert response.headers["gbmixed-observation-ids"] == "-".join(str(o["id"]) for o in state["history"])


def test_a_compressed_body_is_read(api):
    body = gzip.compress(json.dumps({"model": "linear", "rows": ASKED}).encode())
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    assert accepted(api.post("/predict", content=body, headers=headers)) == api.ask(
        "/predict", "linear", ASKED
    )
    refused(api.post("/predict", content=body[:-9], headers=headers), 400, "gzip")
    refused(api.post("/predict", content=body, headers=headers | {"Content-Encoding": "br"}), 415, "gzip")
