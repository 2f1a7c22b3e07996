"""Logs, metrics and the audit record say what happened, and nothing about a patient."""

import hashlib
import json
import logging
from datetime import UTC, datetime, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from app.logs import JsonFormatter
from gbmixed_core.cohort import Cohort
from tests.service.embedded import accepted, refused
from tests.service.trial import TARGET, visit

PATIENT, VALUE, WORD = "NHS-4857773456", 173.90625, "sarcoidosis"


@pytest.fixture
def logs(caplog):
    caplog.set_level(logging.DEBUG, "gbmixed")
    caplog.handler.setFormatter(JsonFormatter())
    return caplog


def metric(api, name, **labels):
    lines = [line for line in api.get("/metrics").text.splitlines(keepends=True) if line.startswith(name)]
    samples = [
        sample for family in text_string_to_metric_families("".join(lines)) for sample in family.samples
    ]
    assert samples
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


def test_logs_metrics_audit_and_5xx_bodies_hold_no_patients_id_or_value(start, logs, name, monkeypatch):
    api = start(api_keys="admin:a-secret")
    api.headers["Authorization"] = "Bearer a-secret"
    api.train(name)
    row = visit(PATIENT, sex=WORD, **{TARGET: VALUE})
    accepted(api.post("/blup", json={"model": name, "rows": [row]}, headers={"Idempotency-Key": PATIENT}))
    api.read(f"/models/{name}/cluster?id={PATIENT}")
    api.read(f"/models/{name}/clusters", prefix=PATIENT)
    refused(api.post("/predict", json={"model": name, "rows": [row | {"age": WORD}]}), 422)
    refused(api.get(f"/patients/{PATIENT}"), 404)

    def break_down(*_, **__):
        raise ValueError(row)

    monkeypatch.setattr(Cohort, "predict", break_down)
    failure = api.post("/predict", json={"model": name, "rows": [row]})
    refused(failure, 500, failure.headers["x-request-id"])
    accepted(api.delete(f"/models/{name}/cluster?id={PATIENT}"), 204)

    told = failure.text + api.get("/metrics").text + api.get("/audit").text + logs.text
    assert [secret for secret in (PATIENT, str(VALUE), WORD, "a-secret") if secret in told] == []
    (entry,) = (entry for entry in map(json.loads, logs.text.splitlines()) if entry["level"] == "error")
    assert (entry["error"], entry["request_id"]) == ("ValueError", failure.headers["x-request-id"])
    assert "break_down" in entry["stack"][-1]


def test_a_request_is_logged_under_the_gateways_id_by_its_route(api, logs):
    response = api.get("/models/linear/cluster?id=P001", headers={"X-Request-ID": "gateway-17"})
    assert response.headers["x-request-id"] == "gateway-17"
    assert " " not in api.get("/models", headers={"X-Request-ID": "not an id"}).headers["x-request-id"]
    (entry,) = (json.loads(line) for line in logs.text.splitlines() if "gateway-17" in line)
    assert (entry["method"], entry["route"], entry["status"]) == ("GET", "/models/{name}/cluster", 200)


def test_no_cache_may_keep_a_patients_data(api):
    assert api.get("/models/linear/cluster?id=P001").headers["cache-control"] == "no-store"


def test_metrics_count_requests_and_jobs(start):
    api = start(empty=True)
    api.train("ready")
    accepted(api.create("waiting"), 202)
    jobs = [metric(api, "gbmixed_jobs", status=status) for status in ("queued", "ready", "failed")]
    assert (jobs, metric(api, "gbmixed_database_up"), metric(api, "gbmixed_workers")) == ([1, 1, 0], 1, 0)

    series = {"name": "gbmixed_request_duration_seconds_count", "route": "/models/{name}", "status": "404"}
    api.get("/models/absent")
    before = metric(api, **series)
    for name in ("a", "b"):
        api.get(f"/models/{name}")
    assert metric(api, **series) == before + 2


def test_live_coverage_holds_each_visit_against_its_prediction_just_before_it(api, name):
    api.train(name)
    for week, (end, beyond) in enumerate(
        [("upper", -0.01), ("upper", 0.01), ("lower", 0.01), ("lower", 0.01)]
    ):
        (predicted,) = api.ask("/predict", name, [visit(week=60 + week)])["predictions"]
        api.ask("/blup", name, [visit(week=60 + week, **{TARGET: predicted[end] + beyond})])
    api.ask("/blup", name, [visit(week=64)], dry_run=True)
    api.ask("/forecast", name, [visit(week=70)], history=[visit(week=65)])
    assert metric(api, "gbmixed_live_visits_total", model=name) == 4
    assert metric(api, "gbmixed_live_coverage", model=name, version="1") == 0.75


def test_the_audit_record_says_which_key_changed_what_and_when(start, name):
    api = start(api_keys="admin:a-secret,write:w-secret")
    api.headers["Authorization"] = "Bearer a-secret"
    nurse = {"Authorization": "Bearer w-secret", "X-Request-ID": "ward-3"}
    api.train(name)
    posted = accepted(api.post("/blup", json={"model": name, "rows": [visit()]}, headers=nurse))
    (observation,) = posted["observation_ids"]
    api.delete(f"/models/{name}/observations/{observation}", headers=nurse)
    refused(api.delete(f"/models/{name}", headers=nurse), 403)
    api.post(f"/models/{name}/retrain")
    api.post(f"/models/{name}/cancel")
    api.patch(f"/models/{name}", json={"active_version": 1})
    api.delete(f"/models/{name}/cluster?id=P001")
    api.delete(f"/models/{name}")

    entries = api.read("/audit", model=name)["items"][::-1]
    admin, write = (
        f"{scope}:{hashlib.sha256(f'{scope[0]}-secret'.encode()).hexdigest()[:8]}"
        for scope in ("admin", "write")
    )
    assert [(entry["key"], entry["action"]) for entry in entries] == [
        (admin, "create_model"),
        (write, "add_observations"),
        (write, "withdraw_observation"),
        *(
            (admin, action)
            for action in ("retrain", "cancel", "activate_version", "erase_cluster", "delete_model")
        ),
    ]
    assert (entries[2]["details"], entries[2]["request_id"]) == ({"observation_id": observation}, "ward-3")
    assert (
        timedelta(0) <= datetime.now(UTC) - datetime.fromisoformat(entries[0]["at"]) < timedelta(minutes=30)
    )
