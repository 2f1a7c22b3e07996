"""A page of the worklist of 100,000 patients, from the first request to one just after a visit."""

import math
import tempfile
from statistics import median
from typing import Any

import pandas as pd

from benchmarks.results import Record
from benchmarks.service.site import add_visits
from benchmarks.tables import Target, markdown
from gbmixed_core.datasets import make_trial
from tests.service.harness import Deployment, Postgres, Server, train

_PATIENTS, _VISITS_EACH = 100_000, 5
_TURNS = 5
_TARGET = Target(high=1)
_DESCRIPTION = {"target": "systolic_bp", "cluster": "patient", "time": "week", "treatment": "treatment"}
_QUERY = {"horizon": 12, "threshold": 140, "sort": "-risk"}


def measure() -> list[Record]:
    with Postgres(fsync=True) as postgres:
        databases = {"SQLite": None, "PostgreSQL": postgres.create_database()}
        return [
            {"database": database, "request": request, "seconds": seconds}
            for database, url in databases.items()
            for request, seconds in _seconds_by_request(url).items()
        ]


def table(records: pd.DataFrame) -> str:
    rows = [
        [row.database, row.request, f"{row.seconds:.2f} ({_TARGET.verdict(row.seconds)})"]
        for row in records.itertuples()
    ]
    title = f"Service: a page of the worklist of {_PATIENTS:,} patients, median of {_TURNS}"
    return markdown(title, ["Database", "Request", "Seconds"], rows)


def _seconds_by_request(database_url: str | None) -> dict[str, float]:
    """The default fit of the simulated trial, whose patients are then copied under other ids."""
    trial = make_trial()
    records = trial.astype(object).where(trial.notna(), None).to_dict("records")
    with tempfile.TemporaryDirectory() as folder, Deployment(folder, database_url) as deployment:
        server = deployment.serve()
        train(server.client, "trial", params={}, data=records, **_DESCRIPTION)
        add_visits(server, "trial", _copies(trial, _PATIENTS - trial["patient"].nunique()))
        server.terminate()

        turns = []
        for turn in range(_TURNS):
            server = deployment.serve("--no-worker")  # a new process has nothing in memory
            turns.append(_one_turn(server, trial[:1].assign(week=60 + turn)))
            server.terminate()
    return {request: median(turn[request] for turn in turns) for request in turns[0]}


def _copies(trial: pd.DataFrame, n_patients: int) -> pd.DataFrame:
    early = trial.groupby("patient").head(_VISITS_EACH)
    n_copies = math.ceil(n_patients / trial["patient"].nunique())
    rows = pd.concat([early.assign(patient=early["patient"] + f"-{copy}") for copy in range(n_copies)])
    return rows[rows["patient"].isin(rows["patient"].unique()[:n_patients])]


def _one_turn(server: Server, visit: pd.DataFrame) -> dict[str, float]:
    def seconds(**changes: Any) -> float:
        response = server.client.get("/models/trial/clusters", params=_QUERY | changes).raise_for_status()
        assert response.json()["total"] == _PATIENTS
        return float(response.elapsed.total_seconds())

    times = {
        "The first since the process started": seconds(),
        "Another horizon": seconds(horizon=24),
        "Another sort, threshold and page": seconds(sort="change", threshold=160, offset=100),
    }
    add_visits(server, "trial", visit)
    return times | {"Just after a visit": seconds()}
