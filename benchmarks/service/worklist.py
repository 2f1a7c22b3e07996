"""A page of the worklist of 100,000 patients, from the first request to one just after a visit."""

import json
import math
import tempfile
from statistics import median
from typing import Any, NamedTuple

import pandas as pd

from benchmarks.results import Record
from benchmarks.service.site import COHORT, add_visits
from benchmarks.tables import Target, markdown
from gbmixed_core.datasets import load_pbc, make_trial
from tests.service.harness import Deployment, Postgres, Server, train

_PATIENTS, _VISITS_EACH = 100_000, 5
_TURNS = 5
_TARGET = Target(high=1)


def measure() -> list[Record]:
    with Postgres(fsync=True) as postgres:
        return [
            {"list": name, "database": database, "request": request, "seconds": seconds}
            for name, study in {"By forecast": _trial(), "By the event's risk": _cohort()}.items()
            for database, url in {"SQLite": None, "PostgreSQL": postgres.create_database()}.items()
            for request, seconds in _seconds_by_request(study, url).items()
        ]


def table(records: pd.DataFrame) -> str:
    rows = [
        [row.list, row.database, row.request, f"{row.seconds:.2f} ({_TARGET.verdict(row.seconds)})"]
        for row in records.itertuples()
    ]
    title = f"Service: a page of the worklist of {_PATIENTS:,} patients, median of {_TURNS}"
    return markdown(title, ["List", "Database", "Request", "Seconds"], rows)


class _Study(NamedTuple):
    table: pd.DataFrame
    description: dict[str, Any]
    query: dict[str, Any]  # whose `as_of` follows every visit


def _trial() -> _Study:
    description = {"target": "systolic_bp", "cluster": "patient", "time": "week", "treatment": "treatment"}
    return _Study(make_trial(), description, {"threshold": 140, "sort": "-risk", "as_of": 70})


def _cohort() -> _Study:
    return _Study(load_pbc(with_event=True), COHORT, {"sort": "-event", "as_of": 180})


def _seconds_by_request(study: _Study, database_url: str | None) -> dict[str, float]:
    """The study's default fit. Its patients are then copied under other ids."""
    rows, patient = study.table, study.description["cluster"]
    with tempfile.TemporaryDirectory() as folder, Deployment(folder, database_url) as deployment:
        server = deployment.serve()
        train(
            server.client,
            "study",
            params={},
            data=json.loads(rows.to_json(orient="records")),
            **study.description,
        )
        add_visits(server, "study", _copies(rows, patient, _PATIENTS - rows[patient].nunique()))
        server.terminate()

        turns = []
        for turn in range(_TURNS):
            server = deployment.serve("--no-worker")  # a new process has nothing in memory
            turns.append(_one_turn(server, study.query, rows[:1].assign(**{patient: f"new {turn}"})))
            server.terminate()
    return {request: median(turn[request] for turn in turns) for request in turns[0]}


def _copies(rows: pd.DataFrame, patient: str, n_patients: int) -> pd.DataFrame:
    early = rows.groupby(patient).head(_VISITS_EACH).astype({patient: str})
    n_copies = math.ceil(n_patients / rows[patient].nunique())
    copies = pd.concat([early.assign(**{patient: early[patient] + f"-{copy}"}) for copy in range(n_copies)])
    return copies[copies[patient].isin(copies[patient].unique()[:n_patients])]


def _one_turn(server: Server, query: dict[str, Any], visit: pd.DataFrame) -> dict[str, float]:
    def seconds(**changes: Any) -> float:
        response = server.client.get("/models/study/clusters", params={"horizon": 12} | query | changes)
        assert response.raise_for_status().json()["items"]
        return float(response.elapsed.total_seconds())

    times = {
        "The first since the process started": seconds(),
        "Another horizon and day": seconds(horizon=24, as_of=query["as_of"] + 1),
        "Another page, of those seen since a time": seconds(seen_since=10, offset=100),
    }
    add_visits(server, "study", visit)
    times["Just after a visit"] = seconds()
    times["As of a time before most patients' latest visits"] = seconds(as_of=10)
    return times | {"Then with another horizon": seconds(as_of=10, horizon=24)}
