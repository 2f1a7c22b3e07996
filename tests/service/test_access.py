"""Keys and scopes; behind a gateway that authenticates, Origin; CORS and the path prefix."""

import re

import pytest

from tests.service.embedded import accepted, refused
from tests.service.harness import OWN_KEY
from tests.service.trial import visit

KEYS = "read:r-secret, write:w-secret, admin:a-secret"
PREDICT = {"model": "linear", "rows": [visit()]}
WRITES = {"POST /blup", "DELETE /models/{name}/observations/{id}"}
READING_POSTS = {"POST /models/{name}/evaluate"} | {
    "POST /predict",
    "POST /forecast",
    "POST /ite",
    "POST /explain",
    "POST /risk",
}


def scope_needed(route):
    if route in WRITES:
        return "write"
    return (
        "read" if route in READING_POSTS or (route.startswith("GET") and route != "GET /audit") else "admin"
    )


def test_every_route_needs_a_key_with_its_scope(start):
    api = start(api_keys=KEYS)
    paths = api.read("/openapi.json")["paths"]
    routes = [
        f"{method.upper()} {path}" for path in paths for method in paths[path] if "/health/" not in path
    ]
    assert set(routes) > WRITES | READING_POSTS
    for route in routes:
        method, path = re.sub(r"\{\w+\}", "0", route).split()
        admitted = [
            scope
            for scope in ("none", "read", "write", "admin")
            if api.request(method, path, headers={"Authorization": f"Bearer {scope[0]}-secret"}).status_code
            not in (401, 403)
        ]
        assert admitted[0] == scope_needed(route), route
        assert admitted == ["read", "write", "admin"][-len(admitted) :], route


def test_a_refusal_says_what_is_needed(start):
    api = start(api_keys=KEYS)
    for header in ("", "Bearer", "Bearer r-secre", "Basic r-secret", "r-secret", "Bearer é".encode()):
        response = api.post("/predict", json=PREDICT, headers={"Authorization": header})
        refused(response, 401, "Authorization: Bearer")
        assert response.headers["www-authenticate"] == "Bearer"
    refused(api.post("/blup", headers={"Authorization": "bearer r-secret"}), 403, "'write'", "'read'")
    accepted(api.post("/predict", json=PREDICT, headers={"Authorization": "Bearer r-secret", "Host": "ward"}))
    for path in ("/health/live", "/health/ready", "/docs", "/ui/"):
        assert api.get(path).status_code == 200


def test_with_no_keys_set_only_the_services_own_is_taken_and_it_lasts(start, tmp_path):
    first, file = start(data_dir=tmp_path, **OWN_KEY), tmp_path / "admin.key"
    key = file.read_text().strip()
    for header in ({}, {"Authorization": "Bearer"}, {"Authorization": f"Bearer {key[:-1]}"}):
        refused(first.get("/models/linear/cluster?id=P001", headers=header), 401, "gbmixed key")
    file.chmod(0o644)
    for api in (first, start(data_dir=tmp_path, **OWN_KEY)):
        accepted(api.get("/audit", headers={"Authorization": f"Bearer {key}"}))
    assert file.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("origin", ["https://news.example", "http://127.0.0.1:1", "null"])
def test_without_keys_a_foreign_origin_is_refused(api, origin):
    refused(api.post("/predict", json=PREDICT, headers={"Origin": origin}), 403, "GBMIXED_CORS_ORIGINS")


def test_behind_a_gateway_that_authenticates_any_host_is_served_but_no_foreign_page(start):
    api = start(gateway_authenticates=True)
    accepted(api.get("/models", headers={"Host": "clinic.example", "Origin": "https://clinic.example"}))
    refused(api.get("/models", headers={"Host": "clinic.example", "Origin": "https://news.example"}), 403)


def test_a_listed_origin_may_call_from_a_browser_and_read_the_errors(start):
    api, listed = start(cors_origins="https://ward.example/, https://lab.example"), "https://ward.example"
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "idempotency-key"}
    assert api.options("/blup", headers={"Origin": listed, **asking}).status_code == 200
    refused(api.options("/blup", headers={"Origin": "https://news.example", **asking}), 403, "CORS_ORIGINS")

    response = api.get("/models/absent", headers={"Origin": listed})
    refused(response, 404)
    assert response.headers["access-control-allow-origin"] == listed
    assert "Location" in response.headers["access-control-expose-headers"]


def test_links_carry_the_path_prefix(start, name):
    api = start(root_path="gbmixed/")
    assert api.create(name).headers["location"] == f"/gbmixed/models/{name}"
    assert api.get("/ui").headers["location"] == "/gbmixed/ui/"
    assert api.read("/openapi.json")["servers"] == [{"url": "/gbmixed"}]
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", api.get("/docs").text)
    assert len(links) >= 3
    for link in links:
        assert link.startswith("/gbmixed/")
        assert api.get(link.removeprefix("/gbmixed")).status_code == 200
