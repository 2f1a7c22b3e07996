"""A cohort replayed month by month, with slips, corrections, deaths, a drift and two retrains."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from app.store import ranking
from gbmixed_core import GBMixedRegressor
from tests.core.survival import ROLES, Cohort
from tests.service.embedded import accepted, refused
from tests.service.test_observability import metric
from tests.service.trial import records

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

PARAMS = {"variant": "lmm", "serial": "none", "n_jobs": 1}
WORSE = {"mean_learner": "constant", "random_effect_learner": "none", "serial": "none", "max_rounds": 5}
DESCRIPTION = ROLES | {"time": "day", "features": ["day", "age", "drug"]}
SPEC = DESCRIPTION | dict.fromkeys(["treatment", "control", "treated", "random_slopes"]) | {"target": "score"}
MONTHS = pd.date_range("2023-01-01", periods=19, freq="MS").strftime("%Y-%m-%d").tolist()
WORSE_RETRAIN, DRIFT, RETRAIN = MONTHS[6], MONTHS[9], MONTHS[15]
DRIFT_SIZE = 6.0  # by which the laboratory's albumin reads higher


def simulate():
    """The visits as they truly were, and each patient's end."""

    def day(years):
        return (pd.Timestamp("2020-01-01") + pd.to_timedelta(np.ceil(365 * years), "D")).dt.strftime(
            "%Y-%m-%d"
        )

    table = Cohort(300, latest_entry=4).table
    table = table.assign(day=day(table.pop("year")), end=day(table["end"]))
    table["albumin"] += DRIFT_SIZE * (table["day"] >= DRIFT)
    ends = table[["id", "end", "status"]].drop_duplicates()
    return table.drop(columns=["end", "status"]), ends


VISITS, ENDS = simulate()


def as_known(day):
    """The clean table, as the clinic could export it on the evening before that day."""
    table = VISITS[VISITS["day"] < day].merge(ENDS, on="id")
    is_open = table["end"] >= day
    return table.assign(
        end=table["end"].mask(is_open, eve_of(day)), status=table["status"].mask(is_open, "alive")
    )


def eve_of(day):
    return (pd.Timestamp(day) - pd.Timedelta(days=1)).strftime("%Y-%m-%d")


def replay(api, name, start, end, rng):
    """Post a month. Returns the visits that were entered wrongly, as they should have been."""
    known = {*VISITS["id"][VISITS["day"] < start]}
    visits, slips = records(VISITS[(VISITS["day"] >= start) & (VISITS["day"] < end)]), []
    for row in visits:
        sent = {
            key: value for key, value in row.items() if key not in ("age", "drug") or row["id"] not in known
        }
        if row["score"] and row["albumin"] and rng.random() < 0.3:  # the laboratory reports later
            api.ask("/blup", name, [sent | {"albumin": None}])
            sent = {key: row[key] for key in ("id", "day", "albumin")}
        elif row["score"] and rng.random() < 0.2:
            slips.append(sent)
            sent = sent | {"score": row["score"] + 2}
        api.ask("/blup", name, [sent])
        assert api.ask("/blup", name, [sent])["visits"][0]["status"] == "repeated"  # the answer was lost
    ends = as_known(end)[["id", "end", "status"]].drop_duplicates()
    api.ask("/blup", name, records(ends[ends["end"] >= start]))
    return slips


def bias_of_albumin(api, name):
    answer = accepted(api.post(f"/models/{name}/evaluate", json={"marker": "albumin", "by": "day"}))
    return pd.DataFrame(answer["versions"][0]["subgroups"]).set_index("value")


def test_a_year_and_a_half_in_a_clinic(api, name, tmp_path, monkeypatch):
    rng, slips = np.random.default_rng(0), []
    api.train(name, **SPEC, params=PARAMS, data=records(as_known(MONTHS[0])))
    for start, end in pairwise(MONTHS):
        if start == WORSE_RETRAIN:
            model = api.retrain(name, params=WORSE)
            assert (model["active_version"], "worse" in model["versions"][1]["held_back"]) == (1, True)
        if start == RETRAIN:
            by_day = bias_of_albumin(api, name)
            assert (
                by_day["bias"][: eve_of(DRIFT)].head(-1).abs().max()
                < 2
                < -by_day["bias_upper"][DRIFT:].tail(-1).max()
            )
            assert metric(api, "gbmixed_live_bias", model=name, version="1", marker="albumin") < -1.5
            assert api.retrain(name)["active_version"] == 3
        late, slips = slips, replay(api, name, start, end, rng)
        for row in [*late, *(slips if end == MONTHS[-1] else ())]:
            refused(api.post("/blup", json={"model": name, "rows": [row]}), 409, f"{row['score'] + 2:g}")
            api.ask("/blup", name, [row], replace=True)

    (tmp_path / "export").write_bytes(api.get(f"/models/{name}/export").content)
    clean, today = as_known(MONTHS[-1]), eve_of(MONTHS[-1])
    library = GBMixedRegressor.load(tmp_path / "export").update(clean.drop(columns="score"), clean["score"])
    rows = clean[["id"]].drop_duplicates().assign(day="2025-06-01")
    for route, options in [("forecast", {}), ("forecast", {"marker": "albumin"}), ("risk", {"as_of": today})]:
        served = pd.DataFrame(api.ask(f"/{route}", name, records(rows), **options)[f"{route}s"])
        expected = getattr(library, route)(rows, **options)
        assert served["event"].tolist() == expected["event"].tolist()
        for column in ("estimate", "lower", "upper"):
            assert served[column].tolist() == pytest.approx(expected[column].tolist(), rel=1e-7)

    for most_read_afresh, as_of in [(5_000, today), (4, today), (4, "2023-06-30")]:
        monkeypatch.setattr(ranking, "_MOST_READ_AFRESH", most_read_afresh)
        assert_worklist_is_the_librarys(api, name, library, clean, as_of)


def assert_worklist_is_the_librarys(api, name, library, clean, as_of):
    since, horizon = (pd.Timestamp(as_of) + pd.Timedelta(days=days) for days in (-300, 365))
    seen = clean[clean["day"].between(f"{since:%Y-%m-%d}", as_of)]
    rows = (
        seen[["id"]][(seen["status"] == "alive") | (seen["end"] > as_of)]
        .drop_duplicates()
        .assign(day=horizon)
    )
    query = {"as_of": as_of, "seen_since": f"{since:%Y-%m-%d}", "horizon": 365, "limit": 1_000}
    for sort, method, value in [
        ("-event", library.risk, lambda item: item["event_risk"]),
        ("-forecast", library.forecast, lambda item: item["forecast"]["estimate"]),
    ]:
        expected = method(rows, as_of=as_of).sort_values("estimate", ascending=False)
        listed = api.read(f"/models/{name}/clusters", sort=sort, include_latest=True, **query)
        assert [item["cluster"] for item in listed["items"]] == expected["cluster"].tolist()
        assert list(map(value, listed["items"])) == pytest.approx(expected["estimate"].tolist())
        assert listed["total"] == len(rows) < clean["id"].nunique()
        assert max(item["latest"]["row"]["day"] for item in listed["items"]) <= as_of
