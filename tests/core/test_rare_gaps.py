"""A gap that only a few clusters have teaches the model nothing about other missing values."""

import numpy as np
import pandas as pd
import pytest

from gbmixed_core import GBMixedRegressor

pytestmark = pytest.mark.filterwarnings("ignore::gbmixed_core.GBMixedWarning")

LEARNERS = [{"variant": "lmm"}, {"mean_learner": "tree"}, {"mean_learner": "mars"}, {}]


def visits(n_clusters=60, n_visits=5):
    """y = 10 x + noise, so a row whose x is unknown should get 0."""
    rng, cluster = np.random.default_rng(0), np.arange(n_clusters).repeat(n_visits)
    X = pd.DataFrame({"id": cluster, "x": rng.uniform(-1, 1, len(cluster))})
    return X, 10 * X["x"] + 0.5 * rng.normal(size=n_clusters)[cluster] + 0.5 * rng.normal(size=len(X))


def estimate_without_x(X, y, **options):
    model = GBMixedRegressor("id", n_jobs=1, **options).fit(X, y)
    return model.predict(pd.DataFrame({"id": ["new"], "x": [np.nan]}))[0]


@pytest.mark.parametrize("options", LEARNERS)
def test_a_missing_value_does_not_get_the_target_of_the_few_rows_with_a_gap(options):
    X, y = visits()
    X.loc[X["x"].nlargest(3).index, "x"] = np.nan
    assert estimate_without_x(X, y, **options) == pytest.approx(y.mean(), abs=1)


@pytest.mark.parametrize("options", LEARNERS)
@pytest.mark.parametrize(("n_clusters", "n_visits"), [(60, 5), (4, 75)])
def test_common_gaps_are_information(options, n_clusters, n_visits):
    X, y = visits(n_clusters, n_visits)
    X["x"] = X["x"].mask(X["x"] > 0.7)
    assert estimate_without_x(X, y, **options) == pytest.approx(8.5, abs=1)


def test_rare_gaps_leave_a_linear_model_as_it_is_on_the_complete_rows():
    X, y = visits()
    X.loc[X["x"].idxmax(), "x"] = np.nan
    is_complete = X["x"].notna()
    with_gap, complete = (
        GBMixedRegressor("id", variant="lmm").fit(X[rows], y[rows]) for rows in (slice(None), is_complete)
    )
    pd.testing.assert_frame_equal(with_gap.summary().coefficients, complete.summary().coefficients, rtol=0.01)
    new = pd.DataFrame({"id": ["new"], "x": [0.5]})
    limits = ["lower", "upper"]
    assert with_gap.predict_interval(new)[limits].to_numpy() == pytest.approx(
        complete.predict_interval(new)[limits].to_numpy(), abs=0.01
    )


def test_an_unseen_category_does_not_get_the_target_of_a_rare_one():
    X, y = visits()
    X["ward"] = np.where(X["id"] == 0, "isolation", np.where(X["id"] % 2, "east", "west"))
    model = GBMixedRegressor("id", variant="lmm").fit(X, y + 50 * (X["id"] == 0))
    new = pd.DataFrame({"id": "new", "x": 0.0, "ward": ["east", "north", "west"]})
    assert np.ptp(model.predict(new)) < 1
