"""Binary, ordinal, count and censored outcomes, from the upload to each page, against what the API says."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from tests.service.harness import settled
from tests.ui.actions import card, choose_file, enter, open_tab, press, settle
from tests.ui.readings import LIMITS, as_shown, drawn, figure, forest, history, numbers, score
from tests.ui.report import assert_report_agrees

GRADES = ["none", "mild", "<b>bad</b>"]
NEXT_VISIT = [{"id": 1, "week": 8}]  # patient 1 was last seen at week 4


def visits():
    """A table without its target, each visit's severity, and a generator for the noise."""
    random = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(np.arange(1, 41), 4), "week": np.tile([0, 4, 8, 12], 40)})
    table = table[(table["id"] > 1) | (table["week"] <= 4)].assign(drug=lambda rows: rows["id"] % 2)
    return table, random.normal(size=41)[table["id"]] - table["drug"].to_numpy(), random


def upload(page, name, table):
    page.goto("/ui/#/")
    choose_file(page, f"{name}.csv", table.to_csv(index=False).encode())
    page.get_by_label("Target", exact=True).select_option(name)
    settle(page)


def upload_status(page):
    table, severity, random = visits()
    upload(page, "status", table.assign(status=np.where(severity > random.logistic(size=158), "ill", "well")))
    expect(page.get_by_label("Kind of outcome")).to_have_value("binary")
    expect(page.get_by_label("Forecast the chance of")).to_have_value("")
    page.get_by_label("Forecast the chance of").select_option("ill")


def upload_pain(page):
    table, severity, random = visits()
    ranks = np.digitize(severity + random.logistic(size=158), [-1, 1])
    upload(page, "pain", table.assign(pain=np.array(GRADES)[ranks]))
    expect(page.get_by_label("Lowest")).to_have_value("")
    page.get_by_label("Lowest").select_option("none")
    page.get_by_label("Place 2").select_option("mild")


def upload_falls(page):
    table, severity, random = visits()
    days = random.integers(10, 60, 158)
    upload(page, "falls", table.assign(days=days, falls=random.poisson(days / 10 * np.exp(severity))))
    expect(page.get_by_label("Kind of outcome")).to_have_value("count")
    page.get_by_label("Exposure").select_option("days")
    expect(page.get_by_label("log scale")).to_have_count(0)


def upload_mmse(page):
    table, severity, random = visits()
    scores = np.minimum(np.rint(27 - 2 * severity + random.normal(size=158)), 30).astype(int).astype(object)
    scores[:2] = 30, "<24"
    upload(page, "mmse", table.assign(mmse=scores))
    expect(page.get_by_label("Upper bound")).to_be_hidden()
    expect(card(page, "Columns")).to_contain_text("It was given a ceiling of 30")
    page.get_by_label("Method").select_option("lmm")  # which takes the target as it is, unless told
    press(page, "Set a ceiling of 30")
    expect(page.get_by_label("Upper bound")).to_have_value("30")


@pytest.fixture(scope="module", autouse=True)
def uploads(tab):
    """All are sent first, so that the later ones train while the earlier are looked at."""
    for describe in (upload_status, upload_pain, upload_falls, upload_mmse):
        describe(tab)
        settle(tab)
        expect(tab.get_by_label("Control arm")).to_have_value("0")
        tab.get_by_label("Method").select_option("lmm")
        press(tab, "Train the model")
        tab.wait_for_url("**model=*")


def open_patient(page, name):
    page.goto(f"/ui/#/?model={name}&tab=patients&patient=1")
    forecast = card(page, f"Forecast of {name}")
    expect(forecast.locator(".figures")).to_contain_text("week 8")
    return forecast


def y_range(scope):
    return scope.locator(".js-plotly-plot").first.evaluate("chart => chart.layout.yaxis.range")


def first_listed(page, server, name, **query):
    """Patient 1's cells in the worklist, and their forecast in the API's."""
    open_tab(page, "Patients")
    cells = page.get_by_role("table", name="Patients").locator("tbody tr").first.get_by_role("cell")
    expect(cells.first).to_have_text("1")
    answer = server.client.get(f"/models/{name}/clusters", params={"horizon": 4, "sort": "id", **query})
    return cells.all_inner_texts(), answer.json()["items"][0]["forecast"]


def assert_no_gaps(page):
    settle(page)
    assert not re.search("NaN|null|undefined|Try again", page.inner_text("main"))


def test_a_yes_or_no_is_drawn_as_a_chance_and_its_effect_in_points(page, server):
    model = settled(server.client, "status")
    assert model["description"]["levels"] == ["well", "ill"]

    page.goto("/ui/#/?model=status")
    validation = model["validation"]["forecast"]
    overall = page.get_by_role("table", name="Log loss").get_by_role("row").last.get_by_role("cell")
    assert numbers(overall.nth(2).inner_text()) == pytest.approx(
        [validation["overall"]["model"]["log_loss"]], 0.01
    )
    curve = drawn(card(page, "How good are its forecasts?"), "This model")
    assert curve["y"] == [each["observed"] for each in validation["calibration"]]
    assert_no_gaps(page)

    forecast = open_patient(page, "status")
    [answer] = score(server, "/forecast", "status", NEXT_VISIT)
    assert figure(forecast, "Chance of status") == pytest.approx(100 * answer["estimate"], abs=0.51)
    assert drawn(forecast, "Visits")["y"] == [row["status"] == "ill" for row in history(server, "status", 1)]
    assert y_range(forecast) == pytest.approx([0, 1], abs=0.05)
    [effect] = score(server, "/ite", "status", [{"id": 1, "week": 4}], carry_forward=True)
    average = server.client.get("/models/status/average-effect").json()
    shown = forest(page, "This patient beside the average")
    assert [value / 100 for value in shown["Average"]] == pytest.approx(
        [average[key] for key in LIMITS], 0.01, 0.0005
    )
    limits = [effect[key] for key in ("estimate", "expected_lower", "expected_upper")]
    assert [value / 100 for value in shown["This patient"]] == pytest.approx(limits, 0.01, 0.0005)

    form = card(page, "Add a visit")
    form.get_by_label("status").select_option("well")
    enter(form, "week", 8)
    expect(form).to_contain_text(f"“well” a chance of {1 - answer['estimate']:.0%}")
    assert_no_gaps(page)


def test_grades_are_ordered_by_the_user_and_each_has_its_chance(page, server):
    assert settled(server.client, "pain")["description"]["levels"] == GRADES

    forecast = open_patient(page, "pain")
    [answer] = score(server, "/forecast", "pain", NEXT_VISIT)
    chances = [answer["probabilities"][grade] for grade in GRADES]
    stack = forecast.get_by_role("group", name="Chance of each grade").locator(".js-plotly-plot")
    assert_allclose(stack.evaluate("chart => chart.data.map(({ y }) => y.at(-1))"), chances)
    expect(forecast).to_contain_text(f"<b>bad</b>: {chances[2]:.0%}")
    forecast.get_by_label("Show the chance of").select_option(label="none or mild")
    expect(forecast).to_contain_text(f"Chance of none or mild{sum(chances[:2]):.0%}")
    assert_no_gaps(page)

    cells, listed = first_listed(page, server, "pain", threshold="mild")
    assert cells[4] == history(server, "pain", 1)[-1]["pain"]
    assert cells[6] == f"{GRADES[int(listed['lower'])]} to {GRADES[int(listed['upper'])]}"
    assert cells[-1] == f"{1 - listed['probability_above']:.0%}"


def test_a_count_is_for_its_exposure_and_its_effect_is_a_difference_with_a_ratio(page, server):
    assert settled(server.client, "falls")["description"]["exposure"] == "days"

    forecast = open_patient(page, "falls")
    answer, of_one = score(server, "/forecast", "falls", [*NEXT_VISIT, {**NEXT_VISIT[0], "days": 1}])
    days = float(f"{answer['estimate'] / of_one['estimate']:.3g}")
    assert figure(forecast, "Forecast for") == pytest.approx(answer["estimate"], rel=0.02)
    expect(forecast).to_contain_text(f"90% interval {answer['lower']:.0f} to {answer['upper']:.0f}")
    expect(forecast).to_contain_text(f"week 8, days about {days:g}")
    [effect] = score(server, "/ite", "falls", [{"id": 1, "week": 4}], carry_forward=True)
    shown = forest(page, "This patient beside the average")["This patient"]
    assert shown == as_shown(effect, ("estimate", "expected_lower", "expected_upper"))
    assert figure(card(page, "Expected effect"), "rate ratio") == pytest.approx(effect["ratio"], abs=0.006)
    [effect] = score(server, "/ite", "falls", [{**NEXT_VISIT[0], "days": days}], carry_forward=True)
    expect(page.locator("main")).to_contain_text(f"be the higher is {effect['probability_positive']:.0%}")

    forecast.get_by_text("What if…").click()
    press(forecast, "+ Suppose a visit")
    supposed = {"week": 6, "falls": 9, "days": 200}
    for name, value in supposed.items():
        forecast.get_by_role("group", name="Supposed visit").get_by_label(name).fill(str(value))
    press(forecast, "Compare")
    more = [{"id": 1, "drug": 1, **supposed}]
    [answer] = score(server, "/forecast", "falls", NEXT_VISIT, history=more)
    assert drawn(forecast, "What if")["y"][-1] == pytest.approx(answer["estimate"])
    assert_no_gaps(page)


def test_an_exposure_that_is_never_passed_becomes_the_trials_of_a_number_of_successes(page, server):
    table, severity, random = visits()
    due = random.integers(20, 30, 158)
    upload(page, "taken", table.assign(due=due, taken=random.binomial(due, 1 / (1 + np.exp(severity - 2)))))
    page.get_by_text("Kind of outcome, bounds and weights").click()
    page.get_by_label("Kind of outcome").select_option("count")
    page.get_by_label("Exposure").select_option("due")
    press(card(page, "Questions"), "Yes, they are trials")
    settle(page)
    expect(page.get_by_label("Kind of outcome")).to_have_value("successes")
    expect(page.get_by_label("Trials", exact=True)).to_have_value("due")
    press(page, "Train the model")
    expect(page.get_by_role("link", name="Patients", exact=True)).to_be_visible(timeout=60_000)
    assert settled(server.client, "taken")["description"]["trials"] == "due"

    forecast = open_patient(page, "taken")
    answer, of_one = score(server, "/forecast", "taken", [*NEXT_VISIT, {**NEXT_VISIT[0], "due": 1}])
    expect(forecast).to_contain_text(f"90% interval {answer['lower']:.0f} to {answer['upper']:.0f}")
    expect(forecast).to_contain_text(f"due about {answer['estimate'] / of_one['estimate']:.0f}")
    assert_no_gaps(page)
    for tab in ("Overview", "Patients", "Effects", "Drivers", "Report"):
        open_tab(page, tab)
        settle(page)
        assert_no_gaps(page)


def test_a_score_stops_at_its_ceiling_and_its_censored_values_are_marked(page, server):
    assert settled(server.client, "mmse")["description"]["bounds"] == [None, 30]

    forecast = open_patient(page, "mmse")
    assert drawn(forecast, "Censored: this or higher")["y"] == [30]
    assert drawn(forecast, "Censored: this or lower")["y"] == [24]
    assert y_range(forecast)[1] == pytest.approx(30, abs=0.2)
    expect(page.get_by_role("table", name="Visits").locator("strong")).to_have_text(["<24", "30 (ceiling)"])

    form = card(page, "Add a visit")
    form.get_by_label("mmse").fill("<20")
    enter(form, "week", 8)
    expect(form).to_contain_text("Visit added. <20")
    assert history(server, "mmse", 1)[-1]["mmse"] == "<20"
    cells, listed = first_listed(page, server, "mmse")
    assert (cells[4], cells[-1].split()[0]) == ("<20", "over")
    assert numbers(cells[-1]) == as_shown(listed, ["change"])


@pytest.mark.parametrize(
    ("name", "factor", "distribution"),
    [("status", 100, "Bernoulli"), ("pain", 1, "Ordinal"), ("falls", 1, "Negative"), ("mmse", 1, "Normal")],
)
def test_each_family_has_a_report(page, server, name, factor, distribution):
    settled(server.client, name)
    report = assert_report_agrees(page, server, name, lambda effect: [factor * effect[key] for key in LIMITS])
    expect(report).to_contain_text(f"Distribution{distribution}")
