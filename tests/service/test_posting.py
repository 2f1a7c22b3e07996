"""Visits that share a commit, race for a patient, or extend a long history, beside the dense answers."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import Mock

import pytest

from app.db import audit, models
from app.errors import KeyReusedError, NotFoundError, UnavailableError
from app.formats import Inline
from app.transactions import posting
from app.transactions.context import Caller
from app.transactions.idempotency import IdempotentRequest
from app.transactions.posting import LONG_HISTORY
from gbmixed_core.cohort import Cohort
from tests.service import trial
from tests.service.embedded import accepted
from tests.service.harness import PATIENCE
from tests.service.trial import visit

MODEL = "posted"


@pytest.fixture(scope="module")
def service(api):
    api.train(MODEL, params=trial.BOOSTED)
    return api.app.state.runner.service


def post(*rows, key=None, model=MODEL):
    caller = Caller("ward", key)
    idempotent = key and IdempotentRequest.of(caller, key, repr(rows).encode())
    return posting.Post(caller, model, None, Inline(list(rows)), idempotent)


def counters(api):
    with api.database.read() as connection:
        model = models.find(connection, MODEL)
    return model.revision, model.n_observations, model.n_clusters


def long_history(patient):
    return [visit(patient, week / 10, systolic_bp=140 + week % 17) for week in range(LONG_HISTORY)]


@contextmanager
def paused_before_its_commit(api, monkeypatch, row):
    """A post of this row, whose arithmetic lasts as long as the block. Gives the future of its answer."""
    computing, may_end, update_with = threading.Event(), threading.Event(), Cohort.update_with

    def slow_once(*arguments):
        update = update_with(*arguments)
        if not computing.is_set():
            computing.set()
            assert may_end.wait(PATIENCE)
        return update

    monkeypatch.setattr(Cohort, "update_with", slow_once)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(api.ask, "/blup", MODEL, [row])
        try:
            assert computing.wait(PATIENCE)
            yield answer
        finally:
            may_end.set()


def test_posts_for_different_patients_share_a_commit_and_keep_their_own_outcomes(api, service, name):
    revision, n_observations, n_clusters = counters(api)
    api.ask("/blup", MODEL, [visit("P003")])
    posts = [
        post(visit("P001"), key=f"{name}-1"),
        post(visit(name, systolic_bp=270)),
        post(visit("P003"), key=f"{name}-2"),
    ]
    plain, outlying, repeated = posting.add_batch(service, posts)

    assert counters(api) == (revision + 2, n_observations + 3, n_clusters + 1)
    assert plain["warnings"] == []
    assert [(one["code"], one["rows"]) for one in outlying["findings"]] == [("far_from_forecast", (0,))]
    assert ["already holds the visit in row 1" in warning for warning in repeated["warnings"]] == [True]
    for answer, patient in [(plain, "P001"), (outlying, name), (repeated, "P003")]:
        state = trial.assert_dense_state(api, MODEL, patient)
        trial.assert_holds([state], answer["clusters"])
        assert set(answer["observation_ids"]) <= {seen["id"] for seen in state["history"]}
    audited = api.read("/audit", model=MODEL, limit=3)["items"]
    assert [entry["details"]["first_id"] for entry in audited] == [
        answer["observation_ids"][0] for answer in (outlying, plain, repeated)
    ]

    retries = [posts[2], posts[0], post(visit("P004"), key=f"{name}-1")]
    *replayed, reused = posting.add_batch(service, retries)
    assert replayed == json.loads(json.dumps([repeated, plain]))
    assert isinstance(reused, KeyReusedError)
    assert counters(api)[0] == revision + 2


@pytest.mark.parametrize(
    "change", [{"week": None}, {"egfr": "80,5"}], ids=["faulty", "read by its neighbours"]
)
def test_a_row_that_needs_a_look_of_its_own_sends_each_post_on_alone(api, service, change):
    before = counters(api)
    assert posting.add_batch(service, [post(visit("P006")), post(visit("P007", **change))]) == [None, None]
    assert counters(api) == before


@pytest.mark.parametrize("change", [{}, {"systolic_bp": 270}, {"sex": "other"}, {"sex": None}])
def test_visits_are_read_together_and_each_gets_its_own_answer(api, service, name, monkeypatch, change):
    week = 70 + counters(api)[0]
    rows = [
        visit("P006", week, egfr=70),
        visit("P007", week, **change),
        visit(name, week=3, treatment="placebo"),
    ]
    alone = [api.ask("/blup", MODEL, [row], dry_run=True) for row in rows]
    monkeypatch.setattr(posting, "read_visits", reading := Mock(wraps=posting.read_visits))

    answers = posting.add_batch(service, [post(row) for row in rows])

    assert reading.call_count == 1
    for row, answer, expected in zip(rows, answers, alone, strict=True):
        assert answer["warnings"] == expected["warnings"]
        trial.assert_holds(answer["clusters"], expected["clusters"])
        assert answer["visits"][0]["percentile"] == pytest.approx(expected["visits"][0]["percentile"])
        (id_,) = answer["observation_ids"]
        history = api.read(f"/models/{MODEL}/cluster?id={row['patient']}")["history"]
        assert [seen["row"]["week"] for seen in history if seen["id"] == id_] == [row["week"]]


def test_a_shared_patient_or_key_and_a_long_history_are_left_out_of_a_batch(api, service, name):
    api.ask("/blup", MODEL, long_history(f"{name}-long"))
    posts = [
        post(visit(name), key=name),
        post(visit(name, week=61)),
        post(visit("P005"), key=name),
        post(visit(f"{name}-long")),
    ]
    first, *others = posting.add_batch(service, posts)
    assert (first["clusters"][0]["n_observations"], others) == (1, [None] * 3)


def test_a_commit_that_fails_takes_only_its_own_posts_with_it(api, service, name, monkeypatch):
    def refuse(*_):
        raise UnavailableError("The disk is full.")

    stored = post(visit(name), key=name)
    (first_answer,) = posting.add_batch(service, [stored])
    before = counters(api)
    monkeypatch.setattr(audit, "add", refuse)
    replayed, lost = posting.add_batch(service, [stored, post(visit("P007"))])
    assert (replayed["observation_ids"], type(lost)) == (first_answer["observation_ids"], UnavailableError)
    assert counters(api) == before
    trial.assert_dense_state(api, MODEL, "P007")


def test_a_batch_for_no_model_is_refused(service):
    outcomes = posting.add_batch(service, [post(visit(), model="absent") for _ in range(2)])
    assert list(map(type, outcomes)) == [NotFoundError] * 2


def test_another_patient_does_not_wait_for_the_arithmetic_of_a_long_history(api, service, name, monkeypatch):
    api.ask("/blup", MODEL, long_history(name))
    with paused_before_its_commit(api, monkeypatch, visit(name)) as paused:
        other = api.ask("/blup", MODEL, [visit("P006", 59)])
    assert paused.result()["observation_ids"] > other["observation_ids"]
    for patient in (name, "P006"):
        trial.assert_dense_state(api, MODEL, patient)


@pytest.mark.parametrize(("change", "n_left"), [("visit", 4), ("withdrawal", 2), ("erasure", 1)])
def test_a_history_that_changes_during_the_arithmetic_is_read_again(
    api, start, service, name, monkeypatch, change, n_left
):
    replica = start()
    first_id = api.ask("/blup", MODEL, [visit(name, 1), visit(name, 2)])["observation_ids"][0]
    _, n_observations, n_clusters = counters(api)
    with paused_before_its_commit(api, monkeypatch, visit(name, 3, systolic_bp=170)) as paused:
        if change == "visit":
            replica.ask("/blup", MODEL, [visit(name, 4)])
        else:
            path = f"observations/{first_id}" if change == "withdrawal" else f"cluster?id={name}"
            accepted(replica.delete(f"/models/{MODEL}/{path}"), 204)
    state = trial.assert_dense_state(api, MODEL, name)
    trial.assert_holds([state], paused.result()["clusters"])
    assert state["n_observations"] == n_left
    assert counters(api)[1:] == (n_observations + n_left - 2, n_clusters)


def test_a_crowd_of_visits_is_stored_whole(api, service, name):
    patients = [f"{name}-{number}" for number in range(12)]
    rows = [visit(patient, week) for week in range(4) for patient in patients]
    _, n_observations, n_clusters = counters(api)
    with ThreadPoolExecutor(16) as pool:
        answers = list(pool.map(lambda row: api.ask("/blup", MODEL, [row]), rows))
    assert len({answer["observation_ids"][0] for answer in answers}) == len(rows)
    assert counters(api)[1:] == (n_observations + len(rows), n_clusters + len(patients))
    seen = sorted((state["cluster"], state["n_observations"]) for a in answers for state in a["clusters"])
    assert seen == sorted((patient, n) for patient in patients for n in range(1, 5))
    assert trial.assert_dense_state(api, MODEL, patients[0])["n_observations"] == 4
