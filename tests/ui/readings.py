"""The numbers that a page shows, and those of the API to compare them with."""

import re

import pytest
from playwright.sync_api import expect

LIMITS = ("estimate", "lower", "upper")


def drawn(scope, trace, offset=0):
    """The line that has this name, once it is in the legend. A band's upper edge is at `offset` -1."""
    chart = (
        scope.locator("plotly-chart, .with-legend").filter(has_text=trace).first.locator(".js-plotly-plot")
    )
    lines = chart.evaluate("chart => chart.data")
    return lines[[line.get("name") for line in lines].index(trace) + offset]


def as_shown(answer, fields=LIMITS):
    return pytest.approx([answer[field] for field in fields], abs=0.051)


def figure(scope, label):
    """A headline number."""
    text = scope.locator(".figures div").filter(has_text=label).locator("dd").inner_text()
    return float(re.search(r"[−\d.]+", text)[0].replace("−", "-"))


def history(server, model, patient):
    return [
        visit["row"] for visit in server.client.get(f"/models/{model}/cluster?id={patient}").json()["history"]
    ]


def score(server, route, model, rows, **fields):
    answer = (
        server.client.post(route, json={"model": model, "rows": rows, **fields}).raise_for_status().json()
    )
    return answer[{"/predict": "predictions", "/forecast": "forecasts", "/ite": "effects"}[route]]


def numbers(text):
    return [float(number.replace("−", "-")) for number in re.findall(r"−?\d[\d.]*", text)]


def forest(page, title, having="No effect"):
    """Each row's estimate and limits by its label, once the plot has the text `having`."""
    table = page.get_by_role("table", name=title, exact=True)
    expect(table).to_contain_text(having)
    rows = table.locator("tbody tr:not(.heading)").evaluate_all(
        "rows => rows.map((row) => [row.cells[0].firstChild.textContent, row.cells[2].textContent])"
    )
    return {label: numbers(text) for label, text in rows}
