"""Retraining, rolling back, cancelling, and fits that fail."""

import pandas as pd
import pytest

from app.db import models, states, versions
from app.jobs import attempts, fitting
from tests.service import trial
from tests.service.embedded import accepted, refused
from tests.service.trial import ROWS, TARGET, assert_dense_state, assert_same, visit

ASKED = [visit("P001", week=70), visit("N", week=70), visit(None)]


def during_the_fit(monkeypatch, action):
    """Do `action` after the next fit has read its history and before it has a result."""
    fit_model = fitting.fit_model

    def interrupted(*arguments):
        monkeypatch.undo()
        action()
        return fit_model(*arguments)

    monkeypatch.setattr(fitting, "fit_model", interrupted)


def test_a_retrain_learns_the_whole_history_while_the_old_version_serves(api, name, monkeypatch):
    api.train(name)
    earlier = [visit("N", week, sex="other", **{TARGET: 160 + week}) for week in (0, 4, 8)]
    meanwhile = [visit("N", 12, **{TARGET: 190}), visit("P001")]
    api.ask("/blup", name, earlier)
    model = accepted(api.post(f"/models/{name}/retrain"), 202)
    assert (model["status"], [v["status"] for v in model["versions"]]) == ("ready", ["ready", "queued"])
    refused(api.post(f"/models/{name}/retrain"), 409, "still queued")
    refused(api.post("/predict", json={"model": name, "version": 2, "rows": ASKED}), 409, "not ready")

    served = []
    during_the_fit(monkeypatch, lambda: served.append(api.ask("/blup", name, meanwhile)["version"]))
    model = api.fit(name)
    assert (served, model["active_version"], model["versions"][1]["n_rows"]) == ([1], 2, len(ROWS) + 3)

    library = trial.library_fit(trial.LINEAR, ROWS + earlier)
    library.update(pd.DataFrame(meanwhile), [row[TARGET] for row in meanwhile])
    assert_same(
        api.ask("/predict", name, ASKED)["predictions"], library.predict_interval(pd.DataFrame(ASKED))
    )


def test_a_rollback_keeps_the_visits_and_corrections_made_since(api, name):
    api.train(name)
    api.retrain(name, params=trial.BOOSTED)
    wrong, _ = api.ask("/blup", name, [visit("P001", week=59), visit("P001")])["observation_ids"]
    accepted(api.delete(f"/models/{name}/observations/{wrong}"), 204)
    pinned = [api.ask("/predict", name, ASKED[:1], version=version) for version in (1, 2)]
    assert pinned[0]["predictions"] != pinned[1]["predictions"]

    for version in (1, 2):
        model = accepted(api.patch(f"/models/{name}", json={"active_version": version}))
        assert model["active_version"] == version
        assert api.ask("/predict", name, ASKED[:1]) == pinned[version - 1]
        assert assert_dense_state(api, name, "P001")["history"][-1]["row"]["week"] == 60
    refused(api.patch(f"/models/{name}", json={"active_version": 3}), 404, "no version 3")


def test_a_visit_posted_to_a_pinned_version_reaches_the_active_one(api, name):
    api.train(name)
    api.retrain(name)
    before = api.ask("/predict", name, ASKED[:1])["predictions"][0]["n_observations"]
    assert api.ask("/blup", name, [visit("P001")], version=1)["version"] == 1
    assert api.ask("/predict", name, ASKED[:1])["predictions"][0]["n_observations"] == before + 1
    assert assert_dense_state(api, name, "P001")["version"] == 2


def test_a_stored_arm_that_the_active_version_never_saw_counts_as_missing(api, name):
    api.train(name, data=[*ROWS, *(visit("only", week=week, treatment="herb") for week in (0, 4))])
    accepted(api.delete(f"/models/{name}/cluster?id=only"), 204)
    api.retrain(name)
    api.ask("/blup", name, [visit("late", treatment="herb")], version=1)

    assert api.ask("/predict", name, [visit("late")])["predictions"][0]["n_observations"] == 1
    assert api.read(f"/models/{name}/average-effect")["version"] == 2
    refused(
        api.post("/blup", json={"model": name, "rows": [visit("late", treatment="herb")]}), 422, "never seen"
    )


def test_a_queued_fit_can_be_cancelled_and_asked_for_again(api, name):
    accepted(api.create(name), 202)
    for _ in range(2):
        assert accepted(api.post(f"/models/{name}/cancel"))["status"] == "cancelled"
    assert api.fit(name)["status"] == "cancelled"
    refused(api.post("/predict", json={"model": name, "rows": ASKED}), 409, "cancelled", "Retrain")

    model = api.retrain(name)
    assert (model["status"], model["active_version"]) == ("ready", 2)
    refused(api.post(f"/models/{name}/cancel"), 409, "no fit to stop")
    refused(api.patch(f"/models/{name}", json={"active_version": 1}), 409, "cancelled")


def test_a_retrain_that_is_cancelled_as_it_runs_never_becomes_active(api, name, monkeypatch):
    api.train(name)
    during_the_fit(monkeypatch, lambda: accepted(api.post(f"/models/{name}/cancel")))
    model = api.retrain(name)
    assert (model["status"], model["active_version"]) == ("ready", 1)
    assert model["versions"][1]["status"] == "cancelled"


def test_a_failed_fit_says_why_and_the_old_version_serves_on(api, name):
    api.train(name, data=[row for row in ROWS if row["patient"] <= "P005"])
    for patient in ("P002", "P003", "P004", "P005"):
        accepted(api.delete(f"/models/{name}/cluster?id={patient}"), 204)
    model = api.retrain(name)
    assert (model["status"], model["versions"][1]["status"]) == ("ready", "failed")
    assert "only one cluster" in model["versions"][1]["error"]
    assert api.ask("/predict", name, ASKED)["version"] == 1


@pytest.mark.parametrize(("error", "words"), [(MemoryError, "out of memory"), (KeyError, "KeyError")])
def test_a_fit_that_breaks_fails_without_quoting_the_data(api, name, monkeypatch, error, words):
    def break_down():
        raise error("P001")

    accepted(api.create(name), 202)
    during_the_fit(monkeypatch, break_down)
    model = api.fit(name)
    assert model["status"] == "failed"
    assert words in model["error"]
    assert "P001" not in model["error"]


def test_tuning_keeps_the_librarys_table_of_scores(api, name):
    params = {"variant": "base", "mean_learner": "tree", "serial": "none", "max_rounds": 10, "n_jobs": 1}
    params["tune"] = {"learning_rate": [0.001, 0.3]}
    (version,) = api.train(name, params=params)["versions"]
    library = trial.library_fit(params)
    assert_same(version["tuning"], library.tuning_)
    assert {point["params"]["learning_rate"] for point in version["tuning"]} == {0.001, 0.3}
    assert_same(
        api.ask("/predict", name, ASKED)["predictions"], library.predict_interval(pd.DataFrame(ASKED))
    )


def test_a_first_version_of_many_clusters_serves_while_its_states_are_cached(api, name, monkeypatch):
    def die(*_):
        raise SystemExit

    def uncached():
        with api.database.read() as connection:
            return states.stale(connection, models.find(connection, name).id, 1, TARGET)

    def is_followed_up():
        with api.database.read() as connection:
            return job in versions.unfinished_jobs(connection)

    accepted(api.create(name), 202)
    job = api.job(name)
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "_MOST_CLUSTERS_AWAITED", 10)
        patch.setattr(fitting, "refresh_states", die)
        with pytest.raises(SystemExit):
            api.fit(name)
    model = api.read(f"/models/{name}")
    assert (model["status"], model["stage"], len(uncached())) == ("ready", "cluster states", 30)
    assert is_followed_up()
    assert_same(
        api.ask("/predict", name, ASKED)["predictions"], api.ask("/predict", "linear", ASKED)["predictions"]
    )
    api.ask("/blup", name, [visit("P001")])

    assert attempts.begin(api.database, job, most=3, last_failure="")  # as the next worker would
    fitting.run_fit(api.settings, api.database, job)
    assert (api.read(f"/models/{name}")["stage"], uncached(), is_followed_up()) == (None, [], False)
    assert not attempts.begin(api.database, job, most=3, last_failure="")
    assert assert_dense_state(api, name, "P001")["history"][-1]["row"]["week"] == 60


def test_a_version_stays_ready_if_its_states_can_never_be_cached(api, name, monkeypatch):
    accepted(api.create(name), 202)
    monkeypatch.setattr(fitting, "_MOST_CLUSTERS_AWAITED", 10)
    monkeypatch.setattr(fitting, "refresh_states", lambda *_: 1 / 0)
    model = api.fit(name)
    assert (model["status"], model["stage"], model["error"]) == ("ready", None, None)
    assert_dense_state(api, name, "P001")
