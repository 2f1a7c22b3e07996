"""Costly requests leave room for other reads, and stop when their clients leave."""

import json
import socket
import threading
import time
from contextlib import ExitStack, contextmanager

import pandas as pd
import pytest

from app.formats import sources
from app.transactions import diagnostics
from gbmixed_core.checkpoints import StoppedError, checkpoint, stopping_when
from gbmixed_core.cohort import Cohort
from tests.service import outcomes
from tests.service.embedded import accepted, on_sqlite
from tests.service.harness import wait_for
from tests.service.trial import visit


class EndlessWork:
    """Stands for work that ends only at a checkpoint, and knows the threads that it is running on."""

    def __init__(self):
        self.threads = []

    def __call__(self, *_, **__):
        self.threads.append(threading.current_thread().name)
        try:
            while True:
                checkpoint()
                time.sleep(0.01)
        finally:
            self.threads.remove(threading.current_thread().name)


@contextmanager
def waiting_client(api, line, body=None):
    content = b"" if body is None else json.dumps(body).encode()
    head = f"{line} HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nContent-Length: {len(content)}"
    with socket.create_connection((api.base_url.host, api.base_url.port)) as connection:
        connection.sendall(f"{head}\r\n\r\n".encode() + content)
        yield


@on_sqlite
def test_long_scoring_holds_up_no_read_and_stops_when_its_client_leaves(api, monkeypatch):
    monkeypatch.setattr(Cohort, "compare", work := EndlessWork())
    with ExitStack() as clients:
        for _ in range(8):
            clients.enter_context(
                waiting_client(api, "POST /ite", {"model": "linear", "rows": [visit()] * 20})
            )
        wait_for(lambda: [name[:4] for name in work.threads] == ["long"] * 2, "the work to change threads")
        assert api.read("/models/linear/summary")["version"] == 1
        assert api.read("/models/linear/cluster", id="P001")["cluster"] == "P001"
    wait_for(lambda: not work.threads, "the work to stop")


@on_sqlite
def test_a_shared_answer_is_computed_until_its_last_client_leaves(api, monkeypatch):
    monkeypatch.setattr(diagnostics, "average_effect", work := EndlessWork())
    line = "GET /models/linear/average-effect?level=0.77"
    with waiting_client(api, line):
        with waiting_client(api, line):
            wait_for(lambda: work.threads, "the work to start")
            time.sleep(0.2)
        time.sleep(0.2)
        assert len(work.threads) == 1
    wait_for(lambda: not work.threads, "the work to stop")
    monkeypatch.undo()
    assert api.read("/models/linear/average-effect", level=0.77)["level"] == 0.77


@pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
@pytest.mark.parametrize("method", ["ite", "explain"])
def test_the_costly_answers_can_be_stopped_midway(method):
    model, rows = outcomes.library_fit("count", outcomes.ROWS["count"]), pd.DataFrame(outcomes.ROWS["count"])
    model.predict(rows)
    answers = iter([False, False, False, True])
    with stopping_when(answers.__next__), pytest.raises(StoppedError):
        getattr(model, method)(pd.concat([rows] * 10))


@on_sqlite
def test_included_columns_are_each_copied_once_and_many_of_them_off_the_event_loop(api, monkeypatch):
    threads, copy = [], sources._plain_cells
    monkeypatch.setattr(
        sources,
        "_plain_cells",
        lambda *place: threads.append(threading.current_thread().name) or copy(*place),
    )
    api.ask("/predict", "linear", [visit()])
    others = {f"{k:x}": 0 for k in range(500)}
    for cells, include in ((others, list(others)), ({"a": 1}, ["a", " A"] * 1_000)):
        threads.clear()
        response = api.post(
            "/predict", json={"model": "linear", "rows": [visit() | cells], "include": include}
        )
        assert accepted(response)["predictions"][0]["row"] == cells
        assert {name[:4] for name in threads} <= {"read", "long"}
    assert len(threads) <= 2  # it may have started again as long work
