"""`evaluate`, against forecasts that are asked for one at a time, and against simulated truth."""

import copy

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from gbmixed_core import GBMixedRegressor, GBMixedWarning, InputError
from gbmixed_core.evaluation import backtests
from gbmixed_core.evaluation.difference import mean_difference
from gbmixed_core.forecasting.scores import LEVELS
from tests.core.clinic import fit, make_clinic, study
from tests.core.survival import ROLES, Cohort

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

X, Y = make_clinic(80)
OTHER_X, OTHER_Y = make_clinic(12, seed=1)  # whose ids are those of other patients in training
X, OTHER_X = X.drop(columns="drug"), OTHER_X.drop(columns="drug")


def scores(model, *table, **options):
    (own,) = model.evaluate(*table, **options)["versions"]
    return own


def forecasts_in_turn(model, y, **options):
    """Of each visit but the first, from the patient's earlier ones."""
    table, parts = OTHER_X.assign(id="other " + OTHER_X["id"].astype(str)), []
    visit = table.groupby("id").cumcount()
    for k in range(1, 5):
        rows, history = table.loc[visit == k, ["id", "month"]], (table[visit < k], y[visit < k])
        parts.append(
            model.forecast(rows, history=history, **options).assign(y=y[visit == k], last=y[visit == k - 1])
        )
    return pd.concat(parts)


@pytest.mark.parametrize("options", [{}, {"transform": "log", "variant": "lmm"}])
def test_the_scores_are_those_of_each_forecast_from_the_earlier_visits(options):
    model = fit(X, Y, time="month", **options)
    before, shuffled = model.random_effects(), np.random.default_rng(0).permutation(len(OTHER_Y))
    own = scores(model, OTHER_X.iloc[shuffled], OTHER_Y[shuffled], level=0.8)
    pd.testing.assert_frame_equal(model.random_effects(), before)

    by_level = {level: forecasts_in_turn(model, OTHER_Y, level=level) for level in LEVELS}
    each = by_level[0.8]
    error = each["estimate"] - each["y"]
    pinball = [abs(error) / 2] + [
        (one["y"] - one[end]) * (share - (one["y"] < one[end]))
        for level, one in by_level.items()
        for end, share in (("lower", (1 - level) / 2), ("upper", (1 + level) / 2))
    ]
    expected = {
        "n": 48,
        "bias": error.mean(),
        "mae": error.abs().mean(),
        "coverage": each["y"].between(each["lower"], each["upper"]).mean(),
        "interval_score": 2 * np.mean(pinball),
    }
    assert {name: own[name] for name in expected} == pytest.approx(expected)
    assert own["last_value"]["mae"] == pytest.approx((each["last"] - each["y"]).abs().mean())


def test_a_yes_or_no_has_its_log_loss_and_no_coverage():
    model, y = fit(X, Y > 12.7, time="month", family="binary", variant="lmm"), OTHER_Y > 12.7
    own, each = scores(model, OTHER_X, y), forecasts_in_turn(model, y)
    chances = np.where(each["y"], each["estimate"], 1 - each["estimate"])
    assert (own["log_loss"], own["mse"]) == pytest.approx(
        (-np.log(chances).mean(), np.mean((1 - chances) ** 2))
    )
    assert (own["coverage"], own["interval_score"]) == (None, None)
    assert sum(one["n"] for one in own["forecast_calibration"]) == own["n"]


def test_a_hospital_whose_lab_changed_its_unit_shows_by_time_and_by_a_column_of_its_own():
    model, (table, y) = fit(X, Y, time="month", variant="lmm"), make_clinic(200, seed=2)
    table = table.assign(hospital=np.where(table["id"] < 100, "H2", "H10"))
    y = np.where((table["hospital"] == "H10") & (table["month"] > 12), 18 * y, y)
    with pytest.warns(GBMixedWarning, match="Check its unit"):
        by_hospital = {one["label"]: one for one in scores(model, table, y, by="hospital")["subgroups"]}
    assert by_hospital["H10"]["bias_upper"] < -30
    assert by_hospital["H2"]["bias_lower"] < 0 < by_hospital["H2"]["bias_upper"]
    by_time = pd.DataFrame(scores(model, table, y, by="month")["subgroups"])
    assert (by_time["n"].sum(), len(by_time)) == (800, 12)
    assert by_time["coverage"][:9].min() > 0.75 > by_time["coverage"][9:].max()
    with pytest.raises(InputError, match="no column 'hospitl'"):
        scores(model, table, y, by="hospitl")


def test_a_unit_that_differs_from_the_start_shows_in_the_first_visits():
    own = scores(fit(X, Y, time="month", transform="log", variant="lmm"), OTHER_X, 1.3 * OTHER_Y)
    first = own["first_visits"]
    assert (first["n"], first["bias"]) == (12, pytest.approx(-0.3 * Y.mean(), rel=0.3))
    assert first["bias_upper"] < own["bias"]


def test_the_training_table_is_scored_with_a_note():
    found = fit(X, Y, time="month", variant="lmm").evaluate(X, Y)
    assert ([one["code"] for one in found["findings"]], found["versions"][0]["n"]) == (["trained_on"], 320)


def test_other_patients_with_the_same_ids_and_visits_are_not_taken_for_those_of_training():
    table = X[["id", "month"]].assign(month=X["month"] // 3)
    model = fit(table, Y > 12.7, time="month", variant="lmm", family="binary")
    assert model.evaluate(table, make_clinic(80, seed=3)[1] > 12.7)["findings"] == []


def test_without_a_time_each_row_follows_the_earlier_ones_and_long_histories_are_cut(monkeypatch):
    model, (table, y) = fit(*study(0, [8] * 40), variant="lmm"), study(1, [200] * 3, first_id=100)
    whole = scores(model, table, y)
    assert (whole["n"], whole["mae"]) == (597, pytest.approx(np.sqrt(2 / np.pi), abs=0.07))
    monkeypatch.setattr(backtests, "_MOST_ROWS_COPIED", 1_000)
    monkeypatch.setattr(backtests, "_CELLS_AT_ONCE", 5_000)
    assert whole["mae"] != scores(model, table, y)["mae"] == pytest.approx(whole["mae"], rel=0.05)


def test_a_patients_own_later_visits_do_not_reach_its_forecast_through_its_site():
    model = fit(X.assign(ward=X["id"] % 8), Y, time="month", groups=["ward"], variant="lmm")
    table = OTHER_X.assign(id=OTHER_X["id"] + 100, ward=OTHER_X["id"] + 100)  # each alone at a new site
    first, second = (
        scores(copy.deepcopy(model), table, OTHER_Y + shift * (table["month"] > 12), by="month")["subgroups"][
            0
        ]
        for shift in (0, 3)
    )
    assert first["bias"] == pytest.approx(second["bias"], abs=1e-6)


def test_risks_are_scored_against_what_came_to_pass():
    cohort, other = Cohort(500), Cohort(1_500, seed=1)
    model = GBMixedRegressor(**ROLES, variant="lmm").fit(cohort.X, cohort.y)
    own = scores(model, other.X, other.y, horizon=2)
    first = other.table.query("year == 0")  # the simulation follows everybody for three years
    history = first.drop(columns=["score", "end", "status"]).assign(id=first["id"] + "'"), first["score"]
    risks = model.risk(history[0][["id"]].assign(year=2), history=history)["estimate"]
    happened = (first["status"] != "alive") & (first["end"] <= 2)
    at_entry = scores(model, first.drop(columns="score"), first["score"], horizon=2)
    expected = np.mean((risks - happened) ** 2), roc_auc_score(happened, risks), happened.sum()
    assert (at_entry["brier"], at_entry["auc"], at_entry["n_events"]) == pytest.approx(expected)
    bins = pd.DataFrame(own["calibration"])
    assert own["auc"] > 0.65
    assert scores(model, other.X, other.y, horizon=2, marker="albumin")["brier"] == own["brier"]
    assert bins["predicted"].mean() == pytest.approx(bins["observed"].mean(), rel=0.2)


def test_the_interval_of_a_difference_counts_the_clusters():
    rng, clusters = np.random.default_rng(0), np.arange(300) // 10
    found = [
        mean_difference(rng.normal(size=30)[clusters] + rng.normal(size=300), clusters, 0.9)
        for _ in range(600)
    ]
    assert np.mean([one["lower"] < 0 < one["upper"] for one in found]) == pytest.approx(0.9, abs=0.03)
