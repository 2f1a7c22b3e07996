"""A patient's forecast, the what-if, the worklist and the validation, against what the API says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

from tests.core.tables import ROLES, make_table
from tests.service.harness import Deployment, train
from tests.service.keep_release import RELEASES
from tests.service.release_databases import restore
from tests.ui.actions import card, enter, open_tab, press
from tests.ui.readings import LIMITS, as_shown, drawn, history, numbers, score
from tests.ui.report import assert_report_agrees

A4_TEXT_WIDTH = (210 - 2 * 15) / 25.4 * 96  # pixels. Letter is wider
TABLE = make_table(40, weeks=(0, 2, 6, 12, 24))
# Few patients were seen at week 24, and patient 7 not after week 2.
TABLE = TABLE[((TABLE["week"] < 24) | (TABLE["id"] <= 5)) & ((TABLE["week"] <= 2) | (TABLE["id"] != 7))]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It has the model "trial" that release 1.0 stored, and "study", which is on the log scale."""
    with Deployment(tmp_path_factory.mktemp("ui")) as deployment:
        restore(RELEASES / "1.0.0", deployment.database_url)
        server = deployment.serve()
        spec = {"target": "sbp", **ROLES, "transform": "log", "params": {}}
        train(server.client, "study", **spec, data=TABLE.to_dict("records"))
        yield server


def expect_figures(scope, when, forecast, chance):
    """The first headline figures in `scope`, once they are for the time `when`."""
    figures = scope.locator(".figures").first
    expect(figures).to_contain_text(f"Forecast for {when}")
    shown = figures.locator("div").filter(has_text="Forecast for").locator("dd").inner_text()
    assert [numbers(shown)[0], *numbers(shown)[-2:]] == as_shown(forecast)
    expect(figures.locator("div").filter(has_text="Chance")).to_contain_text(f"{chance:.0%}")


def suppose_visit(page, week, sbp):
    """By keyboard alone."""
    page.get_by_role("button", name="Suppose a visit").press("Enter")
    for value, key in ((week, "Tab"), (sbp, "Enter")):
        page.keyboard.type(str(value))
        page.keyboard.press(key)


def listed(page):
    """The worklist's rows, each the text of its cells."""
    rows = page.get_by_role("table", name="Patients").locator("tbody tr")
    return rows.evaluate_all("rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))")


def expect_order(page, server, model, **query):
    items = server.client.get(f"/models/{model}/clusters", params={"limit": 15, **query}).json()["items"]
    links = page.get_by_role("table", name="Patients").get_by_role("link")
    expect(links).to_have_text([item["cluster"] for item in items])
    return [item["forecast"] for item in items]


def test_the_fan_the_threshold_and_the_horizons_are_the_services(page, server):
    page.goto("/ui/#/?model=study&tab=patients&patient=7")
    forecast, menu = card(page, "Forecast of sbp"), page.get_by_label("Look ahead to")
    expect(menu.get_by_role("option").nth(2)).to_have_text("week 24 (few followed)")
    assert menu.get_by_role("option").all_inner_texts()[:2] == ["week 6", "week 12"]
    expect(forecast).to_contain_text("still being seen, and stays on")
    expect(forecast.locator(".figures")).not_to_contain_text("few followed")

    threshold = history(server, "study", 7)[-1]["sbp"] + 2
    enter(page, "Threshold", threshold)
    menu.select_option(index=2)
    [end] = score(server, "/forecast", "study", [{"id": 7, "week": 24}], thresholds=[threshold])
    expect_figures(forecast, "week 24", end, end["probability_above"][0])
    expect(forecast.locator(".figures")).to_contain_text("few followed")
    for level in (0.5, 0.7, 0.9):
        lower, upper = drawn(forecast, f"{level:.0%} interval"), drawn(forecast, f"{level:.0%} interval", -1)
        points = score(server, "/forecast", "study", [{"id": 7, "week": x} for x in lower["x"]], level=level)
        assert_allclose(
            [lower["y"], upper["y"]], [[p[limit] for p in points] for limit in ("lower", "upper")]
        )
    assert_allclose(drawn(forecast, "Forecast")["y"], [point["estimate"] for point in points])
    veil, line = forecast.locator(".js-plotly-plot").evaluate("chart => chart.layout.shapes")
    assert (veil["x0"], veil["x1"], line["y0"]) == (12, 24, threshold)

    page.get_by_label("Side of the threshold").select_option("below")
    expect_figures(forecast, "week 24", end, 1 - end["probability_above"][0])
    enter(page, "Threshold", "1,125")  # which is refused, not read as either number
    expect(forecast).not_to_contain_text("Chance")


def test_a_what_if_is_compared_with_the_record_and_stores_nothing(page, server, refusals):
    before = history(server, "study", 7)
    other_arm, value = "drug" if before[-1]["arm"] == "placebo" else "placebo", before[-1]["sbp"] + 9.5
    page.goto("/ui/#/?model=study&tab=patients&patient=7")
    forecast = card(page, "Forecast of sbp")
    enter(page, "Threshold", value - 5)
    page.get_by_text("What if…").press("Enter")
    forecast.get_by_label("arm").select_option(other_arm)
    refusals.append(422)
    suppose_visit(page, week=6, sbp=-1)
    expect(forecast.get_by_role("alert")).to_have_text(
        "In a supposed visit: sbp is “-1”. This model is on the log scale, so give a number above 0."
    )
    enter(forecast.get_by_role("group", name="Supposed visit"), "sbp", str(value).replace(".", ","))

    visit, row = before[-1] | {"week": 6, "arm": other_arm, "sbp": value}, {"id": 7, "week": 12}
    asked = {"thresholds": [value - 5]}
    [supposed] = score(server, "/forecast", "study", [row | {"arm": other_arm}], history=[visit], **asked)
    [recorded] = score(server, "/forecast", "study", [row], **asked)
    what_if = forecast.get_by_role("group", name="What if", exact=True)
    expect_figures(what_if, "week 12", supposed, supposed["probability_above"][0])
    expect_figures(forecast, "week 12", recorded, recorded["probability_above"][0])
    assert drawn(forecast, "What if")["y"][-1] == pytest.approx(supposed["estimate"])
    assert history(server, "study", 7) == before

    press(forecast, "Clear")
    expect(what_if).to_have_count(0)


def test_a_patient_who_is_not_on_record_is_forecast_and_stays_off_it(page, server):
    page.set_viewport_size({"width": 375, "height": 800})
    page.goto("/ui/#/?model=study&tab=patients")
    page.get_by_role("link", name="forecast a new patient").click()
    form, forecast = card(page, "About the patient"), card(page, "Forecast of sbp")
    press(form, "Forecast")
    expect(forecast).to_contain_text("Given: nothing")

    enter(page, "Threshold", 135)
    form.get_by_label("arm").select_option("drug")
    enter(form, "age", 70)
    expect(forecast).to_contain_text("Given: age 70, arm drug")
    row = {"id": "x", "age": 70, "arm": "drug", "week": 6}
    [unseen] = score(server, "/forecast", "study", [row], thresholds=[135])
    expect_figures(forecast, "week 6", unseen, unseen["probability_above"][0])

    suppose_visit(page, week=0, sbp=146)
    expect(forecast).to_contain_text("1 supposed visit")
    visit = row | {"week": 0, "sbp": 146}
    [seen] = score(server, "/forecast", "study", [{"id": "x", "week": 6}], history=[visit], thresholds=[135])
    expect_figures(forecast, "week 6", seen, seen["probability_above"][0])
    assert server.client.get("/models/study").json()["n_clusters"] == 40
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_the_worklist_sorts_by_forecast_change_and_risk_and_leads_to_the_same_forecast(page, server):
    page.goto("/ui/#/?model=study&tab=patients")
    expect(page.get_by_role("table").get_by_role("link")).to_have_text([str(n) for n in range(1, 16)])
    page.get_by_label("Look ahead by").select_option("8 weeks")
    enter(page, "Threshold", 130)
    page.get_by_label("Side of the threshold").select_option("below")
    asked = {"horizon": 8, "threshold": 130}
    press(page, "Chance below 130")
    expect_order(page, server, "study", sort="risk", **asked)
    press(page, "Forecast")
    expect_order(page, server, "study", sort="-forecast", **asked)
    press(page, "Change")
    expect_order(page, server, "study", sort="-change", **asked)
    page.keyboard.press("Enter")  # the focus stayed on the column
    forecasts = expect_order(page, server, "study", sort="change", **asked)

    for (*_, latest, estimate, limits, change, risk), forecast in zip(listed(page), forecasts, strict=True):
        shown = numbers(" ".join([latest, estimate, limits, change]))
        assert shown == as_shown(forecast, ("latest", *LIMITS, "change"))
        below = np.clip(100 * (1 - forecast["probability_above"]), 1, 99)
        assert numbers(risk) == pytest.approx([below], abs=0.51)
        assert ("few followed" in estimate) == forecast["few_followed"]

    page.set_viewport_size({"width": 375, "height": 800})
    assert page.locator(".scroller").evaluate("table => table.scrollWidth <= table.clientWidth")
    page.get_by_role("table").get_by_role("link").first.click()
    figures = card(page, "Forecast of sbp").locator(".figures")
    expect(figures).to_contain_text(
        f"Forecast for week {forecasts[0]['time']:g}{forecasts[0]['estimate']:.1f}"
    )


def test_the_forecasts_validation_is_shown_by_horizon_with_its_calibration(page, server):
    validation = server.client.get("/models/study").json()["validation"]["forecast"]
    bands, methods = (
        [*validation["by_horizon"], validation["overall"]],
        ("model", "last_value", "linear_mixed_model"),
    )
    page.goto("/ui/#/?model=study")
    report = card(page, "How good are its forecasts?")
    for title, measure in (("Mean absolute error", "mae"), ("Interval score", "interval_score")):
        report.get_by_label("Measure").select_option(title)
        rows = report.get_by_role("table", name=title).locator("tbody tr")
        expect(rows).to_have_count(len(bands))
        for text, band in zip(rows.all_inner_texts(), bands, strict=True):
            expected = [band["n_forecasts"], *(band[method][measure] for method in methods)]
            assert numbers(text)[-4:] == pytest.approx(expected, rel=0.006)

    curve = drawn(report, "This model")
    assert (curve["x"], curve["y"]) == (validation["levels"], validation["overall"]["model"]["coverage"])
    report.get_by_label("Ahead").select_option(index=0)
    assert drawn(report, "Last value")["y"] == bands[0]["last_value"]["coverage"]


def test_a_model_from_the_first_release_forecasts_and_asks_to_be_retrained(page, server):
    page.goto("/ui/#/?model=trial")
    expect(card(page, "How good are its forecasts?")).to_contain_text("Not measured")
    open_tab(page, "Patients")
    expect(card(page, "Patients")).to_contain_text("retrain it")
    page.get_by_role("link", name="P002").click()
    forecast = card(page, "Forecast of systolic_bp")
    expect(forecast).to_contain_text("retrain it")
    curve = drawn(forecast, "Forecast")
    points = score(server, "/forecast", "trial", [{"patient": "P002", "week": week} for week in curve["x"]])
    assert_allclose(curve["y"], [point["estimate"] for point in points])


def test_a_model_from_the_first_release_has_a_report_that_says_what_it_lacks(page, server):
    report = assert_report_agrees(page, server, "trial")
    expect(card(report, "Variance components")).to_contain_text("trained by an earlier release")


def test_the_report_prints_whole_and_without_controls(page, server):
    page.goto("/ui/#/?model=study&tab=report")
    page.evaluate("() => { print = () => (window.printed = document.querySelectorAll('.js-plotly-plot')); }")
    press(page, "Print")
    n_charts_printed = page.wait_for_function("() => window.printed?.length").json_value()
    assert n_charts_printed == 2

    ratios = ("ratio", "ratio_lower", "ratio_upper")
    report = assert_report_agrees(page, server, "study", lambda average: [average[key] for key in ratios])
    overall = server.client.get("/models/study").json()["validation"]["forecast"]["overall"]["model"]
    for title, measure in (("Mean absolute error", "mae"), ("Interval score", "interval_score")):
        shown = report.get_by_role("table", name=title).locator("strong").last.inner_text()
        assert float(shown) == pytest.approx(overall[measure], rel=0.006)

    page.emulate_media(media="print")
    try:
        expect(page.locator(":is(nav, button, select, input):visible")).to_have_count(0)
        parts = report.locator(".scroller, .forest, plotly-chart")
        assert set(parts.evaluate_all("all => all.map((one) => getComputedStyle(one).breakInside)")) == {
            "avoid"
        }
        widths = report.locator("table, .main-svg").evaluate_all("all => all.map((one) => one.clientWidth)")
        assert max(widths) <= A4_TEXT_WIDTH
    finally:
        page.emulate_media(media="null")
