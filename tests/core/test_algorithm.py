"""`algorithm="gradient"` against Algorithm 1 of the paper, written out with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gbmixed_core import GBMixedWarning, InputError
from tests.core.clinic import as_new, clinic_mean, fit, make_clinic, rmse

RATES = {"learning_rate": 0.1, "random_effect_learning_rate": 0.05, "residual_learning_rate": 0.02}
PAPER = {"algorithm": "gradient", "cluster_fraction": 1, "feature_fraction": 1, "patience": None}


def algorithm_1(x, z, y, clusters, rounds):
    """With linear learners for all three components. Returns f, each cluster's L, and log R."""
    lower = np.tril_indices(z.shape[1])
    x_tilde = np.array([x[rows].mean(axis=0) for rows in clusters])
    between = sum((y[rows].mean() - y.mean()) ** 2 for rows in clusters) / (len(clusters) - 1)
    f, log_R = np.full(len(y), y.mean()), np.full(len(y), np.log(y.std(ddof=1)))
    L = np.array([np.sqrt(between) * np.eye(z.shape[1]) for _ in clusters])

    def learn(covariates, gradient):
        columns = np.column_stack([np.ones(len(covariates)), covariates])
        return columns @ np.linalg.lstsq(columns, gradient)[0]

    for _ in range(rounds):
        for_f, for_R, for_L = np.empty(len(y)), np.empty(len(y)), []
        for i, rows in enumerate(clusters):
            Z, R_squared = z[rows], np.exp(2 * log_R[rows])
            inverse = np.linalg.inv(Z @ L[i] @ L[i].T @ Z.T + np.diag(R_squared))
            for_f[rows] = alpha = inverse @ (y - f)[rows]
            excess = np.outer(alpha, alpha) - inverse
            for_R[rows] = R_squared * np.diag(excess)
            for_L.append((Z.T @ excess @ Z @ L[i])[lower])
        f = f + RATES["learning_rate"] * learn(x, for_f)
        L[:, *lower] += RATES["random_effect_learning_rate"] * learn(x_tilde, np.array(for_L))
        log_R = log_R + RATES["residual_learning_rate"] * learn(x, for_R)
    return f, L, log_R


@pytest.mark.parametrize("rounds", [1, 12])
@pytest.mark.parametrize("slopes", [[], ["marker"]])
def test_every_round_is_the_papers(rounds, slopes):
    X, y = make_clinic(n_patients=30)
    features = ["age", "drug", "marker"]
    learners = dict.fromkeys(["mean_learner", "random_effect_learner", "residual_learner"], "linear")
    model = fit(
        X, y, features=features, random_slopes=slopes, max_rounds=rounds, **learners, **RATES, **PAPER
    )
    z = np.column_stack([np.ones(len(X)), X[slopes]])
    f, L, log_R = algorithm_1(X[features].to_numpy(), z, y, np.arange(150).reshape(30, 5), rounds)

    result = model.predict_interval(X)
    assert_allclose(result["fixed_effect"], f)
    assert_allclose(result["residual_sd"], np.exp(log_R))
    assert_allclose([model.cluster_state(i).prior_covariance for i in range(30)], L @ L.mT, atol=1e-8)


def test_early_stopping_returns_the_round_with_the_best_held_out_likelihood():
    X, y = make_clinic()
    options = {"algorithm": "gradient", "variant": "base", "learning_rate": 0.1, "min_leaf_size": 5}
    model = fit(X, y, patience=15, **options)
    trace, rounds = model.trace(), model.chosen_["mean"]["rounds"]

    assert 5 < rounds < 1000 - 15
    assert trace["validation_log_likelihood"].idxmax() == rounds == trace["round"].iloc[-1]
    assert_allclose(fit(X, y, patience=1000, max_rounds=rounds + 15, **options).predict(X), model.predict(X))
    assert rmse(model.predict(as_new(X)), clinic_mean(X)) < 0.7 * clinic_mean(X).std()


def test_f_and_R_share_each_rounds_draw_of_features():
    X, y = make_clinic()
    trees = {"mean_learner": "tree", "residual_learner": "tree", "variant": "rboost", "min_leaf_size": 5}
    for seed in range(5):  # 0.39 of five features is one
        model = fit(X, y, **PAPER | trees | {"feature_fraction": 0.39, "max_rounds": 1, "random_state": seed})
        f, R = (model.importance(component).query("frequency > 0") for component in ("mean", "residual"))
        assert len(f) == 1
        assert list(f["feature"]) == list(R["feature"])


def test_without_random_effects_it_is_plain_boosting():
    X, y = make_clinic()
    model = fit(X, y, random_effect_learner="none", variant="lmm", features=["marker", "age"])
    columns = np.column_stack([np.ones(len(X)), X["marker"], X["age"]])
    least_squares = columns @ np.linalg.lstsq(columns, y)[0]

    result = model.predict_interval(X)
    assert_allclose(result["estimate"], least_squares)
    assert_allclose(result["sd"], rmse(least_squares, y), rtol=1e-4)


def test_a_rate_that_is_too_high_for_the_targets_units_is_an_error():
    X, y = make_clinic()
    with pytest.raises(InputError, match="diverged"):
        fit(X, y / 1000, mean_learner="linear", max_rounds=50, **PAPER)


def test_the_papers_steps_can_also_move_a_serial_term():
    X, y = make_clinic()
    model = fit(X, y, time="month", serial="ou", **PAPER, max_rounds=30)
    assert model.chosen_["serial"] == "ou"
    assert model.trace()["log_likelihood"].is_monotonic_increasing


def test_a_missing_slope_column_stands_at_its_mean_without_standardising_too():
    X, y = make_clinic()
    X = X.assign(marker=(X["marker"] + 2).mask(X.index == 0))
    model = fit(X, y, random_slopes=["marker"], **PAPER, max_rounds=5)
    at_mean = X[:1].assign(marker=X["marker"].mean())
    assert_allclose(*(model.predict_interval(rows)["random_effect"] for rows in (X[:1], at_mean)))


def test_a_fit_far_worse_than_a_linear_mixed_model_says_so():
    with pytest.warns(GBMixedWarning, match="where a linear mixed model's was"):
        fit(*make_clinic(), algorithm="gradient", max_rounds=2)
