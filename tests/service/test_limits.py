"""Past a limit, the refusal names the setting. At the limit, the request is served."""

import gzip
import json
import select
import socket
import time
import tracemalloc

import pytest

from app.settings import MIB
from app.store import served
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.trial import FRAME, ROWS, visit

JSON = {"Content-Type": "application/json"}
CSV = FRAME.to_csv(index=False).encode()


def assert_over(response, status, setting):
    assert refused(response, status, f"GBMIXED_{setting}")["limit"] == f"GBMIXED_{setting}"


def test_the_size_of_a_body_however_it_is_sent(start, name):
    api = start(max_batch_bytes=1000, max_body_bytes=len(CSV))
    body = json.dumps({"model": "linear", "rows": [visit()]}).ljust(1000).encode()
    zipped = JSON | {"Content-Encoding": "gzip"}
    for send in (
        lambda body: api.post("/predict", content=body, headers=JSON),
        lambda body: api.post("/predict", content=iter([body[:600], body[600:]]), headers=JSON),
        lambda body: api.post("/predict", content=gzip.compress(body), headers=zipped),
    ):
        accepted(send(body))
        assert_over(send(body + b" "), 413, "MAX_BATCH_BYTES")
    accepted(api.upload(name, "trial.csv", CSV[: CSV.index(b"P020")]), 202)
    assert_over(api.upload(None, "trial.csv", CSV), 413, "MAX_BODY_BYTES")


def test_a_body_declared_too_large_is_refused_before_it_is_sent(api):
    with socket.create_connection((api.base_url.host, api.base_url.port), timeout=60) as connection:
        connection.sendall(b"POST /models HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000000000\r\n\r\n")
        assert connection.recv(4096).startswith(b"HTTP/1.1 413")


def test_a_small_body_that_expands_past_the_limit_is_never_held(start, name):
    api, body = start(max_body_bytes=32 * MIB, max_expanded_bytes=MIB), gzip.compress(b" " * MIB) * 500
    tracemalloc.start()
    try:
        as_body = api.post("/models", content=body, headers=JSON | {"Content-Encoding": "gzip"})
        as_file = api.upload(name, "trial.csv.gz", body)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert_over(as_body, 413, "MAX_BODY_BYTES")
    assert_over(as_file, 413, "MAX_EXPANDED_BYTES")
    assert peak < 24 * MIB


def test_the_depth_of_json(api, name):
    def nested(depth):
        row = json.dumps(visit(note='[{\\"' * 50, extra="?")).replace('"?"', "[" * depth + "]" * depth)
        return api.post("/predict", content=f'{{"model": "linear", "rows": [{row}]}}', headers=JSON)

    accepted(nested(29))
    for depth in (30, 100_000):
        assert_over(nested(depth), 422, "MAX_JSON_DEPTH")
    assert_over(api.upload(name, "deep.json", b'[{"a":' * 10_000), 422, "MAX_JSON_DEPTH")


def test_rows_and_columns(start, name):
    api = start(max_rows=len(ROWS), max_columns=FRAME.shape[1], max_batch_rows=2)
    accepted(api.create(name), 202)
    assert_over(api.create(None, data=[*ROWS, visit()]), 413, "MAX_ROWS")
    assert_over(api.upload(None, "wide.csv", FRAME.assign(more=1).to_csv(index=False)), 413, "MAX_COLUMNS")
    api.ask("/predict", "linear", ROWS[:2])
    for route in ("/predict", "/forecast", "/ite", "/explain", "/blup"):
        assert_over(api.post(route, json={"model": "linear", "rows": ROWS[:3]}), 413, "MAX_BATCH_ROWS")


def test_category_levels_in_an_upload_and_in_a_history_that_has_grown(start, name):
    api = start(max_category_levels=2)
    too_many = api.create(name, data=[*ROWS, visit(sex="other")], categorical=["sex"])
    assert_over(too_many, 422, "MAX_CATEGORY_LEVELS")
    api.train(name, categorical=["sex"])
    api.ask("/blup", name, [visit(sex="other")])
    assert "GBMIXED_MAX_CATEGORY_LEVELS" in api.retrain(name)["versions"][1]["error"]


def test_rounds_and_grid_size(start, name):
    api, grid = start(max_rounds=10, max_grid_size=4), {"max_depth": [2, 3], "max_rounds": [5, 10]}
    accepted(api.create(name, params={"max_rounds": 10, "tune": grid}), 202)
    for params, setting in (
        ({"max_rounds": 11}, "MAX_ROUNDS"),
        ({}, "MAX_ROUNDS"),
        ({"max_rounds": 10, "tune": {"max_rounds": [11]}}, "MAX_ROUNDS"),
        ({"max_rounds": 10, "tune": grid | {"min_leaf_size": [5, 9]}}, "MAX_GRID_SIZE"),
    ):
        assert_over(api.create(None, params=params), 422, setting)
        assert_over(api.post("/models/linear/retrain", json={"params": params}), 422, setting)


def test_queued_jobs(start):
    api = start(empty=True, max_queued_jobs=1)
    api.train("ready")
    accepted(api.create("waiting"), 202)
    for response in (api.create("third"), api.post("/models/ready/retrain")):
        assert_over(response, 429, "MAX_QUEUED_JOBS")
        assert response.headers["retry-after"] == "30"
    api.fit("waiting")
    accepted(api.create("third"), 202)


@pytest.mark.parametrize(("room", "loads"), [(1, 4), (2, 2)])
def test_cached_models(start, api, monkeypatch, room, loads):
    expected = {name: api.ask("/predict", name, [visit()]) for name in ("linear", "boosted")}
    small, loaded, load_model = start(max_cached_models=room), [], served.load_model
    monkeypatch.setattr(served, "load_model", lambda file: loaded.append(file) or load_model(file))
    for name in [*expected] * 2:
        assert small.ask("/predict", name, [visit()]) == expected[name]
    assert len(loaded) == loads


@on_sqlite
def test_a_body_that_stalls_or_drips_is_given_up_and_one_that_makes_progress_is_not(start):
    api = start(max_stall_seconds=1)
    with socket.create_connection((api.base_url.host, api.base_url.port), timeout=60) as connection:
        connection.sendall(b"POST /models HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000\r\n\r\n")
        while not select.select([connection], [], [], 0.3)[0]:
            connection.sendall(b" ")
        answer = connection.makefile("rb").read()  # which ends only when the service hangs up
    assert answer.startswith(b"HTTP/1.1 408")
    assert b"GBMIXED_MAX_STALL_SECONDS" in answer

    def slowly():
        yield json.dumps({"model": "linear", "rows": [visit()]}).encode()
        for _ in range(6):
            time.sleep(0.25)
            yield b" " * 20_000

    accepted(api.post("/predict", content=slowly(), headers=JSON))
