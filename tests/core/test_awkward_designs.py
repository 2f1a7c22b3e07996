"""Designs in which the obvious estimate is confidently wrong."""

import warnings

import numpy as np
import pandas as pd
import pytest

from gbmixed_core import GBMixedWarning
from gbmixed_core.effects import doubly_robust
from gbmixed_core.effects.doubly_robust import Nuisances
from tests.core.clinic import coverage, fit, study

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")
LOPSIDED = [200] * 3 + [4] * 100


def test_the_average_effect_covers_when_a_few_clusters_hold_most_rows():
    averages = [
        fit(*study(seed, LOPSIDED), treatment="arm", variant="lmm").average_effect() for seed in range(30)
    ]
    assert np.mean([each.lower < 1 < each.upper for each in averages]) > 0.8


def test_a_few_large_clusters_do_not_set_the_conformal_interval_of_new_ones():
    X, y = study(99, [1] * 3000, first_id=1000)
    models = (fit(*study(seed, LOPSIDED), variant="lmm") for seed in range(15))
    covered = [coverage(model.predict_interval(X, interval="conformal"), y) for model in models]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.03)


def test_a_small_study_with_a_time_covers_new_clusters():
    def with_baselines(seed, n_clusters, first_id):
        X, y = study(seed, [6] * n_clusters, first_id)
        baselines = np.random.default_rng([seed, 1]).normal(size=(n_clusters, 3)).repeat(6, axis=0)
        return X.join(pd.DataFrame(baselines).add_prefix("b")).assign(visit=X.index % 6), y

    X, y = with_baselines(99, 300, 1000)
    models = (fit(*with_baselines(seed, 15, 0), time="visit") for seed in range(10))
    assert np.mean([coverage(model.predict_interval(X), y) for model in models]) > 0.83


@pytest.mark.parametrize("learner", ["linear", "mars"])
def test_correlated_features_keep_their_gain(learner):
    X, y = study(0, [6] * 150)
    twin, other = np.random.default_rng(1).normal(size=(2, len(X)))
    X = X.assign(twin=X["x"] + 0.1 * twin, other=other)
    model = fit(X, y + X["twin"] + 0.5 * other, variant="base", mean_learner=learner)
    assert model.importance().set_index("feature")["gain"]["other"] == pytest.approx(0.25 / 4.25, abs=0.04)


def test_a_trend_since_entry_that_the_date_cannot_show_gets_a_warning():
    X, y = study(0, [8] * 100)
    visit, entry = X.index % 8, np.random.default_rng(1).uniform(0, 3650, 100).repeat(8)
    with pytest.warns(GBMixedWarning, match="Most clusters rise"):
        fit(X.assign(day=entry + 30 * visit), y + 0.5 * visit, time="day", variant="lmm")
    assert fit(X.assign(day=entry + 30 * visit, visit=visit), y + 0.5 * visit, time="day").warnings_ == []


def test_a_large_study_keeps_its_simple_covariance_when_the_baseline_only_ties():
    X, y = study(0, [4] * 1500)
    chosen = fit(X.assign(visit=X.index % 4), y, time="visit", variant="base").chosen_
    assert (chosen["random_slopes"], chosen["serial"]) == ([], "none")


def test_many_small_sites_do_not_pass_for_a_lack_of_overlap_in_a_randomised_study():
    X, y = study(0, [4] * 120)
    site = X["id"] % 30
    y += np.random.default_rng(0).normal(0, 4, 30)[site]
    effect = fit(
        X.assign(site="site " + site.astype(str)), y, treatment="arm", categorical=["site"], variant="lmm"
    ).average_effect()
    assert effect.warnings == []
    assert effect.sd < 0.6


def test_a_rare_arm_has_overlap_in_the_subgroup_that_was_given_it():
    X, y = study(0, [2] * 1400)
    eligible = X["id"] < 40
    X = X.assign(eligible=eligible, arm=(eligible & (X.index % 2 == 0)).astype(int))
    model = fit(X.drop(columns="x"), y, treatment="arm", variant="lmm")
    with warnings.catch_warnings(action="error"):
        model.ite(X[eligible])
    with pytest.warns(GBMixedWarning, match="hardly ever given"):
        model.ite(X[~eligible])


def test_the_true_chances_of_a_very_rare_arm_correct_a_wrong_outcome_model(monkeypatch):
    def chance(severe):
        return np.where(severe, 0.008, 0.002)

    def nuisances(clusters, seed):
        of_treated = chance(clusters.x[clusters.schema.positions["severe"]] == 1)
        return Nuisances(np.zeros((2, len(of_treated))), np.array([1 - of_treated, of_treated]))

    rng = np.random.default_rng(0)
    severe = rng.integers(0, 2, 40_000)
    X = pd.DataFrame({"id": np.arange(len(severe)) // 2, "severe": severe})
    X["arm"] = (rng.random(len(X)) < chance(severe)).astype(int)
    y = 5 * severe + X["arm"] + rng.normal(size=len(X))
    monkeypatch.setattr(doubly_robust, "cross_fit_nuisances", nuisances)

    effect = fit(X, y, treatment="arm", algorithm="gradient", max_rounds=1).average_effect()
    assert effect.estimate == pytest.approx(1, abs=0.6)  # the raw difference is 2.5


def test_the_trace_averages_over_both_arms_where_they_alternate():
    X, _ = study(0, [2] * 2000)
    X["arm"] = X.index % 2
    y = np.random.default_rng(1).normal(0, 1 + 2 * X["arm"])
    model = fit(
        X, y, time="arm", serial="none", random_slopes=[], variant="rboost", residual_learner="linear"
    )
    assert model.trace()["mean_r"].iloc[-1] == pytest.approx(2, abs=0.2)
