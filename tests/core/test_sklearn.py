"""The estimator works with scikit-learn's tools, and tunes itself."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone, is_regressor
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from gbmixed_core import GBMixedRegressor, InputError
from tests.core.clinic import clinic_mean, fit, make_clinic, rmse


@pytest.fixture(scope="module")
def clinic():
    return make_clinic()


def test_a_clone_is_unfitted_and_fits_to_the_same_model(clinic):
    X, y = clinic
    model = fit(X, y, random_slopes=["month"], treatment="drug", mean_learner="tree", max_depth=2)
    twin = clone(model)

    assert is_regressor(twin)
    assert twin.get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        twin.predict(X)
    assert_array_equal(twin.fit(X, y).predict(X), model.predict(X))
    assert model.score(X, y) == r2_score(y, model.predict(X))


def test_fitting_changes_neither_the_parameters_nor_the_data_and_keeps_no_view_of_them():
    X, y = make_clinic()
    model = GBMixedRegressor(
        cluster="id", time="month", features=["marker", "age"], treatment="drug", n_jobs=1
    )
    parameters = clone(model).get_params()
    before = model.fit(X, y).predict(X)

    assert model.get_params() == parameters
    assert_frame_equal(X, make_clinic()[0])
    assert_array_equal(y, make_clinic()[1])
    X.loc[:, "marker"], y[:] = 0.0, 0.0
    model.update(X[:1].assign(id=1000), [12.0])
    assert_array_equal(model.predict(make_clinic()[0]), before)


def test_the_seed_matters_only_through_its_value(clinic):
    X, y = clinic
    first, again, other = (
        fit(X, y, mean_learner="tree", cluster_fraction=0.5, random_state=seed).predict(X)
        for seed in (1, 1, 2)
    )
    assert list(first) == list(again) != list(other)


def test_grid_search_over_groups_finds_the_better_learner(clinic):
    X, y = clinic
    grid = {"mean_learner": ["constant", "mars"]}
    search = GridSearchCV(
        GBMixedRegressor(cluster="id", n_jobs=1), grid, cv=GroupKFold(3), error_score="raise"
    )
    assert search.fit(X, y, groups=X["id"]).best_params_ == {"mean_learner": "mars"}


def test_it_ends_a_pipeline(clinic):
    X, y = clinic
    bend = FunctionTransformer(lambda table: table.assign(marker=np.maximum(table["marker"], 0)))
    pipeline = make_pipeline(bend, GBMixedRegressor(cluster="id", variant="lmm")).set_output(
        transform="default"
    )
    assert rmse(cross_val_predict(pipeline, X, y, groups=X["id"], cv=GroupKFold(4)), clinic_mean(X)) < 0.3


def test_joblib_keeps_the_model_and_its_histories(clinic, tmp_path):
    X, y = clinic
    model = fit(X, y, time="month", serial="ou", mean_learner="tree")
    model.predict(X)  # so that whatever scoring caches is pickled too
    joblib.dump(model, tmp_path / "model.joblib")
    loaded = joblib.load(tmp_path / "model.joblib")

    for one in (model, loaded):
        one.update(X[:2].assign(month=[20.0, 21.0]), y[:2] + 1)
    assert_frame_equal(loaded.predict_interval(X), model.predict_interval(X))


def test_tune_scores_every_point_of_a_grid_and_fits_the_best(clinic):
    X, y = clinic
    model = fit(X, y, tune={"mean_learner": ["constant", "mars"], "variant": ["base", "rboost"]})
    best = max(model.tuning_, key=lambda row: row["log_likelihood"])

    assert len({tuple(row["params"].items()) for row in model.tuning_}) == 4
    assert [row for row in model.tuning_ if row["best"]] == [best]
    assert best["params"]["mean_learner"] == "mars"
    assert_array_equal(model.predict(X), fit(X, y, **best["params"]).predict(X))


def test_tune_has_a_grid_of_its_own():
    X, y = make_clinic(n_patients=40)
    model = fit(X, y, tune=True, variant="base", mean_learner="mars")

    assert len(model.tuning_) > 1
    assert rmse(model.predict(X), y) < 0.6


@pytest.mark.parametrize(
    "parameters",
    [
        {"variant": "GRBoosted"},
        {"mean_learner": "forest"},
        {"learning_rate": 0},
        {"learning_rate": np.nan},
        {"max_depth": 2.5},
        {"max_rounds": -1},
        {"cluster_fraction": 1.5},
        {"serial": "ou"},
        {"random_slopes": "month"},
        {"tune": {"depth": [2, 3]}},
        {"tune": {"max_depth": []}},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named_at_fitting(clinic, parameters):
    model = GBMixedRegressor(cluster="id", **parameters)
    with pytest.raises(InputError, match=next(iter(parameters))):
        model.fit(*clinic)
