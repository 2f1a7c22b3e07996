"""A model holds nothing that is one patient's own, and an erasure or an upgrade leaves nothing of them."""

import json
from contextlib import closing

import pytest

from app.db.database import Database
from app.jobs import fitting
from app.settings import Settings
from tests.service import traces
from tests.service.embedded import Embedded, accepted, all_rows, on_sqlite, refused
from tests.service.keep_release import RELEASES
from tests.service.release_databases import exchanges, restore
from tests.service.traces import LINEAR, PATIENT, TEXTS, VISITOR, found_in, visit
from tests.service.trial import assert_holds, records

WARD = TEXTS[2]
SPEC = traces.SPEC | {"confirmed": ["stray_target"]}


def create(api, params=LINEAR, spec=SPEC, **changes):
    body = {"name": "clinic", **spec, "params": params, "data": records(traces.table()), **changes}
    return api.post("/models", json=body, headers={"Idempotency-Key": "upload"})


def shown(api, versions=(1,)):
    """All that the service gives of the model itself."""
    answers = [api.read("/models/clinic")]
    for version in versions:
        answers.append(api.get("/models/clinic/export", params={"version": version}).content)
        answers.append(api.read("/models/clinic/summary", version=version))
        answers.append(api.read("/models/clinic/partial-dependence", version=version, feature="ward"))
    return answers


def erase(api, patient=PATIENT):
    accepted(api.delete("/models/clinic/cluster", params={"id": patient}), 204)


@pytest.fixture
def clinic(start):
    return start(empty=True)


@on_sqlite
@pytest.mark.parametrize("params", [LINEAR, {"n_jobs": 1}, {"mean_learner": "mars", "patience": None}])
def test_a_new_model_holds_no_patients_own_text_or_value_but_in_a_listed_column(clinic, params):
    queued = accepted(create(clinic, params), 202)
    model = clinic.fit("clinic")
    assert found_in(queued, shown(clinic)) == {WARD}
    assert model["follow_up"]["end"] > traces.LAST_WEEK
    assert next(one["levels"] for one in model["columns"] if one["name"] == "note") == ["routine", "urgent"]
    assert any("'surname', 1 of the 4 categories" in warning for warning in model["warnings"])
    assert found_in(clinic.read("/models/clinic/cluster", id=PATIENT)) > {*TEXTS}  # the history has it all


def test_an_erasure_clears_every_version_on_every_replica_and_no_other_patients_numbers(clinic):
    def predictions(api):
        rows = [visit("P1", ward="west"), visit("new")]
        return [api.ask("/predict", "clinic", rows, version=version) for version in (1, 2)]

    columns = ["surname", "note", "ward", "born", "creatinine", "week"]
    accepted(create(clinic, features=columns, random_slopes=["ward"]), 202)
    clinic.fit("clinic")
    clinic.retrain("clinic", params={"mean_learner": "tree", "n_jobs": 1})
    with Embedded(clinic.settings.url) as replica:
        before = predictions(replica)
        assert found_in(shown(replica, (1, 2))) == {*TEXTS}
        erase(clinic)
        returning = replica.ask("/predict", "clinic", [visit("new", ward=WARD)], version=1)
        assert "unseen in training" in returning["warnings"][0]
        assert found_in(shown(replica, (1, 2)), clinic.tables()) == set()
        assert_holds(predictions(replica), before)
    repeated = create(clinic, features=columns, random_slopes=["ward"])
    assert found_in(accepted(repeated, 202)) == set()


@on_sqlite
def test_a_files_value_labels_go_with_their_last_visit(clinic):
    form = {"spec": (None, json.dumps({"name": "clinic", **SPEC, "params": LINEAR}))}
    accepted(clinic.post("/models", files=form | {"file": ("clinic.dta", traces.stata_file())}), 202)
    clinic.fit("clinic")
    assert found_in(shown(clinic)) == {WARD}
    for observation in clinic.read("/models/clinic/cluster", id=PATIENT)["history"]:
        accepted(clinic.delete(f"/models/clinic/observations/{observation['id']}"), 204)
    assert found_in(shown(clinic), clinic.tables()) == set()
    assert clinic.ask("/predict", "clinic", [visit("P1", ward=2)])["warnings"] == []


@on_sqlite
def test_a_fit_that_was_under_way_at_an_erasure_keeps_nothing_of_the_patient(clinic, monkeypatch):
    fit_model = fitting.fit_model
    monkeypatch.setattr(fitting, "fit_model", lambda *given: erase(clinic) or fit_model(*given))
    accepted(create(clinic), 202)
    assert clinic.fit("clinic")["status"] == "ready"
    assert found_in(shown(clinic), clinic.tables()) == set()


@on_sqlite
def test_a_failed_fits_reason_does_not_outlast_the_patient_whom_it_quotes(clinic):
    accepted(create(clinic), 202)
    clinic.fit("clinic")
    clinic.ask("/blup", "clinic", [visit("Median")])
    assert "'Median'" in clinic.retrain("clinic")["versions"][-1]["error"]
    erase(clinic, "Median")
    assert "Median" not in repr(clinic.tables())


def test_withdrawing_a_patients_only_visit_leaves_nothing(clinic):
    def post():
        body = {"model": "clinic", "rows": [visit(VISITOR)]}
        return clinic.post("/blup", json=body, headers={"Idempotency-Key": "only visit"})

    accepted(create(clinic), 202)
    clinic.fit("clinic")
    (observation,) = accepted(post())["observation_ids"]
    accepted(clinic.delete(f"/models/clinic/observations/{observation}"), 204)
    refused(post(), 410)
    assert VISITOR not in found_in(clinic.tables())


@pytest.mark.parametrize("folder", sorted(RELEASES.glob("*/traces")), ids=lambda folder: folder.parent.name)
def test_an_earlier_releases_database_opens_with_its_traces_cleared_and_its_states_healed(
    folder, new_database
):
    url = new_database()
    restore(folder, url)
    with closing(Database(Settings(database_url=url).url)) as database:
        assert found_in(all_rows(database)) >= {VISITOR, *TEXTS, traces.BORN.isoformat(), traces.CREATININE}
    with Embedded(url) as api:
        assert found_in(shown(api, (1, 2)), api.tables()) == set()
        for kept in exchanges(folder, url):
            predictions = accepted(api.post("/predict", json=kept["request"]))["predictions"]
            assert_holds(predictions, kept["answer"]["predictions"], rel=1e-5, abs=1e-5)
        accepted(create(api, spec=traces.SPEC), 202)  # which is only replayed
        api.ask("/blup", "clinic", [visit("new", surname=TEXTS[0], ward=WARD)])
        api.retrain("clinic")
        assert found_in(shown(api, [3])) == {WARD}  # which alone was listed
