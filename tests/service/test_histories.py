"""Adding, withdrawing and erasing observations always leaves the state of the history that remains."""

import copy
import io
import zipfile
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.service import trial
from tests.service.embedded import accepted, refused
from tests.service.trial import ROWS, TARGET, assert_dense_state, visit

VISITS = st.builds(
    lambda week, treatment, egfr, value: visit(week=week, treatment=treatment, egfr=egfr, **{TARGET: value}),
    st.integers(0, 12),
    st.sampled_from(["drug", "placebo"]),
    st.none() | st.integers(40, 110),
    st.integers(110, 190),
)


@pytest.fixture(scope="module")
def clinic(api):
    """A boosted model with a serial term, to which each test adds patients of its own."""
    return api.train("clinic", params=trial.BOOSTED)["name"]


def numbers(state):
    return np.r_[list(state["effects"].values()), *state["covariance"], *state["prior_covariance"]]


def test_a_patient_first_seen_in_blup_is_observed_in_the_next_prediction(api, library, clinic, name):
    rows = [visit(name, week=0, **{TARGET: 175}), visit(name, week=4, **{TARGET: 181})]
    later = [visit(name, week=8)]
    assert api.ask("/predict", clinic, later)["predictions"][0]["cluster_status"] == "new"

    answer = api.ask("/blup", clinic, rows)
    updated = copy.deepcopy(library)
    updated.update(pd.DataFrame(rows), [row[TARGET] for row in rows])
    expected = updated.cluster_state(name)

    (state,) = answer["clusters"]
    assert (state["cluster"], state["n_observations"], len(answer["observation_ids"])) == (name, 2, 2)
    assert_allclose(numbers(state), numbers(vars(expected)))
    predictions = api.ask("/predict", clinic, later)["predictions"]
    assert (predictions[0]["cluster_status"], predictions[0]["n_observations"]) == ("observed", 2)
    trial.assert_same(predictions, updated.predict_interval(pd.DataFrame(later)))


@settings(max_examples=8, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(visits=st.lists(VISITS, min_size=1, max_size=5, unique_by=lambda row: row["week"]))
def test_visits_posted_singly_or_together_in_any_order_give_the_dense_state(api, clinic, visits):
    api.ask("/blup", clinic, [row | {"patient": "together"} for row in visits])
    for row in reversed(visits):
        api.ask("/blup", clinic, [row | {"patient": "singly"}])
    states = [assert_dense_state(api, clinic, patient) for patient in ("together", "singly")]
    for state in states:
        accepted(api.delete(f"/models/{clinic}/cluster?id={state['cluster']}"), 204)

    assert_allclose(*map(numbers, states))
    assert [seen["row"]["week"] for seen in states[1]["history"]] == sorted(row["week"] for row in visits)


def test_a_dry_run_answers_as_the_real_one_but_stores_nothing(api, clinic):
    before = api.read(f"/models/{clinic}/cluster?id=P003")
    dry = api.ask("/blup", clinic, [visit("P003")], dry_run=True)
    assert dry["observation_ids"] == []
    assert api.read(f"/models/{clinic}/cluster?id=P003") == before
    assert api.ask("/blup", clinic, [visit("P003")])["clusters"] == dry["clusters"]
    assert assert_dense_state(api, clinic, "P003")["n_observations"] == before["n_observations"] + 1


@pytest.mark.parametrize(
    "fault",
    [{TARGET: None}, {"patient": None}, {"patient": "x" * 257}, {"patient": "a\0b"}, {"patient": "a\nb"}],
)
def test_one_faulty_row_stores_none(api, clinic, name, fault):
    problem = refused(api.post("/blup", json={"model": clinic, "rows": [visit(name), visit(**fault)]}), 422)
    assert problem["errors"][0]["pointer"] == f"/rows/1/{next(iter(fault))}"
    refused(api.get(f"/models/{clinic}/cluster?id={name}"), 404)


def test_ids_are_one_cluster_in_any_type_and_keep_every_digit(api, clinic):
    ids = [7, 7.0, "7", "007", 2**70, 2**70 + 1, "ward 3/bed é?", "ward 3/bed e\u0301?"]
    answer = api.ask("/blup", clinic, [visit(patient, week) for week, patient in enumerate(ids)])
    counts = {"7": 3, "007": 1, str(2**70): 1, str(2**70 + 1): 1, "ward 3/bed é?": 2}
    assert {state["cluster"]: state["n_observations"] for state in answer["clusters"]} == counts
    found = [api.read(f"/models/{clinic}/cluster?id={quote(str(patient), safe='')}") for patient in ids]
    assert {state["cluster"]: state["n_observations"] for state in found} == counts


def test_a_value_far_from_its_forecast_is_pointed_out(api):
    (forecast,) = api.ask("/predict", "linear", [visit()])["predictions"]
    rows = [visit(**{TARGET: forecast["estimate"] + sds * forecast["sd"]}) for sds in (5.9, -6.1)]
    (warning,) = api.ask("/blup", "linear", rows, dry_run=True, confirmed=["second_value"])["warnings"]
    assert "6 standard deviations from its forecast in row 2" in warning


def test_clusters_are_paged_and_searched_with_the_librarys_states(api, library):
    page = api.read("/models/boosted/clusters", prefix="P01", limit=3, offset=1, include_latest=True)
    assert ([state["cluster"] for state in page["items"]], page["total"]) == (["P011", "P012", "P013"], 10)
    for state in page["items"]:
        assert_allclose(numbers(state), numbers(vars(library.cluster_state(state["cluster"]))))
        last = [row for row in ROWS if row["patient"] == state["cluster"]][-1]
        assert state["latest"]["row"] == last | {"diabetes": last["diabetes"] == "yes"}


def test_withdrawing_a_wrong_entry_restores_the_state(api, clinic):
    before = api.read(f"/models/{clinic}/cluster?id=P004")
    (wrong,) = api.ask("/blup", clinic, [visit("P004", **{TARGET: 1500})], confirmed=["extreme_visit"])[
        "observation_ids"
    ]
    refused(api.delete(f"/models/linear/observations/{wrong}"), 404)

    accepted(api.delete(f"/models/{clinic}/observations/{wrong}"), 204)
    assert api.read(f"/models/{clinic}/cluster?id=P004") == before
    refused(api.delete(f"/models/{clinic}/observations/{wrong}"), 404)

    accepted(api.delete(f"/models/{clinic}/observations/{before['history'][0]['id']}"), 204)
    assert assert_dense_state(api, clinic, "P004")["history"] == before["history"][1:]


def test_withdrawing_the_only_visit_makes_the_patient_new_again(api, clinic, name):
    model, forecast = api.read(f"/models/{clinic}"), api.ask("/predict", clinic, [visit(name)])
    (only,) = api.ask("/blup", clinic, [visit(name)])["observation_ids"]
    accepted(api.delete(f"/models/{clinic}/observations/{only}"), 204)
    assert api.ask("/predict", clinic, [visit(name)]) == forecast
    assert api.read(f"/models/{clinic}") == model


def test_erasure_leaves_the_id_in_no_table(start):
    api, patient = start(empty=True), "NHS-4857773456"
    data = [row | {"patient": patient} if row["patient"] == "P005" else row for row in ROWS]
    create = {"name": "trial", **trial.DESCRIPTION, "params": trial.LINEAR, "data": data}
    accepted(api.post("/models", json=create, headers={"Idempotency-Key": "first"}), 202)
    api.fit("trial")
    posted = {
        "json": {"model": "trial", "rows": [visit(patient, sex="unseen"), visit("P006")]},
        "headers": {"Idempotency-Key": f"visit of {patient}"},
    }
    accepted(api.post("/blup", **posted))
    api.retrain("trial")
    other = api.read("/models/trial/cluster?id=P006")
    assert holding(api, patient) == {"observations", "clusters", "states", "replays", "replay_clusters"}

    accepted(api.delete(f"/models/trial/cluster?id={patient}"), 204)
    refused(api.post("/blup", **posted), 410, "erased")
    assert holding(api, patient) == set()
    assert api.read("/models/trial/cluster?id=P006") == other
    assert api.read("/models/trial")["n_clusters"] == 29
    for version in (1, 2):
        forecast = api.ask("/predict", "trial", [visit(patient)], version=version)
        assert forecast["predictions"][0]["cluster_status"] == "new"
    refused(api.delete(f"/models/trial/cluster?id={patient}"), 404)
    if api.database.is_sqlite:
        files = Path(api.database.engine.url.database).parent.iterdir()
        assert [file.name for file in files if patient.encode() in file.read_bytes()] == []


def holding(api, text):
    """The tables that hold `text`, even inside a model file."""

    def plain(cell):
        if isinstance(cell, bytes) and zipfile.is_zipfile(io.BytesIO(cell)):
            archive = zipfile.ZipFile(io.BytesIO(cell))
            return str([archive.read(member) for member in archive.namelist()])
        return str(cell)

    tables = api.tables()
    assert any(table.endswith("workflow_status") and rows for table, rows in tables.items())
    return {table for table, rows in tables.items() if any(text in plain(c) for row in rows for c in row)}
