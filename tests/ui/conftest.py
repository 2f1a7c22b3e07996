"""A real server, and headless Chromium. A test fails if its page logs an error or calls anywhere else."""

import shutil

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
    """The tests share its cache of scripts. The key is kept by tab, so they do not share that."""
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        found = next(filter(None, map(shutil.which, _BROWSERS)), None)
        browser = playwright.chromium.launch(executable_path=found, args=["--disable-gpu"])
        context = browser.new_context(base_url=server.url, reduced_motion="reduce")
        context.set_default_timeout(PATIENCE * 1000)
        context.new_page()  # or the window would close with each test's tab
        yield context


@pytest.fixture
def refusals():
    """Chromium logs every refused request. A test lists here the statuses that it means to provoke."""
    return []


@pytest.fixture
def stranger(window, server, refusals):
    """A page that has no API key."""
    errors, requests = [], []
    with window.new_page() as page:
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        yield page
    assert [error for error in errors if not any(str(status) in error for status in refusals)] == []
    assert [url for url in requests if not url.startswith(f"{server.url}/")] == []


@pytest.fixture
def page(stranger):
    """A page behind a gateway that adds the key."""
    stranger.set_extra_http_headers({"Authorization": "Bearer admin-key"})
    return stranger
