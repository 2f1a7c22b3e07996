"""Creating, showing, exporting and removing models."""

import pandas as pd
import pytest

from app.api.schemas.models import Model
from gbmixed_core import GBMixedRegressor
from tests.service import trial
from tests.service.embedded import accepted, refused
from tests.service.trial import ROWS, TARGET, visit


def test_a_model_is_queued_and_then_ready(api, name):
    response = api.create(name, note="Blood pressure")
    queued = accepted(response, 202)
    assert response.headers["location"] == f"/models/{name}"
    assert (queued["status"], queued["progress"], queued["active_version"]) == ("queued", 0, None)
    refused(api.post("/predict", json={"model": name, "rows": [visit()]}), 409, "queued")

    model = api.fit(name)
    assert (model["status"], model["progress"], model["active_version"]) == ("ready", 1, 1)
    assert (model["n_observations"], model["n_clusters"], model["note"]) == (len(ROWS), 30, "Blood pressure")
    assert model["arms"] == ["drug", "placebo"]
    assert set(model["description"]["features"]) == ROWS[0].keys() - {"patient", TARGET}
    columns = {column["name"]: column for column in model["columns"]}
    assert columns["sex"]["levels"] == ["female", "male"]
    assert tuple(trial.FRAME["age"].agg(["min", "max"])) == (44, 81)
    assert (columns["age"]["low"], columns["age"]["high"]) == (40, 85)


def test_the_model_reports_what_the_library_does(api):
    model, library = api.read("/models/linear"), trial.library_fit(trial.LINEAR)
    (version,) = model["versions"]
    assert version["log_likelihood"] == pytest.approx(library.log_likelihood_)
    assert version["chosen"] == library.chosen_
    assert model["validation"] == {"forecast": None} | library.validation_
    assert 0.8 < model["validation"]["model"]["observed"]["coverage"] < 0.97
    typed = Model.model_validate(model)
    assert typed.validation.model_dump(exclude_unset=True) == model["validation"]
    assert typed.follow_up.model_dump() == model["follow_up"] == version["follow_up"]
    # The end is rounded up.
    assert (typed.follow_up.usual_gap, typed.follow_up.end) == (
        4,
        trial.FRAME["week"].max() + 1,
    )


def test_with_no_parameters_the_service_and_the_library_choose_alike(api, name):
    api.train(name, params=None, random_slopes=None)
    expected = trial.library_fit({}, random_slopes=None).predict_interval(trial.FRAME)
    trial.assert_same(api.ask("/predict", name, ROWS)["predictions"], expected)


def test_a_model_without_a_name_is_given_one(api):
    response = api.create(None)
    assert api.read(response.headers["location"])["name"] == response.json()["name"]


def test_a_name_in_use_is_a_conflict(api):
    refused(api.create("linear"), 409, "'linear' exists")


def test_rows_without_a_target_are_dropped_and_counted(api, name):
    model = accepted(api.create(name, data=[visit(**{TARGET: None}), *ROWS]), 202)
    assert model["n_observations"] == len(ROWS)
    assert f"Dropped 1 of {len(ROWS) + 1} rows" in model["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"target": "sistolic_bp"}, "/target", "Did you mean 'systolic_bp'"),
        ({"features": ["age", "sexx"]}, "/features", "Did you mean 'sex'"),
        ({"features": ["age", TARGET]}, "/features", "is the target"),
        ({"cluster": TARGET}, "/cluster", "is the target"),
        ({"treated": "aspirin"}, "/treated", "'drug', 'placebo'"),
        ({"treated": ["drug"]}, "/treated", "treated: Input should be text, a number or a boolean."),
        ({"params": {"tune": {"max_depth": 3}}}, "/params/tune", "{parameter: [values]}"),
        ({"colour": "red"}, "/colour", "Extra inputs"),
        ({"params": {"max_dept": 3}}, "/params/max_dept", "Extra inputs"),
        ({"params": {"learning_rate": -1}}, "/params/learning_rate", "learning_rate"),
        ({"params": {"random_state": 2**70}}, "/params/random_state", "random_state"),
        ({"params": {"tune": {"max_dept": [2]}}}, "/params/tune", "max_depth"),
        ({"params": {"serial": "ou"}, "time": None}, "/params/serial", "time"),
        ({"data": [*ROWS[:9], visit(None), *ROWS[9:]]}, "/data/9/patient", "row 10"),
        ({"data": [*ROWS, visit(egfr="<15")]}, f"/data/{len(ROWS)}/egfr", "<15"),
        ({"data": [visit(**{TARGET: 0}), *ROWS], "transform": "log"}, f"/data/0/{TARGET}", "not positive"),
        ({"data": [row | {"patient": "A"} for row in ROWS]}, "/cluster", "only one cluster"),
        ({"data": []}, "/data", "no rows"),
    ],
)
def test_a_faulty_request_is_refused_with_its_place_and_stores_nothing(api, name, changes, pointer, words):
    problem = refused(api.create(name, **changes), 422, words)
    assert problem["errors"][0]["pointer"] == pointer
    refused(api.get(f"/models/{name}"), 404, name)


def test_models_are_listed_in_pages_by_name(start):
    api = start(empty=True)
    for name in ("b", "C", "a"):
        accepted(api.create(name), 202)
    page = api.read("/models", limit=2, offset=1)
    assert ([model["name"] for model in page["items"]], page["total"]) == (["a", "b"], 3)
    refused(api.get("/models?limit=0"), 422, "limit")
    refused(api.get("/models?page=2"), 422, "page")


def test_deleting_a_model_leaves_only_the_audit_record_and_frees_its_name(start):
    api = start(empty=True)
    api.train("trial")
    api.post("/blup", json={"model": "trial", "rows": [visit()]}, headers={"Idempotency-Key": "1"})
    before = api.ask("/predict", "trial", [visit()])["predictions"][0]

    accepted(api.delete("/models/trial"), 204)
    refused(api.post("/predict", json={"model": "trial", "rows": [visit()]}), 404)
    tables = api.tables()
    ours = ("models", "versions", "fits", "observations", "clusters", "states", "replays", "replay_clusters")
    assert [table for table in ours if tables[table]] == []

    api.train("trial", data=[row | {TARGET: row[TARGET] + 1000} for row in ROWS])
    after = api.ask("/predict", "trial", [visit()])["predictions"][0]
    assert after["fixed_effect"] == pytest.approx(before["fixed_effect"] + 1000)


def test_the_export_loads_in_the_library_and_knows_no_cluster(api, tmp_path):
    response = api.get("/models/boosted/export")
    assert 'filename="boosted-1.gbmixed"' in response.headers["content-disposition"]
    (tmp_path / "model").write_bytes(response.content)

    rows = [row | {"diabetes": row["diabetes"] == "yes"} for row in ROWS[:12]]
    loaded = GBMixedRegressor.load(tmp_path / "model").predict_interval(pd.DataFrame(rows))
    as_new = api.ask("/predict", "boosted", [row | {"patient": None} for row in rows])["predictions"]
    assert set(loaded["cluster_status"]) == {"new"}
    trial.assert_same([row | {"cluster": None} for row in as_new], loaded.assign(cluster=None))


@pytest.mark.parametrize(
    ("method", "path", "content_type", "body", "status", "words"),
    [
        ("GET", "/nowhere", "", "", 404, "Not Found"),
        ("DELETE", "/models/linear?version=2", "", "", 422, "version: This route takes nothing"),
        ("PUT", "/predict", "", "", 405, "Method Not Allowed"),
        ("POST", "/models", "text/plain", "", 415, "multipart/form-data"),
        ("POST", "/models", "multipart/form-data", "x", 400, "multipart"),
        ("POST", "/predict", "application/x-www-form-urlencoded", "{}", 415, "application/json"),
        ("POST", "/predict", "application/json", '{"model": ', 422, "line 1"),
        ("POST", "/predict", "application/json", '{"level": NaN}', 422, "send null"),
        ("POST", "/predict", "application/json", "[]", 422, "JSON object"),
        ("POST", "/predict?model=linear", "application/json", "[]", 422, "JSON object"),
    ],
)
def test_a_malformed_request_gets_a_problem_document(api, method, path, content_type, body, status, words):
    refused(api.request(method, path, content=body, headers={"Content-Type": content_type}), status, words)


def test_a_wrong_method_is_told_the_right_ones(api):
    assert api.put("/models/linear").headers["allow"] == "DELETE, GET, PATCH"
