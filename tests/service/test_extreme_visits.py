"""No visit spoils another patient's answer, and none outlasts its withdrawal."""

import random

import numpy as np
import pandas as pd
import pytest

from gbmixed_core import GBMixedRegressor
from tests.core import sites
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.trial import assert_holds, records

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

GROUPS = ["site", "clinician"]
LINEAR = {"variant": "lmm", "serial": "ou", "n_jobs": 1}
EXTREME_TARGETS = {
    "gaussian": [20, 500, 1e20, -1e100],
    "censored": [1e20, ">300", "<-1e20", "<1e20"],
    "count": [10**3, 10**6, 10**12],
    "binary": [0, 1],
    "ordinal": [0, 3],
}
EXTREME_CELLS = [
    *(("week", week) for week in (40, 2_500, -2_500, 1.7e12, -1e300)),
    *(("x", x) for x in (30, -300, 1e4, -3e5, 1e12, -1e300)),
]
PATIENTS = ["P0", "P1", "P7", "P20", "new", "newer"]


def train(api, name, family, groups=GROUPS, params=LINEAR):
    """Returns the rows."""
    visits, y = sites.study(n_sites=6, per_site=5, n_clinicians=4, drift=0.3)
    rows = records(visits.assign(arm=visits.index // 4 % 2, y=sites.as_family(y, family)))
    description = {
        "target": "y",
        "cluster": "id",
        "time": "week",
        "treatment": "arm",
        "features": ["x", "week"],
    }
    description |= {"control": 0, "treated": 1, "random_slopes": ["week"], "groups": groups}
    description["family"] = "gaussian" if family == "censored" else family
    description["confirmed"] = ["extreme_visit", "stray_target", "missing_code"]
    api.train(name, **description, params=params, data=rows)
    return rows


KEEP_ALL = ["second_value", "repeated_visit"]


def visit(patient, **changes):
    return {"id": patient, "site": "S0", "clinician": 1, "arm": 1, "week": 4, "x": 0.5, "y": 1} | changes


def answers(api, name):
    rows = [visit(patient, week=5) for patient in PATIENTS]
    return {
        "predict_interval": api.ask("/predict", name, rows)["predictions"],
        "forecast": api.ask("/forecast", name, rows)["forecasts"],
        "ite": api.ask("/ite", name, rows)["effects"],
    }


def fresh_answers(api, name, history, folder):
    """From the exported model, which is given the whole history at once."""
    (folder / "export").write_bytes(api.get(f"/models/{name}/export").content)
    frame, rows = pd.DataFrame(history, dtype=object), pd.DataFrame([visit(one, week=5) for one in PATIENTS])
    model = GBMixedRegressor.load(folder / "export").update(
        frame.drop(columns="y"), frame["y"], confirmed=KEEP_ALL
    )
    return {method: getattr(model, method)(rows) for method in ("predict_interval", "forecast", "ite")}


def assert_finite_and_fresh(api, name, history, folder):
    fresh = fresh_answers(api, name, history, folder)
    for method, rows in answers(api, name).items():
        served = pd.DataFrame(rows)[["estimate", "lower", "upper"]].to_numpy(float)
        assert np.isfinite(served).all()
        assert -(2**63) not in served  # which NaN becomes as a count
        assert served == pytest.approx(fresh[method][["estimate", "lower", "upper"]].to_numpy(), 1e-4, 1e-4)


@on_sqlite
@pytest.mark.parametrize("groups", [GROUPS, None], ids=["groups", "plain"])
@pytest.mark.parametrize("family", EXTREME_TARGETS)
def test_after_any_extreme_visits_withdrawals_and_erasures_each_answer_is_that_of_a_fresh_load(
    api, name, tmp_path, family, groups
):
    rng, posted = random.Random(f"{family} {groups}"), {}
    trained = train(api, name, family, groups)
    for _ in range(30):
        on_record = {row["id"] for row in [*trained, *posted.values()]}.intersection(PATIENTS)
        step = rng.choices(["visit", "withdrawal", "erasure"], [6, 3 * bool(posted), bool(on_record)])[0]
        if step == "visit":
            cells = [*EXTREME_CELLS, *(("y", y) for y in 3 * EXTREME_TARGETS[family])]
            place = {"site": rng.choice(["S0", "S1", "Oslo"]), "week": rng.choice([1.5, 4, 4.5])}
            row = visit(rng.choice(PATIENTS), **place | dict(rng.sample(cells, rng.choice([0, 1, 1, 2]))))
            (observation,) = api.ask("/blup", name, [row], confirmed=KEEP_ALL)["observation_ids"]
            posted[observation] = row
        elif step == "withdrawal":
            del posted[observation := rng.choice(sorted(posted))]
            accepted(api.delete(f"/models/{name}/observations/{observation}"), 204)
        else:
            patient = rng.choice(sorted(on_record))
            accepted(api.delete(f"/models/{name}/cluster", params={"id": patient}), 204)
            trained = [row for row in trained if row["id"] != patient]
            posted = {observation: row for observation, row in posted.items() if row["id"] != patient}
        assert_finite_and_fresh(api, name, [*trained, *posted.values()], tmp_path)


@pytest.mark.parametrize(
    ("family", "slip"), [("count", {"week": 1.7e12}), ("gaussian", {"y": 1e20}), ("gaussian", {"x": 1e12})]
)
def test_an_impossible_visit_is_stored_but_changes_no_answer_and_no_retrain(api, name, family, slip):
    def numbers():
        scored = {
            method: pd.DataFrame(rows)["estimate"].tolist() for method, rows in answers(api, name).items()
        }
        dependence = api.read(f"/models/{name}/partial-dependence", component="mean", feature="week")
        return scored, api.read(f"/models/{name}/average-effect")["estimate"], dependence["points"]

    train(api, name, family)
    before = numbers()
    added = api.ask("/blup", name, [visit("P1", **slip)])
    assert added["clusters"][0]["n_observations"] == 5
    assert any("no answer counts it" in warning for warning in added["warnings"])
    assert_holds(list(numbers()), list(before), rel=1e-4, abs=1e-4)
    assert f"observation {added['observation_ids'][0]}" in " ".join(api.retrain(name)["warnings"])
    assert_holds(list(numbers()), list(before), rel=1e-4, abs=1e-4)


@on_sqlite
def test_a_retrain_leaves_out_impossible_visits_however_many_patients_have_one(api, name):
    train(api, name, "gaussian")
    before = answers(api, name)["predict_interval"]
    api.ask("/blup", name, [visit(f"P{k}", week=1.7e12) for k in range(6)])
    assert "left out 6 of the visits" in " ".join(api.retrain(name)["warnings"])
    after = answers(api, name)["predict_interval"]
    assert [row["estimate"] for row in after] == pytest.approx([row["estimate"] for row in before], abs=1e-4)


@on_sqlite
@pytest.mark.parametrize(("family", "y"), [("gaussian", 100), ("censored", 100), ("count", 10**9)])
def test_a_far_value_counts_for_its_own_patient_and_hardly_for_the_site(api, name, family, y):
    def effects():
        return pd.DataFrame(answers(api, name)["predict_interval"], PATIENTS)["random_effect"]

    train(api, name, family)
    before = effects()
    api.ask("/blup", name, [visit("new", y=y)])
    change = effects() - before
    assert change["new"] > 2
    assert change.drop("new").abs().max() < 0.01


@on_sqlite
def test_far_values_that_many_patients_have_count_for_them_and_a_retrain_learns_them(api, name):
    rows = train(api, name, "gaussian", groups=None)
    api.ask("/blup", name, [visit(f"N{k}", week=week, y=50_000 + k) for k in range(5) for week in range(4)])
    assert api.ask("/predict", name, [visit("N0")])["predictions"][0]["estimate"] > 10_000
    assert api.retrain(name)["versions"][-1]["n_rows"] == len(rows) + 20


@on_sqlite
def test_with_the_serial_term_a_patient_at_too_many_sites_is_refused_and_a_stored_one_still_opens(api, name):
    train(api, name, "gaussian")
    tour = [visit("nomad", site=f"site {k}", week=k / 100) for k in range(30_000)]
    for route, request in (("/blup", {"rows": tour}), ("/predict", {"rows": tour[:1], "history": tour})):
        refused(api.post(route, json={"model": name, **request}), 422, "may have 300 levels", "serial='none'")
    api.ask("/blup", name, tour[:299])  # and one clinician
    refused(api.post("/blup", json={"model": name, "rows": [tour[299]]}), 422, "may have 300 levels")

    api.retrain(name, params=LINEAR | {"serial": "none"})
    api.ask("/blup", name, tour[299:400])
    (prediction,) = api.ask("/predict", name, [tour[399]], version=1)["predictions"]
    assert (prediction["n_observations"], abs(prediction["estimate"] - 1) < 1) == (400, True)
    assert "may have 300 levels" in api.retrain(name, params=LINEAR)["versions"][-1]["error"]
