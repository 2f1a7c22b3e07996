"""Sites and clinicians over HTTP: what one replica takes in, another answers with."""

import io
import zipfile

import pandas as pd
import pytest

from app.api.schemas.diagnostics import GroupPage
from app.db import histories
from gbmixed_core import GBMixedRegressor
from tests.core import sites
from tests.service.embedded import accepted, on_sqlite, refused

UNSET = dict.fromkeys(["treatment", "control", "treated", "features", "random_slopes", "categorical"])
SPEC = {"target": "y", "cluster": "id", "time": "week", "groups": ["site", "clinician"]}
ASKED = [
    {"id": id, "site": site, "week": 5, "x": 0.5, "clinician": clinician}
    for id, site, clinician in [("P0", "S0", 1), ("P1", "S0", 2), ("new", "S0", 77), ("new", "Narvik", 1)]
]


def table(family="gaussian"):
    X, y = sites.study(n_sites=6, per_site=6, n_clinicians=8, moving=0.1)
    return X.assign(y=sites.as_family(y, family))


def train(api, name, rows, **changes):
    return api.train(name, **UNSET | SPEC | changes, data=rows.to_dict("records"))


def given_history(api, name, rows, tmp_path, version=None):
    """The library, with the service's fit and this history."""
    file = tmp_path / "export"
    file.write_bytes(
        api.get(f"/models/{name}/export", params={"version": version} if version else {}).content
    )
    return GBMixedRegressor.load(file).update(rows, rows["y"])


def assert_agrees(api, name, library, tolerance=1e-7):
    for row in ASKED:  # alone, which takes the short path
        (answer,) = api.ask("/predict", name, [row])["predictions"]
        expected = library.predict_interval(pd.DataFrame([row])).iloc[0]
        for field in ("estimate", "lower", "upper", "group_effects"):
            assert answer[field] == pytest.approx(expected[field], abs=tolerance)
    later = [{"id": "P1", "week": 5}, {"id": "P8", "week": 5}]
    forecasts = pd.DataFrame(api.ask("/forecast", name, later)["forecasts"])
    assert forecasts["upper"].tolist() == pytest.approx(
        library.forecast(pd.DataFrame(later))["upper"], abs=tolerance
    )
    listed, expected = (
        pd.DataFrame(api.read(f"/models/{name}/groups/site")["items"]),
        library.group_effects("site"),
    )
    pd.testing.assert_frame_equal(listed, expected, atol=tolerance, check_dtype=False)
    effects = api.read(f"/models/{name}/cluster?id=P1")["effects"]
    assert effects == pytest.approx(library.cluster_state("P1").effects, abs=tolerance)


@pytest.mark.parametrize(("family", "tolerance"), [("gaussian", 1e-7), ("binary", 1e-4)])
def test_another_replica_follows_visits_withdrawal_erasure_and_rollback(
    api, start, name, tmp_path, family, tolerance
):
    rows, replica = table(family), start()
    train(api, name, rows, family=family)
    assert_agrees(replica, name, given_history(api, name, rows, tmp_path), tolerance)

    visits = pd.DataFrame(
        {
            "id": ["N1", "N1", "N2", "P0"],
            "site": "Narvik",
            "week": [0, 1, 0, 4],
            "x": 0.0,
            "clinician": 1,
            "y": 1,
        }
    )
    ids = [api.ask("/blup", name, [visit])["observation_ids"][0] for visit in visits.to_dict("records")]
    rows = pd.concat([rows, visits])
    for each in (replica, api):
        assert_agrees(each, name, given_history(api, name, rows, tmp_path), tolerance)

    accepted(api.delete(f"/models/{name}/observations/{ids[-1]}"), 204)
    accepted(api.delete(f"/models/{name}/cluster?id=P2"), 204)
    api.ask(
        "/blup", name, [arrival := {"id": "N3", "site": "S1", "week": 0, "x": 0.0, "clinician": 2, "y": 0}]
    )
    rows = pd.concat([rows[:-1].query("id != 'P2'"), pd.DataFrame([arrival])])
    assert_agrees(replica, name, given_history(api, name, rows, tmp_path), tolerance)

    api.retrain(name)
    for patient in ("N1", "N2"):
        accepted(replica.delete(f"/models/{name}/cluster?id={patient}"), 204)
    rows = rows.query("site != 'Narvik'")
    assert_agrees(api, name, given_history(api, name, rows, tmp_path), tolerance)
    accepted(api.patch(f"/models/{name}", json={"active_version": 1}))
    assert_agrees(replica, name, given_history(api, name, rows, tmp_path), tolerance)
    assert "Narvik" not in repr(api.tables())  # which hold other tests' models too


def test_a_transaction_sees_the_groups_as_they_were_when_it_began(api, name):
    train(api, name, table())
    service = api.app.state.runner.service

    def site_effects(connection):
        cohort, _ = service.cohort(connection, name, None)
        return cohort.group_effects("site", 0.9).columns["estimate"].tolist()

    with service.database.read() as earlier:
        before = site_effects(earlier)
        api.ask("/blup", name, [ASKED[3] | {"y": 5}, ASKED[0] | {"y": 5}])
        accepted(api.delete(f"/models/{name}/cluster?id=P2"), 204)
        with service.database.read() as later:
            assert len(site_effects(later)) == len(before) + 1
        assert site_effects(earlier) == pytest.approx(before, abs=1e-10)


@on_sqlite
def test_supposed_visits_and_the_worklist_use_the_groups(api, name, tmp_path, monkeypatch):
    monkeypatch.setattr("app.store.ranking._MOST_READ_AFRESH", 5)
    train(api, name, table())
    visit = {"id": "P1", "site": "S0", "week": 4, "x": 0.0, "clinician": 1, "y": 90}
    supposed = api.ask("/predict", name, ASKED[2:3], history=[visit])
    assert not any("change nothing" in warning for warning in supposed["warnings"])

    def worklist():
        items = api.read(f"/models/{name}/clusters", horizon=1, sort="-forecast")["items"]
        estimates = [item["forecast"]["estimate"] for item in items]
        assert estimates == sorted(estimates, reverse=True)
        return dict(zip((item["cluster"] for item in items), estimates, strict=True))

    before = worklist()
    api.ask("/blup", name, [visit], confirmed=["extreme_visit"])
    assert worklist()["P20"] != before["P20"]
    assert supposed["predictions"][0]["estimate"] == pytest.approx(
        api.ask("/predict", name, ASKED[2:3])["predictions"][0]["estimate"]
    )


@on_sqlite
def test_a_files_levels_are_names_and_its_gaps_are_missing(api, name):
    rows = table().assign(site=lambda rows: rows["site"].str.replace("S", "00"))
    rows.loc[rows["id"] == "P3", "site"] = "NA"
    rows.loc[rows["id"] == "P4", "site"] = "-99"
    accepted(
        api.upload(
            name, "sites.csv", rows.to_csv(index=False), **UNSET | SPEC, read_options={"missing": [-99]}
        ),
        202,
    )
    model = api.fit(name)
    assert any("'site' is missing in 8 rows" in warning for warning in model["warnings"])
    assert model["description"]["features"] == ["week", "x"]
    assert model["validation"]["model"]["new_group"]["mse"] > model["validation"]["model"]["new"]["mse"]

    page = GroupPage(**api.read(f"/models/{name}/groups/site"))
    assert [item.group for item in page.items] == [f"00{k}" for k in range(6)]
    best = api.read(f"/models/{name}/groups/site", sort="-estimate", limit=1)
    assert (best["total"], best["items"][0]["estimate"]) == (6, max(item.estimate for item in page.items))
    refused(api.get(f"/models/{name}/groups/ward"), 404, "'site', 'clinician'")

    without_site = api.ask("/predict", name, [{"id": "new", "week": 0, "x": 0, "clinician": 1}])
    assert without_site["predictions"][0]["group_effects"]["site"] == 0
    assert "level of no history" in without_site["warnings"][0]
    answer = api.post(
        f"/predict?model={name}",
        content="id,site,week,x,clinician\nnew,002,0,0,1",
        headers={"Content-Type": "text/csv", "Accept": "text/csv"},
    )
    assert pd.read_csv(io.StringIO(answer.text))["group_effects.site"][0] == pytest.approx(
        page.items[2].estimate
    )


@on_sqlite
def test_an_export_names_no_patient_and_no_level(api, name):
    train(
        api,
        name,
        table().assign(site=lambda rows: "Hospital " + rows["site"], id=lambda rows: "Patient " + rows["id"]),
    )
    with zipfile.ZipFile(io.BytesIO(api.get(f"/models/{name}/export").content)) as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert b"Hospital" not in content
    assert b"Patient" not in content


@on_sqlite
def test_a_group_that_repeats_the_patient_is_refused_at_upload(api, name):
    rows = table().assign(site=lambda rows: "R" + rows["id"]).to_dict("records")
    refused(api.create(name, **UNSET | SPEC, data=rows), 422, "'site' repeats the id")


@on_sqlite
def test_a_withdrawal_reads_the_history_once_and_caches_the_state(api, name, monkeypatch, tmp_path):
    rows = table()
    train(api, name, rows)
    last = api.read(f"/models/{name}/cluster?id=P0")["history"][-1]
    asked_for, read = [], histories.of_clusters
    monkeypatch.setattr(histories, "of_clusters", lambda *given: asked_for.append(given[2]) or read(*given))

    accepted(api.delete(f"/models/{name}/observations/{last['id']}"), 204)

    remaining = rows[(rows["id"] != "P0") | (rows["week"] != last["row"]["week"])]
    assert_agrees(api, name, given_history(api, name, remaining, tmp_path))
    assert asked_for.count(["P0"]) == 1
