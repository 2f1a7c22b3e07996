"""The wheel in dist/, as its user meets it. It downloads packages, so only `make wheel` runs it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.faults.clinic import CLINIC, assert_holds_exactly, post, visits
from tests.service import harness

_CHECKOUT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    """A clean environment, and a working directory whose own `app` must never be imported."""
    environment, folder = tmp_path_factory.mktemp("environment"), tmp_path_factory.mktemp("elsewhere")
    [wheel] = (_CHECKOUT / "dist").glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    install = [environment / "bin" / "pip", "install", "--constraint", _CHECKOUT / "constraints.txt", wheel]
    subprocess.run(install, check=True)
    (folder / "app").mkdir()
    (folder / "app" / "__init__.py").write_text("raise SystemExit('The wrong app was imported.')")

    with pytest.MonkeyPatch.context() as patch, harness.Deployment(folder) as deployment:
        patch.setattr(harness, "COMMAND", str(environment / "bin" / "gbmixed"))
        patch.delenv("PYTHONPATH", raising=False)
        yield deployment


@pytest.fixture(scope="module")
def server(deployment):
    # With two API processes, every kind of child process has to find the right `app`.
    server = deployment.serve("--workers", "2", database_url="", **harness.OWN_KEY)
    server.sign_in()
    return server


def test_it_migrates(deployment):
    migration = deployment.start("migrate")
    assert migration.exit_code() == 0, migration.output
    assert "up to date" in migration.output


def test_it_trains_and_predicts(deployment, server):
    harness.train(server.client, "clinic", params={}, **CLINIC)
    post(server.client, visits("new", 0)).raise_for_status()
    assert_holds_exactly(server.client, "new", visits("new", 0))
    assert (deployment.folder / "gbmixed-data" / "gbmixed.db").exists()
    assert "wrong app" not in server.output


def test_it_serves_every_file_of_the_dashboard(server):
    folder = _CHECKOUT / "app" / "ui"
    for file in filter(Path.is_file, folder.rglob("*")):
        assert server.client.get(f"/ui/{file.relative_to(folder)}").content == file.read_bytes(), file
    assert server.client.get("/ui", follow_redirects=True).content == (folder / "index.html").read_bytes()
    assert "plotly.js" in server.client.get("/ui/plotly.min.js").text


def test_it_serves_the_api_reference_with_all_that_it_links_to(server):
    links = re.findall(r"""["'](/[^"']+\.(?:js|css|json|png))["']""", server.client.get("/docs").text)
    assert "/openapi.json" in links
    assert {server.client.get(link).status_code for link in links} == {200}
