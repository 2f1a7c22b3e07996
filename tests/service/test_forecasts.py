"""/forecast, and /ite with `carry_forward`: rows that leave their covariates to the history."""

import io
import json
from datetime import date, timedelta

import pandas as pd
import pytest

from app.db.database import Database
from tests.service import trial
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.trial import ROWS, TARGET, assert_same, visit, without

AHEAD = {"patient": "P002", "week": 48}
ASKED = [
    AHEAD,
    AHEAD | {"treatment": "placebo"},
    {"patient": "P003", "week": 52, "egfr": 40},
    visit("new", 8),
]
VISITS = [
    visit("N", 0, treatment="placebo", egfr=90, **{TARGET: 171}),
    visit("N", 4, egfr=70, **{TARGET: 150}),
    visit("N", 12, egfr=60, salt_g_per_day=12, **{TARGET: 166}),
    visit("N", 12, egfr=None, salt_g_per_day=6, **{TARGET: 158}),
]


def forecasts(api, name, rows, **options):
    return api.ask("/forecast", name, rows, **options)["forecasts"]


@on_sqlite
@pytest.mark.filterwarnings("ignore::gbmixed_core.errors.GBMixedWarning")
@pytest.mark.parametrize("history", [None, [*VISITS, visit("P002", 44)]])
def test_forecasts_are_the_librarys(api, library, history):
    rows = [*ASKED, visit("N", 24)]
    answered = pd.DataFrame(forecasts(api, "boosted", rows, level=0.8, thresholds=[150], history=history))
    answered["probability_above_150"] = answered.pop("probability_above").str[0]
    if history is not None:
        history = pd.DataFrame(history).drop(columns=TARGET), [row[TARGET] for row in history]
    assert_same(answered, library.forecast(pd.DataFrame(rows), level=0.8, thresholds=[150], history=history))


def test_a_row_alone_needs_no_transaction_and_gets_its_numbers_in_a_batch(api, monkeypatch):
    together = forecasts(api, "boosted", ASKED, thresholds=[150])
    assert [(row["cluster_status"], row["time"]) for row in together[2:]] == [("observed", 52), ("new", 8)]
    monkeypatch.delattr(Database, "read")
    assert_same([forecasts(api, "boosted", [row], thresholds=[150])[0] for row in ASKED], together)


@on_sqlite
def test_the_other_arm_moves_a_forecast_by_the_effect(api):
    drug, placebo = forecasts(api, "linear", [AHEAD | {"treatment": arm} for arm in ("drug", "placebo")])
    (effect,) = api.ask("/ite", "linear", [AHEAD], carry_forward=True)["effects"]
    assert drug["estimate"] - placebo["estimate"] == pytest.approx(effect["estimate"])


@on_sqlite
def test_an_effect_takes_what_its_row_leaves_out_from_the_latest_visit(api):
    latest = api.read("/models/boosted/cluster?id=P002")["history"][-1]["row"]
    stated = [without(latest, TARGET, "treatment"), latest | {"egfr": 30}]
    partial = [{name: latest[name] for name in AHEAD} | cells for cells in ({"age": None}, {"egfr": 30})]
    carried = api.ask("/ite", "boosted", partial, carry_forward=True)
    assert_same(carried["effects"], [api.ask("/ite", "boosted", [row])["effects"][0] for row in stated])
    refused(api.post("/ite", json={"model": "boosted", "rows": [AHEAD]}), 422, "'age' is absent")


@on_sqlite
def test_csv_in_and_out_carries_the_numbers_of_json(api):
    response = api.post(
        "/forecast?model=boosted&level=0.8&thresholds=150,140.5&thresholds=160&include=week",
        content=pd.DataFrame(ASKED).to_csv(index=False),
        headers={"Content-Type": "text/csv", "Accept": "text/csv"},
    )
    expected = pd.DataFrame(forecasts(api, "boosted", ASKED, level=0.8, thresholds=[150, 140.5, 160]))
    chances = ["probability_above_150", "probability_above_140.5", "probability_above_160"]
    expected[chances] = expected.pop("probability_above").tolist()
    answered = pd.read_csv(io.StringIO(response.text))
    assert_same(answered, expected.assign(**{"row.week": expected["time"]}))
    assert [name for name in answered if name in chances] == chances


def test_the_forecast_depends_on_the_history_and_not_on_how_it_arrived(api, name):
    def post(patient, *batches):
        for batch in batches:
            answer = api.ask(
                "/blup", name, [row | {"patient": patient} for row in batch], confirmed=["second_value"]
            )
        return answer["observation_ids"]

    def common_forecast(*patients):
        rows = [{"patient": patient, "week": 24} for patient in ("together", "singly", *patients)]
        first, *others = (without(forecasts(api, name, [row])[0], "cluster") for row in rows)
        assert_same(others, [first] * len(others))
        return first

    api.train(name, params=trial.BOOSTED)
    post("together", VISITS)
    post("singly", *([row] for row in VISITS))
    post("backwards", *([row] for row in reversed(VISITS)))
    (wrong,) = post("corrected", VISITS, [visit(week=16, egfr=20, **{TARGET: 210})])
    accepted(api.delete(f"/models/{name}/observations/{wrong}"), 204)
    before = common_forecast("backwards", "corrected")

    api.retrain(name, params=trial.LINEAR)
    post("later", VISITS[2:], VISITS[:2])
    assert common_forecast("backwards", "corrected", "later")["estimate"] != before["estimate"]
    accepted(api.patch(f"/models/{name}", json={"active_version": 1}))
    assert_same([common_forecast("backwards", "corrected", "later")], [before])


@on_sqlite
def test_a_model_without_time_forecasts_the_next_visit(api, name):
    model = api.train(name, time=None, data=[without(row, "week") for row in ROWS])
    assert model["follow_up"] is None
    (forecast,) = forecasts(api, name, [{"patient": "P001"}], thresholds=[150])
    assert (forecast["time"], forecast["cluster_status"]) == (None, "observed")

    (listed,) = api.read(f"/models/{name}/clusters", prefix="P001", threshold=150)["items"]
    for field in ("estimate", "lower", "upper"):
        assert listed["forecast"][field] == pytest.approx(forecast[field])
    refused(api.get(f"/models/{name}/clusters?horizon=4"), 422, "has no time")
    refused(api.post("/forecast", json={"model": name, "rows": [{}]}), 422, "names no cluster")


@on_sqlite
def test_dates_are_answered_as_dates_and_their_horizon_is_in_days(api, name):
    def day(week):
        return (date(2024, 1, 1) + timedelta(weeks=week)).isoformat()

    model = api.train(name, data=[row | {"week": day(row["week"])} for row in ROWS])
    assert (model["follow_up"]["usual_gap"], model["follow_up"]["end"]) == (
        28,
        "2024-11-13",  # the last visit was on the 11th, and the next round number of days is two later
    )

    later = day(max(row["week"] for row in ROWS if row["patient"] == "P001") + 2)
    (forecast,) = forecasts(api, name, [{"patient": "P001", "week": later}])
    (listed,) = api.read(f"/models/{name}/clusters", prefix="P001", horizon=14)["items"]
    assert forecast["time"] == listed["forecast"]["time"] == later
    assert listed["forecast"]["estimate"] == pytest.approx(forecast["estimate"])


@on_sqlite
@pytest.mark.parametrize("rows", [[AHEAD | {"egrf": 40}], [AHEAD | {"egfr": 40}, AHEAD | {"egrf": 40}]])
def test_a_misspelt_scenario_is_a_question(api, rows):
    body = {"model": "linear", "rows": [row | {"week": 44} for row in rows]}
    (question,) = refused(api.post("/forecast", json=body), 422, "Did you mean 'egfr'")["findings"]
    assert (question["code"], question["column"]) == ("misspelt_column", "egrf")


@on_sqlite
@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        ([AHEAD | {"egrf": 40}], {"confirmed": ["misspelt_column"]}, None),
        ([AHEAD | {"arm": "drug"}], {}, "does not use 'arm'"),
        ([AHEAD | {"age_group": "old"}], {"include": ["age_group"]}, None),
        ([AHEAD | {TARGET: 150, "EGFR": 40}], {}, None),
        ([visit("P002", 48, ward=3)], {}, None),
    ],
)
def test_a_column_that_states_no_scenario_is_pointed_out(api, rows, options, words):
    for route, more in (("/forecast", {}), ("/ite", {"carry_forward": True})):
        body = {"model": "linear", "rows": [row | {"week": 44} for row in rows], **options, **more}
        headers = api.post(route, json=body, headers={"Accept": "text/csv"}).raise_for_status().headers
        warnings = json.loads(headers.get("gbmixed-warnings", "[]"))
        assert [words in warning for warning in warnings] == ([True] if words else []), warnings


@on_sqlite
@pytest.mark.parametrize(
    ("rows", "pointer", "words"),
    [
        ([{"patient": "P002"}], "/rows", "'week' is absent"),
        ([{"patient": "P002", "weeks": 4}], "/rows", "Did you mean 'weeks'"),
        ([{"patients": "P002", "week": 4}], "/rows", "Did you mean 'patients'"),
        ([AHEAD, {"patient": "P003"}], "/rows/1/week", "missing"),
        ([AHEAD, AHEAD | {"patient": "P2"}], "/rows/1/age", "'P2', which has no history"),
        ([visit("new"), without(visit("other"), "egfr")], "/rows/1/egfr", "give 'egfr'"),
        ([AHEAD | {"treatment": "aspirin"}], "/rows/0/treatment", "'drug', 'placebo'"),
        ([AHEAD | {"egfr": "low"}], "/rows/0/egfr", "'low'"),
    ],
)
def test_a_faulty_row_is_refused_with_its_place(api, rows, pointer, words):
    problem = refused(api.post("/forecast", json={"model": "linear", "rows": rows}), 422, words)
    assert problem["errors"][0]["pointer"] == pointer
