"""The simulators draw what they say, and the loaders return the published studies."""

import numpy as np
import pandas as pd
import pytest

from gbmixed_core.datasets import load_pbc, load_psid, make_experiment, make_trial
from gbmixed_core.errors import InputError

# The OLS rows of the paper's tables: MSE of the response, and of the effect.
PAPER_OLS = {
    "A1": (2.176, 0.990),
    "A2": (1.846, 0.986),
    "B1": (0.666, 0.040),
    "B2": (0.684, 0.110),
    "C1": (2.551, 0.040),
    "C2": (2.529, 0.110),
}


def least_squares_errors(experiment):
    def design(sample):
        return sample.X.assign(cluster=1.0).to_numpy()  # the id's column becomes the intercept

    train, test = experiment.train, experiment.test
    beta = np.linalg.solve(design(train).T @ design(train), design(train).T @ train.y)
    return np.mean((test.y - design(test) @ beta) ** 2), np.mean((test.truth["tau"] - beta[1]) ** 2)


@pytest.mark.parametrize("name", PAPER_OLS)
def test_least_squares_reproduces_the_papers_tables(name):
    errors = np.mean([least_squares_errors(make_experiment(name, seed)) for seed in range(5)], axis=0)
    assert errors == pytest.approx(PAPER_OLS[name], rel=0.05)


@pytest.mark.parametrize("name", PAPER_OLS)
def test_the_truth_standardises_what_was_drawn(name):
    experiment = make_experiment(name, seed=1)
    for sample in (experiment.train, experiment.test, experiment.new):
        truth = sample.truth
        for z in (
            (sample.y - truth["f"] - truth["u"]) / truth["R"],
            truth["u"] / np.sqrt(truth["G"]),
            (truth["realised_effect"] - truth["tau"]) / (np.sqrt(2) * truth["R"]),
        ):
            assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.08)


@pytest.mark.parametrize(("name", "shared"), [("C1", False), ("C2", True)])
def test_test_rows_keep_their_clusters_and_new_rows_do_not(name, shared):
    experiment = make_experiment(name, seed=0, n_clusters=30)
    train, test, new = experiment.train, experiment.test, experiment.new

    assert list(train.X["cluster"]) == list(test.X["cluster"]) == list(np.arange(30).repeat(2))
    assert list(new.X["cluster"]) == list(np.arange(30, 50).repeat(2))
    assert train.truth[["G", "u"]].equals(test.truth[["G", "u"]])
    assert train.X.equals(test.X) == shared
    mean_x3 = train.X.groupby("cluster")["x3"].transform("mean")
    assert list(train.truth["G"]) == list(np.where(mean_x3 >= 0.5, 4, 0.25))


def test_a_seed_fixes_the_draw():
    first, again, other = (make_experiment("B1", seed, n_clusters=10).train.y for seed in (3, 3, 4))
    assert list(first) == list(again) != list(other)
    pd.testing.assert_frame_equal(make_trial(3, 10), make_trial(3, 10))


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match=r"'D1'.*A1, A2, B1, B2, C1, C2"):
        make_experiment("D1")
    with pytest.raises(InputError, match="n_clusters must be at least 1"):
        make_experiment("A1", n_clusters=0)
    with pytest.raises(InputError, match="n_patients must be at least 1"):
        make_trial(n_patients=0)


def test_pbc_is_the_published_trial():
    visits = load_pbc()
    assert visits.shape == (1945, 17)
    assert visits.groupby("id")["drug"].first().value_counts().to_dict() == {1: 158, 0: 154}
    assert visits[["chol", "platelet"]].isna().sum().tolist() == [821, 73]
    assert visits.loc[1, "month"] == pytest.approx(192 / 30.4375)


def test_psid_is_a_balanced_panel():
    panel = load_psid()
    assert panel.shape == (4165, 14)
    assert panel.groupby("year")["id"].nunique().to_dict() == dict.fromkeys(range(1976, 1983), 595)


def test_the_trial_is_a_crossover_with_believable_values():
    trial = make_trial(seed=0)
    patients = trial.groupby("patient")

    assert "true_effect" not in trial
    assert patients.size().between(6, 12).all()
    assert (patients["treatment"].nunique() == 2).all()
    assert (patients["week"].diff().dropna() > 0).all()
    assert trial["systolic_bp"].between(90, 220).all()


def test_the_trials_effect_differs_between_patients_as_its_truth_says():
    trial = make_trial(seed=0, n_patients=3000, with_truth=True)
    arms = trial.pivot_table(index="patient", columns="treatment", values="systolic_bp")
    true_effect = trial.groupby("patient")["true_effect"].mean()

    slope, intercept = np.polyfit(true_effect, arms["drug"] - arms["placebo"], 1)
    assert slope == pytest.approx(1, abs=0.05)
    assert intercept == pytest.approx(0, abs=0.4)
    assert true_effect.std() > 4.5
