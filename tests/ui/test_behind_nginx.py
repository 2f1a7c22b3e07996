"""Behind a real nginx that strips a path prefix, set up by deploy/nginx.conf."""

from types import SimpleNamespace
from urllib.parse import urlencode

import httpx
import pytest
from playwright.sync_api import expect

from tests.faults.clinic import CLINIC
from tests.service.embedded import Embedded
from tests.service.harness import PATIENCE
from tests.service.nginx import nginx
from tests.service.trial import TARGET, visit


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The service as its users reach it. The `page` fixture fails on any request outside this URL."""
    folder, key = tmp_path_factory.mktemp("nginx"), {"Authorization": "Bearer admin-key"}
    with (
        Embedded(f"sqlite:///{folder / 'db'}", api_keys="admin:admin-key", root_path="/gbmixed") as api,
        nginx(folder, api.base_url.port) as url,
        httpx.Client(base_url=url, headers=key, timeout=PATIENCE, trust_env=False) as client,
    ):
        api.headers.update(key)
        yield SimpleNamespace(url=url, client=client, api=api)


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


def test_the_dashboard_shows_each_patients_own_visits(page, server):
    server.api.train("ids")
    readings = {"S1//7": 171, "S1/7": 172, "..": 173, "a+b &#%2F": 174}
    server.api.ask("/blup", "ids", [visit(patient, **{TARGET: y}) for patient, y in readings.items()])
    for patient, reading in readings.items():
        page.goto(f"{server.url}/ui/#/?{urlencode({'model': 'ids', 'tab': 'patients', 'patient': patient})}")
        expect(page.get_by_role("table", name="Visits").get_by_text(str(reading), exact=True)).to_be_visible()
