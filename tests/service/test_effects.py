"""Expected effects, subgroups and heterogeneity over HTTP."""

import io
from dataclasses import asdict

import pandas as pd
import pytest

from tests.service.embedded import refused
from tests.service.trial import assert_holds, visit

EXPECTED = ["expected_sd", "expected_lower", "expected_upper", "expected_probability_positive"]


@pytest.mark.parametrize("by", ["sex", "egfr", "week"])
def test_subgroups_and_heterogeneity_are_the_librarys(api, library, by):
    answer = api.read("/models/boosted/average-effect", by=by, level=0.8)
    expected = asdict(library.average_effect(0.8, by=by))

    assert answer["by"] == by
    assert sum(subgroup["n_rows"] for subgroup in answer["subgroups"]) == answer["n_rows"]
    for subgroup, in_library in zip(answer["subgroups"], expected["subgroups"], strict=True):
        assert_holds(in_library, subgroup, rel=1e-5)
    assert_holds(answer["heterogeneity"], expected["heterogeneity"], rel=1e-5)


def test_an_unknown_subgroup_column_is_refused(api):
    refused(api.get("/models/boosted/average-effect?by=agee"), 422, "Did you mean 'age'")


def test_an_effect_is_the_difference_of_two_predictions_and_new_visits_refine_it(api, name):
    api.train(name)

    def effect():
        rows = [visit("newcomer", treatment=arm) for arm in ("placebo", "drug")]
        control, treated = (each["estimate"] for each in api.ask("/predict", name, rows)["predictions"])
        (answer,) = api.ask("/ite", name, rows[:1])["effects"]
        assert answer["estimate"] == pytest.approx(treated - control)
        return answer

    before = effect()
    readings = [("placebo", 160), ("drug", 140)] * 3
    visits = [visit("newcomer", week, treatment=arm, systolic_bp=y) for week, (arm, y) in enumerate(readings)]
    api.ask("/blup", name, visits)
    after = effect()

    assert -20 < after["estimate"] < before["estimate"] - 5
    assert after["expected_sd"] < 0.8 * before["expected_sd"]
    assert after["lower"] < after["expected_lower"] < after["expected_upper"] < min(0, after["upper"])


def test_a_model_with_no_expected_interval_gives_nulls_and_blank_cells(api, name):
    api.train(name, params={"algorithm": "gradient", "max_rounds": 5, "n_jobs": 1})
    answer = api.ask("/ite", name, [visit()])
    assert [answer["effects"][0][field] for field in EXPECTED] == [None] * 4
    assert "retrain with the default algorithm" in answer["warnings"][-1]

    as_csv = api.post("/ite", json={"model": name, "rows": [visit()]}, headers={"Accept": "text/csv"})
    cells = pd.read_csv(io.StringIO(as_csv.text), keep_default_na=False)
    assert cells.loc[0, EXPECTED].tolist() == [""] * 4
    refused(api.get(f"/models/{name}/average-effect?by=age"), 422, "no effects by subgroup")
