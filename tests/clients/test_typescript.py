"""calls.mts compiles against the types from openapi-typescript, and gets the service's values."""

import io
import json
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.service import trial
from tests.service.harness import PATIENCE
from tests.service.trial import assert_holds, visit

HERE = Path(__file__).parent
MODULES = HERE / "node_modules"
ID = "../a+b //7"


@pytest.fixture(scope="module")
def printed(api, tmp_path_factory):
    assert MODULES.exists(), "Run `make test`, which installs tests/clients/package.json."
    folder = tmp_path_factory.mktemp("typescript")

    def run(*command):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    inputs = {
        "baseUrl": api.url,
        "description": trial.DESCRIPTION,
        "rows": trial.ROWS,
        "parquet": list(trial.FRAME.to_parquet()),
        "visit": visit(),
    }
    exports = (f"export const {name} = {json.dumps(value)};\n" for name, value in inputs.items())
    (folder / "inputs.mts").write_text("".join(exports))
    (folder / "openapi.json").write_bytes(api.get("/openapi.json").content)
    (folder / "node_modules").symlink_to(MODULES)
    shutil.copy(HERE / "calls.mts", folder)

    run(MODULES / ".bin" / "openapi-typescript", "openapi.json", "--output", "gbmixed.mts")
    options = ("--strict", "--module", "nodenext", "--target", "es2022", "--skipLibCheck")
    run(MODULES / ".bin" / "tsc", *options, "calls.mts")
    return json.loads(run("node", "calls.mjs"))


def test_it_trains_from_json_and_from_a_file(printed):
    assert printed["statuses"] == ["ready", "ready"]


def test_it_gets_the_values_of_plain_requests(api, printed):
    def first(route, records, row=None, **options):
        return api.ask(route, "reference", [row or visit()], **options)[records][0]

    expected = {
        "prediction": first("/predict", "predictions")["estimate"],
        "forecast": first("/forecast", "forecasts")["estimate"],
        "effect": first("/ite", "effects")["estimate"],
        "baseline": first("/explain", "explanations")["baseline"],
        "withOptions": first("/predict", "predictions", level=0.5, thresholds=[140, 160]),
        "intercept": first("/blup", "clusters", visit(ID), dry_run=True)["effects"]["intercept"],
    }
    assert_holds(printed, expected)


def test_it_sends_and_receives_csv(printed):
    assert pd.read_csv(io.StringIO(printed["csv"]))["estimate"].tolist() == pytest.approx(
        [printed["prediction"]]
    )


def test_it_finds_and_erases_an_awkward_id(printed):
    assert (printed["found"], printed["erased"], printed["afterErasure"]) == (ID, 204, 404)
