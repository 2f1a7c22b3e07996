"""A request that is sent again with its Idempotency-Key takes effect once."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.store import housekeeping
from tests.service import trial
from tests.service.embedded import accepted, refused
from tests.service.trial import visit

CSV = trial.FRAME.to_csv(index=False).encode()


@pytest.fixture(scope="module")
def model(api):
    return api.train("retried")["name"]


def post_visit(api, model, row, key):
    return api.post("/blup", json={"model": model, "rows": [row]}, headers={"Idempotency-Key": key})


def count(api, model, patient):
    return api.read(f"/models/{model}/cluster?id={patient}")["n_observations"]


def test_a_repeated_visit_gets_the_first_answer_even_after_later_visits(api, model, name):
    first = accepted(post_visit(api, model, visit(name), name))
    api.ask("/blup", model, [visit(name, week=70)])
    respelt = json.dumps({"rows": [visit(name)], "model": model}, indent=4, sort_keys=True)
    headers = {"Idempotency-Key": name, "Content-Type": "application/json"}
    assert accepted(api.post("/blup", content=respelt, headers=headers)) == first
    assert count(api, model, name) == 2


def test_simultaneous_repeats_store_each_visit_once(api, model, name):
    with ThreadPoolExecutor(8) as pool:
        weeks = sorted([*range(4)] * 4)
        sent = pool.map(lambda week: post_visit(api, model, visit(name, week), f"{name}-{week}"), weeks)
        ids = {accepted(response)["observation_ids"][0] for response in sent}
    history = trial.assert_dense_state(api, model, name)["history"]
    assert {seen["id"] for seen in history} == ids
    assert [seen["row"]["week"] for seen in history] == [0, 1, 2, 3]


def test_a_key_with_another_body_is_refused(api, model, name):
    accepted(post_visit(api, model, visit(name), name))
    refused(post_visit(api, model, visit(name, week=61), name), 422, "another request")
    refused(post_visit(api, "linear", visit(name), name), 422, "another request")
    assert count(api, model, name) == 1


def test_a_refused_request_does_not_use_up_its_key(api, model, name):
    refused(post_visit(api, model, visit(name, week=None), name), 422)
    assert accepted(post_visit(api, model, visit(name), name))["clusters"][0]["n_observations"] == 1


def test_a_repeated_upload_creates_one_model(api, name):
    def upload(content=CSV):
        return api.upload(None, "trial.csv", content, headers={"Idempotency-Key": name})

    before = len(api.tables()["models"])
    with ThreadPoolExecutor(2) as pool:
        responses = [*pool.map(upload, [CSV] * 2), upload()]
    assert len({(r.status_code, r.headers["location"], r.content) for r in responses}) == 1
    assert len(api.tables()["models"]) == before + 1
    refused(upload(CSV.replace(b"P001", b"P999")), 422, "another request")


def test_each_api_key_has_idempotency_keys_of_its_own(start, model, name):
    api = start(api_keys="write:ward-a,write:ward-b")
    for week, key in enumerate(("ward-a", "ward-b")):
        api.headers["Authorization"] = f"Bearer {key}"
        accepted(post_visit(api, model, visit(name, week), name))
    assert count(api, model, name) == 2


@pytest.mark.parametrize(("seconds", "status"), [(3600, "added"), (1e-6, "repeated")])
def test_a_key_is_kept_for_the_time_that_is_set(api, model, name, seconds, status):
    accepted(post_visit(api, model, visit(name), name))
    housekeeping.clean_up(api.settings.model_copy(update={"idempotency_seconds": seconds}), api.database)
    assert accepted(post_visit(api, model, visit(name), name))["visits"][0]["status"] == status
    assert count(api, model, name) == 1


def test_an_overlong_key_is_refused(api, model):
    refused(post_visit(api, model, visit(), "k" * 256), 400, "255")
