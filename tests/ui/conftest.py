"""A real server, and headless Chromium. A test fails if its page logs an error or calls anywhere else."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.harness import PATIENCE, Deployment

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Deployment(tmp_path_factory.mktemp("ui"), api_keys="admin:admin-key,read:read-key") as deployment:
        yield deployment.serve(key="admin-key")


@pytest.fixture(scope="module")
def window(server):
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        found = next(filter(None, map(shutil.which, _BROWSERS)), None)
        browser = playwright.chromium.launch(executable_path=found, args=["--disable-gpu"])
        context = browser.new_context(base_url=server.url, reduced_motion="reduce")
        context.set_default_timeout(PATIENCE * 1000)
        yield context


@pytest.fixture
def refusals():
    """Chromium logs every refused request. A test lists here the statuses that it means to provoke."""
    return []


@pytest.fixture(scope="module")
def tab(window):
    """Shared, because loading Plotly takes longer than most tests do."""
    tab = window.new_page()
    tab.set_extra_http_headers({"Authorization": "Bearer admin-key"})
    return tab


@pytest.fixture
def page(tab, server, refusals):
    """A page behind a gateway that adds the key."""
    tab.set_viewport_size({"width": 1280, "height": 720})
    with _watched(tab, server, refusals):
        yield tab
        with tab.expect_response("**/models?*"):  # the next test starts from the list of models
            tab.goto(f"{server.url}/ui/#/")
        tab.evaluate("localStorage.clear()")  # which holds the thresholds


@pytest.fixture
def stranger(window, server, refusals):
    """A page that has no API key."""
    with window.new_page() as page, _watched(page, server, refusals):
        yield page


@contextmanager
def _watched(page, server, refusals):
    errors, requests = [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "pageerror": lambda error: errors.append(str(error)),
        "console": lambda message: message.type == "error" and errors.append(message.text),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    yield
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert [error for error in errors if not any(str(status) in error for status in refusals)] == []
    assert [url for url in requests if not url.startswith(f"{server.url}/")] == []
