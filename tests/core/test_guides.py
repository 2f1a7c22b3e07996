"""The Python examples of the README and the guide run as written, and the guide lists every argument."""

import re
from pathlib import Path

import pytest

from gbmixed_core import GBMixedRegressor

ROOT = Path(__file__).parents[2]


def run_examples(page):
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(example, names)
    return names


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_the_readmes_example_forecasts_and_learns_from_a_visit():
    names = run_examples("README.md")
    before, after = names["before"].iloc[0], names["after"].iloc[0]

    assert after["n_observations"] == before["n_observations"] + 1
    assert abs(after["estimate"] - 131) < abs(before["estimate"] - 131)
    assert names["effect"]["estimate"].iloc[0] < 0


def test_the_python_guide_runs():
    names = run_examples("docs/python.md")

    assert names["model"].cluster_state("P001").n_observations == names["state"].n_observations
    assert names["average"].upper < 0
    assert len(names["tuned"].tuning_) == 2


def test_the_effects_page_finds_who_benefits():
    names = run_examples("docs/effects.md")
    youngest, *_, oldest = names["average"].subgroups

    assert names["effect"]["expected_upper"].iloc[0] < 0
    assert oldest.upper < youngest.lower
    assert {"age", "salt_g_per_day"} <= {each.feature for each in names["average"].heterogeneity.features}


def test_the_forecasts_page_moves_a_forecast_by_an_arm_and_by_a_visit():
    names = run_examples("docs/forecasts.md")
    usual, on_placebo, if_lower = (names[name]["estimate"] for name in ("ahead", "on_placebo", "if_lower"))
    assert ((if_lower < usual) & (usual < on_placebo)).all()


def test_the_events_page_moves_a_risk_by_a_visit():
    names = run_examples("docs/events.md")
    assert names["after"]["estimate"][0] > names["before"]["estimate"][0]
    assert 0 < names["passing"]["estimate"][0] < 1


def test_the_outcomes_page_finds_that_the_treatment_helps():
    names = run_examples("docs/outcomes.md")
    chance = names["chance"].iloc[0]

    assert 0 < chance["lower"] < chance["estimate"] < chance["upper"] < 1
    assert names["average"].lower > 0


def test_the_groups_page_learns_a_new_site_from_another_patient():
    names = run_examples("docs/groups.md")
    before, after = names["before"].iloc[0], names["after"].iloc[0]

    assert len(names["sites"]) == 15
    assert before["group_effects"]["site"] == 0 < after["group_effects"]["site"]
    assert after["sd"] < before["sd"]


def test_the_tables_page_answers_its_question():
    names = run_examples("docs/tables.md")

    assert names["choice"].label == "Treat -99 as missing"
    assert names["model"].summary().data["n_rows"] == (names["y"] != -99).sum()


def test_the_python_guide_names_every_argument_and_method():
    guide = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    ours = [kind for kind in GBMixedRegressor.__mro__ if kind.__module__.startswith("gbmixed_core")]
    methods = [name for kind in ours for name in vars(kind) if not name.startswith(("_", "set_"))]
    assert [name for name in [*GBMixedRegressor().get_params(), *methods] if name not in guide] == []


def test_the_clinics_guide_runs():
    names = run_examples("docs/clinic.md")
    assert names["why"]["visits"][-1]["value"] == 131
    assert 0 < names["percentile"] < 50
    assert names["own"]["mae"] < names["own"]["last_value"]["mae"]
