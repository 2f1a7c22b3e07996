"""openapi-python-client generates every route with no warning, and its calls get the service's values."""

import io
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from tests.service import trial
from tests.service.harness import PATIENCE
from tests.service.trial import assert_holds, visit

PACKAGE = "gbmixed_client"
MODEL = "uploaded"


@pytest.fixture(scope="module")
def package(api, tmp_path_factory):
    """The folder of the generated package, which can be imported."""
    folder = tmp_path_factory.mktemp("python")
    (folder / "openapi.json").write_bytes(api.get("/openapi.json").content)
    command = [sys.executable, "-m", "openapi_python_client", "generate", "--path", "openapi.json"]
    options = ["--meta", "none", "--output-path", PACKAGE, "--fail-on-warning"]
    with_ruff = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run([*command, *options], cwd=folder, env=with_ruff, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield folder / PACKAGE


@pytest.fixture(scope="module")
def models(package):
    return import_module(f"{PACKAGE}.models")


@pytest.fixture(scope="module")
def as_file(package):
    file = import_module(f"{PACKAGE}.types").File
    return lambda content, name=None: file(io.BytesIO(content), name)


@pytest.fixture(scope="module")
def call(api, package):
    """Calls an operation such as "scoring.predict", and gives the parsed answer."""
    client = import_module(PACKAGE).AuthenticatedClient(
        api.url, token="admin-key", timeout=PATIENCE, httpx_args={"trust_env": False}
    )

    def call(operation, *arguments, status=None, **options):
        function = import_module(f"{PACKAGE}.api.{operation}").sync_detailed
        response = function(*arguments, client=client, **options)
        assert response.status_code in ([status] if status else [200, 202, 204]), response.content
        return response.parsed

    with client:
        yield call


@pytest.fixture(scope="module")
def uploaded(call, models, as_file):
    params = models.FitParams.from_dict(trial.LINEAR)
    spec = models.ModelSpec(name=MODEL, params=params, **trial.DESCRIPTION)
    file = as_file(trial.FRAME.to_parquet(), "trial.parquet")
    call("models.create_model", body=models.CreateModelFilesBody(spec=spec, file=file))
    return call("models.get_model", MODEL, prefer="wait=200")


def test_no_route_is_skipped(api, package):
    paths = api.read("/openapi.json")["paths"].values()
    operations = {operation["operationId"] for path in paths for operation in path.values()}
    assert {file.stem for file in package.glob("api/*/[!_]*.py")} == operations


def test_it_trains_from_a_file_and_from_json(api, call, models, uploaded):
    body = models.NewModel.from_dict({**trial.DESCRIPTION, "params": trial.LINEAR, "data": trial.ROWS})
    from_json = call("models.get_model", call("models.create_model", body=body).name, prefer="wait=200")
    expected = api.read("/models/reference")["versions"][0]["log_likelihood"]
    for model in (uploaded, from_json):
        assert (model.status, model.versions[0].log_likelihood) == ("ready", pytest.approx(expected))


@pytest.mark.parametrize(
    ("route", "request_class", "records", "options"),
    [
        ("predict", "PredictRequest", "predictions", {"level": 0.5, "thresholds": [140, 160]}),
        ("forecast", "ForecastRequest", "forecasts", {"level": 0.5, "include": ["sex"]}),
        ("ite", "IteRequest", "effects", {"control": "drug", "treated": "placebo", "carry_forward": True}),
        ("explain", "RowsRequest", "explanations", {"version": 1}),
        ("blup", "BlupRequest", "clusters", {"dry_run": True}),
    ],
)
def test_options_go_in_the_body_or_beside_json_or_csv(
    api, call, models, as_file, uploaded, route, request_class, records, options
):
    def body(**fields):
        return getattr(models, request_class).from_dict({"model": MODEL, "rows": [visit()], **fields})

    csv = as_file(pd.DataFrame([visit()]).to_csv(index=False).encode())
    expected = api.ask(f"/{route}", "reference", [visit()], **options)[records]
    for answer in (
        call(f"scoring.{route}", body=body(**options)),
        call(f"scoring.{route}", body=body(), **options),
        call(f"scoring.{route}", body=csv, model=MODEL, **options),
    ):
        assert_holds([record.to_dict() for record in getattr(answer, records)], expected)


def test_it_adds_finds_and_erases_the_id_that_no_path_can_hold(call, models, uploaded):
    row = models.BlupRequestRowsType0Item.from_dict(visit(".."))
    update = call("scoring.blup", body=models.BlupRequest(model=MODEL, rows=[row]), idempotency_key="once")
    found = call("clusters.get_cluster_by_query", MODEL, id="..")
    assert [observation.id for observation in found.history] == update.observation_ids
    call("clusters.erase_cluster_by_query", MODEL, id="..")
    assert "no cluster" in call("clusters.get_cluster_by_query", MODEL, id="..", status=404).detail


def test_it_parses_the_other_answers(api, call, models, as_file, uploaded):
    for operation, path, options in [
        ("clusters.list_clusters", "clusters", {"horizon": 4, "limit": 2}),
        ("diagnostics.average_effect", "average-effect", {"by": "sex"}),
        ("diagnostics.importance", "importance", {}),
        ("diagnostics.partial_dependence", "partial-dependence", {"feature": "age"}),
        ("diagnostics.trace", "trace", {}),
    ]:
        assert call(operation, MODEL, **options).to_dict() == api.read(f"/models/{MODEL}/{path}", **options)
    form = models.PreviewBody(file=as_file(trial.FRAME.to_csv(index=False).encode(), "trial.csv"))
    assert call("models.preview", body=form).n_rows == len(trial.ROWS)
    assert call("models.export_model", MODEL).payload.read() == api.get(f"/models/{MODEL}/export").content
    assert MODEL in [model.name for model in call("models.list_models").items]
    assert call("operations.audit").total > 0
    assert call("operations.ready").status == "ok"
