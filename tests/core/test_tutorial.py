"""The tutorial runs as written, prints what its page shows, and bears out what its page says."""

import re

import pytest

from tests.tutorial import PAGE, RESULTS, run_tutorial

NUMBER = re.compile(r"-?\d[\d,]*\.?\d*")


@pytest.fixture(scope="module")
def tutorial():
    return run_tutorial()


def numbers(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def test_the_page_shows_what_is_printed_and_drawn(tutorial):
    page = PAGE.read_text(encoding="utf-8")
    shown = RESULTS.findall(page)
    for on_page, printed in zip(shown, tutorial.printed, strict=True):
        assert NUMBER.sub("", on_page).split() == NUMBER.sub("", printed).split()
    # The summary's variances lie along a ridge of the likelihood, where another processor may stop elsewhere.
    assert numbers("".join(tutorial.printed[1:])) == pytest.approx(numbers("".join(shown[1:])), 0.1, 0.1)

    plots = re.findall(r"\]\((plots/.*?)\)", page)
    assert [(PAGE.parent / plot).exists() for plot in plots] == [True] * len(tutorial.figures)


def test_its_conclusions_hold(tutorial):
    names = tutorial.names
    summary = names["model"].summary()
    forecasts = summary.validation["forecast"]["overall"]
    usual, on_course = names["forecast"].query("time == 6")["probability_above_19"]

    assert (names["visits"]["month"] == 8).sum() == 52
    assert summary.warnings == []
    assert summary.share_between_clusters == pytest.approx(2 / 3, abs=0.05)
    assert forecasts["model"]["mae"] < forecasts["last_value"]["mae"]
    assert not names["average"].heterogeneity.detected
    assert names["by_month"].eval("lower < estimate < 0 < upper").all()
    assert list(names["by_month"]["estimate"][[2, 8]]) == pytest.approx([-2.99, -1.46], abs=0.5)  # mmrm's
    assert (usual, on_course) == pytest.approx((0.50, 0.36), abs=0.02)
    assert names["later"]["probability_above_19"][0] < on_course - 0.1
