"""Repeats and corrections over HTTP: in one step, on any replica, and under retries."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from app.api.schemas.scoring import Update
from tests.service import trial
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.test_observability import metric
from tests.service.trial import TARGET, visit


def post(api, name, row, key=None, **options):
    headers = {"Idempotency-Key": key} if key else {}
    return api.post("/blup", json={"model": name, "rows": [row], **options}, headers=headers)


def values(api, name, patient):
    return [one["row"][TARGET] for one in api.read(f"/models/{name}/cluster", id=patient)["history"]]


def live(api, name):
    figures = ("visits_total", "covered_total", "coverage", "bias", "mae", "error_sum")
    return [metric(api, f"gbmixed_live_{figure}", model=name) for figure in figures]


def test_a_slip_is_replaced_once_whatever_is_retried(api, name):
    api.train(name)
    slip, right = visit("N", **{TARGET: 105}), visit("N", **{TARGET: 150})
    first, tables = accepted(post(api, name, slip, "slip")), api.tables()
    again = Update.model_validate(accepted(post(api, name, slip)), extra="forbid")
    assert (again.observation_ids, again.visits[0].status) == (first["observation_ids"], "repeated")
    problem = refused(post(api, name, right), 409, "105", f"observation {again.observation_ids[0]}")
    assert (api.tables(), problem["errors"][0]["pointer"]) == (tables, f"/rows/0/{TARGET}")

    answer = problem["findings"][0]["choices"][0]["set"]
    assert accepted(post(api, name, right, dry_run=True, **answer))["visits"][0]["observation_id"] is None
    replaced = accepted(post(api, name, right, "correction", **answer))
    assert accepted(post(api, name, right, "correction", **answer)) == replaced
    assert accepted(post(api, name, right, **answer))["observation_ids"] == replaced["observation_ids"]
    assert accepted(post(api, name, slip, "slip")) == first
    refused(post(api, name, slip), 409, "150")
    assert values(api, name, "N") == [150]
    assert api.read(f"/models/{name}")["n_observations"] == len(trial.ROWS) + 1
    trial.assert_dense_state(api, name, "N")
    actions = [entry["action"] for entry in api.read("/audit", model=name)["items"]]
    assert actions == ["replace_observation", "add_observations", "add_observations", "create_model"]


def test_replicas_that_race_store_one_value(api, start, name):
    def race(*values, **options):
        with ThreadPoolExecutor(len(values)) as pool:
            rows = [visit("N", **{TARGET: value}) for value in values]
            answers = pool.map(lambda each, row: post(each, name, row, **options), replicas * 4, rows)
            return sorted(answer.status_code for answer in answers)

    api.train(name)
    replicas = [api, start()]
    assert race(*range(150, 158)) == [200] + [409] * 7
    assert race(*range(160, 168), replace=True) == [200] * 8
    (value,) = values(api, name, "N")
    assert race(*[value] * 8) == [200] * 8
    assert (values(replicas[1], name, "N"), live(api, name)[0]) == ([value], 1)
    trial.assert_dense_state(replicas[1], name, "N")


def test_a_slip_leaves_the_metrics_and_so_does_its_effect_on_later_forecasts(api, name):
    later = [visit("P001", week, **{TARGET: 140 + week / 10}) for week in (50, 55, 60)]
    api.train(clean := f"{name}-clean")
    for row in later:
        api.ask("/blup", clean, [row])
    api.train(name)
    wrong = [later[0] | {TARGET: 1e20}, visit("P001", 52, **{TARGET: 230}), *later[1:], visit("P002")]
    ids = [api.ask("/blup", name, [row], confirmed=["extreme_visit"])["observation_ids"][0] for row in wrong]
    assert metric(api, "gbmixed_live_bias", model=name) < -1e19

    api.ask("/blup", name, later[:1], replace=True)
    accepted(api.delete(f"/models/{name}/observations/{ids[1]}"), 204)
    accepted(api.delete(f"/models/{name}/cluster?id=P002"), 204)
    assert live(api, name) == pytest.approx(live(api, clean))
    (scores,) = accepted(api.post(f"/models/{name}/evaluate"))["versions"]
    assert [scores["n"], scores["bias"], scores["mae"]] == pytest.approx([3, *live(api, name)[3:5]])
    for model in (name, clean):
        accepted(api.delete(f"/models/{model}"), 204)
    assert not {row.observation_id for row in api.tables()["live_scores"]} & {*ids}


def test_fixed_columns_that_are_left_out_are_stored_as_the_history_has_them(api, name):
    api.train(name)
    row = trial.without(visit("P001"), "age", "sex", "diabetes")
    api.ask("/blup", name, [row])
    first, *_, last = (one["row"] for one in api.read(f"/models/{name}/cluster", id="P001")["history"])
    assert last == first | row
    accepted(api.delete(f"/models/{name}/cluster?id=P001"), 204)
    refused(post(api, name, row), 422, "'P001' has no history")


@on_sqlite
def test_a_batch_with_unknown_patients_says_which_rows_would_work(api):
    rows = [{"patient": patient, "week": 50} for patient in ("P001", "p002", "P003", "nobody")]
    problem = refused(api.post("/forecast", json={"model": "linear", "rows": rows}), 422, "other 2 would be")
    assert (
        [one["row"] for one in problem["errors"] if "row" in one] == problem["findings"][0]["rows"] == [1, 3]
    )


@on_sqlite
def test_ids_are_found_as_people_type_them(api, name):
    sites = ["Zürich", "S10", "S2"]
    rows = [row | {"site": sites[int(row["patient"][1:]) % 3]} for row in trial.ROWS]
    api.train(name, data=rows, cluster=["site", "patient"], groups=["site"])
    assert api.read(f"/models/{name}/cluster", id="S2 | P002")["cluster"] == "S2|P002"
    found = api.read(f"/models/{name}/clusters", contains="zurich | p00")
    assert [item["cluster"] for item in found["items"]] == [f"Zürich|P00{k}" for k in (3, 6, 9)]
    assert [item["group"] for item in api.read(f"/models/{name}/groups/site")["items"]] == sites[::-1]


def history(api, name, patient):
    return api.read(f"/models/{name}/cluster", id=patient)["history"]


def test_a_slip_at_enrolment_is_corrected_in_every_visit_that_copied_it(api, name):
    def later(week):
        return trial.without(visit("N", week), "age", "sex")

    api.train(name)
    api.ask("/blup", name, [visit("N", 0, age=46)])
    api.ask("/blup", name, [later(4), later(8)])
    ids = [one["id"] for one in history(api, name, "N")]
    api.ask("/blup", name, [visit("N", 0, age=64), later(12)], replace=True)
    corrected = history(api, name, "N")
    assert [one["row"]["age"] for one in corrected] == [64] * 4
    assert {*ids[1:]} < {one["id"] for one in corrected}
    assert api.read(f"/models/{name}")["n_observations"] == len(trial.ROWS) + 4
    trial.assert_dense_state(api, name, "N")


def test_a_correction_of_a_visit_from_training_is_no_live_visit(api, name):
    api.train(name)
    first = history(api, name, "P001")[0]
    row = first["row"] | {TARGET: first["row"][TARGET] + 5}
    assert api.ask("/blup", name, [row], replace=True)["observation_ids"] == [first["id"]]
    api.ask("/blup", name, [visit("P001")])
    assert history(api, name, "P001")[0]["row"] == row
    assert accepted(api.post(f"/models/{name}/evaluate"))["versions"][0]["n"] == live(api, name)[0] == 1
    trial.assert_dense_state(api, name, "P001")


@on_sqlite
def test_a_column_that_the_active_version_dropped_is_corrected_and_kept(api, name):
    api.train(name)
    accepted(api.post(f"/models/{name}/retrain", json={"features": ["week"], "activate": True}), 202)
    api.fit(name)
    api.ask("/blup", name, [visit("N", age=46)])
    api.ask("/blup", name, [visit("N", age=64)], replace=True)
    api.ask("/blup", name, [trial.without(visit("N", **{TARGET: 131}), "age")], replace=True)
    assert [(one["row"]["age"], one["row"][TARGET]) for one in history(api, name, "N")] == [(64, 131)]


@on_sqlite
def test_in_a_long_table_each_visit_may_leave_out_its_own_columns(api, name):
    def long(row):
        return trial.without(row, TARGET) | {"test": TARGET, "value": row[TARGET]}

    api.train(name, data=[*map(long, trial.ROWS)], read_options={"long": {"name": "test", "value": "value"}})
    api.ask("/blup", name, [long(visit("N")), long(trial.without(visit("P001"), "age"))])
    first, *_, last = history(api, name, "P001")
    assert last["row"]["age"] == first["row"]["age"]
