"""A model's printable report, against what the API says. Each file of tests tries it on its own models."""

import re

import pytest
from playwright.sync_api import expect

from tests.ui.actions import card, settle
from tests.ui.readings import LIMITS, drawn, forest


def open_report(page, name):
    page.goto(f"/ui/#/?model={name}&tab=report")
    report = page.get_by_role("article", name="Model report")
    expect(report.get_by_role("heading", level=1)).to_have_text(f"Model report: {name}")
    settle(page)
    return report


def assert_report_agrees(page, server, name, effect=lambda average: [average[key] for key in LIMITS]):
    """`effect` gives the numbers that are shown of the API's average effect. Returns the report."""
    model = server.client.get(f"/models/{name}").json()
    summary = server.client.get(f"/models/{name}/summary").raise_for_status().json()
    report = open_report(page, name)
    assert not re.search(r"NaN|null|undefined|Try again|\[object", report.inner_text())

    expect(report).to_contain_text(f"Version{model['active_version']}Trained")
    size = f"Trained on{summary['data']['n_clusters']} patients, {summary['data']['n_rows']} visits"
    expect(report).to_contain_text(size)
    expect(card(report, "Warnings from training").locator(".notice p")).to_have_count(len(model["warnings"]))
    _assert_estimates(report, summary)
    _assert_calibration(report, model["validation"]["forecast"])
    if model["description"]["treatment"]:
        average = server.client.get(f"/models/{name}/average-effect").json()
        shown = forest(page, "The average effect and its interval")["All patients"]
        assert shown == pytest.approx(effect(average), abs=0.051, rel=0.006)
    else:
        expect(report).not_to_contain_text("Treatment effects")
    expect(card(report, "Patient by patient")).to_have_count(0)
    return report


def _assert_estimates(report, summary):
    components = summary["variance_components"]
    for title, field in (("Variance", "variance"), ("SD", "sd")):
        expected = [component[field] for component in components]
        assert _column(report, "Variance components", title) == pytest.approx(expected, rel=0.006)
    shares = [100 * component["share"] for component in components if component["share"] is not None]
    assert _column(report, "Variance components", "Share") == pytest.approx(shares, abs=0.51)
    between = card(report, "Variance components").locator("p strong").inner_text()
    assert float(between.rstrip("%")) == pytest.approx(100 * summary["share_between_clusters"], abs=0.51)

    coefficients = summary["coefficients"] or []
    expect(report.get_by_role("table", name="Coefficients")).to_have_count(1 if coefficients else 0)
    if coefficients:
        for title, field in (("Estimate", "estimate"), ("Standard error", "sd"), ("90% interval", "lower")):
            expected = [pytest.approx(each[field], abs=0.006 * each["sd"]) for each in coefficients]
            assert _column(report, "Coefficients", title) == expected
    if summary["aic"] is not None:
        expect(card(report, "The model")).to_contain_text(f"{abs(summary['aic']):.1f}")


def _assert_calibration(report, forecast):
    section = card(report, "How good are its forecasts?")
    if forecast is None:
        expect(section).to_contain_text("Not measured")
    elif forecast.get("calibration"):
        assert drawn(section, "This model")["y"] == [each["observed"] for each in forecast["calibration"]]
    else:
        assert drawn(section, "This model")["y"] == forecast["overall"]["model"]["coverage"]


def _column(report, table_name, title):
    """The first number in each of its cells that has one."""
    table = report.get_by_role("table", name=table_name, exact=True)
    place = table.locator("thead th").all_inner_texts().index(title) + 1
    cells = table.locator(f"tbody td:nth-child({place})").all_inner_texts()
    return [
        float(re.match(r"[-\d.e]+", cell.replace("−", "-").replace(",", ""))[0]) for cell in cells if cell
    ]
