"""Requests that are scored together get the answers that each would get alone."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import orjson
import pytest

from app.api.receiving import BufferedRequest
from app.api.routes import scoring as routes
from app.api.sharing import Batcher
from app.transactions import scoring
from app.transactions.context import Caller
from app.wiring import open_service
from tests.service import outcomes, trial
from tests.service.embedded import on_sqlite
from tests.service.trial import visit, without

PARSERS = {"/predict": routes._predict, "/forecast": routes._forecast, "/ite": routes._ite}
ROWS = [
    without(visit(patient, week, egfr=egfr), trial.TARGET)
    for patient, week, egfr in [("P001", 28, 70), ("P002", 30, 90), ("new", 12, 75), ("P001", 32, 60)]
]


def together(api, route, model, rows, **options):
    """The outcomes of one batch with a request for each row, and how many times rows were scored for that."""
    service = open_service(api.settings)
    bodies = [json.dumps({"model": model, "rows": [row], **options}).encode() for row in rows]
    buffered = [BufferedRequest(route, [], "application/json", "", None, Caller(""), body) for body in bodies]
    batch = [PARSERS[route](service, each)[1] for each in buffered]
    service.served(model, None)  # which puts the model in memory

    async def score():
        try:
            return await scoring.score_batch(service, batch)
        finally:
            service.database.close()

    with patch.object(scoring, "_scored", wraps=scoring._scored) as scored:
        return json.loads(orjson.dumps(asyncio.run(score()))), scored.call_count


def assert_as_alone(api, route, model, rows, n_scorings=1, **options):
    alone = [api.ask(route, model, [row], **options) for row in rows]
    answers, n_scored = together(api, route, model, rows, **options)
    trial.assert_holds(answers, alone, rel=1e-10, abs=1e-12)
    trial.assert_holds(alone, answers, rel=1e-10, abs=1e-12)
    assert n_scored == n_scorings
    return answers


@pytest.mark.parametrize("route", PARSERS)
@pytest.mark.parametrize("model", ["linear", "boosted"])
def test_a_batch_gives_each_request_its_own_answer(api, route, model):
    options = {} if route == "/ite" else {"thresholds": [140, 150]}
    assert_as_alone(api, route, model, ROWS, level=0.8, **options)


@on_sqlite
@pytest.mark.parametrize("kind", ["count", "ordinal"])
def test_so_it_does_for_other_outcomes(api, name, kind):
    api.train(name, **outcomes.spec(kind), data=outcomes.ROWS[kind])
    rows = [
        without(outcomes.visit(None, id, week=4, x=x), "y") for id, x in [("P1", 1), ("P2", 0), ("Q", -1)]
    ]
    for route in PARSERS:
        assert_as_alone(api, route, name, rows)


@on_sqlite
@pytest.mark.parametrize(
    "change",
    [{"week": None}, {"treatment": "tea"}, {"salt_g_per_day": "8,500"}],
    ids=["no time", "unknown arm", "text whose reading depends on other rows"],
)
def test_a_faulty_row_is_left_for_a_thread_and_costs_the_others_nothing(api, change):
    rows = [ROWS[0] | {"salt_g_per_day": "8,5"}, ROWS[1] | change]
    (sound, faulty), _ = together(api, "/predict", "linear", rows)
    trial.assert_holds(sound, api.ask("/predict", "linear", rows[:1]))
    assert faulty is None


@on_sqlite
@pytest.mark.parametrize("route", PARSERS)
def test_rows_with_findings_are_scored_once_and_each_gets_only_its_own(api, route):
    changes = [
        {"egfr": 5000},
        {"egfr": -4000},
        {"sex": "other"},
        {"sex": "unknown"},
        {"sex": None},
        {"age": None},
        {"week": 2},
        {"week": 90},
        {},
    ]
    answers = assert_as_alone(api, route, "linear", [row | change for change in changes for row in ROWS])
    assert sum(bool(answer["findings"]) for answer in answers) > len(answers) / 3


@on_sqlite
def test_one_request_never_lends_another_a_fact(api, name):
    once = trial.FRAME.assign(age=trial.FRAME["age"].mask(trial.FRAME["patient"].duplicated()))
    api.train(name, data=trial.records(once))
    stating, leaving_blank = ROWS[2], ROWS[2] | {"age": None}
    assert_as_alone(api, "/predict", name, [stating, leaving_blank])
    assert_as_alone(api, "/predict", name, [stating, ROWS[0] | {"age": None}])


def test_a_crowd_of_mixed_requests_gets_the_answers_of_a_queue(api):
    changes = [{}, {}, {}, {"egfr": 5000}, {"week": None}]
    requests = [
        {"model": model, "rows": [row | change], "level": level}
        for model in ("linear", "boosted")
        for level in (0.5, 0.9)
        for change in changes
        for row in ROWS
    ]

    def send(body):
        response = api.post("/predict", json=body)
        return [response.status_code, response.json()]

    with ThreadPoolExecutor(16) as pool:
        trial.assert_holds(list(pool.map(send, requests)), list(map(send, requests)), rel=1e-10)


def run_batches(submissions, fail=False):
    """The outcomes of (key, item, delay in rounds of the loop), and the batches that were handled."""
    handled = []

    async def handle(items):
        handled.append(list(items))
        for _ in range(20):
            await asyncio.sleep(0)
        if fail:
            raise OSError
        return [-item for item in items]

    async def submit(batcher, key, item, delay):
        for _ in range(delay):
            await asyncio.sleep(0)
        return await batcher.submit(key, item)

    async def main():
        batcher = Batcher(handle)
        return await asyncio.gather(*(submit(batcher, *each) for each in submissions), return_exceptions=True)

    return asyncio.run(main()), handled


def test_those_that_arrive_during_a_batch_form_the_next_and_other_keys_do_not_wait():
    outcomes, handled = run_batches([("a", 1, 0), ("a", 2, 0), ("a", 3, 5), ("b", 4, 8), ("a", 5, 12)])
    assert outcomes == [-1, -2, -3, -4, -5]
    assert handled == [[1, 2], [4], [3, 5]]


def test_a_batch_is_bounded_and_its_failure_reaches_every_request():
    outcomes, handled = run_batches([("a", item, 0) for item in range(200)], fail=True)
    assert list(map(len, handled)) == [128, 72]
    assert {type(outcome) for outcome in outcomes} == {OSError}
