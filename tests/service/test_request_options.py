"""`thresholds`, `history` and `include`, on each route that takes them."""

import io

import pandas as pd
import pytest
from scipy.stats import norm

from tests.service.embedded import on_sqlite, refused
from tests.service.trial import TARGET, assert_same, visit, without

RECORDS = {"/predict": "predictions", "/forecast": "forecasts", "/ite": "effects"}
ASKED = [visit("P002", 52), visit("N", 12), visit("P003", 52)]
HISTORY = [visit("N", 4, **{TARGET: 175}), visit("P002", 48, egfr=50), visit("N", 0, treatment="placebo")]
AS_CSV = {"Content-Type": "text/csv", "Accept": "text/csv"}


@on_sqlite
def test_a_predictions_chances_are_the_tails_of_its_normal_distribution(api):
    for row in api.ask("/predict", "boosted", ASKED, thresholds=[160, 140])["predictions"]:
        assert row["probability_above"] == pytest.approx(norm.sf([160, 140], row["estimate"], row["sd"]))
    assert "probability_above" not in api.ask("/predict", "boosted", ASKED)["predictions"][0]


@on_sqlite
@pytest.mark.parametrize("route", ["/predict", "/forecast"])
def test_chances_come_from_the_distribution_of_the_interval_in_the_users_units(api, name, route):
    api.train(name, transform="log")
    for row in ASKED[:2]:
        (answer,) = api.ask(route, name, [row], level=0.8)[RECORDS[route]]
        thresholds = [answer["upper"], answer["estimate"], answer["lower"], 0]
        (answer,) = api.ask(route, name, [row], thresholds=thresholds)[RECORDS[route]]
        assert answer["probability_above"] == pytest.approx([0.1, 0.5, 0.9, 1])


def test_a_history_counts_as_if_it_were_stored_and_leaves_no_trace(api, name):
    api.train(name, params={"variant": "lmm", "serial": "ou", "n_jobs": 1})
    partial = [{"patient": row["patient"], "week": row["week"]} for row in ASKED]
    requests = [
        *((route, ASKED, {}) for route in (*RECORDS, "/explain")),
        ("/forecast", partial, {"thresholds": [150]}),
        ("/forecast", partial[:1], {}),
        ("/ite", partial, {"carry_forward": True}),
    ]

    def answers(**history):
        return [
            api.ask(route, name, rows, **options, **history)[RECORDS.get(route, "explanations")]
            for route, rows, options in requests
        ]

    stored = api.tables()
    supposed = answers(history=HISTORY)
    assert api.tables() == stored
    assert [row["cluster_status"] for row in supposed[0]] == ["observed"] * 3
    api.ask("/blup", name, HISTORY)
    for with_history, from_storage in zip(supposed, answers(), strict=True):
        assert_same(with_history, from_storage)


@on_sqlite
def test_a_history_that_repeats_a_stored_visit_or_names_no_asked_cluster_is_pointed_out(api):
    stored = api.read("/models/linear/cluster?id=P002")["history"][0]["row"]
    asked = [visit("P002", 44)]
    repeat, stray = api.ask("/predict", "linear", asked, history=[stored, visit("P2", 4)])["warnings"]
    assert repeat.startswith("history: The history already holds the visit in row 1")
    assert stray.startswith("history: No row asks about cluster 'P2'")


@on_sqlite
def test_rows_and_history_share_one_limit(start):
    body = {"model": "linear", "rows": ASKED, "history": HISTORY}
    problem = refused(start(max_batch_rows=5).post("/forecast", json=body), 413, "together are 6 rows")
    assert problem["limit"] == "GBMIXED_MAX_BATCH_ROWS"


@on_sqlite
@pytest.mark.parametrize("route", RECORDS)
def test_included_cells_come_back_as_they_were_sent(api, route):
    keys = ["007", 10**25, None]
    rows = [row | {"key": key} for row, key in zip(ASKED, keys, strict=True)]
    answered = api.ask(route, "linear", rows, include=["key", "sex"])[RECORDS[route]]
    assert [row.pop("row") for row in answered] == [{"key": key, "sex": "female"} for key in keys]
    assert answered == api.ask(route, "linear", ASKED)[RECORDS[route]]

    text = pd.DataFrame(ASKED).assign(key=["007", "1.50", "a,b"]).to_csv(index=False)
    response = api.post(f"{route}?model=linear&include=key&include=week", content=text, headers=AS_CSV)
    cells = pd.read_csv(io.StringIO(response.text), dtype=str)[["row.key", "row.week"]]
    assert cells.to_numpy().tolist() == [["007", "52"], ["1.50", "12"], ["a,b", "52"]]


@on_sqlite
def test_included_cells_stay_with_their_rows_when_a_filter_drops_others(api, name):
    api.train(name, read_options={"where": {"sex": "female"}})
    rows = pd.DataFrame([visit("A", sex="male"), visit("B"), visit("C", sex="male"), visit("D")])
    response = api.post(
        f"/forecast?model={name}&include=patient", content=rows.to_csv(index=False), headers=AS_CSV
    )
    answered = pd.read_csv(io.StringIO(response.text))
    assert answered["cluster"].tolist() == answered["row.patient"].tolist() == ["B", "D"]


@on_sqlite
@pytest.mark.parametrize(
    ("route", "options", "pointer", "words"),
    [
        ("/forecast", {"thresholds": [140, 140.0]}, "/thresholds", "140 twice"),
        ("/predict", {"thresholds": [140, "high"]}, "/thresholds", "numbers in the target's units"),
        ("/ite", {"thresholds": [140]}, "/thresholds", "Extra inputs"),
        ("/forecast", {"history": [visit(), visit(egfr="low")]}, "/history/1/egfr", "history: Column 'egfr'"),
        ("/predict", {"history": [visit(**{TARGET: None})]}, f"/history/0/{TARGET}", "needs its target"),
        ("/ite", {"history": [visit(), visit(None)]}, "/history/1/patient", "needs its cluster"),
        ("/forecast", {"history": [without(visit(), TARGET)]}, "/history", "Give it in every row"),
        ("/forecast", {"history": "none"}, "/history", "not a table"),
        ("/forecast", {"history": HISTORY, "rows": [visit(age="old")]}, "/rows/0/age", "'old'"),
        ("/predict", {"include": ["weak"]}, "/include", "Did you mean 'week'"),
    ],
)
def test_a_faulty_option_is_refused_with_its_place(api, route, options, pointer, words):
    problem = refused(api.post(route, json={"model": "linear", "rows": ASKED, **options}), 422, words)
    assert problem["errors"][0]["pointer"] == pointer


@on_sqlite
@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("history=P001", "as JSON"),
        ("thresholds=nan", "finite"),
        ("thresholds=140,5&decimal=,", "one number or two"),
    ],
)
def test_a_faulty_option_beside_csv_is_refused(api, query, words):
    response = api.post(f"/forecast?model=linear&{query}", content="patient;week\nP001;48", headers=AS_CSV)
    refused(response, 422, words)
