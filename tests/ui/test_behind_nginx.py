"""Behind a real nginx that strips a path prefix, set up by deploy/nginx.conf."""

import subprocess
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from tests.faults.clinic import CLINIC
from tests.service.harness import PATIENCE, Deployment, free_port, wait_for

_LOCATION = Path(__file__).parents[2] / "deploy" / "nginx.conf"
_CONFIGURATION = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    server {{
        listen 127.0.0.1:{port};
        location / {{ return 404; }}
        {location}
    }}
}}
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The service as its users reach it. The `page` fixture fails on any request outside this URL."""
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    url = f"http://127.0.0.1:{port}/gbmixed"
    client = httpx.Client(
        base_url=url, headers={"Authorization": "Bearer admin-key"}, timeout=PATIENCE, trust_env=False
    )

    def answers():
        assert nginx.poll() is None, "nginx did not start."
        with suppress(httpx.TransportError):
            return client.get("/health/ready").is_success

    with client, Deployment(folder, api_keys="admin:admin-key", root_path="/gbmixed") as deployment:
        location = _LOCATION.read_text().replace(":8000", f":{deployment.serve('--no-worker').port}")
        (folder / "nginx.conf").write_text(_CONFIGURATION.format(port=port, location=location))
        with subprocess.Popen(["nginx", "-p", f"{folder}/", "-c", "nginx.conf", "-e", "stderr"]) as nginx:
            try:
                wait_for(answers, "nginx")
                yield SimpleNamespace(url=url, client=client)
            finally:
                nginx.kill()


@pytest.fixture(scope="module")
def created(server):
    return server.client.post("/models", json={"name": "clinic", **CLINIC}).raise_for_status()


def test_location_leads_to_the_model(server, created):
    assert created.headers["Location"] == "/gbmixed/models/clinic"
    assert server.client.get(created.url.join(created.headers["Location"])).json()["name"] == "clinic"


def test_the_dashboard_follows_and_cancels_a_queued_fit(page, server, created):
    page.goto(f"{server.url}/")
    expect(page).to_have_url(f"{server.url}/ui/")
    page.get_by_role("link", name="clinic").click()
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    page.get_by_role("button", name="Cancel training").click()
    expect(page.get_by_text("Training was cancelled")).to_be_visible()
    assert server.client.get("/ui/plotly.min.js").is_success


def test_the_api_reference_sends_its_requests_through_the_prefix(page, server, created):
    page.goto(f"{server.url}/ui/")
    page.get_by_role("link", name="API reference").click()
    operation = page.locator("#operations-Models-list_models")
    operation.get_by_role("button").first.click()
    operation.get_by_role("button", name="Try it out").click()
    operation.get_by_role("button", name="Execute").click()
    expect(operation.locator(".request-url")).to_contain_text(f"{server.url}/models")
    expect(operation.locator(".live-responses-table")).to_contain_text('"clinic"')
