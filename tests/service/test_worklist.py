"""The list of clusters by forecast, change or risk, against /forecast for each of them."""

import pandas as pd
import pytest

from app.db import states
from app.store import ranking
from app.store.sql_store import SqlStore
from tests.service import trial
from tests.service.embedded import accepted, on_sqlite, refused
from tests.service.trial import ROWS, TARGET, assert_same, visit

HORIZON, THRESHOLD = 8, 150
SORTED_BY = {"forecast": "estimate", "change": "change", "risk": "probability_above"}


@pytest.fixture
def as_if_long(monkeypatch):
    """The trial's 30 patients are then listed as 100,000 would be: from a snapshot of several tables."""
    monkeypatch.setattr(ranking, "_MOST_READ_AFRESH", 4)
    monkeypatch.setattr(states, "_CLUSTERS_PER_READ", 7)


def worklist(api, name, sort, **query):
    query = {"horizon": HORIZON, "threshold": THRESHOLD, "sort": sort, **query}
    items = api.read(f"/models/{name}/clusters", **query)["items"]
    return pd.DataFrame([{"cluster": item["cluster"], **item["forecast"]} for item in items])


def assert_agrees_with_forecasts(api, name, sort, horizon=HORIZON, prefix="", **version):
    everyone = api.read(f"/models/{name}/clusters", include_latest=True, prefix=prefix)["items"]
    latest = pd.DataFrame([item["latest"]["row"] for item in everyone])
    rows = trial.records(latest[["patient"]].assign(week=latest["week"] + horizon))
    expected = pd.DataFrame(api.ask("/forecast", name, rows, thresholds=[THRESHOLD], **version)["forecasts"])
    expected = expected[["cluster", "time", "estimate", "lower", "upper"]].assign(
        latest=latest[TARGET],
        latest_censoring=None,
        change=expected["estimate"] - latest[TARGET],
        probability_above=expected["probability_above"].str[0],
    )
    column, is_ascending = SORTED_BY[sort.lstrip("-")], not sort.startswith("-")
    expected = expected.sort_values(column, ascending=is_ascending, kind="stable", ignore_index=True)
    listed = worklist(api, name, sort, horizon=horizon, prefix=prefix, **version)
    assert_same(listed.drop(columns="few_followed"), expected, rtol=1e-7)


@on_sqlite
@pytest.mark.parametrize("sort", ["forecast", "-forecast", "change", "-change", "risk", "-risk"])
def test_it_is_each_patients_forecast_in_order(api, sort):
    assert_agrees_with_forecasts(api, "boosted", sort)


@on_sqlite
@pytest.mark.parametrize("groups", [None, ["site"]])
@pytest.mark.parametrize("as_of", [20, 70])
@pytest.mark.usefixtures("as_if_long")
def test_as_of_a_time_it_is_what_forecasts_gave_then(api, name, groups, as_of):
    rows = [row | {"site": f"S{int(row['patient'][1:]) % 6}"} for row in ROWS]
    api.train(name, data=rows, groups=groups, features=["week", "age", "egfr"])
    api.ask("/blup", name, [visit("latecomer", 60, site="S1")])
    seen = pd.DataFrame([*rows, visit("latecomer", 60)]).query("18 <= week <= @as_of")["patient"].unique()
    asked = [{"patient": patient, "week": as_of + HORIZON} for patient in seen]
    expected = pd.DataFrame(api.ask("/forecast", name, asked, as_of=as_of)["forecasts"])
    expected = expected.sort_values("estimate", ignore_index=True)[["cluster", "time", "estimate", "upper"]]
    assert_same(worklist(api, name, "forecast", as_of=as_of, seen_since=18)[expected.columns], expected, 1e-7)


@on_sqlite
def test_pages_are_parts_of_one_order(api):
    pages = [worklist(api, "boosted", "-risk", limit=12, offset=offset) for offset in (0, 12, 24)]
    assert_same(pd.concat(pages, ignore_index=True), worklist(api, "boosted", "-risk"))
    nobody = api.read("/models/boosted/clusters", horizon=4, sort="change", prefix="Z")
    assert (nobody["items"], nobody["total"]) == ([], 0)


@on_sqlite
def test_a_horizon_beyond_follow_up_is_flagged(api):
    assert worklist(api, "linear", "id", horizon=100)["few_followed"].all()
    assert not worklist(api, "linear", "id", horizon=0)["few_followed"].all()


@pytest.mark.usefixtures("as_if_long")
def test_a_long_list_follows_every_change_that_any_replica_makes(api, start, name, monkeypatch):
    def check(**query):
        assert_agrees_with_forecasts(replica, name, "-risk", **query)

    api.train(name)
    replica = start()
    check()
    with monkeypatch.context() as patch:
        patch.delattr(SqlStore, "all_states")  # so few changes must not make it read everyone again
        high, _ = api.ask("/blup", name, [visit("P007", 48, **{TARGET: 230}), visit("N", 0)])[
            "observation_ids"
        ]
        check()
        check(horizon=20, prefix="P00")
        accepted(api.delete(f"/models/{name}/observations/{high}"), 204)
        accepted(api.delete(f"/models/{name}/cluster?id=P003"), 204)
        check()
        api.ask("/blup", name, [visit("P003", 0, **{TARGET: 120})])
        check()

    api.retrain(name, params=trial.BOOSTED)
    check()
    api.ask("/blup", name, [visit(f"P01{k}", 48, **{TARGET: 120 + 9 * k}) for k in range(8)])
    check()
    check(version=1)  # which has no stored states for those eight


@pytest.mark.parametrize("is_long", [False, True])
def test_ids_that_are_all_numbers_sort_as_numbers_and_break_ties(api, name, request, is_long):
    def listed(**query):
        return [item["cluster"] for item in api.read(f"/models/{name}/clusters", **query)["items"]]

    if is_long:
        request.getfixturevalue("as_if_long")
    api.train(name, data=[row | {"patient": int(row["patient"][1:])} for row in ROWS])
    twins = ["-4", "999", str(10**20 - 1), str(10**20)]  # the last two are one float
    api.ask("/blup", name, [visit(patient, 0, **{TARGET: 300}) for patient in twins])
    as_numbers = [twins[0], *map(str, range(1, 31)), *twins[1:]]
    assert listed() == sorted(as_numbers)
    assert listed(sort="id") == listed(sort="-id")[::-1] == as_numbers
    assert listed(sort="-forecast", horizon=4)[:4] == listed(sort="forecast", horizon=4)[-4:] == twins

    api.ask("/blup", name, [visit("x10"), visit("x9")])
    assert listed(sort="id") == [*as_numbers, "x9", "x10"]
    by_forecast = {"sort": "-forecast", "horizon": 4}
    assert [one for k in range(37) for one in listed(**by_forecast, offset=k, limit=1)] == listed(
        **by_forecast
    )


@on_sqlite
def test_a_plain_list_is_as_it_was(api):
    answer = api.read("/models/linear/clusters", limit=1)
    assert "warnings" not in answer
    assert "forecast" not in answer["items"][0]


@on_sqlite
@pytest.mark.parametrize(
    ("query", "pointer", "words"),
    [
        ("sort=-forecast", "/horizon", "needs a horizon"),
        ("threshold=150", "/horizon", "needs a horizon"),
        ("sort=risk&horizon=4", "/threshold", "needs a threshold"),
        ("horizon=-4", "/horizon", "greater than or equal to 0"),
        ("horizon=4&threshold=nan", "/threshold", "finite"),
        ("horizon=4&sort=event", "/sort", "with an event"),
        ("as_of=2024-01-31", "/as_of", "holds numbers"),
        ("horizon=4&sort=age", "/sort", "'-risk'"),
    ],
)
def test_a_faulty_query_is_refused_with_its_place(api, query, pointer, words):
    problem = refused(api.get(f"/models/linear/clusters?{query}"), 422, words)
    assert problem["errors"][0]["pointer"] == pointer
