"""Options in the query string beside a JSON body, as generated clients offer them."""

import pandas as pd
import pytest

from tests.service import trial
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.trial import visit

pytestmark = on_sqlite
ROWS = [visit("P002", 52)]


@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("/predict", {"level": 0.5, "interval": "normal", "thresholds": [140, 150.5], "version": 1}),
        ("/forecast", {"level": 0.5, "include": ["sex", "week"]}),
        (
            "/ite",
            {"control": "drug", "treated": "placebo", "residual_correlation": 0.5, "carry_forward": True},
        ),
        ("/explain", {"include": ["sex"]}),
        ("/blup", {"dry_run": True}),
    ],
)
def test_an_option_means_the_same_in_the_body_in_the_query_and_in_both(api, route, options):
    options = {"model": "linear", **options}
    expected = accepted(api.post(route, json={"rows": ROWS, **options}))
    for in_body in ({}, options, {"version": None}):
        assert accepted(api.post(route, params=options, json={"rows": ROWS, **in_body})) == expected


@pytest.mark.parametrize("arms", [(0, 1), (False, True)])
def test_an_arm_that_is_not_text_agrees_with_its_spelling_in_the_query(api, name, arms):
    rows = [row | {"treatment": arms[row["treatment"] == "drug"]} for row in trial.ROWS]
    api.train(name, data=rows, control=None, treated=None)
    body, swapped = {"model": name, "rows": rows[:1]}, {"control": arms[1], "treated": arms[0]}
    (usual,) = accepted(api.post("/ite", json=body))["effects"]
    for in_body in ({}, swapped):
        (effect,) = accepted(api.post("/ite", params=swapped, json=body | in_body))["effects"]
        assert effect["estimate"] == pytest.approx(-usual["estimate"])


@pytest.mark.parametrize(
    ("route", "query", "in_body", "words"),
    [
        ("/predict", "level=0.5", {"level": 0.9}, "different values"),
        ("/predict", "model=boosted", {}, "different values"),
        ("/predict", "thresholds=140", {"thresholds": [140, 150]}, "different values"),
        ("/predict", "include=sex", {"include": []}, "different values"),
        ("/blup", "dry_run=true", {"dry_run": False}, "different values"),
        ("/predict", "level=2", {}, "less than 1"),
        ("/predict", "levle=0.5", {}, "Extra inputs"),
        ("/predict", "delimiter=;", {}, "for a CSV body"),
    ],
)
def test_a_conflict_or_a_faulty_option_is_refused(api, route, query, in_body, words):
    problem = refused(
        api.post(f"{route}?{query}", json={"model": "linear", "rows": ROWS, **in_body}), 422, words
    )
    assert problem["errors"][0]["pointer"] == "/" + query.partition("=")[0]


def test_a_read_option_holds_for_the_rows_and_for_the_history(api, name):
    start = pd.Timestamp("2024-01-01")
    dated = [row | {"week": str((start + pd.Timedelta(weeks=row["week"])).date())} for row in trial.ROWS]
    api.train(name, data=dated)

    def forecast(seen, asked, **query):
        body = {"model": name, "history": [visit("N", seen)], "rows": [{"patient": "N", "week": asked}]}
        return accepted(api.post("/forecast", params=query, json=body))["forecasts"]

    assert forecast("02/03/2024", "04/05/2024", date_order="day_first") == forecast(
        "2024-03-02", "2024-05-04"
    )
    assert forecast("02/03/2024", "04/05/2024", date_order="month_first") == forecast(
        "2024-02-03", "2024-04-05"
    )


@pytest.mark.parametrize("content_type", ["text/csv", "application/octet-stream"])
def test_csv_goes_by_either_media_type(api, content_type):
    text, headers = pd.DataFrame(ROWS).to_csv(index=False), {"Content-Type": content_type}
    answer = accepted(api.post("/predict?model=linear", content=text, headers=headers))
    assert answer == api.ask("/predict", "linear", ROWS)
