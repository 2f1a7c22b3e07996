"""`python -m tests.service.keep_release [folder]` keeps what later releases must stay compatible with.

It writes releases/<version>/, or `folder` for a trial: a SQLite and a PostgreSQL database, model files, a
joblib file, the OpenAPI document, and the answers that they gave. Run it once, when the version is released.
"""

import dataclasses
import json
import shutil
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

import joblib
import orjson
import pandas as pd

from app import openapi
from app.api import examples
from gbmixed_core import GBMixedRegressor, GBMixedWarning
from tests.service import outcomes, release_databases, trial
from tests.service.embedded import accepted
from tests.service.harness import Deployment, Postgres, settled, train
from tests.service.release_studies import STUDIES, WIDE_ROWS, WIDE_SPEC
from tests.service.trial import records, visit, without

RELEASES = Path(__file__).with_name("releases")

_SMOOTH = {
    "mean_learner": "mars",
    "random_effect_learner": "linear",
    "residual_learner": "linear",
    "n_jobs": 1,
}
_TREES = {"mean_learner": "tree", "residual_learner": "tree", "serial": "ou", "max_rounds": 30, "n_jobs": 1}


def _get(url, **query):
    return {"method": "GET", "url": url} | ({"params": query} if query else {})


def _post(url, key=None, **body):
    return {"method": "POST", "url": url, "json": body} | (
        {"headers": {"Idempotency-Key": key}} if key else {}
    )


def _send(client, request):
    """The exchange to keep."""
    response = client.request(**request)
    assert response.is_success, response.text
    return {"request": request, "status": response.status_code, "answer": response.json()}


def store_trial(client):
    """Two versions of one model, with visits added, withdrawn and erased. Returns the requests to keep."""
    train(client, "trial", **trial.DESCRIPTION, params=_SMOOTH, data=trial.ROWS)
    visits = [visit("P001"), visit("late", 0), visit("late", 4, systolic_bp=171)]
    keyed = [
        _post("/blup", "first visits", model="trial", rows=visits),
        {
            "method": "POST",
            "url": "/blup?model=trial&decimal=.",
            "headers": {"Idempotency-Key": "a file", "Content-Type": "text/csv"},
            "content": pd.DataFrame([visit("P002")]).to_csv(index=False),
        },
        _post("/models", "a model", name="infants", **examples.NEW_MODEL),
    ]
    for request in keyed:
        _send(client, request)
    assert settled(client, "infants")["status"] == "ready"
    accepted(client.post("/models/trial/retrain", json={"params": _TREES}), 202)
    assert settled(client, "trial")["active_version"] == 2

    mistakes = accepted(client.post("/blup", json={"model": "trial", "rows": [visit("P003"), visit("gone")]}))
    accepted(client.delete(f"/models/trial/observations/{mistakes['observation_ids'][0]}"), 204)
    accepted(client.delete("/models/trial/cluster?id=gone"), 204)

    asked = [
        visit("P001", 70),
        visit("P002", 10, egfr=None),
        visit("late", 70),
        visit(None, sex="male", age=45),
    ]
    scoring = [("/predict", {}), ("/predict", {"interval": "conformal"}), ("/ite", {}), ("/explain", {})]
    return [
        *keyed,
        *(
            _post(route, model="trial", version=number, rows=asked, **options)
            for route, options in scoring
            for number in (1, 2)
        ),
        _get("/models/trial/cluster", id="late"),
        _get("/models/trial/clusters", limit=4),
        _get("/models/trial/importance"),
        _get("/models/trial/partial-dependence", feature="age", grid_size=3),
        _get("/models/trial/average-effect"),
        _get("/models/trial"),
    ]


def store_study(client, name, study):
    """Train it and add its new visit. Returns the requests to keep."""
    train(client, name, **study.description, params=study.params, data=study.rows)
    posted = _post("/blup", f"a visit to {name}", model=name, rows=[study.new_visit])
    (state,) = _send(client, posted)["answer"]["clusters"]
    later, ahead = _questions(study)
    requests = [
        posted,
        _post("/predict", model=name, rows=later, thresholds=study.thresholds),
        _post("/forecast", model=name, rows=ahead, thresholds=study.thresholds),
        _get(f"/models/{name}/cluster", id=state["cluster"]),
        _get(f"/models/{name}/clusters", horizon=1, sort="-forecast", limit=2),
        _get(f"/models/{name}/summary"),
        _get(f"/models/{name}"),
        *(_get(f"/models/{name}/groups/{column}") for column in study.description.get("groups", ())),
    ]
    if "event" in study.description:
        requests += [_post("/risk", model=name, rows=ahead), _post("/risk", model=name, rows=ahead, as_of=1)]
    if "treatment" in study.description:
        requests += [_post("/ite", model=name, rows=later), _get(f"/models/{name}/average-effect", by="x")]
    return requests


def store_wide_table(client):
    """Its layout, codes and unit must apply to later rows too. Returns the requests to keep."""
    train(client, "wide", **WIDE_SPEC, data=WIDE_ROWS)
    return [_post("/blup", model="wide", rows=WIDE_ROWS[2:], dry_run=True), _get("/models/wide")]


def _questions(study):
    """Rows to predict, for a known and a new patient; and rows to forecast, one beyond the follow-up."""
    known = without(study.new_visit, "y") | {"week": 6, "x": -0.25}
    ids = study.description["cluster"]
    patient = {column: known[column] for column in ([ids] if isinstance(ids, str) else ids)}
    return [known, known | {"id": "new"}], [patient | {"id": "P2", "week": 4}, patient | {"week": 9}]


def store_everything(client):
    requests = store_trial(client)
    requests += [
        _post("/forecast", model="trial", version=number, rows=[{"patient": "late", "week": 20}])
        for number in (1, 2)
    ]
    requests += [_get("/models/trial/summary"), *store_wide_table(client)]
    for name, study in STUDIES.items():
        requests += store_study(client, name, study)
    return requests


def keep_service(folder, database_url=None, store=store_everything):
    """A database that a real `gbmixed serve` filled and closed: SQLite, unless a URL is given."""
    with tempfile.TemporaryDirectory() as scratch, Deployment(scratch, database_url) as deployment:
        server = deployment.serve()
        requests = [*store(server.client), _get("/audit", model="trial")]
        exchanges = [_send(server.client, request) for request in requests]
        if database_url is None:
            (folder / "model.gbmixed").write_bytes(server.client.get("/models/trial/export").content)
        assert server.terminate() == 0
        release_databases.keep(folder, deployment.database_url, exchanges)


def keep_estimator(folder):
    """A joblib file of a default fit with its histories, beside the objects that its methods return."""
    visits = pd.DataFrame(trial.ROWS).dropna(subset="systolic_bp")
    pressure = visits.pop("systolic_bp")
    roles = without(trial.DESCRIPTION, "target")
    model = GBMixedRegressor(**roles, serial="ou", transform="log", n_jobs=1).fit(visits, pressure)
    model.update(visits[:2].assign(patient="late"), [150, 171])
    stored = {"model": model, "state": model.cluster_state("late"), "average": model.average_effect()}
    joblib.dump(stored, folder / "estimator.joblib")

    rows = visits[:3].assign(patient=["P001", "late", "unknown"], week=70)
    methods = ("predict_interval", "ite", "variance_components", "forecast")
    answers = {method: getattr(model, method)(rows).to_dict("records") for method in methods}
    kept = {"rows": rows.to_dict("records"), "answers": answers}
    (folder / "estimator.json").write_text(json.dumps(kept) + "\n")


def keep_saved_model(folder, name, study):
    """A model file with its histories, and what each of the estimator's methods gave."""
    X, y = outcomes.split(study.rows)
    model = GBMixedRegressor(**without(study.description, "target"), **study.params)
    model.fit(X, y).update(*outcomes.split([study.new_visit]))
    later, ahead = _questions(study)
    calls = [
        ("predict_interval", {"X": later, "thresholds": study.thresholds}),
        ("forecast", {"X": ahead, "thresholds": study.thresholds}),
        ("summary", {}),
        *(("group_effects", {"column": column}) for column in study.description.get("groups", ())),
    ]
    if "treatment" in study.description:
        calls += [("ite", {"X": later}), ("average_effect", {"by": "x"})]
    kept = [
        {"method": method, "arguments": arguments, "answer": call(model, method, arguments)}
        for method, arguments in calls
    ]
    model.save(folder / f"{name}.gbmixed")
    (folder / f"{name}.json").write_bytes(orjson.dumps(kept) + b"\n")


def call(model, method, arguments):
    """What a method of the estimator gives, as JSON would hold it. `X` is a list of records."""
    arguments = {name: pd.DataFrame(value) if name == "X" else value for name, value in arguments.items()}
    result = getattr(model, method)(**arguments)
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS
    return orjson.loads(orjson.dumps(result, _as_json, options))


def _as_json(value):
    if isinstance(value, pd.DataFrame):
        return records(value.reset_index(drop=value.index.name is None))
    # A summary's text is only its other fields, rounded and laid out, which a later release may do otherwise.
    names = [field.name for field in dataclasses.fields(value) if field.name != "text"]
    return {name: getattr(value, name) for name in names}


def keep(release):
    """The folder appears only once it is whole."""
    if release.exists():
        sys.exit(
            f"{release} exists, and a release's fixtures are never rewritten. Raise the version in "
            "pyproject.toml and install the project again, or name another folder."
        )
    with tempfile.TemporaryDirectory() as scratch, Postgres() as postgres:
        folder = Path(scratch, "release")
        (folder / "saved").mkdir(parents=True)
        for name, study in STUDIES.items():
            keep_saved_model(folder / "saved", name, study)
        keep_estimator(folder)
        with ThreadPoolExecutor() as pool:
            list(pool.map(keep_service, [folder, folder], [None, postgres.create_database()]))
        (folder / "openapi.json").write_text(json.dumps(json.loads(openapi.render())) + "\n")
        shutil.copytree(folder, release)


if __name__ == "__main__":
    warnings.simplefilter("ignore", GBMixedWarning)  # some questions reach beyond the follow-up on purpose
    keep(Path(sys.argv[1]) if len(sys.argv) > 1 else RELEASES / version("gbmixed"))
