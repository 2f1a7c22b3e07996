"""Evaluation over HTTP, and retrains that must earn their place."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from app.api import runner
from app.api.schemas.evaluation import Evaluation
from app.api.schemas.models import Model
from gbmixed_core.datasets import make_trial
from tests.service import trial
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.trial import LINEAR, TARGET, records

pytestmark = [on_sqlite, pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")]

OTHER = make_trial(seed=5, n_patients=40).drop(columns=["smoker", "bmi"])
EARLY, LATE = OTHER[OTHER["week"] < 24], OTHER[OTHER["week"] >= 24]
WITHOUT_RANDOM_EFFECTS = {"mean_learner": "linear", "random_effect_learner": "none", "serial": "none"}


def evaluate(api, name, **body):
    answer = accepted(api.post(f"/models/{name}/evaluate", json=body))
    Evaluation.model_validate(answer, extra="forbid")
    return answer


def test_a_table_is_scored_as_the_library_scores_it_and_nothing_is_stored(api, library):
    before, expected = api.tables(), library.evaluate(OTHER.drop(columns=TARGET), OTHER[TARGET], 0.8, "sex")
    spec = {"level": 0.8, "by": "sex"}
    file = OTHER.to_csv(sep=";", decimal=",", index=False).encode("cp1252")
    uploaded = api.post(
        "/models/boosted/evaluate", files={"spec": (None, json.dumps(spec)), "file": ("b.csv", file)}
    )
    for answer in (evaluate(api, "boosted", data=records(OTHER), **spec), accepted(uploaded)):
        trial.assert_holds(answer["versions"], [expected["versions"][0] | {"version": 1}])
    assert api.tables() == before


def test_faults_are_named(api):
    def post(**body):
        return api.post("/models/linear/evaluate", json=body)

    assert (
        refused(post(data=records(OTHER.drop(columns="age"))), 422, "'age'")["errors"][0]["pointer"]
        == "/data"
    )
    refused(post(versions=[1, 7]), 404, "no version 7")
    refused(post(by="wekk"), 422, "Did you mean 'week'")
    refused(post(horizon=3), 422, "event")
    nothing = evaluate(api, "linear", by="week")
    assert (nothing["versions"][0]["n"], nothing["findings"][0]["code"]) == (0, "nothing_to_score")


def test_versions_are_compared_on_the_visits_that_neither_trained_on(api, name):
    api.train(name, random_slopes=None, data=records(EARLY[EARLY["week"] < 16]))
    api.ask("/blup", name, records(EARLY[EARLY["week"] >= 16]))
    api.retrain(name, params=WITHOUT_RANDOM_EFFECTS, activate=True)
    api.ask("/blup", name, records(LATE))
    assert evaluate(api, name, versions=[1])["versions"][0]["n"] == (OTHER["week"] >= 16).sum()
    for table in ({}, {"data": records(OTHER)}):
        answer = evaluate(api, name, versions=[1, 2], **table)
        (first, second), difference = answer["versions"], answer["difference"]
        assert first["n"] == second["n"] == len(LATE)
        assert difference["estimate"] == pytest.approx(second["mae"] - first["mae"])
        assert difference["lower"] < difference["estimate"] < difference["upper"]


@pytest.mark.parametrize("posted", [LATE, LATE.head(0)], ids=["visits since", "none since"])
@pytest.mark.parametrize("holds_out", [{}, {"patience": None, "max_rounds": 20}], ids=["folds", "no folds"])
def test_a_clearly_worse_retrain_is_held_back_and_says_why(api, name, posted, holds_out):
    api.train(name, random_slopes=None, data=records(EARLY))
    if len(posted):
        api.ask("/blup", name, records(posted))
    model = Model.model_validate(api.retrain(name, params=WITHOUT_RANDOM_EFFECTS | holds_out))
    held = model.versions[-1]
    assert (model.active_version, held.status, held.findings[0].code) == (1, "ready", "held_back")
    assert "clearly worse than version 1" in held.held_back
    assert max(one.lower for one in held.comparison) > 0.05
    assert accepted(api.patch(f"/models/{name}", json={"active_version": 2}))["active_version"] == 2
    assert api.retrain(name, params=LINEAR)["active_version"] == 3


def test_the_default_fit_of_more_visits_is_as_good_and_becomes_active(api, name):
    api.train(name, params={}, data=records(EARLY))
    api.ask("/blup", name, records(LATE))
    model = api.retrain(name)
    assert model["active_version"] == 2
    assert max(one["estimate"] for one in model["versions"][-1]["comparison"]) < 0.1


def test_activate_settles_it_and_a_held_back_version_leaves_no_mark_on_the_next(api, name):
    features = api.train(name, random_slopes=None, data=records(EARLY))["description"]["features"]
    api.ask("/blup", name, records(LATE))
    model = api.retrain(name, features=["week"], activate=False)
    assert (model["active_version"], model["description"]["features"]) == (1, features)
    assert "asked not to be activated" in model["versions"][-1]["held_back"]
    model = api.retrain(name)
    assert (model["active_version"], model["description"]["features"]) == (3, features)
    assert {one["n"] for one in model["versions"][-1]["comparison"]} == {len(LATE)}


def test_a_large_evaluation_has_a_process_of_its_own_while_predictions_go_on(api, monkeypatch):
    children, answer_in_child = [], runner.answer_in_child
    monkeypatch.setattr(
        runner, "answer_in_child", lambda *given: children.append(1) or answer_in_child(*given)
    )
    table = pd.concat([OTHER.assign(patient=OTHER["patient"] + f"-{k}") for k in range(25)])
    with ThreadPoolExecutor() as pool:
        large = pool.submit(evaluate, api, "linear", data=records(table))
        while not large.done():
            api.ask("/predict", "linear", [trial.visit()])
            time.sleep(0.05)
    (small,) = evaluate(api, "linear", data=records(OTHER))["versions"]
    assert (children, large.result()["versions"][0]["mae"]) == ([1], pytest.approx(small["mae"]))


def test_a_tables_own_codes_for_a_missing_value_are_read(api):
    has_gap = OTHER.index % 7 == 3
    coded, blank = (OTHER.assign(egfr=OTHER["egfr"].mask(has_gap, cell)) for cell in (-77, None))
    file = {
        "spec": (None, json.dumps({"read_options": {"missing": [-77]}})),
        "file": ("b.csv", coded.to_csv()),
    }
    expected = evaluate(api, "linear", data=records(blank))["versions"]
    trial.assert_holds(accepted(api.post("/models/linear/evaluate", files=file))["versions"], expected)
    trial.assert_holds(
        evaluate(api, "linear", data=records(coded), read_options={"missing": [-77]})["versions"], expected
    )
    refused(api.post("/models/linear/evaluate", json={"read_options": {"wide": {"a": 1}}}), 422, "wide")


def test_a_baseline_feature_is_missed_when_it_is_dropped_and_is_one_again_when_restored(api, name):
    rng, patient = np.random.default_rng(0), np.arange(400) // 4
    week, first, arm = np.tile(range(4), 100), rng.normal(size=100)[patient], patient % 2
    table = pd.DataFrame({"id": patient, "week": week, "arm": arm, "renin": first + 2 * arm * (week > 0)})
    table = table.assign(
        y=5 * first + 3 * arm * (week > 0) + rng.normal(size=100)[patient] + rng.normal(size=400)
    )
    roles = {
        "target": "y",
        "cluster": "id",
        "treatment": "arm",
        "control": 0,
        "treated": 1,
        "treatment_start": 0,
    }
    assert api.train(name, **roles, random_slopes=None, data=records(table))["description"][
        "baseline_features"
    ]
    assert "new clusters" in api.retrain(name, features=["week"])["versions"][-1]["held_back"]
    accepted(api.patch(f"/models/{name}", json={"active_version": 2}))
    assert api.retrain(name, features=["week", "renin"])["description"]["baseline_features"] == ["renin"]
    assert api.read(f"/models/{name}/average-effect")["estimate"] == pytest.approx(3, abs=0.6)


def test_a_few_patients_are_held_out_in_turn_so_that_a_worse_retrain_stays_out(api, name):
    patients = OTHER["patient"].unique()[:20]
    api.train(name, random_slopes=None, data=records(EARLY[EARLY["patient"].isin(patients)]))
    params = WITHOUT_RANDOM_EFFECTS | {"patience": None, "max_rounds": 20}
    assert api.retrain(name, params=params)["active_version"] == 1
