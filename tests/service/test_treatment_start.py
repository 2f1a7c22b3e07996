"""`treatment_start` over HTTP: read as the time is, and stored with the history."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbmixed_core.model import load_model
from gbmixed_core.tables import grid_of
from tests.service.embedded import accepted, refused
from tests.service.test_tables import NAMED, SPEC, TABLE, WEEKS, WIDE, post_csv, send, train

WEEK, START = TABLE["week"], 4 * (TABLE["id"] % 3)


def day_first(weeks):
    return (pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * weeks, "D")).dt.strftime("%d/%m/%Y")


DATED = TABLE.assign(week=day_first(WEEK))


def precede_treatment(api, name):
    """For each stored visit of the first six patients, by the exported model."""
    model = load_model(api.get(f"/models/{name}/export").content)
    clusters = [api.read(f"/models/{name}/cluster?id={patient}") for patient in range(1, 7)]
    rows = pd.DataFrame([visit["row"] for cluster in clusters for visit in cluster["history"]])
    return model.target.schema.before_treatment(model.reader.rows(grid_of(rows)).x)


@pytest.mark.parametrize(
    ("table", "start", "options", "stored", "last_week"),
    [
        (TABLE, "4", {}, 4, 4),
        (NAMED.assign(baseline=TABLE["id"] % 7), "Baseline", {}, 0, 0),
        (NAMED.replace("Baseline", "Screening"), "screening", {"times": {"Screening": -2}}, -2, 0),
        (DATED, "29/01/2024", {}, "2024-01-29", 4),
        (TABLE.assign(Start=START), "start", {}, "Start", START),
        (NAMED.assign(start="Day " + (7 * START).astype(str)), "start", {}, "start", START),
        (DATED.assign(start=day_first(WEEK * 0 + 5)), "start", {}, "start", 5),
        (TABLE.assign(start=START.where(WEEK == 0, -99)), "start", {"missing": [-99]}, "start", START),
        (TABLE.assign(start=0, test="sbp"), "start", {"where": {"test": "sbp"}}, "start", 0),
        (WIDE.assign(start=4 * (WIDE["id"] % 3)), "start", {"wide": WEEKS}, "start", START),
        (DATED.assign(start=None), "start", {}, "start", -1),
    ],
)
def test_a_start_is_read_as_the_time_is(api, name, table, start, options, stored, last_week):
    model = train(
        api, name, table, treatment_start=start, read_options=options, confirmed=["treated_without_start"]
    )
    assert model["description"]["treatment_start"] == stored
    assert stored not in model["description"]["features"]
    assert api.retrain(name)["active_version"] == 2
    assert_array_equal(precede_treatment(api, name), (last_week >= WEEK)[:30])


def test_later_rows_may_leave_the_start_out(api, name):
    table = TABLE.assign(start=START)
    body = SPEC | {"name": name, "treatment_start": "start", "features": ["age", "week"]}
    accepted(api.post("/models", json=body | {"data": table.to_dict("records")}), 202)
    api.fit(name)
    rows = table.head(15).drop(columns="sbp")
    full = api.ask("/ite", name, rows.to_dict("records"))
    for without in (rows.assign(start=None), rows.drop(columns="start")):
        assert api.ask("/ite", name, without.to_dict("records")) == full

    visit = TABLE.head(1).assign(week=20)
    assert accepted(post_csv(api, "/blup", name, visit))["warnings"] == []
    (warning,) = api.ask("/predict", name, visit.assign(id="new").to_dict("records"))["warnings"]
    assert "Without a start" in warning
    assert api.retrain(name)["active_version"] == 2

    accepted(post_csv(api, "/blup", name, visit.assign(week=24, start=12)))
    assert "second start in observation" in api.retrain(name)["versions"][-1]["error"]


@pytest.mark.parametrize(
    ("table", "changes", "words"),
    [
        (TABLE, {"treatment_start": True}, "a value of the time"),
        (TABLE, {"treatment_start": "NA"}, "neither a column nor"),
        (TABLE, {"time": None}, "name the time column"),
        (TABLE.assign(start=0), {"treatment_start": "strat", "features": ["age"]}, "Did you mean 'start'"),
        (TABLE, {"treatment_start": "SBP"}, "is the target"),
        (TABLE, {"treatment_start": "week"}, "is the time"),
        (DATED, {"treatment_start": 0}, "holds dates"),
        (DATED, {"treatment_start": "0"}, "neither a column nor"),
        (DATED.assign(start=START), {"treatment_start": "start"}, "read as the time 'week' is"),
        (TABLE.assign(start=day_first(START)), {"treatment_start": "start"}, "read as the time 'week' is"),
        (TABLE.assign(start=np.arange(len(TABLE))), {"treatment_start": "start"}, "second start"),
    ],
)
def test_a_start_that_cannot_be_meant_is_refused(api, table, changes, words):
    problem = refused(send(api, "/models", table, **changes), 422, words)
    assert "treatment_start" in problem["detail"]
    preview = send(api, "/preview", table, **changes).json()
    assert words in preview.get("problem", preview.get("detail"))
