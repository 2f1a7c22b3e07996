"""Finding a group's levels by a part of their name."""

from gbmixed_core.mixed import inference
from tests.service import trial
from tests.service.embedded import on_sqlite, refused
from tests.service.trial import visit

SITES = ["Oslo", "North Oslo", "Bergen", "Gießen", "100%"]


@on_sqlite
def test_a_search_filters_before_it_pages_and_computes_the_effects_once(api, name, monkeypatch):
    rows = [row | {"site": SITES[int(row["patient"][1:]) % len(SITES)]} for row in trial.ROWS]
    api.train(name, data=rows, groups=["site"])
    path = f"/models/{name}/groups/site"
    listed = {item["group"]: item for item in api.read(path)["items"]}
    computed, compute = [], inference.level_effects
    monkeypatch.setattr(inference, "level_effects", lambda *given: computed.append(1) or compute(*given))

    for text, names in {
        "oSL": ["North Oslo", "Oslo"],
        "GIESS": ["Gießen"],
        "%": ["100%"],
        "Rome": [],
    }.items():
        found = api.read(path, contains=text)
        assert (found["items"], found["total"]) == ([listed[site] for site in names], len(names))
    second = api.read(path, contains="oslo", limit=1, offset=1)
    assert [second[key] for key in ("items", "total", "limit", "offset")] == [[listed["Oslo"]], 2, 1, 1]
    assert len(computed) == 1

    api.ask("/blup", name, [visit("new", site="Rome")])
    assert api.read(path, contains="rome")["total"] == 1
    refused(api.get(f"/models/{name}/groups/ward?contains=a"), 404)
