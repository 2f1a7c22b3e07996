"""`python -m tests.service.keep_release` keeps what later releases must stay compatible with.

It writes releases/<version>/: a database, a model file, a joblib file, the OpenAPI document, and the answers
that they gave. Run it once, when the version is released. The data are simulated.
"""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import joblib
import pandas as pd

from app import openapi
from gbmixed_core import GBMixedRegressor
from tests.service import trial
from tests.service.embedded import accepted
from tests.service.harness import Deployment, settled, train
from tests.service.trial import visit

RELEASES = Path(__file__).with_name("releases")

_SMOOTH = {
    "mean_learner": "mars",
    "random_effect_learner": "linear",
    "residual_learner": "linear",
    "n_jobs": 1,
}
_ASKED = [visit("P001", 70), visit("P002", 10, egfr=None), visit("late", 70), visit(None, sex="male", age=45)]
_POSTED = {"model": "trial", "rows": [visit("P001"), visit("late", 0), visit("late", 4, systolic_bp=171)]}
_REQUESTS = [
    {"method": "POST", "url": "/blup", "json": _POSTED, "headers": {"Idempotency-Key": "first visits"}},
    *(
        {
            "method": "POST",
            "url": route,
            "json": {"model": "trial", "version": number, "rows": _ASKED, **options},
        }
        for route, options in (
            ("/predict", {}),
            ("/predict", {"interval": "conformal"}),
            ("/ite", {}),
            ("/explain", {}),
        )
        for number in (1, 2)
    ),
    {"method": "GET", "url": "/models/trial/clusters/late"},
    {"method": "GET", "url": "/models/trial"},
]


def keep_estimator(folder):
    """A joblib file of a default fit with its histories, beside the objects that its methods return."""
    visits = pd.DataFrame(trial.ROWS).dropna(subset="systolic_bp")
    pressure = visits.pop("systolic_bp")
    roles = {name: value for name, value in trial.DESCRIPTION.items() if name != "target"}
    model = GBMixedRegressor(**roles, serial="ou", transform="log", n_jobs=1).fit(visits, pressure)
    model.update(visits[:2].assign(patient="late"), [150, 171])
    stored = {"model": model, "state": model.cluster_state("late"), "average": model.average_effect()}
    joblib.dump(stored, folder / "estimator.joblib")

    rows = visits[:3].assign(patient=["P001", "late", "unknown"], week=70)
    answers = {
        "predict_interval": model.predict_interval(rows).to_dict("records"),
        "ite": model.ite(rows).to_dict("records"),
        "variance_components": model.variance_components(rows).to_dict("records"),
    }
    kept = {"rows": rows.to_dict("records"), "answers": answers}
    (folder / "estimator.json").write_text(json.dumps(kept) + "\n")


def keep_service(folder):
    with tempfile.TemporaryDirectory() as scratch, Deployment(scratch) as deployment:
        server = deployment.serve()
        client = server.client
        train(client, "trial", **trial.DESCRIPTION, params=_SMOOTH, data=trial.ROWS)
        accepted(client.request(**_REQUESTS[0]))
        with_trees = {"mean_learner": "tree", "residual_learner": "tree", "serial": "ou", "max_rounds": 30}
        accepted(client.post("/models/trial/retrain", json={"params": with_trees | {"n_jobs": 1}}), 202)
        assert settled(client, "trial")["active_version"] == 2
        exchanges = [
            {"request": request, "answer": accepted(client.request(**request))} for request in _REQUESTS
        ]
        (folder / "model.gbmixed").write_bytes(client.get("/models/trial/export").content)
        server.terminate()
        with closing(sqlite3.connect(Path(scratch, "gbmixed.db"))) as database:
            database.execute("VACUUM INTO ?", [f"{scratch}/copy.db"])
        (folder / "gbmixed.db.gz").write_bytes(gzip.compress(Path(scratch, "copy.db").read_bytes(), mtime=0))
    (folder / "answers.jsonl").write_text("".join(json.dumps(exchange) + "\n" for exchange in exchanges))
    (folder / "openapi.json").write_text(json.dumps(json.loads(openapi.render())) + "\n")


if __name__ == "__main__":
    release = RELEASES / version("gbmixed")
    release.mkdir(parents=True, exist_ok=True)
    keep_service(release)
    keep_estimator(release)
