"""A running service with a model of experiment C1, and requests for it."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from benchmarks.service.load import Load
from gbmixed_core.datasets import load_pbc, make_experiment
from tests.service.harness import Deployment, Server, train

DESCRIPTION = {"target": "y", "cluster": "cluster", "treatment": "treatment"}
COHORT = {
    "target": "bili",
    "transform": "log",
    "cluster": "id",
    "time": "month",
    "features": ["month", "age", "sex"],
    "markers": ["albumin", "sgot", "protime", "platelet"],
    "event": {"time": "end_month", "status": "status", "censored": "alive"},
}
_MOST_BODIES = 5_000
_ROWS_PER_POST = 20_000


def visits(n_patients: int | None = None, *, later: bool = False) -> pd.DataFrame:
    """Two rows per patient: the training rows, or `later` ones. Six decimals are more than a clinic has."""
    experiment = make_experiment("C1", n_clusters=n_patients)
    sample = experiment.test if later else experiment.train
    return sample.X.assign(y=sample.y).round(6)


@contextmanager
def serving(
    training: pd.DataFrame, database_url: str | None = None, groups: list[str] | None = None
) -> Iterator[Server]:
    """`gbmixed serve` with the default fit as the model "c1". It logs every request, to a file."""
    with tempfile.TemporaryDirectory() as folder, Deployment(folder, database_url) as deployment:
        server = deployment.serve()
        train(server.client, "c1", params={}, data=training.to_dict("records"), groups=groups, **DESCRIPTION)
        yield server


def add_cohort(server: Server) -> Load:
    """Train the PBC cohort, with five markers and an event. The load asks for a living patient's risk."""
    table = load_pbc(with_event=True)
    train(server.client, "pbc", params={}, data=json.loads(table.to_json(orient="records")), **COHORT)
    alive = table[table["status"] == "alive"].drop_duplicates("id")
    rows = alive.assign(month=alive["end_month"] + 24)[["id", "month"]].to_dict("records")
    return Load(f"{server.url}/risk", [{"model": "pbc", "rows": [row]} for row in rows])


def add_visits(server: Server, model: str, rows: pd.DataFrame) -> None:
    for start in range(0, len(rows), _ROWS_PER_POST):
        text = rows[start : start + _ROWS_PER_POST].to_csv(index=False)
        headers = {"Content-Type": "text/csv"}
        server.client.post(f"/blup?model={model}", content=text, headers=headers).raise_for_status()


def one_row_load(url: str, rows: pd.DataFrame) -> Load:
    """A row per request, for patients in random order. Only /blup gets the target; /forecast, only the id."""
    rows = rows.sample(min(len(rows), _MOST_BODIES), random_state=0)
    if url.endswith("/forecast"):
        rows = rows[["cluster"]]
    elif not url.endswith("/blup"):
        rows = rows.drop(columns="y")
    return Load(url, [{"model": "c1", "rows": [row]} for row in rows.to_dict("records")])
