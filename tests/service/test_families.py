"""Binary, count, ordinal and censored targets, from the upload to the library's own numbers."""

import io
import json

import pandas as pd
import pytest

from app.api.schemas import clusters, diagnostics, models, scoring
from gbmixed_core import GBMixedRegressor
from tests.service import outcomes, trial
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.outcomes import GRADES, ROWS, spec, split, visit
from tests.service.trial import assert_same, without

POSTED = {
    "binary": ["yes", "no"],
    "count": [0, 9],
    "ordinal": GRADES[:2],
    "censored": [">8.5", "<0.1"],
    "successes": [0, 7],
}
THRESHOLDS = {"binary": ["no"], "count": [2], "ordinal": GRADES[:2], "censored": [3], "successes": [3]}
CSV = {"Content-Type": "text/csv", "Accept": "text/csv"}


@pytest.fixture(scope="session")
def trained(api):
    """The service with a model named after each kind of outcome. No test changes them."""
    for kind, rows in ROWS.items():
        api.train(kind, **spec(kind), data=rows)
    return api


def as_csv(rows):
    return pd.DataFrame(rows).to_csv(index=False)


def history(api, name, patient):
    return [observation["row"] for observation in api.read(f"/models/{name}/cluster?id={patient}")["history"]]


def assert_agrees(api, name, library, thresholds):
    rows = [without(visit(None, id, week=8), "y") for id in ("P1", "P2", "new")]
    for path, key, method in (
        ("/predict", "predictions", library.predict_interval),
        ("/forecast", "forecasts", library.forecast),
    ):
        answered = pd.DataFrame(api.ask(path, name, rows, thresholds=thresholds)[key])
        expected = method(pd.DataFrame(rows), thresholds=thresholds)
        chances = expected.filter(like="probability_above").to_numpy()
        assert answered.pop("probability_above").tolist() == pytest.approx(chances, rel=1e-9)
        assert_same(answered, expected[answered.columns])


@pytest.mark.parametrize("kind", ROWS)
def test_the_history_gives_the_librarys_numbers_through_visits_a_correction_and_retraining(api, name, kind):
    accepted(api.upload(name, "study.csv", as_csv(ROWS[kind]), **spec(kind)), 202)
    described = api.fit(name)["description"]
    assert described.items() >= ({"family": "gaussian"} | outcomes.DESCRIPTIONS[kind]).items()
    library = outcomes.library_fit(kind, ROWS[kind])

    visits = [visit(y, week=5 + place) for place, y in enumerate(POSTED[kind])]
    api.ask("/blup", name, visits[1:])
    api.ask("/blup", name, [visits[0] | {"y": POSTED[kind][1]}])
    api.ask("/blup", name, visits[:1], replace=True)
    again = api.ask("/blup", name, visits)
    assert [one["status"] for one in again["visits"]] == ["repeated"] * len(visits)
    shown = [row["y"] for row in history(api, name, "P1")]
    assert shown == [row["y"] for row in ROWS[kind] if row["id"] == "P1"] + POSTED[kind]
    library.update(*split(visits))
    assert_agrees(api, name, library, THRESHOLDS[kind])

    assert api.retrain(name)["description"] == described
    assert_agrees(api, name, outcomes.library_fit(kind, ROWS[kind] + visits[::-1]), THRESHOLDS[kind])
    accepted(api.patch(f"/models/{name}", json={"active_version": 1}))
    assert_agrees(api, name, library, THRESHOLDS[kind])


@on_sqlite
@pytest.mark.parametrize("kind", ROWS)
def test_every_answer_has_just_the_documented_fields(trained, kind, tmp_path):
    rows, model = [visit(POSTED[kind][0])], f"/models/{kind}"
    for schema, answer in (
        (models.Model, trained.read(model)),
        (scoring.Predictions, trained.ask("/predict", kind, rows, history=rows)),
        (scoring.Forecasts, trained.ask("/forecast", kind, [{"id": "P1", "week": 6}])),
        (scoring.Effects, trained.ask("/ite", kind, rows)),
        (scoring.Explanations, trained.ask("/explain", kind, rows)),
        (clusters.ClusterPage, trained.read(f"{model}/clusters", horizon=1, include_latest=True, limit=2)),
        (diagnostics.AverageEffect, trained.read(f"{model}/average-effect", by="week")),
        (diagnostics.PartialDependence, trained.read(f"{model}/partial-dependence", feature="x")),
        (diagnostics.Trace, trained.read(f"{model}/trace")),
    ):
        schema.model_validate_json(json.dumps(answer), strict=True, extra="forbid")
    (tmp_path / "model").write_bytes(trained.get(f"{model}/export").content)
    exported = GBMixedRegressor.load(tmp_path / "model")
    new = [visit(None, "new")]
    assert (
        exported.predict(split(new)[0])[0] == trained.ask("/predict", kind, new)["predictions"][0]["estimate"]
    )


@on_sqlite
@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        ("count", {"y": -3}, "negative"),
        ("count", {"y": 1.5}, "whole number"),
        ("count", {"y": "<5"}, "a count cannot be a limit"),
        ("count", {"days": 0}, "not positive"),
        ("count", {"days": None}, "missing"),
        ("binary", {"y": "maybe"}, "not one of the levels"),
        ("ordinal", {"y": 1}, "not one of the levels"),
        ("censored", {"y": 13}, "upper bound"),
        ("censored", {"y": ">13"}, "upper bound"),
        ("censored", {"days": -1}, "not positive"),
        ("censored", {"days": None}, "missing"),
    ],
)
def test_a_bad_cell_is_refused_by_its_row_in_the_file(trained, name, kind, changes, words):
    rows = [*ROWS[kind][:3], ROWS[kind][3] | changes, *ROWS[kind][4:]]
    for response in (
        trained.upload(name, "study.csv", as_csv(rows), **spec(kind)),
        trained.post("/blup", params={"model": kind}, content=as_csv(rows[:6]), headers=CSV),
    ):
        assert refused(response, 422, "row 5", words)["errors"][0]["row"] == 3
    refused(trained.get(f"/models/{name}"), 404)
    assert trained.read(f"/models/{kind}")["n_observations"] == len(rows)


@on_sqlite
@pytest.mark.parametrize(
    ("changes", "pointer"),
    [
        ({"levels": None}, "/levels"),
        ({"family": "count"}, "/levels"),
        ({"family": "binary"}, "/levels"),
        ({"family": "poisson"}, "/family"),
        ({"bounds": [0, 1]}, "/bounds"),
        ({"exposure": "days"}, "/exposure"),
        ({"weight": "days"}, "/weight"),
        ({"transform": "log"}, "/transform"),
        ({"params": {"residual_learner": "tree"}}, "/params/residual_learner"),
    ],
)
def test_an_option_with_no_meaning_is_refused_before_any_fit(api, name, changes, pointer):
    problem = refused(api.create(name, **spec("ordinal", **changes), data=ROWS["ordinal"]), 422)
    assert problem["errors"][0]["pointer"] == pointer


@on_sqlite
def test_a_trained_model_refuses_what_its_family_lacks(trained):
    body = {"model": "binary", "rows": [visit(None)]}
    refused(trained.post("/predict", json=body | {"interval": "conformal"}), 422, "conformal")
    refused(trained.post("/predict", json=body | {"thresholds": [0.5]}), 422, "'no', 'yes'")
    refused(trained.post("/predict", json=body | {"model": "count", "thresholds": ["2"]}), 422, "numbers")
    refused(trained.get("/models/binary/importance?component=residual"), 422, "no residual")
    refused(trained.post("/models/binary/retrain", json={"family": "ordinal"}), 422, "family")
    refused(trained.post("/models/binary/retrain", json={"params": {"variant": "rboost"}}), 422, "residual")


@on_sqlite
def test_a_weight_is_needed_only_with_a_target_and_an_exposure_to_predict_too(trained):
    rows = [without(visit(3), "days")]
    assert "weight of 1" in trained.ask("/predict", "censored", rows)["warnings"][0]
    uneven = [without(visit(None, "new"), "days"), visit(None)]
    assert len(trained.ask("/forecast", "censored", uneven)["forecasts"]) == 2
    for path, kind in (("/blup", "censored"), ("/blup", "count"), ("/predict", "count")):
        refused(trained.post(path, json={"model": kind, "rows": rows}), 422, "'days' is absent", "every row")
    for kind in ("censored", "count"):
        assert "days" not in trained.read(f"/models/{kind}")["description"]["features"]


@on_sqlite
def test_thresholds_are_levels_in_a_query_and_chances_are_columns_in_csv(trained):
    def forecast(*thresholds):
        query = {"model": "ordinal", "thresholds": thresholds}
        response = trained.post("/forecast", params=query, content="id,week\nP1,6\n", headers=CSV)
        return pd.read_csv(io.StringIO(response.text)).iloc[0]

    row = forecast("none,MILD", GRADES[2])
    chances = [row[f"probabilities.{grade}"] for grade in GRADES]
    above = [row[f"probability_above_{grade}"] for grade in GRADES]
    assert above == pytest.approx([1 - chances[0], chances[2], 0])

    worklist = trained.read("/models/ordinal/clusters", horizon=2, threshold="mild", sort="-risk")["items"]
    risks = {item["cluster"]: item["forecast"]["probability_above"] for item in worklist}
    assert list(risks.values()) == sorted(risks.values(), reverse=True)
    assert risks["P1"] == pytest.approx(chances[2])
    latest = {row["id"]: GRADES.index(row["y"]) for row in ROWS["ordinal"]}
    assert {item["cluster"]: item["forecast"]["latest"] for item in worklist} == latest
    refused(trained.get("/models/ordinal/clusters?horizon=2&threshold=1"), 422, "'None', 'mild'")


@on_sqlite
def test_the_worklist_marks_a_latest_value_that_is_censored(trained):
    worklist = trained.read("/models/censored/clusters", horizon=1, include_latest=True)["items"]
    sides = {item["latest"]["row"]["y"]: item["forecast"]["latest_censoring"] for item in worklist}
    assert (sides.pop("<0.75"), sides.pop(12), set(sides.values())) == ("below", "above", {None})


@on_sqlite
def test_default_levels_are_settled_and_take_the_files_own_words_later(api, name):
    model = api.train(name, **spec("binary", levels=None), data=ROWS["binary"])
    assert model["description"]["levels"] == [False, True]
    api.ask("/blup", name, [visit("Yes"), visit(0, week=6)])
    assert [row["y"] for row in history(api, name, "P1")[-2:]] == [True, False]
    (prediction,) = api.ask("/predict", name, [visit(None)], thresholds=["no"])["predictions"]
    assert prediction["probability_above"] == [pytest.approx(prediction["estimate"])]
    series = [line.split("{")[0] for line in api.get("/metrics").text.splitlines() if name in line]
    assert [one for one in series if "cover" in one or "visits" in one] == ["gbmixed_live_visits_total"]


@on_sqlite
def test_a_model_that_saw_no_censored_cell_takes_one(api, library):
    def estimate(cell):
        visits = [trial.visit(systolic_bp=cell)]
        return api.ask("/predict", "boosted", [trial.visit(week=61)], history=visits)["predictions"][0][
            "estimate"
        ]

    assert estimate("≤ 150") < estimate(150) < estimate(">150")


@on_sqlite
@pytest.mark.parametrize("kind", ROWS)
def test_the_preview_takes_each_outcome_and_suggests_its_family(api, kind):
    def preview(description):
        form = {"spec": (None, json.dumps(description)), "file": ("study.csv", as_csv(ROWS[kind]))}
        return accepted(api.post("/preview", files=form))

    family = "count" if kind == "successes" else outcomes.DESCRIPTIONS[kind].get("family", "gaussian")
    for answer in (preview({"target": "Y"}), preview(spec(kind))):
        assert (answer["suggested_family"], answer["problem"]) == (family, None)
        assert not any(column["problem"] for column in answer["columns"])


def test_a_fixed_column_that_is_first_stated_in_a_request_holds_for_the_stored_history(api, name):
    rows = [row | {"age": 40 + int(row["id"][1:])} for row in ROWS["count"]]
    api.train(name, **spec("count", features=["week", "x", "age"]), data=rows)
    api.ask("/blup", name, [visit(9, "known", age=75), visit(9, "unknown", age=None)])
    asked = [without(visit(None, id, week=6, age=75), "y") for id in ("known", "unknown")]
    for path, key in (("/predict", "predictions"), ("/forecast", "forecasts")):
        known, unknown = api.ask(path, name, asked)[key]
        assert unknown == api.ask(path, name, asked[1:])[key][0]  # which is first tried in a batch
        assert (unknown["cluster"], unknown["estimate"]) == ("unknown", pytest.approx(known["estimate"]))
