"""`gbmixed` as it is run: its own processes, its worker, its examples and its refusals to start."""

import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import redirect_stdout
from importlib.metadata import version

import psutil
import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

from app import cli, keys
from app.announcement import announce
from app.db.database import Database
from app.settings import Settings
from tests.service.embedded import Embedded, accepted, refused
from tests.service.harness import OWN_KEY, Deployment, free_port, is_alive, settled, wait_for
from tests.service.trial import assert_holds, visit

ENDLESS = {"mean_learner": "tree", "max_rounds": 50_000, "patience": None, "learning_rate": 1e-4, "n_jobs": 1}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """As `make run` starts it."""
    folder = tmp_path_factory.mktemp("example")
    (folder / ".venv").symlink_to(sys.prefix)
    with Deployment(folder, **OWN_KEY) as deployment:
        server = deployment.serve("--example")
        server.sign_in()
        yield server


def pasted(command, server):
    """The answer to a curl command, in a shell in the server's folder."""
    command = command.replace("curl ", "curl --fail --noproxy '*' ").replace(
        "http://127.0.0.1:8000", server.url
    )
    return json.loads(subprocess.check_output(command, shell=True, cwd=server.output_file.parent))


@pytest.fixture
def run(monkeypatch, tmp_path):
    """The command in this process, for the cases in which it ends before it serves."""
    monkeypatch.setattr(cli, "configure_logging", lambda level: None)

    def invoke(*arguments, **variables):
        return CliRunner().invoke(
            cli.command, arguments, env={"GBMIXED_DATA_DIR": str(tmp_path), **variables}
        )

    return invoke


def test_the_version_is_the_packages_and_needs_no_usable_settings(run):
    result = run("--version", GBMIXED_DATABASE_URL="not a URL")
    assert (result.exit_code, result.output) == (0, f"gbmixed {version('gbmixed')}\n")


def test_the_printed_curl_lines_and_the_swagger_examples_work(example):
    """One test, so that a run over several processes trains the examples once."""
    lines = [line for line in example.output.splitlines() if line.startswith("curl ")]
    routes = ("forecast", "predict", "blup", "risk", "ite")
    assert [line.split()[2] for line in lines] == [f"{example.url}/{route}" for route in routes]
    ahead, before, added, risk, effect, after = (pasted(line, example) for line in [*lines, lines[1]])
    (before,), (after,) = before["predictions"], after["predictions"]
    seen = json.loads(shlex.split(lines[2])[-1])["rows"][0]["bili"]
    assert (before["n_observations"], added["clusters"][0]["n_observations"]) == (9, 10)
    assert abs(after["estimate"] - seen) < abs(before["estimate"] - seen)
    assert effect["effects"][0]["ratio_lower"] < 1 < effect["effects"][0]["ratio_upper"]
    assert 0.1 < risk["risks"][0]["estimate"] < 0.9
    (forecast,) = ahead["forecasts"]
    assert forecast["lower"] < seen < forecast["upper"]
    assert 0.05 < forecast["probability_above"][0] < 0.95
    assert ahead["warnings"] == added["warnings"] == risk["warnings"] == effect["warnings"] == []

    models = {name: settled(example.client, name) for name in ("pbc", "trial", "respiratory")}
    assert (models["pbc"]["n_clusters"], models["trial"]["status"]) == (312, "ready")
    assert models["trial"]["note"].startswith("Simulated")
    benefit = example.client.get("/models/respiratory/average-effect").json()
    assert 0 < benefit["lower"] < 0.68 - 0.44 < benefit["upper"]  # the arms' shares of good visits
    for method, path, request in swagger_examples(example.client.get("/openapi.json").json()):
        response = example.client.request(method, path, **request)
        assert response.is_success, (method, path, response.text)


def test_the_readmes_requests_get_the_readmes_answers(example, pytestconfig):
    readme = (pytestconfig.rootpath / "README.md").read_text(encoding="utf-8")
    forecast, effect = re.findall(r"```sh\n(curl .*?)```\s*```json(.*?)```", readme, re.DOTALL)
    for command, shown in (forecast, effect):
        assert_holds(pasted(command, example), json.loads(shown), rel=0.05, abs=0.02)


def test_the_key_is_in_no_line_of_the_log_and_in_no_file_that_others_can_read(example):
    key = example.client.headers["Authorization"].removeprefix("Bearer ")
    refused(example.client.get("/models", headers={"Authorization": ""}), 401)
    assert [line for line in example.output.splitlines() if key in line] == [
        f"Dashboard      {example.url}/ui/#key={key}"
    ]
    for file in (example.output_file, example.output_file.parent / "gbmixed-data" / "admin.key"):
        assert file.stat().st_mode & 0o077 == 0


def swagger_examples(document):
    """What "Try it out" sends when nothing is edited, for the routes that need no file and delete nothing."""
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if method == "delete" or path == "/preview" or "/groups/" in path:  # no example model has groups
                continue
            given = {"path": {}, "query": {}}
            for parameter in operation.get("parameters", []):
                if parameter.get("required"):
                    given[parameter["in"]][parameter["name"]] = parameter["example"]
            bodies = operation.get("requestBody", {}).get("content", {})
            body = bodies.get("application/json", {}).get("example")
            yield method, path.format(**given["path"]), {"params": given["query"], "json": body}


def test_a_worker_fits_reports_progress_and_stops_a_fit_on_request(start, tmp_path):
    api = start(empty=True)
    with Deployment(tmp_path, api.settings.url) as deployment:
        worker = deployment.worker()
        accepted(api.create("endless", params=ENDLESS), 202)
        accepted(api.create("next"), 202)
        wait_for(lambda: api.read("/models/endless")["progress"] > 0, "progress")
        assert [model["status"] for model in api.read("/models")["items"]] == ["training", "queued"]
        fit = max(worker.descendants(), key=lambda process: process.memory_info().rss)

        assert accepted(api.post("/models/endless/cancel"))["status"] == "cancelled"
        wait_for(lambda: not is_alive(fit), "the fit's process to end")
        assert settled(api, "next")["status"] == "ready"
        assert api.read("/models/endless")["status"] == "cancelled"
        assert "gbmixed_workers 1.0" in api.get("/metrics").text


def test_a_fit_that_runs_past_its_time_fails_and_names_the_limit(tmp_path):
    with Deployment(tmp_path) as deployment, Embedded(deployment.database_url) as api:
        accepted(api.create("endless", params=ENDLESS), 202)
        deployment.worker(max_fit_seconds=0.2, wait=False)
        model = settled(api, "endless")
    assert model["status"] == "failed"
    assert "GBMIXED_MAX_FIT_SECONDS" in model["error"]


def test_several_api_processes_serve_as_one_log_only_json_and_end_together(tmp_path):
    with Deployment(tmp_path, api_keys="admin:a-secret") as deployment:
        with Embedded(deployment.database_url) as api:
            api.train("trial")
        server = deployment.serve("--workers", "2", "--no-worker", key="a-secret")
        body, afresh = {"model": "trial", "rows": [visit()]}, {"Connection": "close"}
        assert len({server.client.post("/predict", json=body, headers=afresh).text for _ in range(20)}) == 1
        refused(server.client.post("/predict", json=body, headers={"Authorization": ""}), 401)
        counted = 'gbmixed_request_duration_seconds_count{method="POST",route="/predict",status="200"} 20.0'
        wait_for(lambda: counted in server.client.get("/metrics").text, "the count of both processes")

        processes = [psutil.Process(server.pid), *server.descendants()]
        assert server.terminate() == 0
        wait_for(lambda: not any(map(is_alive, processes)), "every process to end")
    assert {json.loads(line)["level"] for line in server.output.splitlines()} == {"info"}
    assert "P001" not in server.output


def test_migrate_creates_a_private_database_in_the_data_folder(run, tmp_path):
    assert [run("migrate").exit_code for _ in range(2)] == [0, 0]
    assert (tmp_path / "gbmixed.db").stat().st_mode & 0o077 == 0


def test_a_schema_newer_than_the_code_is_refused(run, new_database, monkeypatch):
    monkeypatch.setattr("app.server.serve", lambda *_, **__: None)
    monkeypatch.setattr("app.jobs.worker.run_worker", lambda settings: None)
    url = new_database()
    run("migrate", GBMIXED_DATABASE_URL=url)
    database = Database(url.replace("postgresql:", "postgresql+psycopg:"))
    with database.write() as connection:
        connection.execute(sa.text("UPDATE alembic_version SET version_num = '9999'"))
    database.close()
    for arguments in (["migrate"], ["worker"], ["serve", "--port", str(free_port())]):
        result = run(*arguments, GBMIXED_DATABASE_URL=url)
        assert (result.exit_code, "(revision 9999) is newer than this code" in result.output) == (1, True)


@pytest.mark.parametrize(
    ("host", "example", "has_key"),
    [("127.0.0.1", False, False), ("0.0.0.0", True, False), ("127.0.0.1", True, True)],
    ids=["supervisor", "container", "make run"],
)
def test_a_pipe_gets_the_key_only_in_a_trial_run(api, tmp_path, monkeypatch, host, example, has_key):
    monkeypatch.setattr("app.example.train_examples", lambda settings: None)
    monkeypatch.setattr("app.example.requests_when_ready", lambda settings, url: "")
    settings, (reading, writing) = Settings(data_dir=tmp_path), os.pipe()
    with open(reading) as received:
        with open(writing, "w") as pipe, redirect_stdout(pipe):
            announce(settings, host, api.base_url.port, example)
        output = received.read()
    assert (f"{api.url}/ui/" in output, "gbmixed key" in output) == (True, True)
    assert (keys.own_key(settings) in output) == has_key


def test_key_prints_the_key_that_serve_takes_and_makes_none(run, tmp_path, monkeypatch):
    monkeypatch.setattr("app.server.serve", lambda *_, **__: None)
    result = run("key")
    assert (result.exit_code, "gbmixed serve" in result.output, list(tmp_path.iterdir())) == (1, True, [])
    run("serve", "--port", str(free_port()))
    assert run("key").output == (tmp_path / "admin.key").read_text()
    assert run("key", GBMIXED_API_KEYS="read:r,admin:a,write:w").output == "a\n"
    assert run("key", GBMIXED_GATEWAY_AUTHENTICATES="true").exit_code == 1

    (tmp_path / "admin.key").write_text("\n")
    result = run("serve", "--port", str(free_port()))
    assert (result.exit_code, "is empty" in result.output) == (1, True)


def test_a_misspelt_variable_is_pointed_out(run, caplog):
    run("migrate", GBMIXED_DATABASE_URI="unused", GBMIXED_SERVICE_HOST="unused")
    assert [record.fields for record in caplog.records if record.message == "variable ignored"] == [
        {"variable": "GBMIXED_DATABASE_URI", "did_you_mean": "GBMIXED_DATABASE_URL"}
    ]


def test_a_port_in_use_is_named(run, api):
    result = run("serve", "--port", str(api.base_url.port))
    assert (result.exit_code, f"127.0.0.1:{api.base_url.port}" in result.output) == (1, True)


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("GBMIXED_API_KEYS", "root:hunter2"),
        ("GBMIXED_API_KEYS", "hunter2"),
        ("GBMIXED_API_KEYS", "read:hunter2,admin:hunter2"),
        ("GBMIXED_DATABASE_URL", "unknown://me:hunter2@/db"),
        ("GBMIXED_MAX_ROWS", "0"),
    ],
)
def test_a_faulty_setting_is_named_without_its_value(run, variable, value):
    result = run("migrate", **{variable: value})
    assert (result.exit_code, variable in result.output, "hunter2" in result.output) == (1, True, False)
