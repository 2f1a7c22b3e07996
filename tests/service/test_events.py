"""Markers and an event over HTTP: the library's numbers, through visits, corrections and versions."""

import io

import pandas as pd
import pytest

from app.api.schemas.clusters import ClusterPage
from app.api.schemas.models import Model
from app.api.schemas.scoring import Explanations, Risks
from gbmixed_core import GBMixedRegressor
from tests.core.survival import ROLES, Cohort
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.trial import LINEAR, records

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

COHORT = Cohort(120)
UNSET = dict.fromkeys(["control", "treated", "features", "random_slopes", "categorical"])
SPEC = UNSET | ROLES | {"target": "score", "treatment": "drug", "treatment_start": 0}
WALK_IN = {"id": "walk-in", "age": 60, "drug": 0}
ASKED = [*records(COHORT.rows(range(6), 11.0)), WALK_IN | {"year": 4}]


def train(api, name):
    return api.train(name, **SPEC, data=records(COHORT.table))


def exported(api, name, tmp_path):
    """The library, with the active version's fit and the history that the service shows."""
    (tmp_path / "export").write_bytes(api.get(f"/models/{name}/export").content)
    ids = [item["cluster"] for item in api.read(f"/models/{name}/clusters", limit=1_000)["items"]]
    shown = (
        api.read(f"/models/{name}/cluster", id=id)["history"] for id in {*ids} & {row["id"] for row in ASKED}
    )
    history = pd.DataFrame([one["row"] for rows in shown for one in rows])
    return GBMixedRegressor.load(tmp_path / "export").update(history, history["score"])


def assert_agrees(api, name, library):
    rows = [WALK_IN | row for row in ASKED]
    for route, field, options in [
        ("risk", "estimate", {}),
        ("risk", "upper", {"as_of": 1.5}),
        ("risk", "estimate", {"marker": "albumin", "below": 36}),
        ("forecast", "event_free", {}),
        ("forecast", "estimate", {"marker": "albumin", "as_of": 1.5}),
    ]:
        expected = getattr(library, route)(pd.DataFrame(rows), **options)[field].tolist()
        alone = [api.ask(f"/{route}", name, [row], **options)[f"{route}s"][0] for row in rows]
        assert [each[field] for each in alone] == pytest.approx(expected, abs=1e-7)


def test_a_patient_is_followed_to_an_event_which_is_withdrawn_and_through_versions(api, name, tmp_path):
    model = Model.model_validate(train(api, name))
    fitted = GBMixedRegressor(**ROLES, treatment="drug", treatment_start=0, **LINEAR).fit(COHORT.X, COHORT.y)
    assert model.validation.event.n_events == fitted.validation_["event"]["n_events"]
    assert_agrees(api, name, fitted)

    def risk():
        return Risks.model_validate(api.ask("/risk", name, [{"id": "walk-in", "year": 4}])).risks[0]

    api.ask("/blup", name, [WALK_IN | {"year": 0, "albumin": 40}])
    first = risk()
    api.ask(
        "/blup",
        name,
        [WALK_IN | {"year": 1, "score": 12.5}, {"id": "walk-in", "end": 1.2, "status": "alive"}],
    )
    worse = risk()
    assert (worse.as_of, worse.event, worse.estimate > first.estimate) == (1.2, None, True)
    (death,) = api.ask("/blup", name, [{"id": "walk-in", "end": 2, "status": "death"}])["observation_ids"]
    assert (risk().estimate, risk().event) == (1, "death")
    late = api.post(
        "/blup",
        json={"model": name, "rows": [ASKED[-1] | {"id": "other", "score": 10}, ASKED[-1] | {"score": 10}]},
    )
    assert refused(late, 422, "row 2", "after its event")["errors"][0]["row"] == 1
    assert api.read(f"/models/{name}")["n_observations"] == len(COHORT.table) + 4

    retrained = api.retrain(name)["validation"]["event"]
    assert retrained["n_events"]["death"] == model.validation.event.n_events["death"] + 1
    assert_agrees(api, name, exported(api, name, tmp_path))
    accepted(api.delete(f"/models/{name}/observations/{death}"), 204)
    accepted(api.patch(f"/models/{name}", json={"active_version": 1}))
    assert risk() == worse

    for id in ("walk-in", "P0"):
        accepted(api.delete(f"/models/{name}/cluster", params={"id": id}), 204)
    assert "walk-in" not in repr(api.tables())
    assert_agrees(api, name, exported(api, name, tmp_path))


@on_sqlite
def test_withdrawing_a_visit_of_the_upload_keeps_the_event(api, name):
    train(api, name)
    patient = COHORT.table.query("status == 'death' and year > 2")["id"].iloc[0]
    last = api.read(f"/models/{name}/cluster", id=patient)["history"][-1]
    accepted(api.delete(f"/models/{name}/observations/{last['id']}"), 204)
    assert api.read(f"/models/{name}/cluster", id=patient)["event_time"] == last["row"]["end"]


@on_sqlite
def test_the_list_the_diagnostics_and_csv_cover_markers_and_the_event(api, name):
    train(api, name)
    api.ask("/blup", name, [WALK_IN | {"year": 0, "albumin": 40}])
    listing = f"/models/{name}/clusters?horizon=2&sort=-forecast&limit=200"
    by_score, by_albumin = (
        ClusterPage.model_validate(api.read(listing + more)).items for more in ("", "&marker=albumin")
    )
    assert (by_score[-1].cluster, by_score[-1].forecast) == ("walk-in", None)
    assert len(by_albumin) == (COHORT.status == 0).sum() + 1
    (walk_in,) = (item.forecast for item in by_albumin if item.cluster == "walk-in")
    (forecast,) = api.ask("/forecast", name, [{"id": "walk-in", "year": 2}], marker="albumin")["forecasts"]
    assert (walk_in.estimate, walk_in.event_free) == pytest.approx(
        (forecast["estimate"], forecast["event_free"])
    )

    assert api.read(f"/models/{name}/summary?marker=albumin")["data"]["target"] == "albumin"
    assert api.read(f"/models/{name}/importance?component=event")["importance"][0]["feature"] == "score"
    assert api.read(f"/models/{name}/partial-dependence?component=event&feature=age")["points"]
    assert api.read(f"/models/{name}/average-effect?marker=albumin")["risk_differences"][0]["horizon"] > 0
    refused(api.get(f"/models/{name}/summary?marker=age"), 422, "no marker 'age'")

    rows = COHORT.rows(range(10), 3.0)
    explained = Explanations.model_validate(api.ask("/explain", name, records(rows), as_of=1.5)).explanations
    as_csv = {"content": rows.to_csv(), "headers": {"Content-Type": "text/csv", "Accept": "text/csv"}}
    risks, of_explained = (
        pd.read_csv(io.StringIO(api.post(f"/{route}?model={name}&as_of=1.5", **as_csv).text))
        for route in ("risk", "explain")
    )
    assert risks["estimate"].tolist() == pytest.approx(
        [one.risk.estimate if one.risk else 1 for one in explained]
    )
    assert risks["estimate"].tolist() == pytest.approx(of_explained["risk.estimate"].fillna(1).tolist())
    assert (risks["causes.death"] + risks["causes.transplant"]).tolist() == pytest.approx(
        risks["estimate"].tolist()
    )


@on_sqlite
def test_a_european_file_of_stacked_tests_with_dates_is_followed_once_that_is_chosen(api, name):
    def day(years):
        return (pd.Timestamp("2010-01-13") + pd.to_timedelta((365 * years).round(), "D")).dt.strftime(
            "%d.%m.%Y"
        )

    table = COHORT.table.assign(year=day(COHORT.table["year"]), end=day(COHORT.table["end"]))
    stacked = table.melt([*table.columns.drop(["score", "albumin"])], var_name="test").dropna()
    content, spec = (
        stacked.to_csv(sep=";", decimal=",", index=False).encode(),
        SPEC | {"target": "value", "markers": None, "treatment_start": None},
    )
    (question,) = refused(api.upload(name, "labs.csv", content, **spec), 422)["findings"]
    (choice,) = (one["set"] for one in question["choices"] if "follow them all" in one["label"])
    accepted(api.upload(name, "labs.csv", content, **spec | choice), 202)
    model = api.fit(name)
    assert {model["description"]["target"], *model["description"]["markers"]} == {"score", "albumin"}
    assert model["n_observations"] == len(table)

    visit = WALK_IN | {"year": "13.01.2010"}
    api.ask(
        "/blup", name, [visit | {"test": "score", "value": 10.5}, visit | {"test": "albumin", "value": 41}]
    )
    api.ask("/blup", name, [{"id": "walk-in", "end": "01.02.2011", "status": "alive"}])
    first, contact = (one["row"] for one in api.read(f"/models/{name}/cluster", id="walk-in")["history"])
    assert (first["score"], first["albumin"], contact["end"]) == (10.5, 41, "2011-02-01")
    assert (
        api.ask("/risk", name, [{"id": "walk-in", "year": "2014-01-01"}])["risks"][0]["as_of"] == "2011-02-01"
    )
    refused(api.post("/risk", json={"model": name, "rows": [visit], "as_of": 2011}), 422, "as_of", "dates")
