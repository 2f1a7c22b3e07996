"""A clinic's day: counting from today, keeping the record, and one answer to one question."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.core.survival import ROLES, Cohort
from tests.service.harness import train
from tests.service.trial import records
from tests.ui.actions import card, enter, press, settle
from tests.ui.readings import as_shown, drawn, figure, history, numbers, score

WORKLIST = "/ui/#/?model=clinic&tab=patients"


def day(offset):
    return str(date.today() + timedelta(days=int(offset)))


@pytest.fixture(scope="module")
def clinic(server):
    """With dates that end ten days ago. Returns the ids of those who are alive, latest seen first."""
    table = Cohort(70, latest_entry=4).table.drop(columns="drug").rename(columns={"year": "date"})
    last = table["end"].max()
    for column in ("date", "end"):
        table[column] = [day(round(100 * (time - last)) - 10) for time in table[column]]
    table["id"] = [f"P{int(name[1:]):03}" for name in table["id"]]
    train(server.client, "clinic", target="score", **ROLES | {"time": "date"}, data=records(table))
    return list(table.query("status == 'alive'").sort_values("date", ascending=False)["id"].unique())


@pytest.fixture(scope="module")
def diary(server):
    """Counts over varying exposures, at named visits. Patients are numbered by site, and change arms."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        [
            {"site": site, "id": number, "visit": f"Week {week}", "rate": rate}
            for site in ("A", "Zürich")
            for number, rate in enumerate(rng.lognormal(-1.5, 0.5, 20))
            for week in (0, 4, 8, 12)
        ]
    )
    table["arm"] = np.where((table["id"] % 2 == 0) ^ (rng.random(160) < 0.2), "drug", "placebo")
    table["days"] = rng.choice([7, 14, 28, 56], 160)
    table["fits"] = rng.poisson(table.pop("rate") * table["days"] * np.where(table["arm"] == "drug", 0.5, 1))
    roles = {"cluster": ["site", "id"], "time": "visit", "treatment": "arm", "exposure": "days"}
    arms = {"control": "placebo", "treated": "drug"}
    train(server.client, "diary", target="fits", family="count", **roles, **arms, data=records(table))


def listed(server, model, **query):
    return server.client.get(f"/models/{model}/clusters", params=query).raise_for_status().json()["items"]


def expect_listed(page, items):
    links = page.get_by_role("table", name="Patients").get_by_role("link")
    expect(links).to_have_text([item["cluster"] for item in items])


def record(server, patient):
    return server.client.get("/models/clinic/cluster", params={"id": patient})


def test_the_worklist_counts_from_today_and_keeps_its_place(page, server, clinic):
    page.goto(f"{WORKLIST}&ahead=200")
    expect(page.get_by_label("As of")).to_have_value(day(0))
    press(page, "Risk of death or transplant")
    asked = {"horizon": 200, "sort": "-event", "limit": 15}
    expect_listed(page, listed(server, "clinic", as_of=day(0), **asked))

    page.get_by_label("As of").fill(day(-500))
    page.get_by_label("Seen since").fill(day(-900))
    settle(page)
    press(page, "Next")
    items = listed(server, "clinic", as_of=day(-500), seen_since=day(-900), offset=15, **asked)
    expect_listed(page, items)
    top = items[0]
    cells = page.get_by_role("table", name="Patients").locator("tbody tr").first.get_by_role("cell")
    risk = pytest.approx(100 * top["event_risk"], abs=0.51)
    assert numbers(cells.last.inner_text()) == [risk]

    cells.get_by_role("link").click()
    assert figure(card(page, "Risk of death or transplant"), "Within 200 days") == risk
    curve = drawn(card(page, "Forecast of score"), "Forecast")
    assert (curve["x"][-1], curve["y"][-1]) == (day(-300), pytest.approx(top["forecast"]["estimate"]))
    page.go_back()
    expect_listed(page, items)
    page.reload()
    expect_listed(page, items)

    ended = next(item["cluster"] for item in listed(server, "clinic") if item["event"])
    press(page, "Today")
    page.get_by_label("Patient id").fill(ended[1:])
    expect(card(page, "Patients")).to_contain_text(f"not on this list: {ended} (")


def test_a_forecast_is_for_any_date_and_says_why_it_moved(page, server, clinic):
    page.goto(f"{WORKLIST}&patient={clinic[0]}")
    forecast = card(page, "Forecast of score")
    assert drawn(forecast, "Forecast")["x"][-1] > day(0)
    page.get_by_label("or pick a date").fill(day(77))
    settle(page)
    body = {"model": "clinic", "rows": [{"id": clinic[0], "date": day(77)}], "as_of": day(0)}
    why = server.client.post("/explain", json=body).json()["explanations"][0]["forecast"]
    assert drawn(forecast, "Forecast")["y"][-1] == pytest.approx(why["estimate"])
    rows = card(page, "Why the forecast moved").locator("tbody tr").all_inner_texts()
    latest = why["visits"][-1] | {"estimate": why["estimate"]}
    assert numbers(rows[0]) == as_shown(why, ["population"])
    assert numbers(rows[-1])[-3:] == as_shown(latest, ["value", "moved", "estimate"])


def test_a_patient_is_enrolled_corrected_and_erased_for_good(page, server, clinic, refusals):
    refusals += [404, 409]
    twin = clinic[0].lower()
    page.goto(WORKLIST)
    page.get_by_role("link", name="Enrol a patient").click()
    form, dialog = card(page, "First visit"), page.get_by_role("dialog")
    for label, value in {"id": twin, "date": day(-90), "score": "10", "age": "60"}.items():
        form.get_by_label(label, exact=True).fill(value)
    expect(form).to_contain_text(f"Is this {clinic[0]}, who is on record?")
    press(form, "Enrol")
    press(dialog, "Cancel")
    assert record(server, twin).status_code == 404
    enter(form, "id", "N1")

    form, visits = card(page, "Add a visit"), card(page, "Visits")
    expect(form.get_by_label("date")).to_have_value(day(0))
    with page.expect_response("**/blup") as posted:
        enter(form, "score", 10.6)
    expect(form).to_contain_text(f"about {posted.value.json()['visits'][0]['percentile']:.0f} in 100")
    enter(form, "albumin", 41)
    expect(visits.get_by_role("row", name="10.6 41")).to_be_visible()
    enter(form, "score", 10.9)
    dialog.get_by_role("button", name="replace").click()
    expect(visits.get_by_role("row", name="10.9 41")).to_be_visible()

    for label, typed, expected in [
        ("score", "10.2", (day(0), 10.2, 41)),
        ("albumin", "", (day(0), 10.2, None)),
        ("date", day(-2), (day(-2), 10.2, None)),
    ]:
        settle(page)
        visits.get_by_role("button", name="Correct").first.click()
        visits.get_by_label(label).fill(typed)
        press(visits, "Save")
        expect(visits).to_contain_text("Visit corrected.")
        _, row = history(server, "clinic", "N1")
        assert (row["date"], row["score"], row["albumin"]) == expected

    press(page, "Erase this patient")
    press(dialog, "Erase")
    expect(page.get_by_text("The patient has been erased.")).to_be_visible()
    assert record(server, "N1").status_code == 404


def test_a_page_left_open_does_not_bring_an_erased_patient_back(page, server, clinic, refusals):
    refusals.append(404)
    page.goto(f"{WORKLIST}&patient={clinic[1]}")
    expect(card(page, "Visits")).to_be_visible()
    settle(page)
    server.client.delete("/models/clinic/cluster", params={"id": clinic[1]}).raise_for_status()
    enter(card(page, "Add a visit"), "score", 11)
    expect(page.get_by_role("alert")).to_contain_text("Nothing was stored")
    assert record(server, clinic[1]).status_code == 404


def test_an_event_is_recorded_corrected_and_taken_back(page, server, clinic):
    def end():
        return [record(server, clinic[2]).json()[field] for field in ("event", "event_time")]

    page.goto(f"{WORKLIST}&patient={clinic[2]}")
    follow_up, forecast = card(page, "Follow-up"), card(page, "Forecast of score")
    follow_up.get_by_label("What happened").select_option("death")
    press(follow_up, "Record")
    expect(page.get_by_text("Nothing is forecast after it.")).to_be_visible()
    expect(forecast).to_have_count(0)
    assert end() == ["death", day(0)]

    press(follow_up, "Correct")
    follow_up.get_by_label("What happened").select_option("transplant")
    follow_up.get_by_label("When").fill(day(-3))
    press(follow_up, "Save")
    expect(follow_up.get_by_role("status")).to_contain_text("Transplant")
    assert end() == ["transplant", day(-3)]

    press(follow_up, "Take back")
    press(page.get_by_role("dialog"), "Take it back")
    expect(forecast).to_contain_text("Forecast for")
    assert end() == [None, None]

    # Taking back a contact must not wipe a death that was recorded elsewhere meanwhile.
    press(follow_up, "Record")
    expect(follow_up.get_by_role("button", name="Take back")).to_be_visible()
    row = {"id": clinic[2], "end": day(0), "status": "death"}
    server.client.post("/blup", json={"model": "clinic", "rows": [row]}).raise_for_status()
    press(follow_up, "Take back")
    press(page.get_by_role("dialog"), "Take it back")
    expect(follow_up.get_by_role("alert")).to_contain_text("changed since the page was opened")
    assert end() == ["death", day(0)]


@pytest.mark.usefixtures("diary")
def test_one_question_has_one_answer_whatever_the_exposure_and_the_arm(page, server):
    page.goto("/ui/#/?model=diary&tab=patients&sort=-risk")
    enter(page, "Threshold", 10)
    items = listed(server, "diary", horizon=4, threshold=10, sort="-risk", limit=15, include_latest=True)
    expect_listed(page, items)
    expected, latest = items[0]["forecast"], items[0]["latest"]["row"]
    chance = f"{expected['probability_above']:.0%}"
    top = page.get_by_role("table", name="Patients").locator("tbody tr").first
    expect(top).to_contain_text(re.compile(f"Week 12.*{chance}$"))

    top.get_by_role("link").click()
    forecast = card(page, "Forecast of fits")
    forecast.get_by_text("What if…").click()
    forecast.get_by_label("arm").select_option(latest["arm"])
    press(forecast, "Compare")
    expect(forecast.locator(".figures dd").filter(has_text=chance)).to_have_text([f"{chance}week 16"] * 2)
    curves = [
        (forecast, "Forecast"),
        (forecast, "What if"),
        (card(page, "Treated beside control"), latest["arm"]),
    ]
    assert [drawn(*curve)["y"][-1] for curve in curves] == pytest.approx([expected["estimate"]] * 3)


@pytest.mark.usefixtures("diary")
def test_an_id_with_spaces_and_a_visit_by_its_name(page, server):
    page.goto("/ui/#/?model=diary&tab=patients")
    enter(page, "Patient id", "A | 8")
    expect(page.get_by_role("heading", name="Patient A|8")).to_be_visible()
    forecast = card(page, "Forecast of fits")
    forecast.get_by_text("What if…").click()
    press(forecast, "+ Suppose a visit")
    visit = {"visit": "Week 20", "fits": 9, "days": 14}
    for name, value in visit.items():
        forecast.get_by_role("group", name="Supposed visit").get_by_label(name).fill(str(value))
    press(forecast, "Compare")
    curve, latest = drawn(forecast, "What if"), history(server, "diary", "A|8")[-1]
    rows = [{"site": "A", "id": 8, "visit": curve["x"][-1]}]
    [supposed] = score(server, "/forecast", "diary", rows, history=[latest | visit])
    assert (curve["x"][0], curve["y"][-1]) == (20, pytest.approx(supposed["estimate"]))


def test_a_read_only_key_is_offered_no_change(stranger, clinic):
    stranger.set_extra_http_headers({"Authorization": "Bearer read-key"})
    changes = re.compile("Choose a file|Enrol|Add visit|Correct|Withdraw|Record|Take back|Erase")
    for address, text in [
        ("/ui/#/", "Forecasts score"),
        (WORKLIST, "Latest score"),
        (f"{WORKLIST}&patient={clinic[0]}", "Last known to be free"),
    ]:
        stranger.goto(address)
        expect(stranger.locator("main")).to_contain_text(text)
        expect(stranger.locator("a, button").filter(has_text=changes)).to_have_count(0)
